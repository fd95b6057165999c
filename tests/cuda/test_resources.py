"""What a tile asks of the device, as the emulation counts it."""

import numpy as np
import pytest
import skimage.data

import sithss_dask
from sithss_kernels._gpu import device

from .emulation import driver
from .footprint import tasks

SIDE = 160


@pytest.fixture(scope="module")
def tissue():
    return skimage.data.immunohistochemistry()[:SIDE, :SIDE]


@pytest.mark.parametrize(
    ("keywords", "for_regions"),
    [
        ({"radius": 2}, 100),
        ({"radius": 6}, 100),
        ({"radius": 4, "method": "paper"}, 200),
        ({"radius": 2, "mean_area": 2}, 30 + 51 * 12),
    ],
    ids=str,
)
def test_memory_stays_within_the_documented_bound(emulation, tissue, keywords, for_regions):
    radius, bands = keywords["radius"], 3
    bound = (4 * bands + 4 * radius * (radius + 1) + for_regions) * (SIDE + 2 * radius) ** 2
    assert bound / 2 < tasks(tissue, **keywords)["tile"]["peak"] < bound


def test_pixels_cross_once_a_stage_and_launches_do_not_grow_with_regions(emulation, tissue):
    large, small = tasks(tissue), tasks(tissue[:80, :80])
    assert sorted(large) == ["calibrate", "label", "tile"]
    tile, label = large["tile"], large["label"]
    assert [size for size in tile["uploads"] if size > 1000] == [tissue.nbytes, SIDE**2]
    assert sum(tile["downloads"]) < 12 * SIDE**2
    assert len(label["downloads"]) == 1
    for stage in "tile", "label":
        assert large[stage]["launches"] == small[stage]["launches"]
        assert large[stage]["launches"].total() <= 40


def test_each_device_loads_the_kernels_once(emulation, monkeypatch):
    first = device.kernels()
    assert device.kernels() is first
    monkeypatch.setattr(driver.Device, "current", 1)
    assert device.kernels() is not first
    assert sithss_dask.segment(np.eye(20), n_segments=3, backend="gpu").max() == 3
