"""The back end in numba."""

import numpy as np

from .contraction import contract
from .features import make_features, sum_features
from .pieces import crop
from .refinement import refine
from .rounds import merge_rounds, pair_pixels, single_pixels
from .weights import count_distances, entropy_sums, weigh

__all__ = [
    "check_available",
    "contract",
    "count_distances",
    "crop",
    "entropy_sums",
    "make_features",
    "merge_rounds",
    "pair_pixels",
    "refine",
    "single_pixels",
    "sum_features",
    "to_host",
    "weigh",
]


def check_available() -> None:
    """The CPU is always there."""


def to_host(array: np.ndarray) -> np.ndarray:
    return array
