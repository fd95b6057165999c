"""Measurements and outlines of the regions of a label image."""
