"""Hand a CVXPY model to a solver, and report its answer without checking it."""

import time
import warnings
from dataclasses import dataclass, field
from typing import Any

import cvxpy as cp
import numpy as np

from pierra_dist.errors import InputError
from pierra_dist.support.arrays import Indices, Vector


@dataclass(frozen=True, eq=False)
class Answer:
    """What a solver answered. Nothing has checked it, so `value` is not a certified bound."""

    status: str
    """CVXPY's status. Only "optimal" says that the solver met its tolerances."""
    value: float | None
    """The model's objective, or None if the solver gave no point."""
    x: Vector | None = field(repr=False)
    """That point, with an entry for each arc or variable. An undirected network's reversed arcs come last."""
    seconds: float
    """The time taken, including CVXPY's compilation."""
    model: cp.Problem = field(repr=False)
    """The model, whose `solver_stats` hold the solver's own figures."""
    error: str | None = None
    """CVXPY's message if the status is "solver_error", which includes a time limit reached before any solution."""


def ask(model: cp.Problem, x: Any, items: Indices, item_count: int, solver: str | None, options: Any) -> Answer:
    """Solve the model. `x` is an expression over `items`, and the answer spreads it over all `item_count` items."""
    started = time.perf_counter()
    try:
        model.get_problem_data(solver, solver_opts=dict(options))  # kept for the solve below
    except cp.SolverError as error:
        advice = "CPLEX or SCIP (pip install pyscipopt)" if model.is_mixed_integer() else "SCS or CLARABEL"
        raise InputError(f"CVXPY cannot hand this model to {solver or 'any solver'}; try {advice}. {error}") from None
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Solution may be inaccurate")  # the status says so
            model.solve(solver, **options)
    except cp.SolverError as error:
        return Answer(cp.SOLVER_ERROR, None, None, time.perf_counter() - started, model, str(error))
    status, seconds = str(model.status), time.perf_counter() - started
    if status not in cp.settings.SOLUTION_PRESENT or x.value is None or not np.isfinite(model.value):
        return Answer(status, None, None, seconds, model)
    point = np.zeros(item_count)
    point[items] = x.value
    return Answer(status, float(model.value), point, seconds, model)
