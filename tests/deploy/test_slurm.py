"""The Slurm recipe, with stand-ins for Slurm. deploy/slurm/rehearse.py uses the real one."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import skimage.data
from PIL import Image
from programs import ROOT

import sithss_dask as sithss

RECIPE = ROOT / "deploy" / "slurm"
STAND_INS = {
    # The job's id is the id of the process group in which the rendered script runs.
    "sbatch": 'cp "$1" worker.sh; setsid bash worker.sh >worker.log 2>&1 & echo "$!"',
    "scancel": 'echo "$1" >cancelled; kill -KILL -- "-$1"',
    "scontrol": 'echo "$@" >controlled',
}


@pytest.fixture
def submit(tmp_path):
    commands = tmp_path / "bin"
    commands.mkdir()
    for name, body in STAND_INS.items():
        (commands / name).write_text(f"#!/usr/bin/env bash\n{body}\n")
        (commands / name).chmod(0o755)
    environment = os.environ | {
        "PATH": os.pathsep.join(map(str, [commands, Path(sys.executable).parent, os.defpath])),
        "SLURM_JOB_ID": "7",
        "SITHSS_SLURM_RECIPE": str(RECIPE),
        "DASK_JOBQUEUE__SLURM__INTERFACE": "lo",
        "DASK_JOBQUEUE__SLURM__CORES": "1",
        "DASK_JOBQUEUE__SLURM__PROCESSES": "1",
        "DASK_SITHSS_SLURM__MAXIMUM_JOBS": "1",
        "DASK_SITHSS_SLURM__DASHBOARD_ADDRESS": "127.0.0.1:0",
    }

    def start(*command, **variables):
        script = ["bash", RECIPE / "job.sbatch", *command]
        return subprocess.Popen(
            script, cwd=tmp_path, env=environment | variables, stdout=subprocess.PIPE, text=True
        )

    return start


def test_a_job_runs_over_tls_on_the_rendered_script_and_cleans_up(submit, tmp_path):
    image = skimage.data.coffee()[:200, :300]
    Image.fromarray(image).save(tmp_path / "image.png")

    with submit("sithss", "segment", "image.png", "s.zarr", "--n-segments", "90") as job:
        job.communicate(timeout=600)

    assert job.returncode == 0
    labels = sithss.open_segmentation(tmp_path / "s.zarr").labels()
    np.testing.assert_array_equal(labels, sithss.segment(image, n_segments=90))
    assert "#SBATCH -J sithss-worker" in (tmp_path / "worker.sh").read_text()
    assert "Registered to: tls://127.0.0.1:" in " ".join(
        (tmp_path / "worker.log").read_text().split()
    )
    assert (tmp_path / "cancelled").exists()
    assert not list(tmp_path.glob(".sithss-tls-*"))


@pytest.mark.parametrize(("restarts", "requeued"), [("0", True), ("20", False)])
def test_a_job_out_of_time_stops_its_driver_and_requeues(submit, tmp_path, restarts, requeued):
    driver = "import time; time.sleep(0.2); print(flush=True); time.sleep(600)"
    (tmp_path / "with_workers.py").write_text(driver)

    with submit(SITHSS_SLURM_RECIPE=str(tmp_path), SLURM_RESTART_COUNT=restarts) as job:
        job.stdout.readline()
        job.send_signal(signal.SIGUSR1)
        job.communicate(timeout=60)

    assert [file.read_text() for file in tmp_path.glob("controlled")] == ["requeue 7\n"] * requeued
    assert (job.returncode == 0) == requeued
