"""Run a command with a Dask scheduler whose workers are Slurm jobs, as many as the work calls for.

    python with_workers.py sithss segment scene.tif scene.zarr --mean-area 256

The settings are in jobqueue.yaml, beside this file. The command finds the scheduler and its
certificate in Dask's environment variables, as `sithss` and a bare `distributed.Client()` do.
"""

import os
import signal
import socket
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import dask
import yaml
from dask_jobqueue import SLURMCluster
from distributed import Security


def load_settings() -> None:
    """Read jobqueue.yaml. Environment variables such as DASK_JOBQUEUE__SLURM__QUEUE override it."""
    settings = yaml.safe_load(Path(__file__).with_name("jobqueue.yaml").read_text())
    for layer in (settings, dask.config.collect_env()):
        dask.config.update(dask.config.config, layer)


def make_certificate(folder: Path) -> dict[str, str]:
    """Write a key for this job alone, and return the environment in which Dask demands it.

    Other people's jobs share the network, and whoever connects to a scheduler can run code as you.
    """
    made = Security.temporary()
    certificate, key = folder / "certificate.pem", folder / "key.pem"
    certificate.write_text(made.tls_ca_file)
    key.write_text(made.tls_client_key)
    environment = {
        "DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION": "True",
        "DASK_DISTRIBUTED__COMM__TLS__CA_FILE": str(certificate),
    }
    for role in ("SCHEDULER", "WORKER", "CLIENT"):
        environment[f"DASK_DISTRIBUTED__COMM__TLS__{role}__CERT"] = str(certificate)
        environment[f"DASK_DISTRIBUTED__COMM__TLS__{role}__KEY"] = str(key)
    return environment


def start_cluster() -> SLURMCluster:
    options = {"dashboard_address": dask.config.get("sithss-slurm.dashboard-address")}
    arguments = dask.config.get("jobqueue.slurm.worker-extra-args")
    if not dask.config.get("jobqueue.slurm.interface"):
        # Left alone, scheduler and workers would listen on every network that their node has.
        options["host"] = socket.gethostname()
        arguments = [*arguments, '--host="$(hostname)"']
    return SLURMCluster(security=Security(), scheduler_options=options, worker_extra_args=arguments)


def main(command: list[str]) -> int:
    # Leaving through the `with` blocks is what cancels the workers' jobs and removes the key.
    signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(128 + number))
    # Workers on other nodes read the key, so it lies in the shared working folder, for us alone.
    with TemporaryDirectory(prefix=".sithss-tls-", dir=Path.cwd()) as folder:
        os.environ.update(make_certificate(Path(folder)))
        load_settings()
        with start_cluster() as cluster:
            cluster.adapt(
                minimum_jobs=dask.config.get("sithss-slurm.minimum-jobs"),
                maximum_jobs=dask.config.get("sithss-slurm.maximum-jobs"),
                interval="1s",
                wait_count=dask.config.get("sithss-slurm.idle-seconds"),
            )
            print(f"Dashboard, on {socket.gethostname()}: {cluster.dashboard_link}", flush=True)
            address = {"DASK_SCHEDULER_ADDRESS": cluster.scheduler_address}
            with subprocess.Popen(command, env=os.environ | address) as process:
                try:
                    return process.wait()
                finally:
                    process.terminate()


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]) if sys.argv[1:] else __doc__)
