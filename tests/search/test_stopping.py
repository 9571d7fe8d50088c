"""A large SDP's start and certificate take long, so a stop gives them up, and a time limit plans for one."""

import math
from itertools import count
from traceback import extract_stack
from types import SimpleNamespace

import numpy as np
import pytest

from pierra_dist import Ellipsoid, Job, Problem, grid_problem, verify
from pierra_dist.bounds.sdp import method as semidefinite
from pierra_dist.bounds.sdp import sdp_run as sdp_run
from pierra_dist.jobs import runner as job_run
from pierra_dist.kernels.sdp import relaxation
from pierra_dist.kernels.sdp.splitting import Splitting
from pierra_dist.model.settings import Settings
from pierra_dist.parallel.crew import Abandoned
from pierra_dist.search import engine
from pierra_dist.search.runtime import Runtime
from pierra_dist.store.temporary import TemporaryJournal
from tests.known.without_search import solve

PROBLEM, BLOCKS = grid_problem(6, 1, 3), {"block_rows": 60}


@pytest.fixture(autouse=True)
def _every_sdp_is_large(monkeypatch):
    for module, name in ((semidefinite, "SMALL_ORDER"), (semidefinite, "LARGE_ORDER"), (sdp_run, "LARGE_ORDER")):
        monkeypatch.setattr(module, name, 0)


def test_wherever_a_run_is_given_up_its_bound_is_proved_and_it_can_go_on(monkeypatch):
    def note_poll():
        polled.append(tuple(frame.name for frame in extract_stack() if "/bounds/" in frame.filename))

    abandoned, optimum, polled = set(), solve(PROBLEM).cost, []
    engine.run(PROBLEM, Runtime(Settings(**BLOCKS), journal=TemporaryJournal(), cancelled=note_poll, lasting=True))
    places = [[number for number, found in enumerate(polled) if found == place] for place in set(polled)]
    monkeypatch.setattr(Abandoned, "__init__", lambda _: abandoned.update(frame.name for frame in extract_stack()))
    for patience in sorted({polls[at] - 1 for polls in places for at in (0, len(polls) // 2)}):
        polls, journal = count(-patience), TemporaryJournal()
        runtime = Runtime(Settings(**BLOCKS), journal=journal, cancelled=lambda p=polls: next(p) > 0, lasting=True)
        stopped = engine.run(PROBLEM, runtime)
        assert verify(stopped).lower_bound == stopped.lower_bound <= optimum
        resumed = engine.run(PROBLEM, Runtime(Settings(**BLOCKS), journal=journal), journal.latest())
        assert (resumed.status, resumed.cost) == ("optimal", optimum)
        assert verify(resumed).lower_bound == resumed.lower_bound
    assert abandoned >= {"start", "certify"}


def test_a_step_that_outlasts_its_grace_is_given_up_for_the_last_checkpoint(monkeypatch):
    def step(state, member, estimate, plain=Splitting._step):
        taken.append(1)
        return plain(state, member, estimate)

    taken, journal = [], TemporaryJournal()
    settings = Settings(checkpoint_every=0, screening=False, **BLOCKS)
    with monkeypatch.context() as patched:
        patched.setattr(Splitting, "_step", step)
        patched.setattr(relaxation, "STEP_GRACE", 0)
        stopped = engine.run(
            PROBLEM, Runtime(settings, journal=journal, cancelled=lambda: len(taken) > 14, lasting=True)
        )
    assert (stopped.status, stopped.iterations, len(taken)) == ("cancelled", 10, 15)
    resumed, unbroken = (
        engine.run(PROBLEM, Runtime(settings, journal=journal), journal.latest()),
        solve(PROBLEM, screening=False, **BLOCKS),
    )
    assert (resumed.iterations, resumed.lower_bound) == (unbroken.iterations, unbroken.lower_bound)


def test_the_last_steps_before_a_time_limit_are_certified(monkeypatch):
    def step(state, member, estimate, plain=Splitting._step):
        clock.append(1)
        return plain(state, member, estimate)

    def run():
        clock.clear()
        return solve(grid_problem(8, 1, 5), time_limit=45, screening=False, **BLOCKS)

    clock = []  # a step is a second
    monkeypatch.setattr(Runtime, "elapsed", property(lambda _: len(clock)))
    monkeypatch.setattr(Splitting, "_step", step)
    planned = run()
    monkeypatch.setattr(semidefinite, "_LAST_STEPS", -math.inf)
    unplanned = run()
    assert (planned.status, planned.iterations) == ("time_limit", unplanned.iterations)
    assert verify(planned).lower_bound == planned.lower_bound > unplanned.lower_bound


def test_frank_wolfe_counts_against_the_time_limit_of_a_stored_run(monkeypatch, tmp_path):
    monkeypatch.setattr(job_run, "time", SimpleNamespace(monotonic=count(step=1000).__next__))
    result = solve(PROBLEM, store=tmp_path, time_limit=600)
    assert (result.status, result.iterations, result.settings.time_limit) == ("time_limit", 0, 600)


def test_a_stop_in_the_first_linear_bound_is_no_convergence(tmp_path):
    routes, random = grid_problem(8).feasible, np.random.default_rng(0)
    mean, std = random.uniform(1, 10, (2, routes.cost_count))
    problem = Problem(routes, Ellipsoid(mean, np.diag(std**2), omega=5))
    stopped = solve(problem, store=tmp_path, branching=False, time_limit=0)
    assert stopped.status == "time_limit"
    resumed = Job(stopped.job, tmp_path).resume().result()
    assert (resumed.status, resumed.cost) == ("optimal", solve(problem).cost)
