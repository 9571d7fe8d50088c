"""Workers with another version of Pierra or of Python, or without Pierra."""

import pytest

from pierra_dist import PierraError, submit
from tests.jobs.processes import Cluster, Watcher, assert_optimal, problem
from tests.waiting import until

STRANGERS = {
    "has pierra-dist 0.0.1": ("pierra_dist/version.py", "__version__ = '0.0.1'"),
    "cannot import pierra-dist": ("pierra_dist/version.py", "raise ImportError('not installed')"),
}
OTHER_PYTHON = """
import distributed.versions as versions
versions.get_system_info = lambda truth=versions.get_system_info: truth() | {"python": "3.99.0.final.0"}
"""


def test_a_job_waits_for_a_worker_that_has_this_version_and_this_python(tmp_path, store, caplog):
    with Cluster(tmp_path, 0) as cluster:
        (preload := tmp_path / "other_python.py").write_text(OTHER_PYTHON)
        cluster.add_worker(DASK_DISTRIBUTED__WORKER__PRELOAD=repr([str(preload)]))
        cluster.fill(1)
        watcher = Watcher(submit(problem(), client=cluster.client, store=store))
        assert "runs Python 3.99, but its scheduler runs 3." in caplog.text
        until(lambda: "runs Python 3.99" in watcher.look().waiting_for, "the reason")

        for number, (name, text) in enumerate(STRANGERS.values()):
            (file := tmp_path / str(number) / name).parent.mkdir(parents=True)
            file.with_name("__init__.py").touch()
            file.write_text(text)
            cluster.add_worker(PYTHONPATH=str(file.parents[1]))
        until(lambda: cluster.logs().count("This worker gets no work from Pierra") == 3, "three complaints")
        assert all(complaint in cluster.logs() for complaint in STRANGERS)
        with pytest.raises(PierraError, match=r"the worker .* install"):
            submit(problem(), client=cluster.client, store=tmp_path / "other")

        cluster.add_worker()
        assert_optimal(watcher.result())
        assert cluster.process_of(*watcher.status.workers) is cluster.workers[-1]
        assert len(cluster.live_workers()) == 4
