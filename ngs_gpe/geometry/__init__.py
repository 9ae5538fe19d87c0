"""Domains, and the meshes that they start from."""
