"""Whatever befalls a checkpoint, a job goes on from the newest whole one."""

import json
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from pierra_dist import Job, PierraError, grid_problem, solve, verify
from pierra_dist.jobs.job import reopen
from pierra_dist.jobs.runner import Run
from pierra_dist.model.settings import Settings
from pierra_dist.parallel.crew import WorkLost
from pierra_dist.questions.inquiry import Inquiry
from pierra_dist.questions.question import Question
from pierra_dist.search.branch_and_bound import BranchAndBound
from pierra_dist.store.base.places import Folder
from pierra_dist.store.jobs import StoredJob, job_store
from tests.jobs.processes import PIERRA, assert_optimal, optimum, problem
from tests.waiting import until


def resume(job, callback=None, **limits):
    """The result, and the step from which the run went on."""
    seen = []
    turn = reopen(StoredJob.open(job.id, job.store), limits)
    Run(callback=lambda now: seen.append(now) or (callback and callback(now))).drive(turn)
    return job.result(), seen[0].iterations


def newest(job, kind):
    return max(Path(job.store, job.id, kind).iterdir())


def flip_a_bit(file):
    data = bytearray(file.read_bytes())
    data[len(data) // 2] ^= 1
    file.write_bytes(data)


def truncate(file):
    file.write_bytes(file.read_bytes()[:-8])


def test_a_resumed_run_takes_the_path_of_an_unbroken_one(unfinished):
    (result, first_step), unbroken = resume(unfinished), solve(problem(), block_rows=25)
    assert first_step == 30
    assert (result.iterations, result.lower_bound) == (unbroken.iterations, unbroken.lower_bound)
    assert len(list(newest(unfinished, "checkpoints").parent.iterdir())) == 2


@pytest.mark.parametrize("damage", [Path.unlink, truncate, flip_a_bit])
@pytest.mark.parametrize(
    ("kind", "file"), [("blocks", "1/c.0.0"), ("checkpoints", "float64/c.0"), ("checkpoints", "document.json")]
)
def test_a_damaged_checkpoint_is_passed_over(unfinished, damage, kind, file, caplog):
    bound = unfinished.status().lower_bound
    damage(newest(unfinished, kind) / file)
    recorded = []
    result, first_step = resume(unfinished, lambda _: recorded.append(unfinished.status().lower_bound))
    assert first_step == 20
    assert "not whole" in caplog.text
    assert min(recorded) >= bound
    assert_optimal(result)


def test_with_every_checkpoint_gone_a_job_starts_again(unfinished):
    for name in ("checkpoints", "blocks", "first-state"):
        shutil.rmtree(Path(unfinished.store, unfinished.id, name))
    result, first_step = resume(unfinished)
    assert first_step == 0
    assert_optimal(result)


def test_a_damaged_result_is_made_again(unfinished):
    flip_a_bit(newest(unfinished.resume(), "results") / "document.json")
    with pytest.raises(PierraError, match=r"is damaged.*resume job"):
        unfinished.result()
    assert_optimal(unfinished.resume().result())


def test_a_damaged_problem_is_an_error_and_never_zeros(unfinished):
    Path(unfinished.store, unfinished.id, "problem/float64/c.0").unlink()
    with pytest.raises(PierraError, match=r"problem/float64/c\.0 is missing"):
        unfinished.resume()
    assert unfinished.status().state == "failed"


def test_a_crash_after_any_write_or_removal_loses_no_whole_checkpoint(unfinished, tmp_path, monkeypatch):
    stored, crashes = StoredJob.open(unfinished.id, unfinished.store), []

    def then_copy(operation):
        def both(place, *arguments):
            operation(place, *arguments)
            if "turns" not in place.path:
                copy = tmp_path / f"crash-{len(crashes)}"
                shutil.copytree(str(stored.place), copy / stored.id, ignore=shutil.ignore_patterns("turns", ".*"))
                crashes.append((copy, stored.record().checkpoint_iterations))

        return both

    with monkeypatch.context() as patched:
        for name in ("write", "remove"):
            patched.setattr(Folder, name, then_copy(getattr(Folder, name)))
        unfinished.resume(max_iterations=40)
    assert {steps for _, steps in crashes} == {30, 40}
    monkeypatch.setattr("pierra_dist.store.status.LEASE_SECONDS", -1)
    for copy, steps in crashes:
        result, first_step = resume(Job(stored.id, copy), lambda _: True, max_iterations=None)
        assert first_step >= steps
        assert verify(result).lower_bound <= optimum().cost


def test_a_kill_in_the_middle_of_a_checkpoint(unfinished):
    script = f"""
import os, pierra_dist
from pierra_dist.store.base.places import Folder

def write(place, data, write=Folder.write):
    if "checkpoints" in place.path and place.path.endswith("document.json"):
        os.kill(os.getpid(), 9)
    write(place, data)

Folder.write = write
pierra_dist.{unfinished!r}.resume(checkpoint_every=0)"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == -signal.SIGKILL
    assert not (newest(unfinished, "checkpoints") / "document.json").exists()
    assert unfinished.status().state == "interrupted"
    result, first_step = resume(unfinished)
    assert first_step == 30
    assert_optimal(result)


def test_a_bound_whose_work_was_lost_survives_a_resume(store, monkeypatch):
    advance, reached = BranchAndBound.advance, []

    def lose_the_workers_once(search):
        if not reached and search.lower_bound > search.bounds["frank_wolfe"]:
            reached.append(search.lower_bound)
            raise WorkLost
        advance(search)

    monkeypatch.setattr(BranchAndBound, "advance", lose_the_workers_once)
    run = Run(cancelled=lambda: bool(reached))
    job = Job(
        run.result(Inquiry(grid_problem(7, omega=10), Settings(block_rows=90), Question()), job_store(store)).job, store
    )
    result, _ = resume(job, lambda _: True)
    assert job.status().lower_bound == result.lower_bound == reached[0]
    assert verify(result).lower_bound == pytest.approx(reached[0])
    assert result.iterations == 0


def test_sigterm_writes_a_checkpoint_first(store):
    command = [*PIERRA, "solve", "--grid", "7", "--omega", "30", "--no-screening", "--block-rows", "90", "--json"]
    with subprocess.Popen([*command, "--store", store], stdout=subprocess.PIPE) as process:
        (stored,) = until(lambda: StoredJob.every(store), "the job")
        until(lambda: stored.record().status("").iterations, "a step")
        assert stored.record().checkpoint_iterations == 0
        process.terminate()
        printed = json.loads(process.stdout.read())
    assert (process.returncode, printed["status"]) == (128 + signal.SIGTERM, "cancelled")
    _, first_step = resume(Job(stored.id, store), lambda _: True)
    assert first_step == printed["iterations"] > 0


@pytest.mark.parametrize(
    ("mishap", "cause"),
    [
        ("head -c 3M /dev/zero > $0/ballast; truncate -s -24K $0/ballast", "No space left on device"),
        ("mount -o remount,bind,ro $0", "Read-only file system"),
    ],
    ids=["full", "read-only"],
)
def test_a_store_that_cannot_be_written(unfinished, tmp_path, mishap, cause):
    disk, afterwards = tmp_path / "disk", tmp_path / "afterwards"
    disk.mkdir()
    private = ["unshare", "--map-root-user", "--mount", "sh", "-c"]
    mount = "mount -t tmpfs -o size=2M tmpfs $0"
    if not shutil.which("unshare") or subprocess.run([*private, mount, disk]).returncode:
        pytest.skip("this user may not mount a small file system in a namespace of its own")
    script = f'{mount} && cp -r $1/. $0 || exit 9; {mishap}; to=$2; shift 2; "$@"; code=$?; cp -r $0 $to; exit $code'
    command = [*PIERRA, "resume", unfinished.id, "--store", disk, "--checkpoint-every", "0"]
    ended = subprocess.run([*private, script, disk, unfinished.store, afterwards, *command], capture_output=True)
    complaint = ended.stderr.decode().splitlines()[-1]
    assert ended.returncode == 1
    assert complaint.startswith(f"pierra: cannot write {disk}")
    assert complaint.endswith(cause)
    result, first_step = resume(Job(unfinished.id, afterwards))
    assert first_step == 30
    assert_optimal(result)
