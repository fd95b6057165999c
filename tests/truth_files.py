"""Ground truth written as its publishers write it."""

import numpy as np
import scipy.io


def write_bsds_truth(path, segmentations):
    """A 1 × n cell array of structs, one for each person who labelled the image."""
    cells = np.empty((1, len(segmentations)), object)
    for index, segments in enumerate(segmentations):
        cells[0, index] = {
            "Segmentation": segments.astype(np.uint16),
            "Boundaries": np.zeros(segments.shape, np.uint8),
        }
    scipy.io.savemat(path, {"groundTruth": cells})
