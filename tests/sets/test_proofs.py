"""False certificates of the other sets are rejected, and true ones outlast a store and a cluster."""

import copy

import numpy as np
import pytest

from pierra_dist import CertificateError, Ellipsoid, Job, Problem, Selection, solve, submit, verify
from tests.sets.catalogue import KINDS, draw, knapsack

kinds = pytest.mark.parametrize("kind", KINDS)


@pytest.fixture
def envelope():
    """Three items on the lower hull of mean and variance, and so several lines."""
    certificate = solve(Problem(Selection(3, 1), Ellipsoid([1, 3.9, 7.2], [36, 9, 0]))).certificate
    (step,) = certificate["tree"][0]["steps"]
    assert len(step["slopes"]) > 2
    return copy.deepcopy(certificate)


@kinds
@pytest.mark.parametrize("correlated", [False, True])
def test_a_worse_solution_cannot_be_passed_off_as_optimal(kind, correlated):
    case, problem, costs = draw(kind, 6, correlated)
    second = np.argmin(np.where(costs > costs.min() + 1e-6, costs, np.inf))
    solution = problem.feasible.parse(case.answers[second], problem.uncertainty.mean)
    claim = solve(problem).certificate | {"solution": solution, "cost": costs[second]}
    assert verify(claim).solution[case.key] == case.answers[second]
    with pytest.raises(CertificateError, match=r"lower_bound|tree"):
        verify(claim | {"lower_bound": costs.min() + 1e-6})


@kinds
def test_a_solution_that_lacks_an_item(kind):
    certificate = solve(draw(kind, 0, correlated=False)[1]).certificate
    with pytest.raises(CertificateError, match="at solution"):
        verify(certificate | {"solution": certificate["solution"][1:]})


def test_a_proof_for_a_smaller_knapsack():
    certificate = copy.deepcopy(solve(draw(knapsack, 0, correlated=False)[1]).certificate)
    certificate["problem"]["feasible"]["upper"] *= 1.8
    with pytest.raises(CertificateError):
        verify(certificate)


def test_an_envelope_for_correlated_costs(envelope):
    envelope["problem"]["uncertainty"]["covariance"]["factor"] = np.array([[1.0], [0], [-1]])
    with pytest.raises(CertificateError, match="needs independent costs"):
        verify(envelope)


@pytest.mark.parametrize(
    ("key", "change", "reason"),
    [
        ("starts", lambda starts: starts + 1, "must rise from 0"),
        ("starts", lambda starts: starts[::-1], "must rise from 0"),
        ("starts", lambda starts: starts * 0, "the data prove only"),
        ("slopes", lambda slopes: slopes + 0.1, "the last must be 0"),
        ("slopes", lambda slopes: slopes * 3, "the data prove only"),
        ("multipliers", lambda lines: lines[1:], "its shape must be"),
    ],
)
def test_a_changed_envelope(envelope, key, change, reason):
    step = envelope["tree"][0]["steps"][0]
    step[key] = change(step[key])
    with pytest.raises(CertificateError, match=reason):
        verify(envelope)


@kinds
def test_a_stopped_job_goes_on_from_its_store(kind, tmp_path):
    case, problem, costs = draw(kind, 1, correlated=True)
    stopped = solve(problem, store=tmp_path, start=case.answers[0], time_limit=0)
    assert stopped.iterations == 0
    job = Job(stopped.job, tmp_path).resume(time_limit=600)
    assert (job.result().status, case.place(job.result().solution)) == ("optimal", costs.argmin())
    assert verify(job).lower_bound == pytest.approx(costs.min(), rel=2e-4)


@pytest.mark.parametrize("correlated", [False, True])
def test_a_job_branches_on_the_workers(client, tmp_path, correlated):
    case, problem, costs = draw(knapsack, 4, correlated)
    job = submit(problem, client=client, store=tmp_path)
    result = job.result(timeout=120)
    assert (result.status, case.place(result.solution)) == ("optimal", costs.argmin())
    assert result.subproblems > 1
    assert verify(job).lower_bound <= costs.min()
