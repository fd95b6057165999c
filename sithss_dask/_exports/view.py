"""A window of the image and of its labels, thinned to the size of a picture."""

import math
import numbers
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import dask.array as da
import numpy as np
from dask.task_spec import List, Task, TaskRef
from dask.typing import Key

from .._errors import InputError
from .._grid import Box, Node, TileGrid
from .._raster import Block
from .._readers import read_reduced
from .images import Image, graph_of
from .level import Graph, Level, read_labels
from .streaming import Runner

if TYPE_CHECKING:
    import zarr

_LARGEST_SIZE = 8192
_LARGEST_ZOOM = 16


@dataclass(frozen=True)
class View:
    """Every `step`th pixel of a box, each drawn `zoom` times as large."""

    box: Box
    step: int
    zoom: int

    @classmethod
    def of(cls, grid: TileGrid, window: Sequence[int] | None, size: int) -> "View":
        if not isinstance(size, numbers.Integral) or not 16 <= size <= _LARGEST_SIZE:
            raise InputError(f"A picture's size is 16 to {_LARGEST_SIZE} pixels, not {size!r}.")
        box = grid.bounds if window is None else _window(window, grid)
        side = max(box.shape)
        return cls(box, -(-side // size), min(max(size // side, 1), _LARGEST_ZOOM))

    @property
    def shape(self) -> tuple[int, int]:
        return -(-self.box.shape[0] // self.step), -(-self.box.shape[1] // self.step)

    def apparent_side(self, area: float) -> float:
        """The width in the picture of a square of `area` pixels."""
        return math.sqrt(area) * self.zoom / self.step

    def piece(self, tile: Box) -> tuple[Box, tuple[slice, slice]] | None:
        """A box of the tile that starts on a sample, and where its samples go in the picture."""
        top, left, bottom, right = (
            -(-n // self.step) for n in tile.overlap(self.box).within(self.box)
        )
        if top == bottom or left == right:
            return None
        first = self.box.top + top * self.step, self.box.left + left * self.step
        return Box(*first, *tile.overlap(self.box)[2:]), Box(top, left, bottom, right).slices


def sample(
    level: Level,
    view: View,
    layers: "list[zarr.Array | da.Array]",
    image: Image | None,
    bands: list[int],
    runner: Runner,
) -> tuple[np.ndarray, Block]:
    """The view's pixels of the `layers`, (layer, y, x), and of some bands; one task a tile."""
    grid = level.grid
    graph: Graph = {}
    readers = [_label_reader(graph, layer, grid) for layer in layers]
    read_image = _image_reader(graph, image, grid, view.step)
    details = view, [layer.name for layer in layers], image and image.token, bands
    name = level.name("sample-picture", details)
    places: dict[Key, tuple[slice, slice]] = {}
    for tile in grid.tiles_over(view.box):
        if piece := view.piece(grid.box(tile)):
            key = (name, tile.row, tile.column)
            box, places[key] = piece
            tiles, inside = List(*(read(tile) for read in readers)), box.within(grid.box(tile))
            graph[key] = Task(key, _thinned, tiles, inside, view.step, read_image(tile, box), bands)

    labels = np.zeros((len(layers), *view.shape), level.array.dtype)
    dtype = image.raster.info.dtype if image else np.uint8
    whole = Block(np.zeros((len(bands), *view.shape), dtype), np.zeros(view.shape, bool))

    def place(key: Key, result: tuple[np.ndarray, Block | None]) -> None:
        labels[:, *places[key]], block = result
        if block:
            whole.pixels[:, *places[key]], whole.valid[places[key]] = block

    runner.each("picture", graph, list(places), place)
    return labels, whole


def _window(window: Sequence[int], grid: TileGrid) -> Box:
    """A window may reach beyond the raster; what lies inside is shown."""
    if np.shape(window) != (4,) or np.asarray(window).dtype.kind not in "iu":
        raise InputError(f"A window is top, left, height and width in pixels, not {window!r}.")
    top, left, height, width = map(int, window)
    box = Box(top, left, top + height, left + width).overlap(grid.bounds)
    if 0 in box.shape:
        raise InputError(
            f"The window of {height} x {width} pixels at row {top}, column {left} holds nothing "
            f"of the labels, which have {grid.shape[0]} rows and {grid.shape[1]} columns."
        )
    return box


def _label_reader(
    graph: Graph, layer: "zarr.Array | da.Array", grid: TileGrid
) -> Callable[[Node], Any]:
    if not isinstance(layer, da.Array):
        return lambda tile: Task(None, read_labels, layer, grid.box(tile))
    tasks, (lazy,) = graph_of(layer.rechunk(grid.chunks))
    graph.update(tasks)
    return lambda tile: TaskRef((lazy.name, tile.row, tile.column))


def _image_reader(
    graph: Graph, image: Image | None, grid: TileGrid, step: int
) -> Callable[[Node, Box], Task | None]:
    if image is None:
        return lambda tile, box: None
    if image.raster.as_dask() is None:
        tasks, raster = image.shared()
        graph.update(tasks)
        return lambda tile, box: Task(None, read_reduced, raster, box, step)
    tasks, blocks = image.blocks(grid)
    graph.update(tasks)
    return lambda tile, box: Task(None, _thin_block, blocks(tile), box.within(grid.box(tile)), step)


def _thin(array: np.ndarray, box: Box, step: int) -> np.ndarray:
    return array[..., box.top : box.bottom : step, box.left : box.right : step]


def _thin_block(block: Block, box: Box, step: int) -> Block:
    return Block(_thin(block.pixels, box, step), _thin(block.valid, box, step))


def _thinned(
    tiles: list[np.ndarray], box: Box, step: int, block: Block | None, bands: list[int]
) -> tuple[np.ndarray, Block | None]:
    labels = np.stack([_thin(tile, box, step) for tile in tiles])
    return labels, block and Block(block.pixels[bands], block.valid.copy())
