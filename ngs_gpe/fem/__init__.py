"""Spaces: how a function is held, evaluated, integrated and refined."""
