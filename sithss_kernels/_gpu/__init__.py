"""The back end in CUDA C++, launched through CuPy. `_cpu` documents each function.

CuPy is imported only by the calls that need it, so that `check_available` can say what is missing.
"""

from .availability import check_available
from .contraction import contract
from .device import to_host
from .features import make_features, sum_features
from .forests import crop, single_pixels
from .refinement import refine
from .rounds import merge_rounds, pair_pixels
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
