"""Inputs: arrays, files and URLs of every supported format, as one kind of `Raster`."""

from .labelled import labels_like
from .opening import open_raster

__all__ = ["labels_like", "open_raster"]
