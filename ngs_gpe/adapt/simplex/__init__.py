"""Trials and refinement plans on simplices."""
