"""The pixels under the labels: the source, or another raster on the same grid."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import dask
import numpy as np
from dask.base import tokenize
from dask.task_spec import DataNode, Task, TaskRef

from .._errors import InputError
from .._grid import Box, Node, TileGrid
from .._raster import Block, Raster, RasterInfo
from .._readers import open_raster
from .level import Graph

if TYPE_CHECKING:
    import dask.array

    from .._segmentation import Segmentation

_ALIGNED_WITHIN = 0.01
"""Pixels by which the corners of two grids may differ, through rounding in their files."""


@dataclass(frozen=True)
class Image:
    raster: Raster
    is_source: bool

    @cached_property
    def token(self) -> str:
        return tokenize(self.raster.fingerprint(), self.is_source)

    def blocks(self, grid: TileGrid) -> tuple[Graph, Callable[[Node], Task]]:
        """What reading depends on, and for each tile a nested task that gives its `Block`."""
        lazy = self.raster.as_dask()
        if lazy is None:
            graph, raster = self.shared()
            return graph, lambda tile: Task(None, _read, raster, grid.box(tile))
        pixels, valid = lazy[0].rechunk((-1, *grid.chunks)), lazy[1].rechunk(grid.chunks)
        graph, (pixels, valid) = graph_of(pixels, valid)
        return graph, lambda tile: Task(
            None,
            Block,
            TaskRef((pixels.name, 0, tile.row, tile.column)),
            TaskRef((valid.name, tile.row, tile.column)),
        )

    def shared(self) -> tuple[Graph, TaskRef]:
        """The raster as one node, so that one which wraps an array travels only once."""
        key = f"raster-{self.token}"
        return {key: DataNode(key, self.raster)}, TaskRef(key)


def graph_of(*collections: Any) -> tuple[Graph, tuple[Any, ...]]:
    """The tasks of Dask arrays, and arrays whose names lead to the chunks among them."""
    optimised = dask.optimize(*collections)
    graph: Graph = {}
    for collection in optimised:
        graph.update(collection.__dask_graph__())
    return graph, optimised


def open_image(
    segmentation: "Segmentation", image: Any, options: dict[str, Any] | None, without: str
) -> Image:
    """`without` tells the user how to do without pixels, should the source be gone."""
    if image is not None:
        raster = open_raster(image, **(options or {}))
        _check_grid(raster.info, segmentation._info)
        return Image(raster, is_source=False)
    if options:
        raise InputError(
            f"The reading options ({', '.join(options)}) are for another image. Name it with "
            "image= (--image), or leave them out."
        )
    try:
        return Image(segmentation._raster(), is_source=True)
    except InputError as error:
        raise InputError(
            f"{error} You can also name an image on the same grid with image= (--image), "
            f"or {without}."
        ) from error


def _read(raster: Raster, box: Box) -> Block:
    return raster.read(box)


def _check_grid(other: RasterInfo, own: RasterInfo) -> None:
    from rasterio.crs import CRS

    if other.shape != own.shape:
        raise InputError(
            f"{other.name} has {other.shape[0]} x {other.shape[1]} pixels, but the labels have "
            f"{own.shape[0]} x {own.shape[1]}. Resample it to their grid, or read the same window "
            "and pyramid level of it."
        )
    if other.crs and own.crs and CRS.from_wkt(other.crs) != CRS.from_wkt(own.crs):
        raise InputError(f"{other.name} has another CRS than the labels. Warp it to their grid.")
    if other.transform and own.transform:
        height, width = own.shape
        corners = np.array([[0, width, 0], [0, 0, height], [1, 1, 1]])
        matrix = np.reshape(own.transform, (2, 3))
        apart = (np.reshape(other.transform, (2, 3)) - matrix) @ corners
        pixels = np.abs(np.linalg.solve(matrix[:, :2], apart)).max()
        if pixels > _ALIGNED_WITHIN:
            raise InputError(
                f"{other.name} lies up to {pixels:.3g} pixels off the grid of the labels. "
                "Warp it to their grid."
            )
