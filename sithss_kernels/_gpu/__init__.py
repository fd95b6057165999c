"""The back end in CUDA C++, launched through CuPy. `_cpu` documents each function.

CuPy is imported only by the calls that need it, so that `check_available` can say what is missing.
"""

from .availability import check_available
from .contraction import contract
from .device import to_host
from .features import make_features, sum_features
from .forests import crop, single_pixels
from .refinement import refine
from .rounds import pair_pixels, pick_partners, unite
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
