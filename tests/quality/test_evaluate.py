import json

import numpy as np
import pytest
import skimage.data
import tifffile
from click.testing import CliRunner
from PIL import Image
from truth_files import write_bsds_truth

import sithss_dask as sithss
from sithss_dask import metrics
from sithss_dask._cli import main

IMAGE = skimage.data.astronaut()[100:228, 150:310]
TRUTH = (np.indices(IMAGE.shape[:2]).sum(axis=0) // 100).astype(np.uint8)
PART = np.s_[10:70, 20:100]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("evaluate")
    Image.fromarray(IMAGE).save(folder / "image.png")
    Image.fromarray(TRUTH).save(folder / "truth.png")
    Image.fromarray(TRUTH[PART]).save(folder / "part.png")
    write_bsds_truth(folder / "truth.mat", [TRUTH + 1, TRUTH // 2 + 1])
    result = sithss.segment_to_zarr(folder / "image.png", folder / "s.zarr", n_segments=[80, 10])
    sithss.segment_to_zarr(IMAGE, folder / "array.zarr", n_segments=80)
    tifffile.imwrite(folder / "labels.tif", result.labels().to_numpy())
    tifffile.imwrite(folder / "from_zero.tif", result.labels().to_numpy() - 1)
    return folder


@pytest.fixture
def evaluate(folder, monkeypatch):
    monkeypatch.chdir(folder)
    return lambda arguments: CliRunner().invoke(main, f"evaluate {arguments}")


def labels(level=0):
    return sithss.open_segmentation("s.zarr").labels(level).to_numpy()


def test_every_level_of_a_store_is_scored_with_its_source(evaluate):
    rows = json.loads(evaluate("s.zarr truth.mat --json").stdout)
    assert rows == [
        {"level": level, "superpixels": count}
        | metrics.evaluate(labels(level), [TRUTH, TRUTH // 2], IMAGE)
        for level, count in enumerate([80, 10])
    ]


def test_the_table_is_in_per_cent(evaluate):
    header, row = evaluate("s.zarr truth.png --level 1 --tolerance 0").stdout.splitlines()[:2]
    cells = dict(zip(header.split(), row.split(), strict=True))
    assert (cells["level"], cells["superpixels"]) == ("1", "10")
    assert cells["BR"] == f"{100 * metrics.boundary_recall(labels(1), TRUTH, tolerance=0):.2f}"


@pytest.mark.parametrize("truth", ["truth.png", "part.png"])
def test_a_windows_truth_may_be_whole_or_just_the_part(evaluate, truth):
    rows = json.loads(evaluate(f"s.zarr {truth} --window 10,20,60,80 --json").stdout)
    assert metrics.evaluate(labels()[PART], TRUTH[PART], IMAGE[PART]).items() <= rows[0].items()


def test_a_label_image_scores_as_its_store(evaluate):
    expected = evaluate("s.zarr truth.png --level 0").stdout
    assert "ASA" in expected
    assert evaluate("labels.tif truth.png --image image.png").stdout == expected
    assert "add 1" in evaluate("from_zero.tif truth.png").stderr


def test_a_store_without_its_source_says_that_ev_is_missing(evaluate):
    outcome = evaluate("array.zarr --json")
    assert list(json.loads(outcome.stdout)[0]) == ["level", "superpixels", "CD", "CO"]
    assert "--image" in outcome.stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("s.zarr part.png", "--window"),
        ("s.zarr truth.png --window 100,0,60,80", "does not lie inside"),
        ("s.zarr truth.png --image part.png", "the image that was segmented"),
        ("s.zarr truth.png --level 2", "level"),
        ("s.zarr missing.mat", "missing.mat"),
        ("missing.zarr truth.png", "missing.zarr"),
        ("image.png truth.png", "neither a store nor a label image"),
        ("labels.tif truth.png --level 1", "only level 0"),
    ],
)
def test_mistakes_are_explained(evaluate, arguments, message):
    outcome = evaluate(arguments)
    assert outcome.exit_code == 1
    assert message in outcome.stderr
