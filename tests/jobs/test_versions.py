"""Workers that join a cluster late, with another version of Pierra or with none."""

import os

import pytest

from pierra_dist import PierraError
from pierra_dist.cluster.checks import SAME_VERSION, fit_workers, require_same_version
from tests.jobs.processes import Cluster
from tests.waiting import PATIENCE, until

STRANGERS = {"0.0.1": "__version__ = '0.0.1'", "none": "raise ImportError('not installed')"}


def test_work_waits_for_a_worker_that_has_this_version(tmp_path, monkeypatch):
    with Cluster(tmp_path, 0) as cluster:
        assert fit_workers(cluster.client) == {}
        task = cluster.client.submit(os.getpid, resources=SAME_VERSION)
        for version, text in STRANGERS.items():
            (package := tmp_path / version / "pierra_dist").mkdir(parents=True)
            (package / "__init__.py").touch()
            (package / "version.py").write_text(text)
            with monkeypatch.context() as patch:
                patch.setitem(cluster._environment, "PYTHONPATH", str(package.parent))
                cluster.add_worker()
        until(lambda: all(f"own version is {version}." in cluster.logs() for version in STRANGERS), "two complaints")
        assert fit_workers(cluster.client) == {}
        with pytest.raises(PierraError, match=r"the worker .* install"):
            require_same_version(cluster.client)

        cluster.add_worker()
        assert task.result(PATIENCE) == cluster.workers[-1].pid
        assert list(cluster.client.run(os.getpid, workers=list(fit_workers(cluster.client))).values()) == [
            task.result()
        ]
