"""Checks of the promises that every result keeps, and images to try them on."""

import numpy as np
from scipy.ndimage import gaussian_filter
from skimage.measure import label


def blobs(shape, bands=3, seed=0):
    """A (y, x, band) uint8 image with edges, slopes and noise."""
    rng = np.random.default_rng(seed)
    smooth = gaussian_filter(rng.normal(size=(*shape, bands)), (3, 3, 0))
    image = 100 + 60 * (smooth > 0) + 150 * smooth + rng.normal(0, 3, smooth.shape)
    return image.clip(0, 255).astype(np.uint8)


def assert_valid(labels, k, valid=None, connectivity=1):
    """Labels 1..K on exactly the valid pixels, each in one piece."""
    labels = np.asarray(labels)
    valid = np.ones(labels.shape, bool) if valid is None else valid
    k = max(k, label(valid, connectivity=connectivity).max())
    np.testing.assert_array_equal(labels > 0, valid)
    np.testing.assert_array_equal(np.unique(labels[valid]), np.arange(1, k + 1))
    assert label(labels, connectivity=connectivity).max() == k


def assert_nested(fine, coarse):
    fine, coarse = np.asarray(fine).astype(np.int64), np.asarray(coarse)
    assert len(np.unique(fine << 32 | coarse)) == len(np.unique(fine))


def assert_same_partition(one, other):
    assert_nested(one, other)
    assert_nested(other, one)


def identical_share(one, other):
    """The share of pixels in superpixels that are the same set of pixels in both."""
    pairs, shared = np.unique(one.astype(np.int64) << 32 | other, return_counts=True)
    areas = np.bincount(one.ravel())[pairs >> 32], np.bincount(other.ravel())[pairs & 0xFFFFFFFF]
    return shared[(shared == areas[0]) & (shared == areas[1])].sum() / one.size
