"""What a local worker imports and does before its first task."""

import logging
import os
import signal
import warnings

import distributed
import zarr  # noqa: F401

from .. import _job, _preflight  # noqa: F401


def dask_setup(worker: distributed.Worker) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.environ.get("SITHSS_SILENT_WORKER"):
        logging.disable()
        warnings.showwarning = lambda *warning, **where: None
