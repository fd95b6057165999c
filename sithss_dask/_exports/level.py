"""One stored level, as every export sees it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from dask.base import tokenize
from dask.task_spec import GraphNode
from dask.typing import Key

from .._errors import SithssError, StorageError
from .._grid import Box, TileGrid
from .._raster import RasterInfo

if TYPE_CHECKING:
    import zarr

    from .._segmentation import Segmentation

Graph = dict[Key, GraphNode]
Progress = Callable[[str, int, int], None]


@dataclass(frozen=True)
class Level:
    """Stays on the client; tasks are given `array`."""

    segmentation: "Segmentation"
    number: int
    array: "zarr.Array"

    @classmethod
    def of(cls, segmentation: "Segmentation", number: int) -> "Level":
        array = segmentation._label_array(number)
        return cls(segmentation, int(number) % len(segmentation.n_segments), array)

    @property
    def info(self) -> RasterInfo:
        return self.segmentation._info

    @property
    def grid(self) -> TileGrid:
        return self.segmentation._grid

    @property
    def count(self) -> int:
        return self.segmentation.n_segments[self.number]

    @property
    def mean_area(self) -> float:
        return self.segmentation._valid_pixels / self.count

    @cached_property
    def spans(self) -> np.ndarray:
        """`label_spans` of each tile, row by row."""
        return self.segmentation._label_spans(self.number)

    def name(self, action: str, *details: Any) -> str:
        """A name for tasks that differs whenever their results may."""
        return f"{action}-{tokenize(self._token, details)}"

    @cached_property
    def _token(self) -> str:
        result = self.segmentation
        facts = result._location, result.parameters, result.calibration, result.n_segments
        return tokenize(facts, self.info.to_json(), self.number, self.spans)


def read_labels(array: "zarr.Array", box: Box, halo: int = 0) -> np.ndarray:
    """The labels of a box and of a halo around it, with 0 beyond the raster."""
    wanted = box.grown(halo)
    stored = wanted.overlap(Box(0, 0, *array.shape))
    try:
        labels = np.asarray(array[stored.slices])
    except SithssError:
        raise
    except Exception as error:  # Each codec and each file system has errors of its own.
        raise StorageError(
            f"Cannot read the labels of {stored} ({error}). Check that the store is whole, "
            "and that the workers can reach it."
        ) from error
    if stored == wanted:
        return labels
    padded = np.zeros(wanted.shape, labels.dtype)
    padded[stored.within(wanted).slices] = labels
    return padded
