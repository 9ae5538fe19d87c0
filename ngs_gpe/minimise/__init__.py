"""Minimisers on one space."""
