"""Jobs on a scheduler and on workers that were started separately, with TLS."""

import json
import socket
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import dask
import pytest
from commands import PATIENCE, refusal, sabotage, sithss, started, stored_labels, wait_until
from distributed import Client, Security
from numpy.testing import assert_array_equal

from sithss_dask import segment

pytestmark = pytest.mark.usefixtures("here")

DASK = [sys.executable, "-m", "dask"]
ON_LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def tls_flags(folder):
    """A new self-signed certificate, in the flags that Dask and sithss share."""
    security, certificate, key = Security.temporary(), folder / "cert.pem", folder / "key.pem"
    certificate.write_text(security.tls_client_cert)
    key.write_text(security.tls_client_key)
    return [
        "--tls-ca-file",
        str(certificate),
        "--tls-cert",
        str(certificate),
        "--tls-key",
        str(key),
    ]


@pytest.fixture(scope="module")
def scheduler(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cluster")
    file, tls = folder / "scheduler.json", tls_flags(folder)
    common = [*ON_LOOPBACK, *tls, "--protocol", "tls", "--scheduler-file", file]

    @contextmanager
    def worker(name, env=None):
        command = [*DASK, "worker", *common, "--no-nanny", "--nthreads", 1, "--name", name]
        with started(command, folder / f"{name}.log", env, cwd=folder) as process:
            yield process

    with started([*DASK, "scheduler", *common, "--port", 0], folder / "log") as process:
        wait_until(lambda: file.exists() and file.read_text().endswith("}"), process)
        security = Security(tls_ca_file=tls[1], tls_client_cert=tls[3], tls_client_key=tls[5])
        address = json.loads(file.read_text())["address"]
        with Client(address, security=security, set_as_default=False) as client:
            yield SimpleNamespace(address=address, file=file, tls=tls, worker=worker, client=client)


def test_workers_join_and_leave_midway(scheduler, pixels, here):
    """The job starts with no worker. The first gets stuck on a tile, and goes once another came."""
    arguments = ["segment", "image.png", "out.zarr", "--tile-size", 32, "--mean-area", "64,512"]
    tiles = here / "out.zarr/hierarchy/0"
    with (
        ThreadPoolExecutor(1) as pool,
        scheduler.worker("first", sabotage("hang", ["tile"], here)) as first,
    ):
        job = pool.submit(sithss, *arguments, "--scheduler", scheduler.address, *scheduler.tls)
        wait_until(lambda: (here / "tile").exists() or job.done(), first)
        before = len(list(tiles.glob("*/*")))
        with scheduler.worker("second") as second:
            wait_until(lambda: len(list(tiles.glob("*/*"))) > before or job.done(), second)
            assert not job.done(), job.result().output
            first.kill()
            job.result(PATIENCE)
            assert_array_equal(
                stored_labels("out.zarr"), segment(pixels, tile_size=32, mean_area=[64, 512])
            )
            check_other_ways_to_connect(scheduler)
            check_unfit_workers_are_refused(scheduler, here)


def check_other_ways_to_connect(scheduler):
    by_file = "--scheduler-file", scheduler.file, *scheduler.tls
    assert "(1 worker)" in sithss("cut", "out.zarr", "--n-segments", 3, *by_file).stderr
    settings = {
        "scheduler-address": scheduler.address,
        "distributed.comm.tls.ca-file": scheduler.tls[1],
        "distributed.comm.tls.client": {"cert": scheduler.tls[3], "key": scheduler.tls[5]},
    }
    with dask.config.set(settings):
        assert "(1 worker)" in sithss("cut", "out.zarr", "--n-segments", 2).stderr
    assert stored_labels("out.zarr").max(axis=(1, 2)).tolist()[2:] == [3, 2]


def check_unfit_workers_are_refused(scheduler, here):
    client, flags = scheduler.client, ["--scheduler", scheduler.address, *scheduler.tls]
    if sys.platform == "linux":
        # Each process finds its own working directory under this path.
        image, store = "/proc/self/cwd/image.png", "/proc/self/cwd/new.zarr"
        assert f"cannot see the input {image}" in refusal("segment", image, "new.zarr", *flags)
        assert f"cannot see the output {store}" in refusal("segment", "image.png", store, *flags)

    client.run(exec, "import sithss_dask; sithss_dask.__version__ = '0.0.1'")
    assert "has sithss 0.0.1" in refusal("segment", "image.png", "new.zarr", *flags)
    hide = "import sys; sys.modules['sithss_dask'] = None"
    client.run(exec, hide)
    assert "does not have sithss" in refusal("batch", "image.png", "batch", *flags)
    assert not Path("new.zarr").exists()


def test_connection_failures_are_explained(scheduler, here, monkeypatch):
    monkeypatch.setenv("DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT", "0.5s")
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        nobody = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        for flags, cause in [
            (["--scheduler", nobody], f"{nobody}: no answer"),
            (["--scheduler", "bogus://127.0.0.1:1"], "bogus"),
            (["--scheduler-file", "absent.json"], "absent.json cannot be read"),
            (["--scheduler-file", "image.png"], "holds no scheduler's address"),
            (["--scheduler", scheduler.address], "--tls-ca-file"),
            (["--scheduler", scheduler.address, *tls_flags(here)], "TLS"),
        ]:
            assert cause in refusal("segment", "image.png", "out.zarr", *flags)
    assert not Path("out.zarr").exists()
