"""Measurements of speed and accuracy. Run each from the top folder, as `python -m benchmarks.NAME`."""
