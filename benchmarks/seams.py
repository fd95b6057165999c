"""How far a tiled run is from the run in one tile.

python benchmarks/seams.py DATA [--tile-size 512]
"""

import argparse
from pathlib import Path

import numpy as np
import scenes

import sithss_dask


def identical_share(one: np.ndarray, other: np.ndarray) -> float:
    """The share of pixels in superpixels that are the same set of pixels in both."""
    pairs, shared = np.unique(one.astype(np.int64) << 32 | other, return_counts=True)
    areas = np.bincount(one.ravel())[pairs >> 32], np.bincount(other.ravel())[pairs & 0xFFFFFFFF]
    return shared[(shared == areas[0]) & (shared == areas[1])].sum() / one.size


def seam_boundaries(labels: np.ndarray, tile_size: int) -> int:
    """The pairs of pixels across a seam that have different labels."""
    after, before = slice(tile_size, None, tile_size), slice(tile_size - 1, -1, tile_size)
    return sum(np.count_nonzero(plane[after] != plane[before]) for plane in (labels, labels.T))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, help="the folder of real images")
    parser.add_argument("--tile-size", type=int, default=512)
    options = parser.parse_args()

    print("| image | refine | mean area | pixels in identical superpixels | boundaries on seams |")
    print("| --- | ---: | ---: | ---: | ---: |")
    for name, scene in ("slide", scenes.slide), ("DeepGlobe", scenes.deepglobe):
        image, areas, size = scene(options.data), [256, 4096], options.tile_size
        for refine in 0, 6:
            whole = sithss_dask.segment(
                image, mean_area=areas, refine=refine, tile_size=scenes.SIDE
            )
            tiled = sithss_dask.segment(image, mean_area=areas, refine=refine, tile_size=size)
            for area, one, many in zip(areas, whole, tiled, strict=True):
                density = seam_boundaries(many, size) / seam_boundaries(one, size)
                same = identical_share(one, many)
                print(f"| {name} | {refine} | {area} | {same:.2%} | {density:.3f} |")


if __name__ == "__main__":
    main()
