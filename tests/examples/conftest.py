import dask
import pytest
from distributed import LocalCluster


@pytest.fixture(scope="session")
def example_cluster():
    """A worker in a process of its own, so that whatever an example sends it must pickle."""
    with LocalCluster(
        n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        yield cluster


@pytest.fixture
def scheduler_address(example_cluster, monkeypatch):
    """Name the shared cluster as a deployment does, to this process and to its children."""
    monkeypatch.setenv("DASK_SCHEDULER_ADDRESS", example_cluster.scheduler_address)
    with dask.config.set(scheduler_address=example_cluster.scheduler_address):
        yield example_cluster.scheduler_address
