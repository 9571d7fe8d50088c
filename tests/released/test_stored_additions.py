"""What release 0.2.0 added to the store still opens, verifies and resumes, and its interface still holds."""

import inspect
import json
import shutil
import zipfile
from operator import attrgetter
from pathlib import Path

import pytest

import pierra_dist as pd
from pierra_dist.cli.dispatch import pierra as commands
from tests.released.test_stored import includes

ARCHIVE = Path(__file__).with_name("0.2.0.zip")
with zipfile.ZipFile(ARCHIVE) as archive:
    JOBS, INTERFACE = (json.loads(archive.read(f"{name}.json")) for name in ("expected", "interface"))


@pytest.fixture(autouse=True)
def _unpacked(town):
    shutil.unpack_archive(ARCHIVE)
    Path("jobs").rename("pierra-jobs")


@pytest.mark.parametrize("name", JOBS)
def test_a_job_prints_what_it_printed(pierra, name):
    status = {key: value for key, value in JOBS[name]["status"].items() if key != "checkpoint_age"}
    assert includes(pierra(f"status {name} --json").result, status)
    for now, then in zip(pierra(f"result {name} --json").lines, JOBS[name]["lines"], strict=True):
        assert includes(now, then)


def test_a_prepared_network_answers_as_it_did():
    network = pd.open_network("grid.pierra")
    for then in JOBS["matrix"]["best"]:
        now = network.solve(then["source"], then["target"])
        assert (now.route, now.cost) == (then["route"], pytest.approx(then["cost"]))


def test_small_proofs_and_stored_ones_verify(pierra):
    costs = sorted(line["cost"] for line in JOBS["matrix"]["lines"])
    assert sorted(pd.verify(proof).cost for proof in Path("proofs").glob("*.cert")) == pytest.approx(costs)
    assert sorted(pd.verify(answer.result).cost for answer in pd.Job("matrix").answers()) == pytest.approx(costs)
    assert pd.verify(pd.Job("questions")).claims.keys() == {"alternatives", "frontier"}
    assert pierra("verify proofs").status == 0


def test_a_job_of_many_trips_resumes():
    assert {line["status"] for line in JOBS["rough-matrix"]["lines"]} != {"optimal"}
    answers = pd.Job("rough-matrix").resume(max_iterations=None).answers()
    for answer, best in zip(answers, JOBS["rough-matrix"]["best"], strict=True):
        assert (answer.result.status, answer.result.route) == ("optimal", best["route"])


def test_an_interrupted_job_goes_on_from_its_checkpoint(caplog):
    (job,), (best,) = pd.list_jobs(state="interrupted"), JOBS["killed"]["best"]
    assert job.status().checkpoint_iterations == 10
    result = job.resume().result()
    assert (result.status, result.route) == ("optimal", best["route"])
    assert pd.verify(result).lower_bound == pytest.approx(best["cost"], rel=1e-4)
    assert [moment.iterations for moment in result.history].count(10) >= 2, "it went on from step 10"
    assert not caplog.text


def test_every_name_argument_and_option_is_still_there():
    assert set(INTERFACE["names"]) <= set(pd.__all__)
    for name, parameters in INTERFACE["functions"].items():
        signature = inspect.signature(attrgetter(name)(pd))
        instance = [None] * ("self" in signature.parameters)
        signature.bind(*instance, **{word: None for word, kind, _ in parameters if not kind.startswith("VAR")})
    for name, flags in INTERFACE["commands"].items():
        assert set(flags) <= {flag for parameter in commands.get_command(None, name).params for flag in parameter.opts}
