"""The job commands, as a user types them."""

from itertools import combinations

import numpy as np
import pytest

from pierra_dist import Ellipsoid, InputError, Job, Oracle, PierraError, Problem, SpanningTree, solve, submit, verify
from pierra_dist.cli import main
from pierra_dist.report.text import report
from tests.jobs.processes import GRID, Watcher, assert_optimal, endless, optimum, problem


def test_a_job_from_submit_to_delete(cluster, pierra, store, tmp_path):
    printed = pierra("submit", *GRID, "--scheduler", cluster.address, "--gap", 5, "--name", "to\nwork")
    job = printed.removesuffix("\n")
    (rough,) = pierra("result", job, "--wait", "--json")
    assert (rough["status"], rough["job"]) == ("optimal", job)
    assert 1e-4 < rough["gap"] <= 5
    (status,) = pierra("status", job, "--json")
    assert (status["state"], status["error"]) == ("done", None)
    assert all(status[key] == rough[key] for key in ("iterations", "cost", "lower_bound", "gap"))
    assert [listed["job"] for listed in pierra("jobs", "--json")] == [job]
    assert pierra("jobs").splitlines()[1].endswith("  to work")

    (resumed,) = pierra("resume", job, "--gap", 1e-4, "--scheduler", cluster.address, "--json")
    assert resumed["job"] == job
    assert "Optimal" in pierra("result", job, "--wait", "--certificate", tmp_path / "proof.zip")
    assert_optimal(Job(job, store).result())
    assert pierra("verify", job) == pierra("verify", tmp_path / "proof.zip")
    assert "done (optimal)" in pierra("cancel", job)

    pierra("delete", job)
    assert list(store.iterdir()) == []
    assert f"there is no job {job}" in pierra("status", job, status=2)


def test_a_running_job_can_only_be_cancelled(cluster, pierra, store):
    watcher = Watcher(job := submit(client=cluster.client, store=store, **endless()))
    watcher.progress()
    assert "has no result yet" in pierra("result", job.id, status=1)
    assert "is running already" in pierra("resume", job.id, status=1)
    assert "cancel it before you delete it" in pierra("delete", job.id, status=1)
    with pytest.raises(TimeoutError):
        job.result(timeout=0)
    job.cancel()
    watcher.reach("cancelled")
    result = job.result()
    assert (result.status, result.lower_bound) == ("cancelled", watcher.status.lower_bound)
    assert job.resume(max_iterations=result.iterations + 1).result().status == "iteration_limit"


@pytest.mark.parametrize("method", ["splitting", "extrapolated"])
def test_the_published_relaxation_resumes(store, method):
    settings = {"relaxation": "published", "method": method, "block_rows": 100}
    job = Job(solve(problem(), store=store, max_iterations=10, **settings).job, store)
    resumed, unbroken = job.resume(max_iterations=20).result(), solve(problem(), max_iterations=20, **settings)
    assert resumed.iterations == 20
    assert resumed.lower_bound == pytest.approx(unbroken.lower_bound)


def test_a_stored_result_is_the_result(store):
    result = solve(problem(), store=store)
    assert Job(result.job, store).result() == result
    assert result.cost == optimum().cost


def test_submit_without_a_scheduler_says_how_to_start_one(pierra, store):
    assert "dask scheduler --host 127.0.0.1" in pierra("submit", *GRID, status=2)
    with pytest.raises(PierraError, match="dask scheduler"):
        submit(problem(), store=store)
    assert not store.exists()


def test_submit_prints_the_status_as_json(cluster, pierra):
    (status,) = pierra("submit", "--grid", 2, "--scheduler", cluster.address, "--json")
    assert pierra("result", status["job"], "--wait", "--json")[0]["cost"] == status["cost"]


def test_submit_asks_no_memory_for_an_sdp_that_never_runs(cluster, store):
    """An SDP over these 19,900 edges would need several times the workers' memory."""
    edges, random = list(combinations(range(200), 2)), np.random.default_rng(0)
    costs = Ellipsoid.from_factor(random.uniform(9, 10, len(edges)), random.normal(size=(len(edges), 3)), omega=3)
    job = submit(Problem(SpanningTree(edges), costs), client=cluster.client, store=store, time_limit=1)
    assert job.result().iterations == 0


def test_the_store_of_the_environment_can_be_declined(monkeypatch, store):
    monkeypatch.setenv("PIERRA_STORE", str(store))
    assert solve(problem(), store=False, max_iterations=0).job is None
    assert main(["solve", "--grid", "2", "--no-store"]) == 0
    assert not store.exists()
    assert Job(solve(problem(), max_iterations=0).job).store == str(store)
    with pytest.raises(InputError, match="must be a folder"):
        solve(problem(), store=True)


def test_a_problem_that_cannot_be_stored_needs_no_store_unless_one_is_named(monkeypatch, store):
    monkeypatch.setenv("PIERRA_STORE", str(store))
    oracle = Problem(Oracle(3, lambda cost: np.argsort(cost)[:2]), Ellipsoid([4, 5, 6], [36.0, 9, 16], omega=2))
    result = solve(oracle)
    assert (result.cost, result.job, result.proof) == (21, None, "oracle")
    assert "not a checked one: it rests on the answers of your oracle" in report(result)
    with pytest.raises(PierraError, match="cannot be verified: it rests on the answers of your oracle"):
        verify(result)
    with pytest.raises(InputError, match="cannot be stored"):
        solve(oracle, store=store)
    assert not store.exists()


def test_resume_refuses_other_changes_than_limits(unfinished):
    with pytest.raises(PierraError, match="resume cannot change 'screening'"):
        unfinished.resume(screening=False)
    with pytest.raises(PierraError, match="gap must be"):
        unfinished.resume(gap=-1)
    assert unfinished.status().state == "done"


@pytest.mark.parametrize("command", ["status", "result", "cancel", "resume", "delete"])
@pytest.mark.parametrize("name", ["..", ".", "", "../other", "a/b", "a\\b", "*", "job\n"])
def test_an_id_cannot_name_a_place_outside_the_store(pierra, command, name):
    assert "is not a job id" in pierra(command, name, status=2)


def test_delete_removes_nothing_but_the_job(unfinished, pierra, store, tmp_path):
    (thesis := store / "thesis").mkdir()
    (thesis / "draft.txt").write_text("not a job")
    (store / unfinished.id / "link").symlink_to(thesis)
    (store / "alias").symlink_to(store / unfinished.id)
    assert "there is no job thesis" in pierra("delete", "thesis", status=2)
    pierra("delete", "alias")
    assert unfinished.result().iterations == 30
    assert pierra("delete", unfinished.id, "--json") == [{"job": unfinished.id, "deleted": True}]
    assert sorted(store.rglob("*")) == [thesis, thesis / "draft.txt"]


def test_a_job_without_a_sound_record_hides_no_other(unfinished, pierra, store):
    (store / "broken").mkdir()
    (store / "broken" / "pierra-job.json").write_text("{")
    assert "job broken has no sound record" in pierra("jobs", status=1)
    assert unfinished.id in pierra.stdout
    pierra("delete", "broken")
    pierra("jobs")
