"""A folder of images as one cluster job: a store and a table for each, one image a task.

    python pipelines/image_folder.py photos results --pattern "*.jpg"

`sithss batch` does this with no code. Start from here to add steps of your own to each image.
"""

import argparse
import sys
from pathlib import Path

import dask
from distributed import Client, as_completed

import sithss_dask as sithss

MEAN_AREA = 256


def process_image(image: Path, folder: Path) -> int:
    """Runs on a worker, and so keeps its own steps off the cluster. What is done is not redone."""
    store, table = folder / f"{image.name}.zarr", folder / f"{image.name}.csv"
    result = sithss.segment_to_zarr(image, store, mean_area=MEAN_AREA, scheduler="synchronous")
    if not table.exists():
        result.to_csv(table, scheduler="synchronous")
    return result.n_segments[0]


def process(client: Client, images: list[Path], folder: Path) -> int:
    """Process every image that can be, and return the number that could not."""
    folder.mkdir(parents=True, exist_ok=True)
    # Workers have working folders of their own, so they get whole paths.
    tasks = {
        client.submit(process_image, image.resolve(), folder.resolve(), pure=False): image
        for image in images
    }
    failures = 0
    for task in as_completed(tasks):
        try:
            print(f"{tasks[task].name}: {task.result():,} superpixels")
        except sithss.SithssError as error:
            print(f"{tasks[task].name}: skipped: {error}", file=sys.stderr)
            failures += 1
    return failures


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("images", type=Path, help="a folder that every worker can read")
    parser.add_argument("folder", type=Path, help="where the results go")
    parser.add_argument("--pattern", default="*.*", help="which files to take; default: all")
    options = parser.parse_args()
    images = sorted(options.images.glob(options.pattern))
    if not images:
        parser.error(f"nothing in {options.images} matches {options.pattern}")
    # The cluster that DASK_SCHEDULER_ADDRESS names, or else this machine's cores.
    remote = dask.config.get("scheduler-address", None)
    with Client() if remote else Client(dashboard_address="127.0.0.1:8787") as client:
        print(f"Dashboard: {client.dashboard_link}")
        failed = process(client, images, options.folder)
    sys.exit(1 if failed else 0)
