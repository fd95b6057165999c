"""The state of a sweep: regions, and a list of links for each.

A list is written once, when its region is born, and never patched: a link may name a region that
has since been merged, and is resolved when the list is next read.
"""

from typing import NamedTuple

import numpy as np
from numpy import int32, int64, uint32

from .._jit import inline, lean_kernel
from .._types import Edges, RegionGraph
from .tree import find

COLUMNS = "volume", "inner", "area", "anchor", "height"
"""What a region's record shares with `RegionGraph`."""

_CACHE_LINE = 64
_REGION = np.dtype(
    [(name, int64) for name in COLUMNS]
    + [("log_volume", np.float64)]
    + [(name, uint32) for name in ("start", "stop", "partner", "salt")],
    align=True,
)
_LINK = np.dtype(
    [("height", int64), ("weight", int64), ("other", uint32), ("adjacent", bool)], align=True
)


class State(NamedTuple):
    """Arrays by slot, but for `links`. A merged region keeps the slot of one of its halves."""

    regions: np.ndarray
    sums: np.ndarray
    means: np.ndarray
    frozen: np.ndarray
    absorbed: np.ndarray
    parent: np.ndarray
    """Union-find over the slots."""
    birth: np.ndarray
    """The region's number in `Merges`, which grows with time."""
    place: np.ndarray
    """Where a link to the slot was last written."""
    links: np.ndarray


def new_state(graph: RegionGraph, frozen: np.ndarray) -> State:
    n = len(graph.volume)
    memory = np.zeros((n + 1) * _REGION.itemsize, np.uint8)
    start = -memory.ctypes.data % _CACHE_LINE
    regions = memory[start : start + n * _REGION.itemsize].view(_REGION)
    for name in COLUMNS:
        regions[name] = getattr(graph, name)
    return State(
        regions=regions,
        sums=graph.sums.copy(),
        means=np.empty(graph.sums.shape, np.float32),
        frozen=frozen.copy(),
        absorbed=np.zeros(n, bool),
        parent=np.arange(n, dtype=uint32),
        birth=np.arange(n, dtype=int32),
        place=np.zeros(n, uint32),
        # Live lists never hold more than 2 links an edge; trying a merge takes twice that.
        links=np.empty(6 * len(graph.edges.one) + 2, _LINK),
    )


@lean_kernel
def list_links(state: State, edges: Edges) -> None:
    """Sort the edges into a list a region. The lists may name a neighbour several times."""
    regions, links, parent, ends = state.regions, state.links, state.parent, state.place
    for slot in range(regions.size):
        find(parent, uint32(slot))
    for e in range(edges.one.size):
        ends[parent[uint32(edges.one[e])]] += 1
        ends[parent[uint32(edges.other[e])]] += 1
    total = 0
    for slot in range(regions.size):
        regions[slot]["start"] = total
        total += ends[slot]
        regions[slot]["stop"] = total
        ends[slot] = regions[slot]["start"]
    for e in range(edges.one.size):
        a, b = parent[uint32(edges.one[e])], parent[uint32(edges.other[e])]
        weight, adjacent = edges.weight[e], edges.adjacent[e]
        if a == b:
            regions[a]["inner"] += 2 * weight
        _append(links, ends, a, b, weight, adjacent)
        _append(links, ends, b, a, weight, adjacent)


@inline
def _append(
    links: np.ndarray, ends: np.ndarray, slot: uint32, other: uint32, weight: int, adjacent: bool
) -> None:
    link = links[ends[slot]]
    link["other"], link["weight"], link["adjacent"] = other, weight, adjacent
    ends[slot] += 1


@inline
def gather(state: State, slot: uint32, skip: uint32, start: int, stop: int) -> tuple[int, int]:
    """Add the links of `slot`, resolved, to the list at start:stop, which has each neighbour once.

    Returns the list's new end, and the weight to `skip`, which is left out as `slot` itself is.
    """
    links, region = state.links, state.regions[slot]
    skipped = 0
    for old in range(region["start"], region["stop"]):
        weight, adjacent = links[old]["weight"], links[old]["adjacent"]
        other = find(state.parent, links[old]["other"])
        skipped += weight * (other == skip)
        # A stale place would be a cache miss, so the end of the list is looked at in its stead.
        place = state.place[other]
        place = place if uint32(place - start) < stop - start else uint32(stop)
        is_listed = (place != stop) & (links[place]["other"] == other)
        place = place if is_listed else uint32(stop)
        link = links[place]
        link["weight"] = weight + link["weight"] * is_listed
        link["adjacent"] = adjacent | (link["adjacent"] & is_listed)
        link["other"] = other
        state.place[other] = place
        stop += (not is_listed) & (other != skip) & (other != slot)
    return stop, skipped


@lean_kernel
def compact(state: State) -> int:
    """Move the live lists to the front of the links, and return their end."""
    links, regions = state.links, state.regions
    end = 0
    # Lists lie in no order of slots, so the first link of each is made to name its region.
    for slot in range(regions.size):
        region = regions[slot]
        if not state.absorbed[slot] and region["stop"] > region["start"]:
            state.place[slot] = links[region["start"]]["other"]
            links[region["start"]]["other"] = regions.size + slot
            end = max(end, int64(region["stop"]))
    free = 0
    for k in range(end):
        slot = int64(links[k]["other"]) - regions.size
        if slot >= 0:
            region = regions[slot]
            links[k]["other"] = state.place[slot]
            length = int64(region["stop"]) - k
            for step in range(length):
                links[free + step] = links[k + step]
            region["start"], region["stop"] = free, free + length
            free += length
    return free


def graph_of(state: State, kept: np.ndarray) -> tuple[RegionGraph, np.ndarray]:
    """The graph of the `kept` slots, and for each slot the region that holds it there, or -1."""
    regions = state.regions[kept]
    numbers = np.full(len(state.regions), -1, int32)
    numbers[kept] = np.arange(len(kept))
    room = int((regions["stop"] - regions["start"]).sum())
    edges = Edges.empty(room)
    count = _write_edges(state, kept, numbers, edges)
    columns = {name: regions[name].copy() for name in COLUMNS}
    graph = RegionGraph(**columns, sums=state.sums[kept], edges=edges.where(np.arange(count)))
    return graph, numbers[state.parent]


@lean_kernel
def _write_edges(state: State, kept: np.ndarray, numbers: np.ndarray, edges: Edges) -> int:
    """Also points every slot at its root."""
    count = 0
    for slot in kept:
        start = int64(state.regions[slot]["start"])
        stop, _ = gather(state, uint32(slot), uint32(slot), start, start)
        for k in range(start, stop):
            link = state.links[k]
            if numbers[link["other"]] > numbers[slot]:
                edges.one[count], edges.other[count] = numbers[slot], numbers[link["other"]]
                edges.weight[count], edges.adjacent[count] = link["weight"], link["adjacent"]
                count += 1
    for slot in range(state.parent.size):
        find(state.parent, uint32(slot))
    return count
