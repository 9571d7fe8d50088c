"""A sweep of mixed jobs on a cluster whose workers are killed, frozen and added, and whose scheduler is restarted."""

import json
import math
import random
import signal
import time
from collections import Counter
from functools import cache
from pathlib import Path

import pytest

from pierra_dist import Job, grid_problem, list_jobs, solve, solve_pairs, submit, verify
from pierra_dist.cli import main
from tests.jobs.processes import Cluster, kill
from tests.waiting import PATIENCE, until

MISHAPS = ("kill", "freeze", "add", "restart")
_KINDS = {
    "quick": {},
    "sdp": {"compiled_search": False, "checkpoint_every": 0.2},
    "crew": {"block_rows": 25, "checkpoint_every": 0.2},
    "trips": {"zones": [0, 5, 15]},
}


@cache
def _problem(seed, omega):
    return grid_problem(4, seed, omega)


def soak(folder: Path, seed: int, jobs: int, rounds: int) -> Counter:
    """Each round brings each mishap once. Fails unless every job ends with its optimum, once. Returns some counts."""
    draw, store, counts = random.Random(seed), folder / "jobs", Counter()
    mishaps = [mishap for _ in range(rounds) for mishap in draw.sample(MISHAPS, len(MISHAPS))]
    impatient = {"DASK_PIERRA__PATIENCE": "6s", "DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "9"}
    with Cluster(folder, 2, environment=impatient) as cluster:
        for place, mishap in enumerate(mishaps):
            for _ in range(place, jobs, len(mishaps)):
                kind, shape = draw.choice(list(_KINDS)), {"seed": draw.randrange(20), "omega": draw.choice([1, 5, 10])}
                labels = {"priority": draw.randrange(3), "tags": shape | {"kind": kind, "study": "soak"}}
                submit(_problem(**shape), client=cluster.client, store=store, **labels, **_KINDS[kind])
            time.sleep(draw.random() / 2)
            _strike(mishap, cluster, store, draw)
        _await_the_end(store)
    for job in list_jobs(store):
        _check(job, counts)
    assert counts["jobs"] == jobs
    return counts


def _strike(mishap, cluster, store, draw):
    until(cluster.client.nthreads, "a worker")
    if mishap == "restart":
        cluster.restart_scheduler()
        until(lambda: not any(list_jobs(store, state=state) for state in ("queued", "running")), "the loss to show")
        assert main(["resume", "--tag", "study=soak", "--store", str(store), "--scheduler", cluster.address]) == 0
        cluster.add_worker()
    elif mishap != "add":
        awake = [worker for worker in cluster.live_workers() if not hasattr(worker, "is_frozen")]
        if mishap == "kill":
            kill(draw.choice(awake))
        else:
            (victim := draw.choice(awake)).send_signal(signal.SIGSTOP)
            victim.is_frozen = True
    cluster.add_worker()


def _await_the_end(store):
    """A large sweep may take long, but some job must end now and then."""
    fewest, deadline = math.inf, math.inf
    while left := [status for status in list_jobs(store).statuses() if status.state != "done"]:
        if len(left) < fewest:
            fewest, deadline = len(left), time.monotonic() + PATIENCE
        assert not [status.error for status in left if status.state == "failed"]
        assert time.monotonic() < deadline, left[:5]
        time.sleep(1)


def _check(job: Job, counts: Counter):
    tags = job.status().tags
    problem = _problem(tags["seed"], tags["omega"])
    if tags["kind"] == "trips":
        pairs = zip(job.answers(), solve_pairs(problem, **_KINDS["trips"]), strict=True)
        results = [(ours.result, right.result) for ours, right in pairs]
    else:
        results = [(job.result(), solve(problem))]
    for ours, right in results:
        assert (ours.status, ours.cost) == ("optimal", pytest.approx(right.cost, rel=1e-4))
        assert verify(ours).lower_bound <= right.cost
    turns = Path(job.store, job.id, "turns").glob("0*.json")
    states = Counter(json.loads(turn.read_text())["content"]["state"] for turn in turns)
    assert states["done"] == 1
    counts.update(jobs=1, drivers_lost=states["running"] + states["interrupted"], resumed=states["queued"] - 1)
