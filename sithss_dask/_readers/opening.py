"""From what the user gives to a `Raster`."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._raster import Raster
from . import limits
from .array_mask import ArrayMask
from .arrays import ArraySource, is_instance
from .axes import find_plane
from .bands import plan_bands
from .labelled import open_labelled
from .options import as_bands, as_colour, as_nodata, as_request, as_window
from .view import View


def open_raster(
    source: Any,
    *,
    mask: Any = None,
    nodata: Any = None,
    channel_axis: Any = "auto",
    colour: Any = None,
    bands: Any = None,
    variable: Any = None,
    select: Any = None,
    window: Any = None,
    pyramid_level: Any = None,
    mpp: Any = None,
    storage_options: Any = None,
) -> Raster:
    if isinstance(source, Raster):
        return source
    name = "the array"
    request = as_request(channel_axis, variable, select)
    if is_instance(source, "xarray", "DataArray", "Dataset"):
        opened = open_labelled(name, source, request)
    else:
        source = source if hasattr(source, "dtype") else np.asarray(source)
        opened = ArraySource(source, find_plane(name, source.shape, None, request))
    plan = plan_bands(name, opened.layout, as_bands(bands), as_colour(colour), as_nodata(nodata))
    box = as_window(name, window, opened.layout)
    limits.check_size(name, box.shape, len(plan.names))
    view = View(name, opened, request, plan, box)
    return view if mask is None else replace(view, mask=ArrayMask(mask, view))
