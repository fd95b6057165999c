"""NetCDF, and HDF5 as far as it is like NetCDF, through xarray."""

import threading
import warnings
import weakref
from dataclasses import replace
from importlib.util import find_spec
from typing import Any

import numpy as np
import xarray as xr

from ..._errors import InputError
from ..._grid import Box
from .. import limits
from ..labelled import RAW_VALUES, open_labelled, split_group
from ..location import Location
from ..source import Bands, Request, Source, missing_extra
from ..upright import UPSIDE_DOWN, upright
from . import first_bytes


def open_source(location: Location, request: Request) -> Source:
    source = NetCdf(location, request)
    transform = source.layout.transform
    # Rows that run from south to north are turned over, as GDAL does.
    return upright(source, UPSIDE_DOWN if transform and transform[4] > 0 else None)


class NetCdf(Source):
    def __init__(self, location: Location, request: Request) -> None:
        self.classic = first_bytes(location).startswith(b"CDF")
        self.mapped = self.classic and location.is_local
        group, request = split_group(location.name, request)
        options: dict[str, Any] = {"engine": "scipy"}
        if not self.classic:
            if not (find_spec("h5netcdf") and find_spec("h5py")):
                raise missing_extra(location.name, "NetCDF-4", "netcdf")
            options = {"engine": "h5netcdf", "phony_dims": "sort", "group": group or None}
        elif not self.mapped and (location.stamp().size or 0) > limits.MAX_DOWNLOAD_BYTES:
            raise InputError(
                f"{location.name}: a remote file in classic NetCDF must be fetched whole, and the "
                f"limit for that is {limits.MAX_DOWNLOAD_BYTES >> 20} MiB. Download it first."
            )
        # xarray would share the handle of a path with an earlier file of that name.
        file: Any = location.url if self.mapped else location.open()
        with warnings.catch_warnings(action="ignore"):
            self.dataset = xr.open_dataset(file, cache=False, **RAW_VALUES, **options)
        weakref.finalize(self, _close, self.dataset, file)
        self.lock = threading.Lock()
        self.inner = open_labelled(location.name, self.dataset, request)
        self.layout = replace(self.inner.layout, format="NetCDF")

    def read(self, bands: Bands, box: Box) -> np.ndarray:
        with self.lock:
            pixels = self.inner.read(bands, box)
            if self.mapped:
                # Or the pages of the memory map pile up. xarray reopens the file when needed.
                self.dataset.close()
        return pixels


def _close(dataset: xr.Dataset, file: Any) -> None:
    dataset.close()
    if not isinstance(file, str):
        file.close()
