"""Small consecutive ids in place of labels, so that kernels can index arrays with them."""

import numpy as np


def number_locally(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct labels, ascending, and for each pixel the int32 index of its own.

    The first distinct label is always 0, present or not, so nodata keeps the id 0.
    """
    flat = labels.ravel()
    starts = np.append(0, np.flatnonzero(flat[1:] != flat[:-1]) + 1)
    of_runs = flat[starts].astype(np.int64)
    distinct = np.unique(np.append(of_runs, 0))
    ids = np.searchsorted(distinct, of_runs).astype(np.int32)
    return distinct, np.repeat(ids, np.diff(starts, append=flat.size)).reshape(labels.shape)
