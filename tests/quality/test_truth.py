from types import SimpleNamespace

import numpy as np
import psutil
import pytest
import scipy.io
import tifffile
from PIL import Image
from programs import load
from truth_files import write_bsds_truth

from sithss_dask import InputError, SithssWarning, metrics

# Class 1 comes in two pieces that touch at a corner, and so does class 0.
CLASSES = np.array([[0, 0, 1, 1, 2], [1, 1, 0, 0, 2]], np.uint8).repeat(3, 0).repeat(3, 1)
PIECES = np.array([[0, 0, 1, 1, 2], [3, 3, 4, 4, 2]]).repeat(3, 0).repeat(3, 1)
# The colours have one sum, and differ pair by pair in two bands only.
COLOURS = np.array([[9, 0, 0], [0, 9, 0], [0, 0, 9]], np.uint8)


def paletted():
    image = Image.fromarray(CLASSES).convert("P")
    image.putpalette(COLOURS.tobytes())
    return image


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("grey.png", lambda path: Image.fromarray(CLASSES).save(path)),
        ("colour.png", lambda path: Image.fromarray(COLOURS[CLASSES]).save(path)),
        ("palette.png", lambda path: paletted().save(path)),
        ("wide.tif", lambda path: tifffile.imwrite(path, CLASSES.astype("u4") + 2**31)),
        ("float.tif", lambda path: tifffile.imwrite(path, CLASSES.astype("f4") / 4)),
    ],
)
def test_segments_are_the_connected_pieces_of_one_colour(tmp_path, name, write):
    write(tmp_path / name)
    np.testing.assert_array_equal(metrics.read_truth(tmp_path / name), [PIECES])


def test_nodata_is_unlabelled(tmp_path):
    tifffile.imwrite(tmp_path / "t.tif", np.where(CLASSES == 2, np.nan, CLASSES).astype("f4"))
    np.testing.assert_array_equal(metrics.read_truth(tmp_path / "t.tif")[0] < 0, CLASSES == 2)


def test_a_bsds_file_gives_every_persons_segments_as_they_are(tmp_path):
    write_bsds_truth(tmp_path / "t[1].mat", [CLASSES + 1, PIECES + 1])
    both = np.array([CLASSES + 1, PIECES + 1])
    np.testing.assert_array_equal(metrics.read_truth(tmp_path / "t[1].mat"), both)
    window = metrics.read_truth(tmp_path / "t[1].mat", window=(1, 2, 4, 9))
    np.testing.assert_array_equal(window, both[:, 1:5, 2:11])


def test_a_jpeg_mask_is_warned_of(tmp_path):
    Image.fromarray(CLASSES).save(tmp_path / "t.jpg")
    with pytest.warns(SithssWarning, match="JPEG"):
        metrics.read_truth(tmp_path / "t.jpg")


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda path: None, "does not exist"),
        (lambda path: path.write_bytes(b""), "cannot be read"),
        (lambda path: path.write_bytes(b"not MATLAB" * 50), "cannot be read"),
        (lambda path: scipy.io.savemat(path, {"inst_map": CLASSES}), "it holds: inst_map"),
        (lambda path: scipy.io.savemat(path, {"groundTruth": CLASSES}), "not BSDS"),
    ],
)
def test_a_bad_mat_file_is_explained(tmp_path, write, message):
    write(tmp_path / "t.mat")
    with pytest.raises(InputError, match=message):
        metrics.read_truth(tmp_path / "t.mat")


def test_what_lies_outside_or_does_not_fit_is_refused(tmp_path, monkeypatch):
    Image.fromarray(CLASSES).save(tmp_path / "t.png")
    with pytest.raises(InputError, match="6 rows and 15 columns"):
        metrics.read_truth(tmp_path / "t.png", window=(1, 0, 6, 15))
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=5000))
    with pytest.raises(InputError, match="score a window"):
        metrics.read_truth(tmp_path / "t.png")


@pytest.mark.parametrize(
    ("name", "expected"),
    [("satellite", [90.31, 77.46, 74.30, 29.15]), ("slides", [93.72, 83.41, 83.03, 30.55])],
)
def test_scores_of_real_masks_equal_those_of_an_independent_program(data, name, expected):
    pytest.importorskip("fast_slic")
    quality = load("benchmarks/quality.py")
    scores = quality.score(quality.peers.fast_slic, quality.samples_of(data / "truth", name), 992)
    assert [scores[name] for name in ("ASA", "BR", "EV", "CD")] == pytest.approx(expected, abs=0.01)
