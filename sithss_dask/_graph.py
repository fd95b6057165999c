"""The task graph. Each method adds the tasks of some stages, and returns keys of their results."""

from collections.abc import Callable
from functools import partial
from operator import getitem
from typing import TYPE_CHECKING, Any

import numpy as np
from dask.task_spec import DataNode, List, Task, TaskRef
from dask.typing import Key

from ._feed import Feed, Graph
from ._grid import Node, TileGrid
from ._parameters import LARGEST_RADIUS, Parameters
from ._raster import Raster
from ._shelf import Shelf
from ._stages import cut, label, measure, survey
from ._stages.methods import METHODS, make_plan
from ._stages.plan import Calibration, Pixels, Plan
from ._stages.records import Handle
from ._stages.stitch import stitch

if TYPE_CHECKING:
    import zarr

    from ._store.shelf import StoreShelf

Argument = Any
"""A value, or a `TaskRef` or nested `Task` that Dask turns into one."""

Output = Callable[[Node, Callable[[], np.ndarray]], Any]
"""Takes a tile and a function that makes its labels. What it returns is the task's result."""

_SAMPLE_READERS = 8
_MOST_COUNTERS = 128
_NODES_A_COUNTER = 16


class Pipeline:
    """Keys are ``("<stage>-<token>", ...)``, so the dashboard groups tasks by stage.

    Records that no task of this graph makes are taken from `earlier`.
    """

    def __init__(
        self,
        grid: TileGrid,
        token: str,
        raster: Raster | None,
        shelf: Shelf,
        earlier: "StoreShelf | None" = None,
    ) -> None:
        self.graph: Graph = {}
        self.grid, self._token, self._raster = grid, token, raster
        self._shelf, self._earlier = shelf, earlier

    def key(self, stage: str, *index: int) -> Key:
        return (f"{stage}-{self._token}", *index) if index else f"{stage}-{self._token}"

    def keys(self, stage: str) -> list[Key]:
        return [key for key in self.graph if isinstance(key, tuple) and key[0] == self.key(stage)]

    def add(
        self, stage: str, index: tuple[int, ...], function: Any, *arguments: Argument
    ) -> TaskRef:
        key = self.key(stage, *index)
        self.graph[key] = Task(key, function, *arguments)
        return TaskRef(key)

    def value(self, name: str, value: Any) -> TaskRef:
        """A value that many tasks share, sent to each worker once."""
        key = self.key(name)
        self.graph[key] = DataNode(key, value)
        return TaskRef(key)

    def _feed(self, after: TaskRef | None) -> Feed:
        assert self._raster is not None
        is_computed = after is not None and isinstance(self.graph[after.key], Task)
        return Feed(
            self.graph, self._raster, self._token, after.key if after and is_computed else None
        )

    def _record(self, name: str, stage: str, node: Node) -> Argument:
        """The handle of the last record that a stage leaves for a node."""
        if (key := self.key(stage, *node)) in self.graph:
            return Task(None, getitem, TaskRef(key), -1)
        assert self._earlier is not None
        return self._earlier.handle(name, node)

    def _tree(self, node: Node) -> Argument:
        return self._record("tree", "stitch" if node.tier else "tile", node)

    def _measured(self, node: Node) -> Argument:
        return self._record("measured", "measure", node)

    def _named(self, node: Node) -> Argument:
        return self._record("named", "number", node)

    def calibrate(self, parameters: Parameters, given: Calibration | None) -> TaskRef:
        """Survey and calibrate. The result is the `Plan`."""
        grid, raster, feed = self.grid, self._raster, self._feed(None)
        assert raster is not None
        surveys: dict[Node, TaskRef] = {}
        for node in grid.tree():
            if children := grid.children(node):
                below = List(*(surveys.pop(child) for child in children))
                surveys[node] = self.add("survey", node, survey.join_surveys, children, below)
            else:
                must_read = feed.is_lazy or not raster.all_valid
                pixels = feed.pixels(grid.box(node, survey.CELL)) if must_read else None
                surveys[node] = self.add(
                    "survey", node, survey.survey_tile, grid, node, pixels, feed.is_lazy
                )
        found, shares = surveys[grid.root], []
        holds_whole_image = METHODS[parameters.method].holds_whole_image
        if not (feed.is_lazy or holds_whole_image or given):
            n = min(_SAMPLE_READERS, grid.n_tiles)
            read = partial(survey.read_share, grid, n_shares=n)
            shares = [
                self.add("calibrate", (i + 1,), read, found, feed.pixels(grid.bounds), i)
                for i in range(n)
            ]
        whole = feed.pixels(grid.bounds) if holds_whole_image else None
        arguments = grid, raster.info, parameters, given, found, List(*shares), whole
        return self.add("calibrate", (0,), make_plan, *arguments)

    def grow(self, parameters: Parameters, plan: TaskRef) -> None:
        """Tile and stitch, which leaves a `Tree` for each node."""
        grid, feed = self.grid, self._feed(plan)
        halo = max(parameters.halo, LARGEST_RADIUS[parameters.method])
        grown: dict[Node, TaskRef] = {}
        for node in grid.tree():
            if children := grid.children(node):
                below = List(*(grown[child] for child in children))
                grown[node] = self.add("stitch", node, _stitch, self._shelf, plan, node, below)
            else:
                pixels = feed.pixels(grid.box(node, halo))
                grown[node] = self.add("tile", node, _grow, self._shelf, plan, node, pixels)

    def cut(self, request: TaskRef) -> tuple[TaskRef, TaskRef]:
        """The results are the `Search` and the `Depths`."""
        nodes = list(self.grid.tree())
        size = max(_NODES_A_COUNTER, -(-len(nodes) // _MOST_COUNTERS))
        batches = [
            List(*map(self._tree, nodes[start : start + size]))
            for start in range(0, len(nodes), size)
        ]
        search = None
        for shift in cut.SHIFTS:
            counts = [
                self.add("cut", (1, shift, i), cut.count_digits, batch, search, shift)
                for i, batch in enumerate(batches)
            ]
            search = self.add("cut", (2, shift), cut.narrow, request, search, List(*counts), shift)
        assert search is not None
        ties = [
            self.add("cut", (3, i), cut.count_ties, batch, search)
            for i, batch in enumerate(batches)
        ]
        return search, self.add("cut", (4,), cut.share_out, self.grid, search, List(*ties))

    def measure(self, plan: TaskRef, request: TaskRef, depths: TaskRef) -> TaskRef:
        """Up the quadtree and down again. The result is the first label of each tile."""
        grid, shelf = self.grid, self._shelf
        for node in grid.tree():
            if children := grid.children(node):
                work: tuple = (
                    measure.measure_node,
                    grid,
                    depths,
                    node,
                    self._tree(node),
                    List(*map(self._measured, children)),
                )
            else:
                work = measure.measure_tile, plan, request, depths, node, self._tree(node)
            self.add("measure", node, _keep, shelf, "measured", node, *work)
        firsts = self.add("number", (0,), measure.first_labels, self._measured(grid.root))
        for tier in range(grid.root.tier, 0, -1):
            for node in grid.nodes(tier):
                above = None if node == grid.root else self._named(node.parent)
                work = measure.name_node, grid, firsts, node, self._measured(node), above
                self.add("number", node, _keep, shelf, "named", node, *work)
        return firsts

    def label(
        self,
        plan: TaskRef,
        request: TaskRef,
        firsts: TaskRef,
        sweeps: int,
        dtype: np.dtype,
        output: Output,
        finest: "zarr.Array | None" = None,
    ) -> dict[Node, TaskRef]:
        """A task a tile. Given the labels of the `finest` level, the others are made from those."""
        grid, results = self.grid, {}
        feed = self._feed(firsts) if sweeps and finest is None else None
        given, deliver = self.value("finest", finest), self.value("output", output)
        for tile in grid.tiles():
            window = grid.box(tile, measure.reach(sweeps))
            tiles = grid.tiles_over(window)
            parents = list(dict.fromkeys(t.parent for t in tiles)) if grid.root.tier else []
            records = List(*map(self._measured, tiles), *map(self._named, parents))
            around = Task(None, label.Surroundings, [*tiles, *parents], records, firsts)
            if finest is None:
                pixels = feed and feed.pixels(window)
                work: tuple = (
                    label.label_tile,
                    plan,
                    request,
                    dtype,
                    tile,
                    self._tree(tile),
                    around,
                    pixels,
                )
            else:
                work = label.coarsen_tile, plan, dtype, tile, around, given
            results[tile] = self.add("label", tile, _deliver, deliver, tile, *work)
        return results


def _grow(shelf: Shelf, plan: Plan, tile: Node, pixels: Pixels) -> list[Handle]:
    grow = METHODS[plan.parameters.method].grow
    return shelf.keep(("frontier", "tree"), tile, lambda: grow(plan, tile, pixels))


def _stitch(shelf: Shelf, plan: Plan, node: Node, children: list[list[Handle]]) -> list[Handle]:
    frontiers = [frontier for frontier, _ in children]
    return shelf.keep(("frontier", "tree"), node, lambda: stitch(plan, node, frontiers), frontiers)


def _keep(shelf: Shelf, name: str, node: Node, function: Any, *arguments: Any) -> list[Handle]:
    return shelf.keep((name,), node, lambda: [function(*arguments)])


def _deliver(output: Output, tile: Node, function: Any, *arguments: Any) -> Any:
    return output(tile, lambda: function(*arguments))
