"""Readers of mesh and STEP files. `reading.read` is the way in."""
