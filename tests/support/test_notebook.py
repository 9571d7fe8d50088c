"""A result as a notebook shows it. tests/jobs/test_page.py covers jobs."""

import numpy as np
import pytest

from pierra_dist import Ellipsoid, Knapsack, Problem, Routes, solve
from tests.support.tables import Tables

MARKUP = '<img src=x onerror="alert(1)"> & $x$'


def detour():
    routes = Routes(["A", MARKUP, "A"], [MARKUP, "B", "B"], "A", "B")
    return Problem(routes, Ellipsoid([3, 3, 5], [0.5, 0.5, 9], omega=2))


def test_a_result_shows_both_routes_its_bound_and_its_alternatives():
    result = solve(detour(), alternatives=2)
    rows = Tables(result).rows
    assert dict(zip(rows[""], rows["robust"], strict=True)).items() >= {
        ("route", f"A → {MARKUP} → B"),
        ("cost", "8.000000"),
    }
    assert (rows["nominal"][0], rows["status"]) == ("A → B", ["optimal"])
    assert result.lower_bound - 1e-6 <= float(rows["lower_bound"][0]) <= result.lower_bound
    assert "11.00000" in rows["2"]


def test_a_result_without_a_route_shows_why():
    rows = Tables(solve(detour(), cutoff=1)).rows
    assert (rows["status"], rows["robust"][0], rows["cutoff"]) == (["beyond cutoff"], "", ["1.000000"])


def test_a_long_solution_is_shortened_and_a_gain_shows_its_upper_bound():
    result = solve(Problem(Knapsack(np.ones(40), 30), Ellipsoid(np.arange(1.0, 41), np.ones(40))), time_limit=0)
    rows = Tables(result).rows
    assert "(6 more)" in rows["robust"][0]
    assert float(rows["upper_bound"][0]) >= result.upper_bound == pytest.approx(float(rows["upper_bound"][0]))
