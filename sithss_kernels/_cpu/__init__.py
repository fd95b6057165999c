"""The back end in numba."""

import numpy as np

from .contraction import contract
from .features import make_features, sum_features
from .pieces import crop
from .refinement import refine
from .rounds import pair_pixels, pick_partners, single_pixels, unite
from .weights import count_distances, entropy_sums, weigh

__all__ = [
    "check_available",
    "contract",
    "count_distances",
    "crop",
    "entropy_sums",
    "make_features",
    "pair_pixels",
    "pick_partners",
    "refine",
    "single_pixels",
    "sum_features",
    "to_host",
    "unite",
    "weigh",
]


def check_available() -> None:
    """The CPU is always there."""


def to_host(array: np.ndarray) -> np.ndarray:
    return array
