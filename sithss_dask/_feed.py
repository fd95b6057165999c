"""How tasks get their pixels: from a raster that they read, or from the chunks of a Dask array."""

from bisect import bisect_left, bisect_right
from dataclasses import dataclass
from itertools import accumulate, product
from typing import Any

import numpy as np
from dask.task_spec import DataNode, List, Task, TaskRef
from dask.typing import Key

from ._grid import Box
from ._raster import Block, Raster

Graph = dict[Key, Any]


@dataclass(frozen=True)
class Chunks:
    """Neighbouring chunks, read as a raster is."""

    boxes: list[Box]
    pixels: list[np.ndarray]
    valid: list[np.ndarray]

    def read(self, box: Box) -> Block:
        return Block(self._paste(self.pixels, box), self.read_valid(box))

    def read_valid(self, box: Box) -> np.ndarray:
        return self._paste(self.valid, box)

    def _paste(self, chunks: list[np.ndarray], box: Box) -> np.ndarray:
        out = np.empty((*chunks[0].shape[:-2], *box.shape), chunks[0].dtype)
        for place, chunk in zip(self.boxes, chunks, strict=True):
            if 0 not in (shared := place.overlap(box)).shape:
                out[(..., *shared.within(box).slices)] = chunk[(..., *shared.within(place).slices)]
        return out


class Feed:
    """One pass over a raster, as arguments of the tasks in `graph`."""

    def __init__(self, graph: Graph, raster: Raster, token: str, after: Key | None) -> None:
        self._arrays = raster.as_dask()
        self.is_lazy = self._arrays is not None
        if self._arrays is None:
            self._key = f"raster-{token}"
            graph[self._key] = DataNode(self._key, raster)
            return
        if after is not None:
            self._arrays = _made_again(self._arrays, after)
        for array in self._arrays:
            graph.update(
                {key: task for key, task in array.__dask_graph__().items() if key != after}
            )
        self._edges = [list(accumulate(sizes, initial=0)) for sizes in self._arrays[1].chunks]

    def pixels(self, box: Box) -> Task | TaskRef:
        """An argument that becomes `Pixels` from which `box` can be read."""
        if self._arrays is None:
            return TaskRef(self._key)
        ys, xs = self._edges
        rows = range(bisect_right(ys, box.top) - 1, bisect_left(ys, box.bottom))
        columns = range(bisect_right(xs, box.left) - 1, bisect_left(xs, box.right))
        places = list(product(rows, columns))
        pixels, valid = (array.name for array in self._arrays)
        return Task(
            None,
            Chunks,
            [Box(ys[i], xs[j], ys[i + 1], xs[j + 1]) for i, j in places],
            List(*(TaskRef((pixels, 0, i, j)) for i, j in places)),
            List(*(TaskRef((valid, i, j)) for i, j in places)),
        )


def _made_again(arrays: tuple[Any, Any], after: Key) -> tuple[Any, Any]:
    """Copies that are computed anew once `after` is there.

    Without them Dask would keep every chunk of the input from the first pass until the last.
    """
    from dask.delayed import Delayed
    from dask.graph_manipulation import bind

    return bind(arrays, Delayed(after, {after: None}), seed=str(after))
