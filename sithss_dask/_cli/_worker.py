"""What a local worker does before its first task."""

import logging
import os
import signal
import warnings

import distributed


def dask_setup(worker: distributed.Worker) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.environ.get("SITHSS_SILENT_WORKER"):
        logging.disable()
        warnings.showwarning = lambda *warning, **where: None
