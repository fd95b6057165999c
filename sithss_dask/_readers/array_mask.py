"""A mask that is given as an array: true, or not zero, where pixels are to be used."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .._errors import InputError
from .._grid import Box
from .arrays import ArraySource, is_dask, is_instance, to_host
from .axes import find_plane
from .source import Request
from .view import View

if TYPE_CHECKING:
    import dask.array


class ArrayMask:
    """The array has the shape of the image, or that of its window."""

    def __init__(self, array: Any, view: View) -> None:
        layout = view.source.layout
        if is_instance(array, "xarray", "DataArray"):
            shared = [axis for axis in layout.axes if axis in array.dims]
            array = array.squeeze(
                [d for d, n in array.sizes.items() if n == 1 and array.ndim > 2][:1]
            )
            shared = [axis for axis in shared if axis in array.dims]
            array = (array.transpose(*shared) if len(shared) == array.ndim else array).data
        elif not hasattr(array, "dtype"):
            array = np.asarray(array)
        if np.dtype(array.dtype).kind not in "biuf":
            raise InputError(
                f"The mask holds values of type {array.dtype}. "
                'Give an array of booleans, a file or "tissue".'
            )
        order = -1 if layout.transposed else 1
        if array.shape[::order] not in (layout.shape, view.window.shape):
            raise InputError(
                f"The mask has shape {array.shape}, but {view.name} has "
                f"{layout.shape[::order]} pixels. Give a mask of that shape."
            )
        plane = find_plane("the mask", array.shape, ("y", "x")[::order], Request())
        self.source = ArraySource(array, plane)
        self.extent = layout.bounds if plane.shape == layout.shape else view.window

    def read(self, box: Box) -> np.ndarray:
        return _is_set(self.source.part((0,), box.within(self.extent))[0])

    def as_dask(self, window: Box) -> "dask.array.Array | None":
        if not is_dask(self.source.array):
            return None
        whole: Any = self.source.as_dask((0,))
        part = whole[0][window.within(self.extent).slices]
        return part.map_blocks(_is_set, meta=np.empty((0, 0), bool))

    def identity(self) -> Any:
        return self.source.identity()

    def paths(self) -> list[str]:
        return []


def _is_set(values: Any) -> np.ndarray:
    values = np.ma.filled(to_host(values), 0)
    if values.dtype.kind == "f":
        return (values != 0) & ~np.isnan(values)
    return values.astype(bool, copy=False)
