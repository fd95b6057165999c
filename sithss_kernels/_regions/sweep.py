"""The scale sweep: always merge the adjacent pair of least cost, up to a frozen frontier.

The younger of two regions *owns* their link and holds its height, so a merge prices only the links
of the new region. The queue has each region once, at the best link that it owned when last asked.
"""

from typing import NamedTuple

import numpy as np
from numpy import float32, int32, int64, uint32

from .._arithmetic import log64, salt
from .._intrinsics import prefetch
from .._jit import inline, lean_kernel
from .._types import FEATURE_UNIT, FULL_WEIGHT, Merges, RegionGraph
from .heights import to_height
from .links import State, compact, gather, graph_of, list_links, new_state
from .queue import Queue, add, drop_least, new_queue, open_bucket, wait
from .tree import find

_NEVER = np.iinfo(int64).max


class SweepRule(NamedTuple):
    min_area: int
    contrast: float
    """The factor of the squared distance between two means, in the cost."""
    slack: float
    """A frozen neighbour stops a merge if it would win at its cost divided by this."""


class Swept(NamedTuple):
    merges: Merges
    frontier: RegionGraph
    """The frozen regions that remain."""
    handed_on: np.ndarray
    """int32: their numbers in `merges`."""
    successor: np.ndarray
    """int32: for each region given, the region of `frontier` that holds it, or -1."""


def sweep(graph: RegionGraph, frozen: np.ndarray, rejoin: np.ndarray, rule: SweepRule) -> Swept:
    """Merge the (k, 2) pairs of `rejoin` at height 0, then all that the `frozen` regions allow."""
    n, state = len(graph.volume), new_state(graph, frozen)
    merges = Merges(np.empty(n, int32), np.empty(n, int32), np.empty(n, int64))
    count = _rejoin(state, np.ascontiguousarray(rejoin, uint32), merges)
    list_links(state, graph.edges)
    count = _merge_greedily(state, rule, new_queue(n), np.empty(n + 1, uint32), merges, count)

    kept = np.flatnonzero(state.frozen & ~state.absorbed)
    frontier, successor = graph_of(state, kept)
    merges = Merges(*(column[:count] for column in merges))
    return Swept(merges, frontier, state.birth[kept], successor)


@inline
def _height(state: State, rule: SweepRule, one: uint32, other: uint32, weight: float) -> int:
    """The cost is V (λ - ln V) W, with V = V_a + V_b.

    λ is the logarithm of the least V_G at which the merge lowers the entropy (from Eq. 3.8):
    λ - ln V = [I_a ln(V / V_a) + I_b ln(V / V_b)] / 2w. W is Ward's cost, with an allowance for
    noise: n_a n_b / (n_a + n_b) · (1 + contrast · |mean_a - mean_b|²).
    """
    a, b = state.regions[one], state.regions[other]
    volume = float(a["volume"] + b["volume"])
    log_volume = log64(volume)
    # Each region counts one edge to itself, without which two bare pixels would cost nothing.
    loss_a = (a["inner"] + FULL_WEIGHT) * (log_volume - a["log_volume"])
    loss_b = (b["inner"] + FULL_WEIGHT) * (log_volume - b["log_volume"])
    square = float32(0)
    for band in range(state.means.shape[1]):
        difference = state.means[one, band] - state.means[other, band]
        square += difference * difference
    ward = float(a["area"]) * float(b["area"]) * (1 + rule.contrast * square)
    cost = volume * (loss_a + loss_b) * ward / (2.0 * weight * (a["area"] + b["area"]))
    return to_height(cost, int64(a["salt"] ^ b["salt"]), min(a["area"], b["area"]) >= rule.min_area)


@inline
def _derive(state: State, slot: uint32) -> None:
    region = state.regions[slot]
    region["log_volume"] = log64(float(max(region["volume"], 1)))
    region["salt"] = salt(region["anchor"] >> 32, region["anchor"] & 0xFFFFFFFF)
    scale = 1 / (float(region["area"]) * FEATURE_UNIT)
    for band in range(state.means.shape[1]):
        state.means[slot, band] = state.sums[slot, band] * scale


@inline
def _absorb(state: State, a: uint32, b: uint32, height: int, merges: Merges, count: int) -> None:
    """Record merge number `count`, and add b to a, but for the weight between them."""
    merges.one[count], merges.other[count] = state.birth[a], state.birth[b]
    merges.height[count] = height
    # The absorbed slot counts as young too, so that no older region owns a link to it.
    state.birth[a] = state.birth[b] = state.birth.size + count
    state.parent[b], state.absorbed[b] = a, True
    state.frozen[a] |= state.frozen[b]
    region, gone = state.regions[a], state.regions[b]
    region["volume"] += gone["volume"]
    region["inner"] += gone["inner"]
    region["area"] += gone["area"]
    region["anchor"] = min(region["anchor"], gone["anchor"])
    region["height"] = height
    for band in range(state.sums.shape[1]):
        state.sums[a, band] += state.sums[b, band]


@lean_kernel
def _rejoin(state: State, pairs: np.ndarray, merges: Merges) -> int:
    count = 0
    for pair in range(len(pairs)):
        a, b = find(state.parent, pairs[pair, 0]), find(state.parent, pairs[pair, 1])
        if a != b:
            _absorb(state, a, b, 0, merges, count)
            count += 1
    return count


@inline
def _price_links(state: State, rule: SweepRule, slot: uint32, owned: np.ndarray) -> None:
    """Give a height to each link of a new list along which `slot` may ask for a merge."""
    region, links = state.regions[slot], state.links
    n_owned = 0
    for k in range(region["start"], region["stop"]):
        links[k]["height"], owned[uint32(n_owned)] = _NEVER, k
        n_owned += links[k]["adjacent"] & (state.birth[links[k]["other"]] < state.birth[slot])
    for index in range(n_owned):
        link = links[owned[index]]
        height = _height(state, rule, slot, link["other"], link["weight"])
        # A region that a child node made may be higher than this one, although it is older.
        born_at = state.regions[link["other"]]["height"]
        link["height"] = max(height, born_at + 1) if born_at > region["height"] else height


@inline
def _choose(state: State, slot: uint32) -> int:
    """Set the region's partner, and return the height at which the two would merge."""
    region, birth, frozen = state.regions[slot], state.birth[slot], state.frozen[slot]
    least, partner = _NEVER, slot
    for k in range(region["start"], region["stop"]):
        other = state.links[k]["other"]
        is_open = (state.birth[other] < birth) & (not (frozen & state.frozen[other]))
        height = state.links[k]["height"] if is_open else _NEVER
        partner = other if (height < least) | ((height == least) & (other < partner)) else partner
        least = min(height, least)
    region["partner"] = partner
    return max(least, region["height"] + 1)


@lean_kernel
def _is_contested(
    state: State, rule: SweepRule, slot: uint32, partner: uint32, height: int, free: int
) -> bool:
    """Whether a frozen neighbour, given the slack, would take `slot` below `height`."""
    stop, _ = gather(state, slot, partner, free, free)
    for k in range(free, stop):
        other, weight = state.links[k]["other"], state.links[k]["weight"] * rule.slack
        is_rival = state.links[k]["adjacent"] and state.frozen[other]
        if is_rival and _height(state, rule, slot, other, weight) < height:
            return True
    return False


@inline
def _warm_up(state: State, heap: np.ndarray, size: int) -> None:
    """Fetch what the merges of a bucket will read. They lie all over the graph, and each alone
    would wait for memory five times in a row."""
    for row in range(1, size + 1):
        prefetch(state.regions, heap[row, 1])
    for row in range(1, size + 1):
        region = state.regions[uint32(heap[row, 1])]
        prefetch(state.regions, region["partner"])
        _prefetch_list(state, region)
    for row in range(1, size + 1):
        _prefetch_list(state, state.regions[state.regions[uint32(heap[row, 1])]["partner"]])
    for row in range(1, size + 1):
        slot = uint32(heap[row, 1])
        partner = state.regions[slot]["partner"]
        if state.birth[partner] < state.birth[slot]:
            _prefetch_neighbours(state, slot)
            _prefetch_neighbours(state, partner)


@inline
def _prefetch_list(state: State, region: np.void) -> None:
    for step in 0, 2, 5, 8:
        prefetch(state.links, region["start"] + step)


@inline
def _prefetch_neighbours(state: State, slot: uint32) -> None:
    prefetch(state.sums, slot)
    for k in range(state.regions[slot]["start"], state.regions[slot]["stop"]):
        other = state.parent[state.links[k]["other"]]
        prefetch(state.regions, other)
        prefetch(state.means, other)


@lean_kernel
def _merge_greedily(
    state: State, rule: SweepRule, queue: Queue, scratch: np.ndarray, merges: Merges, count: int
) -> int:
    regions, links, frozen = state.regions, state.links, state.frozen
    free = 0
    for index in range(regions.size):
        _derive(state, uint32(index))
    for index in range(regions.size):
        slot, start = uint32(index), free
        free, _ = gather(state, slot, slot, start, start)
        regions[slot]["start"], regions[slot]["stop"] = start, free
        _price_links(state, rule, slot, scratch)
        height = _choose(state, slot)
        if height != _NEVER:
            wait(queue, height, slot)

    for bucket in range(queue.first.size):
        size = open_bucket(queue, bucket, state.absorbed)
        _warm_up(state, queue.heap, size)
        while size:
            height = queue.heap[1, 0]
            a = uint32(queue.heap[1, 1])
            size = drop_least(queue.heap, size)
            if state.absorbed[a]:
                continue
            b = regions[a]["partner"]
            if state.birth[b] > state.birth[a]:
                pass  # The partner has merged with another region since.
            elif frozen[a] or frozen[b]:
                frozen[a] = frozen[b] = True
            else:
                needed = _length(regions[a]) + _length(regions[b])
                if free + 2 * needed >= links.size:
                    free = compact(state)
                stop, between = gather(state, a, b, free, free)
                stop, _ = gather(state, b, a, free, stop)
                if _meets_frontier(state, free, stop) and (
                    _is_contested(state, rule, a, b, height, stop)
                    or _is_contested(state, rule, b, a, height, stop)
                ):
                    frozen[a] = frozen[b] = True
                else:
                    _absorb(state, a, b, height, merges, count)
                    count += 1
                    regions[a]["inner"] += 2 * between
                    regions[a]["start"], regions[a]["stop"], free = free, stop, stop
                    _derive(state, a)
                    _price_links(state, rule, a, scratch)
            height = _choose(state, a)
            if height != _NEVER:
                size = add(queue, size, bucket, height, a)
    return count


@inline
def _length(region: np.void) -> int:
    return int64(region["stop"]) - int64(region["start"])


@inline
def _meets_frontier(state: State, start: int, stop: int) -> bool:
    found = False
    for k in range(uint32(start), uint32(stop)):
        found |= state.frozen[state.links[k]["other"]]
    return found
