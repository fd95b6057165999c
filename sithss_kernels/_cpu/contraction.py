"""From the pixel graph to the graph of regions."""

from typing import Any, NamedTuple

import numpy as np
from numpy import int64, uint32, uint64

from .._jit import lean_kernel
from .._types import Edges, PixelGraph, RoundRule

_TOUCH = 1 << 44
"""Added to the weight of an edge between adjacent pixels, so that one sum holds both facts."""

_UNROLLED = (4, 12)


class _Stencil(NamedTuple):
    """The edges of a pixel p. Negative offsets wrap around in these unsigned arrays."""

    neighbour: Any
    """The other pixel is at p plus this."""
    weight: Any
    """The edge's weight is at p plus this in the flattened weights."""
    touch: Any


class _Members(NamedTuple):
    """The pixels of region r are ``pixels[ends[r - 1]:ends[r]]``."""

    pixels: np.ndarray
    ends: np.ndarray


def contract(graph: PixelGraph, plane: np.ndarray, n_regions: int) -> tuple[Edges, np.ndarray]:
    """The edges between regions 1..n of `plane`, adjacent by sides, and (n + 1,) inner volumes."""
    return _contract(graph, plane, n_regions, len(graph.steps), diagonal=False, both_ways=False)


def distinct_edges(
    graph: PixelGraph, plane: np.ndarray, n_regions: int, rule: RoundRule
) -> tuple[Edges, np.ndarray]:
    """As `contract`, with each pair once. It visits every pixel edge from both ends."""
    return _contract(graph, plane, n_regions, rule.n_offsets, rule.diagonal, both_ways=True)


def _stencil(graph: PixelGraph, n_offsets: int, diagonal: bool, both_ways: bool) -> _Stencil:
    steps, planes = graph.steps[:n_offsets], np.arange(n_offsets) * graph.valid.size
    touch = np.where(np.arange(n_offsets) < (4 if diagonal else 2), _TOUCH, 0)
    if both_ways:
        steps, planes = np.r_[steps, -steps], np.r_[planes, planes - steps]
        touch = np.tile(touch, 2)
    stencil = _Stencil(steps.view(uint64), planes.view(uint64), touch)
    # The length of a tuple is known when compiling, so the commonest stencils are unrolled.
    return _Stencil(*map(tuple, stencil)) if len(steps) in _UNROLLED else stencil


def _contract(
    graph: PixelGraph,
    plane: np.ndarray,
    n_regions: int,
    n_offsets: int,
    diagonal: bool,
    both_ways: bool,
) -> tuple[Edges, np.ndarray]:
    stencil = _stencil(graph, n_offsets, diagonal, both_ways)
    regions = plane.ravel().view(uint32)
    members = _Members(np.empty(regions.size, uint32), np.zeros(n_regions + 2, uint32))
    _list_members(regions, members)
    inner = np.zeros(n_regions + 1, int64)
    # Pages that are never written cost nothing, so the first guess is generous.
    room = (n_regions + 1) * (len(stencil.touch) + 2)
    while True:
        edges = Edges.empty(room)
        totals, seen = np.zeros(n_regions + 1, int64), np.empty(n_regions + 1, uint32)
        count = _sum_edges(
            graph.weights.ravel(), regions, members, stencil, both_ways, totals, seen, edges, inner
        )
        if count >= 0:
            return Edges(*(column[:count] for column in edges)), inner
        room *= 2


@lean_kernel
def _list_members(regions: np.ndarray, members: _Members) -> None:
    """A counting sort of the pixels by region."""
    pixels, ends = members
    for p in range(regions.size):
        ends[regions[p] + uint32(1)] += 1
    for region in range(1, ends.size):
        ends[region] += ends[region - 1]
    for p in range(regions.size):
        region = regions[p]
        pixels[ends[region]] = p
        ends[region] += 1


@lean_kernel
def _sum_edges(
    weights: np.ndarray,
    regions: np.ndarray,
    members: _Members,
    stencil: _Stencil,
    both_ways: bool,
    totals: np.ndarray,
    seen: np.ndarray,
    edges: Edges,
    inner: np.ndarray,
) -> int:
    """Fill `edges` and `inner`. Returns the number of edges, or -1 if they do not fit.

    Which pixel edge leads to a new neighbour cannot be predicted, so nothing here branches on it:
    every candidate is written, and the count moves on only past those that are kept.
    """
    count = uint64(0)
    totals[0] = 1  # no region: never new
    for region in range(1, inner.size):
        totals[region] = 1
        n_seen = uint64(0)
        for member in range(members.ends[region - 1], members.ends[region]):
            p = uint64(members.pixels[member])
            for k in range(len(stencil.touch)):
                other = regions[p + stencil.neighbour[k]]
                total = totals[other]
                seen[n_seen] = other
                n_seen += uint64(total == 0)
                totals[other] = total + weights[p + stencil.weight[k]] + stencil.touch[k]
        inner[region] = ((totals[region] - 1) & (_TOUCH - 1)) * (1 if both_ways else 2)
        totals[region], totals[0] = 0, 1
        if int64(count + n_seen) > edges.one.size:
            return -1
        for k in range(int64(n_seen)):
            other = seen[k]
            edges.one[count], edges.other[count] = region, other
            edges.weight[count] = totals[other] & (_TOUCH - 1)
            edges.adjacent[count] = (totals[other] & -_TOUCH) != 0
            count += uint64((other > region) | (not both_ways))
            totals[other] = 0
    return int64(count)
