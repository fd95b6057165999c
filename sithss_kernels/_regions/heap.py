"""A binary min-heap of (key, item) rows, whose size the caller keeps. Row 0 is unused."""

import numpy as np
from numpy import uint64

from .._jit import inline


@inline
def replace_least(heap: np.ndarray, size: int, key: int, item: int) -> None:
    """Put a row in place of the least one.

    The hole sinks to the bottom without a comparison that could be mispredicted, and the new row
    rises from there, seldom far.
    """
    hole, last, one = uint64(1), uint64(size), uint64(1)
    while hole + hole < last:
        child = hole + hole
        child += uint64(heap[child + one, 0] < heap[child, 0])
        heap[hole, 0], heap[hole, 1] = heap[child, 0], heap[child, 1]
        hole = child
    if hole + hole == last:
        heap[hole, 0], heap[hole, 1] = heap[last, 0], heap[last, 1]
        hole = last
    _rise(heap, hole, key, item)


@inline
def push(heap: np.ndarray, size: int, key: int, item: int) -> int:
    _rise(heap, uint64(size + 1), key, item)
    return size + 1


@inline
def drop_least(heap: np.ndarray, size: int) -> int:
    if size > 1:
        replace_least(heap, size - 1, heap[size, 0], heap[size, 1])
    return size - 1


@inline
def _rise(heap: np.ndarray, hole: uint64, key: int, item: int) -> None:
    one = uint64(1)
    while hole > one and key < heap[hole >> one, 0]:
        heap[hole, 0], heap[hole, 1] = heap[hole >> one, 0], heap[hole >> one, 1]
        hole >>= one
    heap[hole, 0], heap[hole, 1] = key, item
