"""`sithss batch` on a folder of photographs, beside `segment` on them in one thread.

python benchmarks/batch.py BSDS500/images/val
"""

import argparse
import tempfile
import time
from pathlib import Path

import dask
import numpy as np
from PIL import Image
from watch import watch

from sithss_dask import open_segmentation, segment


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path, help="of JPEG files")
    parser.add_argument("--workers", type=int, default=2)
    options = parser.parse_args()
    files = sorted(options.folder.glob("*.jpg"))
    if not files:
        parser.error(f"{options.folder} holds no .jpg file")
    images = [np.asarray(Image.open(file)) for file in files]

    with dask.config.set(scheduler="synchronous"):
        segment(images[0])
        started = time.perf_counter()
        expected = [segment(image) for image in images]
        alone = time.perf_counter() - started

    with tempfile.TemporaryDirectory() as output:
        run, rerun = (watch("batch", *files, output, "--workers", options.workers) for _ in "12")
        for file, labels in zip(files, expected, strict=True):
            stored = open_segmentation(f"{output}/{file.stem}.zarr").labels()
            np.testing.assert_array_equal(stored, labels, err_msg=str(file))

    print(f"segment, {len(files)} images in memory, one thread: {alone:.1f} s")
    print(f"sithss batch, {options.workers} workers, the same labels: {run.seconds:.1f} s")
    print(f"  which is {run.seconds / (2 * alone + 10):.2f} of twice the first, plus 10 s")
    print(f"  peak of any process: {run.peak // 10**6} MB")
    print(f"the same command again, with nothing to do: {rerun.seconds:.1f} s")


if __name__ == "__main__":
    main()
