"""The share of the observations that met an on-time answer, and the calibrated budget."""

import numpy as np
import pytest

from pierra_dist import Ellipsoid, InputError, Problem, Routes, Selection, solve
from pierra_dist.model.background import Observations


def parallel(times, **level):
    count = times.shape[1]
    return Problem(Routes("s" * count, "t" * count, "s", "t"), Ellipsoid.from_samples(times, **level))


def jams(count=400):
    """One day in eight is a jam, which lies above the normal 95 % quantile."""
    return np.where(np.arange(count) % 8 == 0, 30.0, 10.0)[:, None]


def test_a_long_tail_is_reported_and_calibrated(caplog):
    result = solve(parallel(jams(), on_time=0.95))
    assert result.observed == {"observations": 400, "on_time": 0.875, "promised": 0.95, "short": True}
    assert "clearly short of 95.00 %" in caplog.text
    caplog.clear()
    result = solve(parallel(jams(), on_time=0.95), calibrate=True, holdout=jams(80))
    assert result.calibrated.budget == pytest.approx(30, rel=1e-3)
    assert (result.holdout.robust.on_time, result.holdout.calibrated_on_time) == (0.875, 1)
    assert not caplog.text


def test_a_shortfall_that_chance_explains_gets_no_warning(caplog):
    observed = solve(parallel(jams(16), on_time=0.95)).observed
    assert (observed.on_time, observed.short, caplog.text) == (0.875, False, "")


def test_a_deadline_is_an_on_time_answer_and_an_omega_is_not():
    result = solve(parallel(jams()), deadline=25)
    assert (result.observed.on_time, result.observed.promised) == (0.875, result.probability)
    assert "observed" not in solve(parallel(jams(), omega=2)).extras


def test_another_feasible_set_gets_the_share_too():
    times = np.random.default_rng(0).exponential(size=(50, 4))
    result = solve(Problem(Selection(4, 2), Ellipsoid.from_samples(times, on_time=0.8)), holdout=times)
    share = np.mean(times[:, result.chosen].sum(axis=1) <= result.cost)
    assert result.observed.on_time == result.holdout.robust.on_time == share


def test_a_turn_penalty_counts_in_every_observation():
    times = np.hstack([jams(), np.ones((400, 1))])
    routes = Routes("sa", "at", "s", "t", turns=[(0, 1, 100)])
    result = solve(Problem(routes, Ellipsoid.from_samples(times, on_time=0.95)), calibrate=True, holdout=times)
    assert result.observed.on_time == result.holdout.robust.on_time == 0.875
    assert result.calibrated.budget == pytest.approx(131, rel=1e-3)


def test_a_small_gap_follows_the_rest_of_its_observation_and_a_large_one_leaves_it_out():
    costs = Ellipsoid([90, 10], [25, 0], on_time=0.8413447)  # the budget is 105
    costs.observations = Observations(np.array([[90, 10], [94, np.nan], [94.8, np.nan], [np.nan, 10]]))
    observed = solve(Problem(Routes("sa", "at", "s", "t"), costs)).observed
    assert (observed.observations, observed.on_time) == (3, 2 / 3)


def test_the_budget_allows_for_having_chosen_the_luckiest_of_many_equal_routes():
    """Every route is 100 ± 10 and normal, so the true chance of a budget is known."""
    from scipy.stats import norm

    random, chances = np.random.default_rng(0), []
    for _ in range(40):
        result = solve(parallel(random.normal(100, 10, (20, 40)), on_time=0.5), calibrate=True)
        chances.append(norm(100, 10).cdf([result.cost, result.calibrated.budget]))
    normal, calibrated = np.mean(chances, axis=0)
    assert normal < 0.35
    assert calibrated == pytest.approx(11 / 21, abs=0.075)  # the 11th of 20 scores, within three standard errors


def test_a_stop_gives_no_budget():
    result = solve(parallel(jams(), on_time=0.95), calibrate=True, time_limit=0)
    assert (result.status, result.calibrated) == ("time_limit", None)


@pytest.mark.parametrize(
    ("problem", "message"),
    [
        (parallel(jams(), omega=2), "needs an on-time probability"),
        (Problem(Routes("s", "t", "s", "t"), Ellipsoid([1], [1], on_time=0.9)), "come from observations"),
        (parallel(jams(98), on_time=0.99), "at least 99 observations, but there are 98"),
    ],
)
def test_a_budget_that_cannot_be_calibrated_is_refused(problem, message):
    with pytest.raises(InputError, match=message):
        solve(problem, calibrate=True)
