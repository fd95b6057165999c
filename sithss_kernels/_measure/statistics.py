"""Sums over the regions of one tile. Those of several tiles add up to the whole region's."""

from typing import NamedTuple

import numpy as np

from .._jit import inline, kernel

SHAPE_HALO = 2
"""The perimeter asks which neighbours of a pixel lie on the rim, and so looks two pixels far."""

STEP_LENGTHS = (1.0, 2**0.5, (1 + 2**0.5) / 2)
"""What a rim pixel adds to the perimeter on a straight stretch, on a diagonal, and in between."""

# The perimeter of Benkrid and Crookes (2000), which scikit-image reports too: a rim pixel's step
# follows from how many rim pixels touch its sides (the row) and its corners (the column).
_NO_STEP = len(STEP_LENGTHS)
_STEP_KINDS = np.full((5, 5), _NO_STEP, np.uint8)
_STEP_KINDS[2:4, :3] = 0
_STEP_KINDS[0, 2] = _STEP_KINDS[1, 3] = 1
_STEP_KINDS[1, 1:3] = 2


class Shapes(NamedTuple):
    """int64 arrays with a row for each id. Positions count from the corner of the tile."""

    area: np.ndarray
    position_sums: np.ndarray
    """(n, 2): the sums of the rows and of the columns of the pixels."""
    start: np.ndarray
    """(n, 2): the least row and the least column."""
    stop: np.ndarray
    """(n, 2): one more than the greatest row and the greatest column."""
    edges: np.ndarray
    """(n, 2): the pixel edges on the boundary that run along y, and those that run along x."""
    steps: np.ndarray
    """(n, 3): the rim pixels of each kind in `STEP_LENGTHS`."""
    anchor: np.ndarray
    """The flat index of one pixel of the region."""


class Moments(NamedTuple):
    """float64 arrays with an entry for each id. An id without pixels has 0, 0, inf and -inf."""

    mean: np.ndarray
    scatter: np.ndarray
    """The sum of squared differences from the mean."""
    low: np.ndarray
    high: np.ndarray


@kernel
def measure_shapes(ids: np.ndarray, n: int) -> Shapes:
    """Measure ids 1 to n - 1 inside a halo of `SHAPE_HALO` pixels; `ids` is (y, x) int32."""
    height, width = ids.shape[0] - 2 * SHAPE_HALO, ids.shape[1] - 2 * SHAPE_HALO
    area, anchor = np.zeros(n, np.int64), np.zeros(n, np.int64)
    sums, edges = np.zeros((n, 2), np.int64), np.zeros((n, 2), np.int64)
    start, stop = np.full((n, 2), height + width, np.int64), np.zeros((n, 2), np.int64)
    steps = np.zeros((n, _NO_STEP + 1), np.int64)
    rims = _rims(ids)
    kinds = np.empty(width, np.uint8)
    for y in range(height):
        at = y + SHAPE_HALO
        above, row, below = ids[at - 1], ids[at], ids[at + 1]
        _classify_steps(rims[at - 1, 1:], rims[at, 1:], rims[at + 1, 1:], kinds)
        x = 0
        while x < width:
            first, own, along_x = x, row[x + SHAPE_HALO], 0
            while x < width and row[x + SHAPE_HALO] == own:
                along_x += (above[x + SHAPE_HALO] != own) + (below[x + SHAPE_HALO] != own)
                steps[own, kinds[x]] += 1
                x += 1
            if own == 0:
                continue
            area[own] += x - first
            anchor[own] = y * width + first
            sums[own, 0] += y * (x - first)
            sums[own, 1] += (first + x - 1) * (x - first) // 2
            start[own, 0], start[own, 1] = min(start[own, 0], y), min(start[own, 1], first)
            stop[own, 0], stop[own, 1] = y + 1, max(stop[own, 1], x)
            edges[own, 0] += (row[first + SHAPE_HALO - 1] != own) + (row[x + SHAPE_HALO] != own)
            edges[own, 1] += along_x
    return Shapes(area, sums, start, stop, edges, steps[:, :_NO_STEP].copy(), anchor)


@kernel
def _rims(ids: np.ndarray) -> np.ndarray:
    """The ids of the pixels with a 4-neighbour of another id, and 0 elsewhere."""
    rims = np.zeros_like(ids)
    for y in range(1, ids.shape[0] - 1):
        above, row, below, out = ids[y - 1, 1:], ids[y], ids[y + 1, 1:], rims[y, 1:]
        for x in range(ids.shape[1] - 2):
            own = row[x + 1]
            inner = (row[x] == own) & (row[x + 2] == own) & (above[x] == own) & (below[x] == own)
            out[x] = 0 if inner else own
    return rims


@inline
def _classify_steps(above: np.ndarray, row: np.ndarray, below: np.ndarray, out: np.ndarray) -> None:
    """The rows of rims start one pixel before `out`."""
    for x in range(out.size):
        own = row[x + 1]
        sides = (
            (row[x] == own) + (row[x + 2] == own) + (above[x + 1] == own) + (below[x + 1] == own)
        )
        corners = (
            (above[x] == own) + (above[x + 2] == own) + (below[x] == own) + (below[x + 2] == own)
        )
        out[x] = 0 if own == 0 else 5 * sides + corners
    # Apart from the loop above, which vectorises only without a table.
    for x in range(out.size):
        out[x] = _STEP_KINDS.flat[out[x]]


@kernel
def measure_band(ids: np.ndarray, values: np.ndarray, n: int) -> Moments:
    """Measure float64 `values` for ids 1 to n - 1. Both arrays are flat; id 0 is skipped."""
    count, origin, total, squares = np.zeros((4, n))
    low, high = np.full(n, np.inf), np.full(n, -np.inf)
    at = 0
    while at < ids.size:
        first, own = at, ids[at]
        if count[own] == 0:
            # Differences from one of the region's own values lose no digits to a large mean.
            origin[own] = values[at]
        base, least, most = origin[own], low[own], high[own]
        run_total = run_squares = 0.0
        while at < ids.size and ids[at] == own:
            value = values[at]
            run_total += value - base
            run_squares += (value - base) ** 2
            least, most = min(least, value), max(most, value)
            at += 1
        if own != 0:
            count[own] += at - first
            total[own] += run_total
            squares[own] += run_squares
            low[own], high[own] = least, most
    origin[0] = 0.0
    shift = total / np.maximum(count, 1)
    return Moments(origin + shift, np.maximum(squares - total * shift, 0), low, high)
