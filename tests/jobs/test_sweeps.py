"""Many jobs at once: tags, sweeps, lists, tables, and the arrays that they share."""

import csv
import shutil

import numpy as np
import polars as pl
import pytest

from pierra_dist import (
    InputError,
    Job,
    PierraError,
    as_completed,
    grid_problem,
    list_jobs,
    solve,
    submit,
    verify,
    write_table,
)
from tests.jobs.processes import endless
from tests.waiting import PATIENCE, until


def rows_of(path):
    with open(path, encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def stored_bytes(store):
    return sum(file.stat().st_size for file in store.rglob("*") if file.is_file())


def test_a_sweep_from_submit_to_delete(cluster, pierra, store, tmp_path):
    flags = ["--grid", 4, "--scheduler", cluster.address]
    other = pierra("submit", *flags, "--tag", "study=summer").strip()
    tags = ["--tag", "study=winter", "--tag", "note==1+1"]
    ids = pierra("submit", *flags, "--omega", "1,2.5", "--seed", "3,4", "--priority", 2, *tags).split()
    lines = pierra("result", "--tag", "study=winter", "--wait", "--json")
    expected = [(seed, omega) for seed in (3, 4) for omega in (1, 2.5)]
    assert [line["job"] for line in lines] == ids
    assert [line["cost"] for line in lines] == [solve(grid_problem(4, *each)).cost for each in expected]

    (listed,) = pierra("jobs", "--tag", "omega=2.5", "--tag", "seed=3", "--state", "done", "--json")
    assert (listed["job"], listed["priority"], listed["waiting_for"]) == (ids[1], 2, None)
    assert listed["tags"] == {"study": "winter", "note": "=1+1", "seed": "3", "omega": "2.5"}
    assert listed["seconds"] > 0
    pierra("jobs", "--tag", "study=winter", "--output", tmp_path / "sweep.csv")
    pierra("result", *ids, "--output", tmp_path / "same.csv")
    rows = rows_of(tmp_path / "sweep.csv")
    assert rows == rows_of(tmp_path / "same.csv")
    assert [(int(row["seed"]), float(row["omega"])) for row in rows] == expected
    assert [float(row["cost"]) for row in rows] == [line["cost"] for line in lines]
    assert {(row["note"], row["status"], row["setting_gap"]) for row in rows} == {("'=1+1", "optimal", "0.0001")}

    assert pierra("resume", "--tag", "study=winter", "--scheduler", cluster.address) == ""
    assert pierra("resume", "--tag", "seed=4", "--gap", 1e-6, "--scheduler", cluster.address).split() == ids[2:]
    pierra("result", *ids, other, "--wait")
    assert len(pierra("cancel", *ids, "--json")) == 4
    assert "there is no job typo" in pierra("delete", ids[0], "typo", status=2)
    pierra("delete", "--tag", "study=winter")
    assert [job.id for job in list_jobs(store)] == [other]


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["submit", "--grid", 3, "--omega", "1,-2"], "omega must lie between"),
        (["submit", "--grid", 3, "--seed", "1,,2"], "is not a valid integer"),
        (["submit", "--grid", 3, "--omega", "1,2", "--tag", "omega=x"], "give --tag another key"),
        (["submit", "--grid", 3, "--tag", "winter"], "--tag takes KEY=VALUE"),
        (["solve", "--grid", 3, "--omega", "1,2"], "is not a valid float"),
        (["delete"], "name the jobs"),
        (["cancel", "some-job", "--tag", "a=b"], "name the jobs"),
        (["delete", "--tag", "a=b"], "has the tags a=b"),
    ],
    ids=str,
)
def test_a_bad_sweep_submits_nothing(cluster, pierra, store, arguments, complaint):
    where = ["--scheduler", cluster.address] if arguments[0] == "submit" else []
    assert complaint in pierra(*arguments, *where, status=2)
    assert not store.exists()


def test_python_takes_jobs_as_they_finish_and_writes_their_table(cluster, store, tmp_path):
    slow = submit(client=cluster.client, store=store, tags={"kind": "slow"}, **endless())
    tagged = [{"omega": omega, "cost": "low"} for omega in np.linspace(1, 2, 2)]
    quick = [
        submit(grid_problem(3, 0, tags["omega"]), client=cluster.client, store=store, tags=tags) for tags in tagged
    ]
    finishing = as_completed([slow, *quick], timeout=PATIENCE)
    assert {next(finishing), next(finishing)} == set(quick)
    with pytest.raises(TimeoutError, match=f"job {slow.id} has not finished"):
        list(as_completed([slow], timeout=0))
    assert list_jobs(store, tags={"omega": "2"}) == list_jobs(store, {"omega": 2}, state="done") == quick[1:]

    write_table(list_jobs(store), tmp_path / "jobs.parquet")
    table = pl.read_parquet(tmp_path / "jobs.parquet")
    assert table["status"].to_list() == [None, "optimal", "optimal"]
    assert table["tag_omega"].to_list() == [None, 1, 2]
    assert table["cost"].to_list()[1:] == [job.result().cost for job in quick]
    write_table([job.result() for job in quick], tmp_path / "results.csv")
    assert [row["job"] for row in rows_of(tmp_path / "results.csv")] == [job.id for job in quick]
    slow.cancel()
    assert list(finishing) == [slow]


@pytest.mark.parametrize("labels", [{"priority": 1.5}, {"tags": ["a"]}, {"tags": {"a=b": 1}}, {"tags": {"a": [1]}}])
def test_bad_labels_are_refused(cluster, store, labels):
    with pytest.raises(InputError, match=r"priority|tag"):
        submit(grid_problem(2), client=cluster.client, store=store, **labels)


def test_a_sweep_stores_its_covariance_once_and_for_as_long_as_any_job_needs_it(cluster, store):
    def job_at(omega):
        job = submit(grid_problem(11, omega=omega), client=cluster.client, store=store)
        assert job.result(timeout=PATIENCE).status == "optimal"
        return job

    first, second, third = map(job_at, (0.5, 0.6, 0.7))
    assert 1 < stored_bytes(store) / (8 * 440**2) < 1.5
    first.delete()
    shutil.rmtree(store / second.id)
    assert verify(Job(third.id, store)).cost == pytest.approx(third.result().cost)

    (chunk,) = store.glob("_arrays/*/*/c.0.0")
    chunk.write_bytes(chunk.read_bytes()[::-1])
    with pytest.raises(PierraError, match=r"_arrays.* is damaged"):
        third.resume()
    job_at(0.7).delete()
    third.delete()
    until(lambda: not list(store.iterdir()), "an empty store")
