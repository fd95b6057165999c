"""Check a label array of any size for exact K and connectivity, a chunk at a time.

    python benchmarks/verify.py STORE.zarr/labels_0

No code of sithss is used. Memory holds one chunk, the seams and a byte a label.
"""

import sys
from typing import NamedTuple

import numpy as np
import zarr
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from skimage.measure import label as label_pieces


class Census(NamedTuple):
    """All three equal K if the labels are 1..K and each is one 4-connected piece."""

    highest_label: int
    distinct_labels: int
    pieces: int


def take_census(labels: zarr.Array) -> Census:
    height, width = labels.chunks
    seen = np.zeros(1, bool)
    n_pieces, joins, above = 0, [np.empty((2, 0), np.int64)], {}
    for top in range(0, labels.shape[0], height):
        beside = None
        for left in range(0, labels.shape[1], width):
            chunk = labels[top : top + height, left : left + width].astype(np.int64)
            pieces, count = label_pieces(chunk, connectivity=1, return_num=True)
            both = np.stack([chunk, pieces + np.int64(n_pieces)])
            n_pieces += count
            if chunk.max() >= len(seen):
                seen = np.pad(seen, (0, chunk.max() + 1))
            seen[chunk] = True
            if left in above:
                joins.append(_joins(above[left], both[:, 0]))
            if beside is not None:
                joins.append(_joins(beside, both[:, :, 0]))
            above[left], beside = both[:, -1].copy(), both[:, :, -1].copy()
    present = np.flatnonzero(seen[1:]) + 1
    return Census(int(present.max(initial=0)), len(present), n_pieces - _unions(np.hstack(joins)))


def _joins(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """The pairs of pieces that meet with equal labels; each side is (labels, pieces)."""
    meet = (one[0] == other[0]) & (one[0] > 0)
    return np.unique([one[1, meet], other[1, meet]], axis=1)


def _unions(joins: np.ndarray) -> int:
    if not joins.size:
        return 0
    pieces, ends = np.unique(joins, return_inverse=True)
    graph = coo_array((np.ones(joins.shape[1]), tuple(ends.reshape(2, -1))), (len(pieces),) * 2)
    return len(pieces) - connected_components(graph, directed=False)[0]


if __name__ == "__main__":
    census = take_census(zarr.open_array(sys.argv[1], mode="r"))
    print(census)
    sys.exit(len(set(census)) != 1)
