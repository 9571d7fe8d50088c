"""Jobs that were written in store format 1, which every later release must open. make_format.py wrote them."""

import shutil
from pathlib import Path

import pytest

from pierra_dist import Job, verify

ARCHIVE = Path(__file__).with_name("format-1.zip")
"""Two jobs on grid 4 with seed 2 and Ω = 10: `finished`, and `unfinished`, whose driver was killed in mid-run."""
ROUTE = ["0", "1", "5", "9", "13", "14", "15"]
COST = 940.5171554960558


@pytest.fixture(autouse=True)
def _old_jobs(store):
    shutil.unpack_archive(ARCHIVE, store)


def assert_solved(result):
    assert (result.status, result.route) == ("optimal", ROUTE)
    assert result.cost == pytest.approx(COST, rel=1e-12)
    assert verify(result).lower_bound == pytest.approx(COST, rel=1e-4)


def test_the_jobs_are_listed(pierra):
    states = {status["job"]: status["state"] for status in pierra("jobs", "--json")}
    assert states == {"finished": "done", "unfinished": "interrupted"}


def test_a_finished_job_gives_its_result_and_goes_on_to_a_smaller_gap(store):
    job = Job("finished", store)
    assert_solved(job.result())
    assert job.resume(gap=1e-7).result().gap <= 1e-7


def test_an_unfinished_job_goes_on_from_its_checkpoint(store, caplog):
    job = Job("unfinished", store)
    assert job.status().checkpoint_iterations == 20
    result = job.resume().result()
    assert_solved(result)
    assert [moment.iterations for moment in result.history].count(20) == 2
    assert not caplog.text
