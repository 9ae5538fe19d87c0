"""The energy of a model on a space: its derivatives, line search and certificates."""
