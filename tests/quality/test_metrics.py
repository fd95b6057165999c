import itertools
import math

import dask.array as da
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from sithss_dask import InputError, metrics

# Two superpixels of 2 × 3 pixels, and a truth whose boundary is one column further left.
LABELS = np.array([[1, 1, 1, 2, 2, 2]] * 2)
TRUTH = np.array([[0, 0, 7, 7, 7, 7]] * 2)
IMAGE = np.array([[0, 0, 6, 6, 6, 6]] * 2)


def test_every_score_on_a_case_worked_out_by_hand():
    # The first superpixel keeps 4 of its 6 pixels. The true boundary is columns 1 and 2, ours 2
    # and 3. The mean is 4 and the superpixels' means 2 and 6: 12·4 of 4·16 + 8·4 is explained.
    assert metrics.evaluate(LABELS, TRUTH, IMAGE, tolerance=0) == pytest.approx(
        {
            "ASA": 10 / 12,
            "BR": 1 / 2,
            "UE": 2 / 12,
            "EV": 48 / 96,
            "CD": 4 / 12,
            "CO": 4 * math.pi * 6 / 10**2,
        }
    )
    assert metrics.undersegmentation_error(LABELS, TRUTH) == pytest.approx(2 / 12)


def test_evaluate_gives_only_what_its_arguments_allow():
    assert list(metrics.evaluate(LABELS)) == ["CD", "CO"]
    assert list(metrics.evaluate(LABELS, image=IMAGE)) == ["EV", "CD", "CO"]


def test_several_truths_are_averaged_and_not_pooled():
    stripes = np.array([[0, 1, 2, 3, 4, 5]] * 2)
    both = [TRUTH, stripes]
    assert metrics.achievable_accuracy(LABELS, both) == pytest.approx((10 / 12 + 4 / 12) / 2)
    assert metrics.boundary_recall(LABELS, both, tolerance=0) == pytest.approx((1 / 2 + 1 / 3) / 2)


@pytest.mark.parametrize(("width", "recall"), [(150, 0), (590, 0), (610, 0.5), (1100, 1)])
def test_the_default_tolerance_follows_the_diagonal(width, recall):
    # The tolerances are 0, 1, 2 and 3; the true boundary's pixels are 2 and 3 from ours.
    columns = np.arange(width)[np.newaxis]
    assert metrics.boundary_recall(1 + (columns >= 10), columns >= 13) == recall


def test_nodata_is_no_superpixel_and_makes_no_boundary():
    padded = [np.pad(array, 2) for array in (LABELS, TRUTH + 1, IMAGE + 50)]
    expected = metrics.evaluate(LABELS, TRUTH, IMAGE, tolerance=0)
    assert metrics.evaluate(*padded, tolerance=0) == pytest.approx(expected)


def test_unlabelled_truth_is_left_out():
    unknown = np.array([[0, 0, -1, 7, 7, 7]] * 2)
    assert metrics.achievable_accuracy(LABELS, unknown) == 1
    assert metrics.achievable_accuracy(LABELS, np.ma.masked_less(unknown, 0).astype("u1")) == 1
    assert metrics.boundary_recall(LABELS, [[0, 0, 7, 7, -1, 9]] * 2, tolerance=0) == 1 / 2


def test_explained_variation_sums_bands_in_either_order():
    # The second band is explained in full, and has a sum of squares of 12.
    bands = np.stack([IMAGE, 2 * LABELS, np.ones_like(IMAGE)])
    for image in (bands, np.moveaxis(bands, 0, -1)):
        assert metrics.explained_variation(LABELS, image) == pytest.approx(60 / 108)


def test_explained_variation_leaves_out_missing_pixels():
    image = np.array([[0, 0, np.nan, 6, 6, np.inf]] * 2)
    assert metrics.explained_variation(LABELS, image) == 1
    assert metrics.explained_variation(LABELS, np.ma.array(IMAGE, mask=~np.isfinite(image))) == 1


def test_nothing_to_find_scores_in_full():
    assert metrics.explained_variation(LABELS, np.full(LABELS.shape, 0.1)) == 1
    assert metrics.boundary_recall(LABELS, np.zeros_like(TRUTH)) == 1


def test_lazy_arrays_and_huge_ids_score_the_same():
    labels = xr.DataArray(da.from_array(LABELS.astype(np.uint64) + np.uint64(2**63), chunks=2))
    scores = metrics.evaluate(labels, da.from_array(TRUTH * 2**50), xr.DataArray(IMAGE))
    assert scores == metrics.evaluate(LABELS, TRUTH, IMAGE)


def neighbours(y, x, grid):
    around = [(y - 1, x), (y + 1, x), (y, x - 1), (y, x + 1)]
    return [grid[pixel] for pixel in around if pixel in grid]


def boundary(grid):
    return {p for p, own in grid.items() if any(other != own for other in neighbours(*p, grid))}


def obvious_scores(labels, truth, image, tolerance):
    ours = {pixel: label for pixel, label in np.ndenumerate(labels) if label}
    true = {pixel: truth[pixel] for pixel in ours if truth[pixel] >= 0}
    regions = [[p for p in ours if ours[p] == label] for label in set(ours.values())]
    kept = sum(max(sum(true.get(p) == s for p in region) for s in range(4)) for region in regions)
    found = [
        any(max(abs(y - v), abs(x - u)) <= tolerance for v, u in boundary(ours))
        for y, x in boundary(true)
    ]
    means = [np.mean([image[p] for p in region]) for region in regions for _ in region]
    variance = np.var([image[p] for p in ours])
    sides = [sum(4 - neighbours(*p, ours).count(ours[p]) for p in region) for region in regions]
    quotients = [4 * math.pi * len(r) / n**2 for r, n in zip(regions, sides, strict=True)]
    return {
        "ASA": kept / len(true),
        "BR": np.mean(found) if found else 1,
        "UE": 1 - kept / len(true),
        "EV": np.var(means) / variance if variance else 1,
        "CD": len(boundary(ours)) / len(ours),
        "CO": np.average(quotients, weights=[len(region) for region in regions]),
    }


@given(st.data(), st.tuples(st.integers(1, 7), st.integers(1, 7)), st.integers(0, 2))
def test_scores_equal_their_obvious_versions(data, shape, tolerance):
    labels = data.draw(arrays(np.uint8, shape, elements=st.sampled_from([0, 1, 2, 255])))
    truth = data.draw(arrays(np.int8, shape, elements=st.integers(-1, 3)))
    image = data.draw(arrays(np.uint8, shape))
    labels[0, 0], truth[0, 0] = 1, 0
    expected = obvious_scores(labels, truth, image, tolerance)
    assert metrics.evaluate(labels, truth, image, tolerance=tolerance) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"labels": LABELS / 2}, "integers"),
        ({"labels": [LABELS, LABELS]}, "one level"),
        ({"labels": LABELS * 0}, "every label is 0"),
        ({"labels": -LABELS}, "negative"),
        ({"truth": TRUTH.T}, r"\(6, 2\).*\(2, 6\)"),
        ({"truth": np.dstack([TRUTH] * 3)}, "colour mask"),
        ({"truth": [TRUTH, TRUTH.T]}, "differ in shape"),
        ({"truth": TRUTH - 10}, "unlabelled"),
        ({"image": IMAGE.T}, "must match"),
        ({"image": IMAGE * 1j}, "real numbers"),
        ({"image": IMAGE * np.nan}, "no finite pixel"),
        ({"tolerance": -1}, "whole number"),
        ({"tolerance": 1.5}, "whole number"),
    ],
)
def test_bad_arguments_are_explained(arguments, message):
    with pytest.raises(InputError, match=message):
        metrics.evaluate(**{"labels": LABELS, "truth": TRUTH, "image": IMAGE} | arguments)


def test_rounds_are_counted_from_pixels_to_one_region():
    # A τ this large stops at radius 1, where a 6 × 8 grid has 82 straight and 70 diagonal edges.
    image = np.random.default_rng(0).integers(100, 110, (6, 8), np.uint8)
    counts = metrics.count_rounds(image, tau=1)
    assert (counts[0], counts[-1]) == ((48, 152), (1, 0))
    assert all(after <= before // 2 for (before, _), (after, _) in itertools.pairwise(counts))
