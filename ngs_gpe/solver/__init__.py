"""The energy, its minimisers, and the adaptive methods built on them."""
