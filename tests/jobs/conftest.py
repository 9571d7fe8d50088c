import json
import shutil

import pytest

from pierra_dist import Job, solve
from pierra_dist.cli import main
from tests.jobs.processes import Cluster, problem


@pytest.fixture(scope="package")
def lasting_cluster(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("cluster"), 2, dashboard=True) as started:
        yield started


@pytest.fixture
def cluster(lasting_cluster):
    """Two workers, with new ones for those that an earlier test killed."""
    lasting_cluster.fill(2)
    return lasting_cluster


@pytest.fixture
def store(tmp_path):
    return tmp_path / "jobs"


@pytest.fixture(scope="session")
def unfinished_original(tmp_path_factory):
    store = tmp_path_factory.mktemp("original")
    job = Job(solve(problem(), store=store, max_iterations=20, block_rows=25).job, store)
    return job.resume(max_iterations=30)


@pytest.fixture
def unfinished(unfinished_original, store):
    """A job that stopped at its iteration limit, with checkpoints after 20 and 30 steps."""
    return Job(unfinished_original.id, shutil.copytree(unfinished_original.store, store))


@pytest.fixture
def pierra(capsys, store):
    """Runs a command on the test's store, expects an exit status, and returns its output, or else its complaint."""

    def run(*arguments, status=0):
        capsys.readouterr()
        code = main([*map(str, arguments), *([] if "--store" in arguments else ["--store", str(store)])])
        printed = capsys.readouterr()
        run.stdout = printed.out
        assert code == status, printed.err
        if status:
            return printed.err
        return [json.loads(line) for line in printed.out.splitlines()] if "--json" in arguments else printed.out

    return run
