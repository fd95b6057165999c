"""Ways to run `sithss`: in this process, as a process of its own, and under sabotage."""

import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import psutil
import zarr
from click.testing import CliRunner

from sithss_dask._cli import main

SITHSS = [sys.executable, "-m", "sithss_dask"]
SABOTEUR = str(Path(__file__).with_name("saboteur.py"))
PATIENCE = 240
"""Seconds after which a test gives up waiting; compiling on a busy machine must fit."""


def sithss(*arguments, status=0, **keywords):
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False, **keywords)
    assert result.exit_code == status, result.output
    return result


def refusal(*arguments):
    """The one line with which the command fails."""
    result = sithss(*arguments, status=1)
    *before, last = result.stderr.splitlines()
    assert last.startswith("Error: ")
    assert "Unexpected" not in last
    assert all(line.startswith(("[", "Dashboard", "First run")) for line in before)
    return last


def stored_labels(store):
    group = zarr.open_group(store, mode="r")
    return np.stack([group[name][:] for name in sorted(group) if name.startswith("labels_")])


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def wait_until(condition, process=None):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert process is None or process.poll() is None, process.log.read_text()
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)


def sabotage(action, stages, folder):
    """The environment in which Dask workers load saboteur.py."""
    return {
        "DASK_DISTRIBUTED__WORKER__PRELOAD": repr([SABOTEUR]),
        "SABOTAGE": action,
        "SABOTAGE_STAGES": " ".join(stages),
        "SABOTAGE_FOLDER": str(folder),
    }


@contextmanager
def started(command, log, env=None, cwd=None):
    """A process that leads a group of its own, as in a shell. None of the group outlives this."""
    with (
        log.open("w") as output,
        subprocess.Popen(
            list(map(str, command)),
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            env=os.environ | (env or {}),
            cwd=cwd,
            start_new_session=True,
            # The tests may themselves run in the background, where Ctrl-C is ignored.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        ) as process,
    ):
        process.log = log
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
