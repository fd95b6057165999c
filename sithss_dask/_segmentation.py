"""A stored result: its labels, and further cuts of its hierarchy."""

import operator
from collections.abc import Mapping
from copy import deepcopy
from typing import TYPE_CHECKING, Any

import numpy as np
from dask.tokenize import tokenize

from ._errors import InputError, SithssError
from ._exports.methods import Exports
from ._graph import Pipeline
from ._lazy import lazy_labels
from ._parameters import Areas, Counts, Sizes, checked_sweeps, is_list
from ._raster import Raster, RasterInfo
from ._readers import open_raster, reopen_raster
from ._runner import Progress
from ._shelf import MemoryShelf
from ._stages.cut import Request
from ._stages.label import label_dtype
from ._stages.plan import Calibration, Plan
from ._store.coordinates import with_coordinates
from ._store.folder import WORK, Folder
from ._store.labels import Spans, open_labels, spans_of_level
from ._store.manifest import finish, require_manifest
from ._store.shelf import StoreShelf
from ._store.status import grid_of
from ._store.writing import Cut, Writer, load_plan, locked

if TYPE_CHECKING:
    import dask.array
    import xarray as xr
    import zarr


def open_segmentation(
    store: Any,
    *,
    storage_options: dict[str, Any] | None = None,
    source: Any = None,
    source_options: Mapping[str, Any] | None = None,
) -> "Segmentation":
    """Open the output of `segment_to_zarr` or of ``sithss segment``.

    Parameters
    ----------
    store
        A path or a URL.
    storage_options, source_options
        For fsspec: to reach the store, and the raster that was segmented.
    source
        That raster, if it has moved or was an array. A file is read with the options that it was
        read with then. Statistics, pictures and refining a finer cut need it.
    """
    return Segmentation(Folder(store, storage_options), source, source_options)


def stored_calibration(store: Any) -> Calibration | None:
    if store is None:
        return None
    result = store if isinstance(store, Segmentation) else open_segmentation(store)
    if result.parameters["method"] == "paper":
        raise InputError(
            f'The calibration of {result._location} is for method="paper" and that image alone. '
            "Take one from a store of the default method."
        )
    return Calibration.from_json(result.calibration)


class Segmentation(Exports):
    """A finished store, as `open_segmentation` and `segment_to_zarr` return it."""

    def __init__(
        self,
        folder: Folder,
        source: Any,
        source_options: Mapping[str, Any] | None = None,
        backend: str = "cpu",
    ) -> None:
        self._manifest = manifest = require_manifest(folder)
        if not manifest.complete:
            raise InputError(
                f"{folder.name} is not complete. Run the same job again to finish it; "
                "`sithss info` says how far it has come."
            )
        self._folder, self._location, self._backend = folder, folder.location, backend
        self._source, self._source_options = source, source_options
        self._info = RasterInfo.from_json(manifest.source["info"])
        self._grid, self._valid_pixels = grid_of(manifest), manifest.valid_pixels

    def __repr__(self) -> str:
        height, width = self.shape
        return (
            f"<Segmentation {self._folder.name}: {height} x {width}, n_segments={self.n_segments}>"
        )

    @property
    def shape(self) -> tuple[int, int]:
        """Rows and columns."""
        return self._info.shape

    @property
    def n_segments(self) -> tuple[int, ...]:
        """K of each stored level."""
        return tuple(level.n_segments for level in self._manifest.levels)

    @property
    def parameters(self) -> dict[str, Any]:
        """The keywords of `segment` that gave this result."""
        return deepcopy(self._manifest.parameters)

    @property
    def calibration(self) -> dict[str, Any]:
        """The scaling of the bands, the radius and the typical distances between pixels."""
        return deepcopy(self._manifest.calibration or {})

    def labels(self, level: int = 0) -> "xr.DataArray":
        """The lazy (y, x) labels of a stored level: 1..K, with 0 for nodata."""
        return with_coordinates(self._lazy_level(level), self._info)

    def cut(
        self,
        *,
        n_segments: Counts = None,
        mean_area: Areas = None,
        refine: int | None = None,
        save: bool = False,
        progress: Progress | None = None,
    ) -> "xr.DataArray":
        """The lazy labels of another level of the hierarchy, without segmenting again.

        A level no finer than level 0 unites that level's refined superpixels, so the two nest. A
        finer one is refined on the source, and its boundaries may differ from theirs by a few
        pixels.

        Parameters
        ----------
        n_segments, mean_area
            As in `segment`; a list gives (level, y, x).
        refine
            Sweeps of refinement: by default those of level 0. With 0 the source is never needed.
        save
            Also compute the levels and append them to the store, unless it has them.
        progress
            As in `segment_to_zarr`, while saving.
        """
        import dask.array as da

        if n_segments is None and mean_area is None:
            raise InputError("Say which level to cut, with n_segments or mean_area.")
        targets = Sizes.checked(n_segments, mean_area).targets(self._valid_pixels)
        asked = self._manifest.levels[0].refine if refine is None else refine
        sweeps = checked_sweeps(asked, self.parameters["method"])
        if save:
            labels = da.stack([self._lazy_level(n) for n in self._save(targets, sweeps, progress)])
        else:
            labels = self._lazy_cut(targets, sweeps)
        if is_list(n_segments if mean_area is None else mean_area):
            return with_coordinates(labels, self._info).rename(band="level")
        return with_coordinates(labels[0], self._info)

    def _plan_cut(
        self, targets: tuple[int, ...], sweeps: int, base: int | None
    ) -> tuple[Plan, Cut, Raster | None]:
        finest = max(self._manifest.n_atoms, self.n_segments[0])
        if targets[0] > finest:
            raise InputError(
                f"The hierarchy of {self._folder.name} starts from {finest:,} regions (mean area "
                f"{self._valid_pixels / finest:,.1f}), so it has no level of {targets[0]:,}. "
                "Segment again with this size."
            )
        plan = load_plan(self._folder, self._manifest, self._backend)
        if base is not None:
            request = Request((self._manifest.levels[base].requested, *targets), 0, False)
            return plan, Cut(request, sweeps, base, self._label_array(base)), None
        try:
            raster = self._raster() if sweeps else None
        except SithssError as error:
            raise InputError(
                f"This level cannot be refined without its source. {error} "
                "Or take the unrefined cut, with --refine 0 (refine=0)."
            ) from None
        return plan, Cut(Request.of(plan.parameters, targets, sweeps), sweeps), raster

    def _base(self, target: int, sweeps: int) -> int | None:
        """The first stored level whose refined superpixels can be united to `target`."""
        for index, level in enumerate(self._manifest.levels):
            if (
                sweeps
                and (level.base, level.refine) == (index, sweeps)
                and level.n_segments >= target
            ):
                return index
        return None

    def _lazy_cut(self, targets: tuple[int, ...], sweeps: int) -> "dask.array.Array":
        plan, cut, raster = self._plan_cut(targets, sweeps, self._base(targets[0], sweeps))
        token = tokenize(self._manifest.job, self._location, cut[:3])
        stored = StoreShelf(self._folder, WORK)
        pipeline = Pipeline(self._grid, token, raster, MemoryShelf(packed=True), stored)
        shared = pipeline.value("plan", plan), pipeline.value("request", cut.request)
        return lazy_labels(
            pipeline, *shared, len(targets), sweeps, label_dtype(targets[0]), cut.finest
        )

    def _save(self, targets: tuple[int, ...], sweeps: int, progress: Progress | None) -> list[int]:
        """The stored level of each target."""

        def stored() -> dict[int, int]:
            base = self._base(targets[0], sweeps)
            return {
                level.requested: index
                for index, level in enumerate(self._manifest.levels)
                if level.refine == sweeps and (level.base == base or not sweeps)
            }

        with locked(self._folder, None, progress) as runner:
            now = require_manifest(self._folder)
            if now.job != self._manifest.job:
                raise InputError(f"{self._folder.name} was replaced. Open it again.")
            self._manifest = now
            if missing := tuple(k for k in dict.fromkeys(targets) if k not in stored()):
                base = self._base(targets[0], sweeps)
                plan, cut, raster = self._plan_cut(missing, sweeps, base)
                work = f"cut-{tokenize(len(now.levels), cut[:3])}"
                # Another cut that was interrupted aimed at the same arrays, so its marks are void.
                for entry in set(self._folder.entries(WORK)) - {work}:
                    self._folder.remove(f"{WORK}/{entry}")
                writer = Writer(self._folder, now, raster, runner, f"{WORK}/{work}")
                writer.check_workers(plan.parameters)
                writer.folder = self._folder.writable_while(f"{WORK}/{work}/permit")
                writer.add_levels(plan, cut)
                self._manifest = finish(self._folder, writer.manifest)
        have = stored()
        return [have[k] for k in targets]

    def _lazy_level(self, level: int) -> "dask.array.Array":
        import dask.array as da

        array = self._label_array(level)
        name = f"labels-{tokenize(self._manifest.job, self._location, array.path)}"
        return da.from_array(array, self._grid.chunks, name, meta=np.empty((0, 0), array.dtype))

    def _checked_level(self, level: int) -> int:
        try:
            return range(len(self.n_segments))[operator.index(level)]
        except (IndexError, TypeError):
            have = ", ".join(f"{n} (K = {k:,})" for n, k in enumerate(self.n_segments))
            raise InputError(
                f"{self._folder.name} has no level {level!r}. It has {have}; cut makes others."
            ) from None

    def _label_array(self, level: int) -> "zarr.Array":
        return open_labels(self._folder, self._checked_level(level), self._manifest.zarr_format)

    def _label_spans(self, level: int) -> np.ndarray:
        return spans_of_level(self._folder, self._checked_level(level)).load(Spans).spans

    def _coarser(self, level: int) -> list[int]:
        """The stored levels whose superpixels are unions of this one's."""
        index = self._checked_level(level)
        own = self._manifest.levels[index]
        return [
            n
            for n, other in enumerate(self._manifest.levels)
            if (other.base == own.base or other.refine == own.refine == 0)
            and (other.n_segments, index) < (own.n_segments, n)
        ]

    def _raster(self) -> Raster:
        if not isinstance(self._source, Raster):
            raster = self._reopen(self._manifest.source["recipe"])
            found, wanted = (
                (info.shape, len(info.band_names)) for info in (raster.info, self._info)
            )
            if found != wanted:
                raise InputError(
                    f"{raster.info.name} has the shape {found[0]} and {found[1]} band(s), but the "
                    f"source of {self._folder.name} had {wanted[0]} and {wanted[1]}. "
                    "Give that raster."
                )
            self._source = raster
        return self._source

    def _reopen(self, recipe: dict[str, Any] | None) -> Raster:
        source, options = self._source, self._source_options
        paths = source if isinstance(source, list | tuple) else [source]
        is_file = all(isinstance(path, str) or hasattr(path, "__fspath__") for path in paths)
        if source is not None:
            if recipe is not None and is_file:
                return reopen_raster(recipe | {"source": source}, options)
            return open_raster(source, storage_options=options)
        remedy = "Give it with --source (source= in open_segmentation)."
        if recipe is None:
            raise InputError(f"{self._folder.name} was made from data in memory. {remedy}")
        try:
            return reopen_raster(recipe, options)
        except SithssError as error:
            raise InputError(
                f"The source of {self._folder.name} cannot be read: {error} {remedy}"
            ) from None
