"""The scale sweep: always merge the adjacent pair of least λ, up to a frozen frontier.

Each region has a list of links. Lists are written once, when a region is born, and never patched:
a link may name a region that has since been merged, and is resolved when its list is next read.
The younger of two regions *owns* their link and holds its height, so a merge prices only the links
of the new region. The heap has one row a region, for the best link that it owned when last asked.
"""

from typing import NamedTuple

import numpy as np
from numpy import int32, int64, uint32

from .._arithmetic import log64, salt
from .._jit import inline, lean_kernel
from .._types import Edges, Merges, RegionGraph
from .heap import drop_least, push, replace_least
from .heights import to_height
from .tree import find

SLACK = 2.5
"""A frozen neighbour stops a merge if it would win with this many times its edge weight."""

_NEVER = np.iinfo(int64).max
_DEAD = np.iinfo(int32).max

_REGION = np.dtype(
    [
        ("volume", int64),
        ("inner", int64),
        ("log_volume", np.float64),
        ("area", int64),
        ("anchor", int64),
        ("height", int64),
        ("start", uint32),
        ("stop", uint32),
        ("partner", uint32),
        ("salt", np.uint16),
        ("frozen", bool),
    ],
    align=True,
)
_LINK = np.dtype(
    [("height", int64), ("weight", int64), ("other", uint32), ("adjacent", bool)], align=True
)


class _State(NamedTuple):
    """A merged region lives on in the slot of one of its halves."""

    regions: np.ndarray
    links: np.ndarray
    parent: np.ndarray
    """Union-find over the slots."""
    birth: np.ndarray
    """The region's number in `Merges`, which grows with time; `_DEAD` for an absorbed slot."""
    place: np.ndarray
    """Where the link to a slot was last written."""
    min_area: int
    slack: float


class Swept(NamedTuple):
    merges: Merges
    frontier: RegionGraph
    """The frozen regions that remain."""
    handed_on: np.ndarray
    """int32: their numbers in `merges`."""
    successor: np.ndarray
    """int32: for each region given, the region of `frontier` that holds it, or -1."""


def sweep(
    graph: RegionGraph, frozen: np.ndarray, rejoin: np.ndarray, min_area: int, slack: float = SLACK
) -> Swept:
    """Merge the (k, 2) pairs of `rejoin` at height 0, then all that the `frozen` regions allow."""
    n = len(graph.volume)
    regions = np.zeros(n, _REGION)
    for name in "volume", "inner", "area", "anchor", "height":
        regions[name] = getattr(graph, name)
    regions["frozen"] = frozen
    # Live lists never hold more than the first 2 links an edge; trying a merge takes twice that.
    links = np.empty(6 * len(graph.edges.one) + 2, _LINK)
    slots = np.arange(n, dtype=uint32)
    state = _State(
        regions, links, slots.copy(), slots.astype(int32), np.zeros(n, uint32), min_area, slack
    )
    merges = Merges(np.empty(n, int32), np.empty(n, int32), np.empty(n, int64))

    count = _rejoin(state, np.ascontiguousarray(rejoin, uint32), merges)
    _list_links(state, graph.edges)
    count = _merge_greedily(state, np.empty((n + 1, 2), int64), merges, count)

    kept = np.flatnonzero(regions["frozen"] & (state.birth != _DEAD))
    numbers = np.full(n, -1, int32)
    numbers[kept] = np.arange(len(kept))
    room = int((regions["stop"][kept] - regions["start"][kept]).sum())
    edges = Edges(*(np.empty(room, column.dtype) for column in graph.edges))
    n_edges = _hand_on(state, kept, numbers, edges)
    frontier = RegionGraph(
        *(regions[name][kept] for name in RegionGraph._fields[:-1]),
        edges=Edges(*(column[:n_edges].copy() for column in edges)),
    )
    merges = Merges(*(column[:count] for column in merges))
    return Swept(merges, frontier, state.birth[kept], numbers[state.parent])


@inline
def _height(a: np.void, b: np.void, weight: float, min_area: int) -> int:
    """λ = ln V + [I_a ln(V / V_a) + I_b ln(V / V_b)] / 2w, with V = V_a + V_b, as a height."""
    log_volume = log64(float(a["volume"] + b["volume"]))
    loss = a["inner"] * (log_volume - a["log_volume"]) + b["inner"] * (log_volume - b["log_volume"])
    large_enough = min(a["area"], b["area"]) >= min_area
    return to_height(log_volume + loss / (2.0 * weight), int64(a["salt"] ^ b["salt"]), large_enough)


@inline
def _derive(region: np.void) -> None:
    region["log_volume"] = log64(float(max(region["volume"], 1)))
    region["salt"] = salt(region["anchor"] >> 32, region["anchor"] & 0xFFFFFFFF)


@inline
def _absorb(state: _State, a: uint32, b: uint32, height: int, merges: Merges, count: int) -> None:
    """Record merge number `count`, and add b to a, but for the weight between them."""
    merges.one[count], merges.other[count] = state.birth[a], state.birth[b]
    merges.height[count] = height
    state.birth[a], state.birth[b], state.parent[b] = state.birth.size + count, _DEAD, a
    region, gone = state.regions[a], state.regions[b]
    region["volume"] += gone["volume"]
    region["inner"] += gone["inner"]
    region["area"] += gone["area"]
    region["anchor"] = min(region["anchor"], gone["anchor"])
    region["frozen"] |= gone["frozen"]
    region["height"] = height
    _derive(region)


@lean_kernel
def _rejoin(state: _State, pairs: np.ndarray, merges: Merges) -> int:
    count = 0
    for pair in range(len(pairs)):
        a, b = find(state.parent, pairs[pair, 0]), find(state.parent, pairs[pair, 1])
        if a != b:
            _absorb(state, a, b, 0, merges, count)
            count += 1
    return count


@lean_kernel
def _list_links(state: _State, edges: Edges) -> None:
    """Sort the edges into a list a region. The lists may name a neighbour several times."""
    regions, links, parent = state.regions, state.links, state.parent
    for slot in range(regions.size):
        find(parent, uint32(slot))
        _derive(regions[slot])
    ends = state.place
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
        if a == b:
            regions[a]["inner"] += 2 * edges.weight[e]
        for here, there in (a, b), (b, a):
            link = links[ends[here]]
            link["other"], link["weight"], link["adjacent"] = (
                there,
                edges.weight[e],
                edges.adjacent[e],
            )
            ends[here] += 1


@inline
def _gather(state: _State, slot: uint32, skip: uint32, start: int, stop: int) -> tuple[int, int]:
    """Add the links of `slot`, resolved, to the list at start:stop, which has each neighbour once.

    Returns the list's new end, and the weight to `skip`, which is left out as `slot` itself is.
    """
    links, region = state.links, state.regions[slot]
    skipped = 0
    for old in range(region["start"], region["stop"]):
        weight, adjacent = links[old]["weight"], links[old]["adjacent"]
        other = find(state.parent, links[old]["other"])
        skipped += weight * (other == skip)
        place = state.place[other]
        is_listed = (place >= start) & (place < stop) & (links[place]["other"] == other)
        place = place if is_listed else uint32(stop)
        link = links[place]
        link["weight"] = weight + link["weight"] * is_listed
        link["adjacent"] = adjacent | (link["adjacent"] & is_listed)
        link["other"] = other
        state.place[other] = place
        stop += (not is_listed) & (other != skip) & (other != slot)
    return stop, skipped


@inline
def _price_links(state: _State, slot: uint32) -> None:
    """Give each link that `slot` owns its height; the others can never be chosen."""
    region = state.regions[slot]
    for k in range(region["start"], region["stop"]):
        link = state.links[k]
        height = _height(region, state.regions[link["other"]], link["weight"], state.min_area)
        link["height"] = height if link["adjacent"] else _NEVER


@inline
def _choose(state: _State, slot: uint32) -> int:
    """Set the region's partner, and return the height at which the two would merge."""
    region = state.regions[slot]
    least, least_own, partner = _NEVER, _NEVER, slot
    for k in range(region["start"], region["stop"]):
        own, other = state.links[k]["height"], state.links[k]["other"]
        neighbour = state.regions[other]
        is_open = (state.birth[other] < state.birth[slot]) & (
            not (region["frozen"] & neighbour["frozen"])
        )
        own = own if is_open else _NEVER
        height = max(own, max(region["height"], neighbour["height"]) + 1)
        wins_tie = (own < least_own) | ((own == least_own) & (other < partner))
        is_best = (height < least) | ((height == least) & wins_tie)
        least_own = own if is_best else least_own
        partner = other if is_best else partner
        least = min(height, least)
    region["partner"] = partner
    return least


@inline
def _is_contested(state: _State, slot: uint32, partner: uint32, height: int, free: int) -> bool:
    """Whether a frozen neighbour, given the slack, would take `slot` below `height`."""
    stop, _ = _gather(state, slot, partner, free, free)
    region = state.regions[slot]
    for k in range(free, stop):
        link = state.links[k]
        neighbour = state.regions[link["other"]]
        if link["adjacent"] and neighbour["frozen"]:
            if _height(region, neighbour, link["weight"] * state.slack, state.min_area) < height:
                return True
    return False


@inline
def _compact(state: _State) -> int:
    """Move the live lists to the front of the links, and return their end."""
    links, regions = state.links, state.regions
    end = 0
    # Lists lie in no order of slots, so the first link of each is made to name its region.
    for slot in range(regions.size):
        region = regions[slot]
        if state.birth[slot] != _DEAD and region["stop"] > region["start"]:
            state.place[slot] = links[region["start"]]["other"]
            links[region["start"]]["other"] = regions.size + slot
            end = max(end, int64(region["stop"]))
    free = 0
    for k in range(end):
        slot = int64(links[k]["other"]) - regions.size
        if slot >= 0:
            region = regions[slot]
            links[k]["other"], state.place[slot] = state.place[slot], 0
            length = int64(region["stop"]) - k
            for step in range(length):
                links[free + step] = links[k + step]
            region["start"], region["stop"] = free, free + length
            free += length
    return free


@lean_kernel
def _merge_greedily(state: _State, heap: np.ndarray, merges: Merges, count: int) -> int:
    regions, links, birth = state.regions, state.links, state.birth
    free = size = 0
    for slot in range(regions.size):
        start = free
        free, _ = _gather(state, uint32(slot), uint32(slot), start, start)
        regions[slot]["start"], regions[slot]["stop"] = start, free
        _price_links(state, uint32(slot))
        height = _choose(state, uint32(slot))
        if height != _NEVER:
            size = push(heap, size, height, slot)

    while size:
        height, a = heap[1, 0], uint32(heap[1, 1])
        if birth[a] == _DEAD:
            size = drop_least(heap, size)
            continue
        region = regions[a]
        b = region["partner"]
        partner = regions[b]
        if birth[b] < birth[a]:
            if region["frozen"] or partner["frozen"]:
                region["frozen"] = partner["frozen"] = True
            else:
                needed = region["stop"] - region["start"] + partner["stop"] - partner["start"]
                if free + 2 * int64(needed) >= links.size:
                    free = _compact(state)
                stop, between = _gather(state, a, b, free, free)
                stop, _ = _gather(state, b, a, free, stop)
                near_frontier = False
                for k in range(free, stop):
                    near_frontier |= regions[links[k]["other"]]["frozen"]
                if near_frontier and (
                    _is_contested(state, a, b, height, stop)
                    or _is_contested(state, b, a, height, stop)
                ):
                    region["frozen"] = partner["frozen"] = True
                else:
                    _absorb(state, a, b, height, merges, count)
                    count += 1
                    region["inner"] += 2 * between
                    region["start"], region["stop"], free = free, stop, stop
                    _price_links(state, a)
        height = _choose(state, a)
        if height == _NEVER:
            size = drop_least(heap, size)
        else:
            replace_least(heap, size, height, a)
    return count


@lean_kernel
def _hand_on(state: _State, kept: np.ndarray, numbers: np.ndarray, edges: Edges) -> int:
    """Write the edges between the kept slots, each once, and point every slot at its root."""
    count = 0
    for slot in kept:
        start = int64(state.regions[slot]["start"])
        stop, _ = _gather(state, uint32(slot), uint32(slot), start, start)
        for k in range(start, stop):
            link = state.links[k]
            if numbers[link["other"]] > numbers[slot]:
                edges.one[count], edges.other[count] = numbers[slot], numbers[link["other"]]
                edges.weight[count], edges.adjacent[count] = link["weight"], link["adjacent"]
                count += 1
    for slot in range(state.parent.size):
        find(state.parent, uint32(slot))
    return count
