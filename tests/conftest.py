import os
from pathlib import Path

import pytest

# Before NumPy loads: the tests' matrices are small, and their worker processes share the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.pop("PIERRA_STORE", None)


@pytest.fixture(scope="session")
def shared():
    """The folder of real networks and known answers, which is not part of the project."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "data").is_dir():
        pytest.skip("the real networks in ../shared/data are not here")
    return folder


@pytest.fixture(scope="session")
def client():
    """Two single-threaded worker processes on loopback. A test that kills workers starts its own."""
    from distributed import Client

    from pierra_dist.cluster.local import local_cluster

    with local_cluster(2, 4 * 2**30) as cluster, Client(cluster, set_as_default=False) as connected:
        yield connected
