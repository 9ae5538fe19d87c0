"""The adaptive loops: estimate the error, mark, refine."""
