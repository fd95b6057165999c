"""Run the `sithss` command and measure it from outside.

This file is also a preload for the command's Dask scheduler, where it counts the tasks.
"""

import json
import os
import re
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

import psutil

SITHSS = [sys.executable, "-m", "sithss_dask"]


@dataclass
class Run:
    seconds: float = 0.0
    stages: dict[str, float] = field(default_factory=dict)
    """Seconds from the end of the stage before to its own end."""
    client_peak: int = 0
    """Bytes. The scheduler runs in this process too."""
    worker_peaks: list[int] = field(default_factory=list)
    tasks: int = 0

    @property
    def peak(self) -> int:
        return max([self.client_peak, *self.worker_peaks])


def watch(*arguments: object, on_stage=lambda stage: None) -> Run:
    """Run the command to its end; `on_stage` is called as each stage begins."""
    run, peaks, lines, ends = Run(), {}, [], {}
    with tempfile.TemporaryDirectory() as folder:
        census = Path(folder) / "census.json"
        preload = {"DASK_DISTRIBUTED__SCHEDULER__PRELOAD": repr([__file__]), "CENSUS": str(census)}
        started = time.perf_counter()
        with subprocess.Popen(
            [*SITHSS, *map(str, arguments)],
            env=os.environ | preload,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        ) as command:
            threading.Thread(target=_follow_memory, args=[command, peaks], daemon=True).start()
            for line in command.stdout:
                lines.append(line)
                if progress := re.match(r"\[ *([\d.]+) s\] (\w+)", line):
                    seconds, stage = float(progress[1]), progress[2]
                    if stage not in ends:
                        on_stage(stage)
                    ends.setdefault("", seconds)
                    ends[stage] = seconds
        run.seconds = time.perf_counter() - started
        if command.returncode:
            sys.exit("".join(lines))
        run.stages = {stage: ends[stage] - ends[before] for before, stage in pairwise(ends)}
        run.client_peak = peaks.get(command.pid, 0)
        if census.exists():
            run.tasks, workers = json.loads(census.read_text())
            run.worker_peaks = [peaks.get(pid, 0) for pid in workers]
    return run


def _follow_memory(command: subprocess.Popen, peaks: dict[int, int]) -> None:
    with suppress(psutil.Error):
        root = psutil.Process(command.pid)
        while command.returncode is None:
            for process in [root, *root.children(recursive=True)]:
                with suppress(psutil.Error, OSError):
                    peaks[process.pid] = max(peaks.get(process.pid, 0), _peak_memory(process))
            time.sleep(0.25)


def _peak_memory(process: psutil.Process) -> int:
    """Linux remembers the peak, so none is missed between two looks."""
    if sys.platform != "linux":
        return process.memory_info().rss
    peak = re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text())
    return 1024 * int(peak[1]) if peak else 0


def dask_setup(scheduler) -> None:
    from distributed import SchedulerPlugin

    class Census(SchedulerPlugin):
        def __init__(self):
            self.tasks, self.workers = 0, []

        def add_worker(self, scheduler, worker):
            self.workers.append(scheduler.workers[worker].pid)

        def transition(self, key, start, finish, *args, **kwargs):
            self.tasks += finish == "memory"

        async def close(self):
            Path(os.environ["CENSUS"]).write_text(json.dumps([self.tasks, self.workers]))

    scheduler.add_plugin(Census())
