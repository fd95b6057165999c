"""A slide to superpixels of its tissue, as OME-Zarr labels and as GeoJSON for QuPath.

    python pipelines/whole_slide.py slide.svs results --mpp 1

Run it again after an interruption, and the segmentation goes on where it stopped.
"""

import argparse
from pathlib import Path

import dask
from distributed import Client

import sithss_dask as sithss

MEAN_AREAS = [256, 4096]
"""Pixels in a superpixel of each level. At 1 µm a pixel: a few cells, and a gland."""


def process(slide: str, folder: Path, mpp: float | None) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    # The tissue mask comes from a thumbnail, and tiles of bare glass are never decoded.
    result = sithss.segment_to_zarr(
        slide, folder / "superpixels.zarr", mean_area=MEAN_AREAS, mask="tissue", mpp=mpp
    )
    print(f"{result.n_segments[0]:,} fine and {result.n_segments[1]:,} coarse superpixels")
    result.to_ome_zarr(folder / "labels.ome.zarr", level=0, overwrite=True)
    # The coarse level, since QuPath holds every object in memory.
    result.to_geojson(folder / "qupath.geojson", level=1, overwrite=True)
    result.preview(folder / "preview.png", level=1, overwrite=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("slide", help="a path or URL")
    parser.add_argument("folder", type=Path, help="where the results go")
    parser.add_argument("--mpp", type=float, help="micrometres a pixel; default: full resolution")
    options = parser.parse_args()
    # The cluster that DASK_SCHEDULER_ADDRESS names, or else this machine's cores.
    remote = dask.config.get("scheduler-address", None)
    with Client() if remote else Client(dashboard_address="127.0.0.1:8787") as client:
        print(f"Dashboard: {client.dashboard_link}")
        process(options.slide, options.folder, options.mpp)
