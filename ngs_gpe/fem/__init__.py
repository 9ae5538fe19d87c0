"""Meshes, hp spaces and their linear algebra. This layer knows the traps of NGSolve."""
