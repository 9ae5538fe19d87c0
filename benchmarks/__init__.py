"""Measurements of speed and accuracy. Run from the top folder: `python -m benchmarks.NAME`."""
