"""A satellite scene to nested superpixels, their statistics and a GeoPackage.

    python pipelines/satellite_scene.py scene.tif results

Run it again after an interruption, and the segmentation goes on where it stopped.
"""

import argparse
from pathlib import Path

import dask
from distributed import Client

import sithss_dask as sithss

MEAN_AREAS = {"patches": 64, "fields": 1024, "districts": 16384}
"""The levels, finest first, and the mean number of pixels in a superpixel of each."""


def process(scene: str, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    result = sithss.segment_to_zarr(
        scene, folder / "superpixels.zarr", mean_area=list(MEAN_AREAS.values())
    )
    for level, name in enumerate(MEAN_AREAS):
        # A row a superpixel: its shape, each band's statistics, and its parents in coarser levels.
        result.to_parquet(folder / f"{name}.parquet", level, overwrite=True)
        print(f"{name}: {result.n_segments[level]:,} superpixels")
    result.to_geopackage(folder / "fields.gpkg", level=1, overwrite=True)
    result.preview(folder / "preview.png", overwrite=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("scene", help="a path or URL")
    parser.add_argument("folder", type=Path, help="where the results go")
    options = parser.parse_args()
    # The cluster that DASK_SCHEDULER_ADDRESS names, or else this machine's cores.
    remote = dask.config.get("scheduler-address", None)
    with Client() if remote else Client(dashboard_address="127.0.0.1:8787") as client:
        print(f"Dashboard: {client.dashboard_link}")
        process(options.scene, options.folder)
