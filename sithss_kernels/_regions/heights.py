"""The height of a merge: λ as an integer that orders all merges of a raster.

From the top, a height has one bit that is clear if a region is below the least area, 6 bits of
exponent and 25 of mantissa from λ, and 16 bits of hash, which break ties without favouring a
direction. Height 0 joins the pieces of an atom that a seam cuts.
"""

import numpy as np
from numpy import float64, int64

from .._jit import inline

HEIGHT_BITS = 48
LARGE_ENOUGH = 1 << (HEIGHT_BITS - 1)
"""Merges of two regions that both have the least area lie at or above this height."""

_HASH_MASK = 0xFFFF
_BITS_OF_HALF = int(np.float64(0.5).view(int64))


@inline
def to_height(scale: float, salts: int, large_enough: bool) -> int:
    """`scale` is λ, which is at least ln 2 because volumes are integers."""
    ordered = (float64(min(max(scale, 0.5), 2.0**61)).view(int64) - _BITS_OF_HALF) >> 11
    return (ordered & ~_HASH_MASK) | (salts & _HASH_MASK) | (LARGE_ENOUGH * large_enough)
