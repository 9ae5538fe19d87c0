"""Trials and refinement plans on tensor cells, interval by interval of each axis."""
