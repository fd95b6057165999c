"""A job that kills its own process, for `multiprocessing` to run."""

import os
import signal

from sithss_dask import segment_to_zarr


def segment_until(fatal_stage, source, store, keywords):
    def progress(stage, done, total):
        if stage == fatal_stage and 2 * done >= total:
            os.kill(os.getpid(), signal.SIGKILL)

    segment_to_zarr(source, store, **keywords, scheduler="threads", progress=progress)
