"""What an earlier release stored still opens, verifies and resumes. make_archive.py describes the archives."""

import json
import shutil
import zipfile
from pathlib import Path

import pytest

from pierra_dist import Job, verify

ARCHIVE = Path(__file__).with_name("0.1.0.zip")
with zipfile.ZipFile(ARCHIVE) as archive:
    JOBS = json.loads(archive.read("expected.json"))
    CERTIFICATES = [name for name in archive.namelist() if name.endswith(".cert")]
STORE = "pierra-jobs"


@pytest.fixture(autouse=True)
def _unpacked(town):
    shutil.unpack_archive(ARCHIVE)
    Path("jobs").rename(STORE)


def includes(now, then):
    """Whether every key of an old JSON value is still there, with the same value."""
    if isinstance(then, dict):
        return all(key in now and includes(now[key], value) for key, value in then.items())
    return now == then


@pytest.mark.parametrize("name", JOBS)
def test_a_job_prints_what_it_printed(pierra, name):
    status, lines = JOBS[name]["status"], pierra(f"result {name} --json").lines
    assert includes(pierra(f"status {name} --json").result, {k: v for k, v in status.items() if k != "checkpoint_age"})
    for now, then in zip(lines, JOBS[name]["lines"], strict=True):
        assert includes(now, then)
    assert pierra(f"result {name}").out


@pytest.mark.parametrize("name", sorted(JOBS.keys() - {"many-trips"}))
def test_a_job_verifies(name):
    assert verify(Job(name)).lower_bound == pytest.approx(JOBS[name]["lines"][0]["lower_bound"], rel=1e-9)


@pytest.mark.parametrize("name", CERTIFICATES)
def test_a_certificate_verifies(name):
    (then,), proved = JOBS[name.removesuffix(".cert")]["lines"], verify(name)
    assert (proved.cost, proved.lower_bound) == pytest.approx((then["cost"], then["lower_bound"]), rel=1e-9)


@pytest.mark.parametrize("name", ["finished", "in-an-sdp", "branching", "kmedian", "program-split", "spanning-tree"])
def test_a_job_resumes_to_its_optimum(caplog, name):
    (then,), (best,) = JOBS[name]["lines"], JOBS[name]["best"]
    moments = len(Job(name).result().history)
    result = Job(name).resume(gap=1e-5).result()
    assert result.status == "optimal"
    assert result.cost == pytest.approx(best["cost"], rel=1e-4)
    assert verify(result).gap <= 1e-5
    later = result.history[moments:]
    assert min(moment.lower_bound for moment in later) >= then["lower_bound"] - 1e-9, "the old proof was kept"
    assert min(moment.iterations for moment in later) >= then["iterations"]
    assert "passing over" not in caplog.text


@pytest.mark.parametrize("name", ["published", "extrapolated"])
def test_the_published_relaxation_resumes(name):
    (then,), (best,) = JOBS[name]["lines"], JOBS[name]["best"]
    result = Job(name).resume(max_iterations=20).result()
    assert result.iterations == 20
    assert then["lower_bound"] <= verify(result).lower_bound <= best["cost"]


@pytest.mark.parametrize("name", ["deadline", "deadline-proved"])
def test_a_deadline_resumes(name):
    (then,), (best,) = JOBS[name]["lines"], JOBS[name]["best"]
    result = Job(name).resume(gap=1e-4).result()
    assert (result.status, result.route) == ("optimal", best["route"])
    assert result.probability == pytest.approx(best["probability"])
    assert verify(result).lower_bound > result.deadline
    assert result.to_dict().keys() >= then.keys(), "a start and a holdout stay with their job"


def test_a_job_of_trips_resumes(pierra):
    outcome = pierra("resume many-trips --max-iterations 100000 --json")
    *answered, failed = outcome.lines
    assert (outcome.status, failed["error"]) == (2, JOBS["many-trips"]["lines"][-1]["error"])
    for line, best in zip(answered, JOBS["many-trips"]["best"][:-1], strict=True):
        assert (line["status"], line["route"]) == ("optimal", best["route"])


def test_a_job_whose_driver_was_killed_in_a_blocked_sdp_resumes(pierra, caplog):
    """format-1.zip holds the problem of the job `finished` twice: solved, and with a checkpoint after 20 steps."""
    shutil.unpack_archive(ARCHIVE.with_name("format-1.zip"), "older")
    states = {status["job"]: status["state"] for status in pierra("jobs --store older --json").lines}
    assert states == {"finished": "done", "unfinished": "interrupted"}
    job, (best,) = Job("unfinished", "older"), JOBS["finished"]["best"]
    assert job.status().checkpoint_iterations == 20
    for result in (job.resume().result(), Job("finished", "older").resume(gap=1e-7).result()):
        assert (result.status, result.route) == ("optimal", best["route"])
        assert verify(result).lower_bound == pytest.approx(best["cost"], rel=1e-4)
    assert [moment.iterations for moment in job.result().history].count(20) >= 2, "it went on from step 20"
    assert not caplog.text
