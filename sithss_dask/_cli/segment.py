"""`sithss segment`."""

import time
from typing import TYPE_CHECKING, Any

import click

from ._cluster import Cluster, cluster_options
from ._options import Sectioned, reading_options, store_options
from ._parameters import parameter_options, with_calibration, zarr_format_option
from ._progress import announce_compiling, show_progress
from ._summary import print_summary

if TYPE_CHECKING:
    from .._raster import Raster
    from .._segmentation import Segmentation


@click.command(cls=Sectioned, short_help="Segment a raster into a Zarr store.")
@click.argument("inputs", metavar="INPUT...", nargs=-1, required=True)
@click.argument("output", metavar="OUTPUT.zarr")
@click.option("--overwrite", is_flag=True, help="Replace the sithss store at OUTPUT.")
@zarr_format_option
@store_options
@parameter_options
@reading_options
@cluster_options
def segment(
    inputs: tuple[str, ...],
    output: str,
    parameters: dict[str, Any],
    reading: dict[str, Any],
    cluster: Cluster,
    **writing: Any,
) -> None:
    """Segment a raster into a Zarr store.

    INPUT is a path or a URL; several are the bands of one scene. After any interruption, the same
    command resumes.
    """
    started = time.monotonic()
    cluster.get_ready()

    from .._readers import fill_hint, open_raster

    raster = open_raster(list(inputs) if len(inputs) > 1 else inputs[0], **reading)
    parameters = with_calibration(parameters, writing["store_options"])
    result = run_job(raster, output, parameters, cluster, **writing)
    print_summary(result, output, time.monotonic() - started)
    if hint := fill_hint(raster):
        click.echo(f"Hint: {hint}")


def run_job(
    raster: "Raster", output: str, parameters: dict[str, Any], cluster: Cluster, **writing: Any
) -> "Segmentation":
    from .._estimate import estimate_run
    from .._job import segment_to_zarr

    needs = estimate_run(raster.info, **parameters)
    with cluster.running(needs["tiles"], needs["memory_per_task"]):
        announce_compiling()
        with show_progress() as progress:
            return segment_to_zarr(raster, output, **parameters, **writing, progress=progress)
