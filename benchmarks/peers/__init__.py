"""Solvers to compare with. They share no code with the package."""
