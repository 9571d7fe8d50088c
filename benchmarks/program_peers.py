"""The robust problem as a cone program in the native interfaces of CPLEX and SCIP, and its linear part in HiGHS."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from benchmarks.common import timed
from pierra_dist import Problem
from pierra_dist.model.covariance import FactorCovariance
from pierra_dist.model.objective import Objective

_FREE_CPLEX = 1000
"""The free edition takes at most this many variables, and as many rows."""


@dataclass(frozen=True)
class Answer:
    solved: bool
    seconds: float
    cost: float | None
    """The true cost of the best solution found."""
    chosen: np.ndarray | None = None


@dataclass(frozen=True)
class Cone:
    """Minimise mean'x + z over the 0/1 points with lower ≤ matrix·x ≤ upper, where z² ≥ ‖F'x‖² + Σ ownᵢ·xᵢ²."""

    objective: Objective
    matrix: sp.csr_array
    lower: np.ndarray
    upper: np.ndarray

    @classmethod
    def of(cls, problem: Problem, matrix, lower, upper):
        return cls(Objective.of(problem).over(np.arange(matrix.shape[1])), matrix, lower, upper)

    @cached_property
    def scaled(self):
        """The means, F' and own, in a unit near the typical standard deviation, which suits the peers' tolerances."""
        objective, covariance = self.objective, self.objective.covariance
        index, deviations = objective.cost_index, objective.deviations
        if not deviations.any():
            return objective.mean, sp.csr_array((0, len(index))), deviations
        unit = np.median(deviations[deviations > 0])
        if isinstance(covariance, FactorCovariance):
            factor, own = covariance.factor, covariance.own
        else:
            costs, varies = np.arange(len(covariance.variances)), covariance.variances > 0
            factor, own = np.zeros((len(costs), varies.sum())), np.zeros(len(costs))
            factor[varies] = np.linalg.cholesky(covariance.block(costs[varies], costs[varies]))
        weights = np.where(index >= 0, objective.omega / unit, 0)
        exposures = sp.csr_array((sp.diags_array(weights) @ sp.csr_array(factor)[index]).T)
        return objective.mean / unit, exposures, own[index] * weights**2

    def answer(self, solved: bool, seconds: float, values) -> Answer:
        if values is None:
            return Answer(False, seconds, None)
        chosen = np.flatnonzero(np.array(values[: self.matrix.shape[1]]) > 0.5)
        return Answer(solved, seconds, self.objective.cost(chosen), chosen)


def entries(matrix):
    for start, end in zip(matrix.indptr[:-1], matrix.indptr[1:], strict=True):
        yield matrix.indices[start:end].tolist(), matrix.data[start:end].tolist()


def by_cplex(cone: Cone, gap: float, limit: float) -> Answer | None:
    import cplex

    if max(cone.matrix.shape) >= _FREE_CPLEX:
        return None
    mean, exposures, own = cone.scaled
    count, rank = len(mean), exposures.shape[0]
    if max(cone.matrix.shape) + rank >= _FREE_CPLEX:
        return None
    model = cplex.Cplex()
    for silence in (model.set_log_stream, model.set_results_stream, model.set_warning_stream):
        silence(None)
    model.variables.add(obj=mean.tolist(), types="B" * count)
    for row, low, high in zip(entries(cone.matrix), cone.lower.tolist(), cone.upper.tolist(), strict=True):
        sense = "E" if low == high else "L" if low == -math.inf else "G" if high == math.inf else "R"
        width = high - low if sense == "R" else 0
        model.linear_constraints.add([row], sense, [high if sense == "L" else low], [width])
    if rank or own.any():
        model.variables.add(obj=[0] * rank + [1], lb=[-cplex.infinity] * rank + [0])
        definitions = sp.hstack([exposures, -sp.eye_array(rank)], format="csr")
        model.linear_constraints.add(list(entries(definitions)), "E" * rank, [0] * rank)
        squares = np.concatenate([own, np.ones(rank), [-1]])
        used = np.flatnonzero(squares).tolist()
        model.quadratic_constraints.add(quad_expr=[used, used, squares[used].tolist()])
    model.parameters.threads.set(1)
    model.parameters.timelimit.set(limit)
    model.parameters.mip.tolerances.mipgap.set(gap)
    seconds, solution = timed(model.solve)[1], model.solution
    solved = solution.get_status() in (solution.status.MIP_optimal, solution.status.optimal_tolerance)
    return cone.answer(solved, seconds, solution.get_values() if solution.is_primal_feasible() else None)


def by_scip(cone: Cone, gap: float, limit: float) -> Answer:
    from pyscipopt import Model, quicksum

    (mean, exposures, own), model = cone.scaled, Model()
    model.hideOutput()
    chosen = [model.addVar(vtype="B", obj=cost) for cost in mean.tolist()]

    def total(row):
        return quicksum(value * chosen[column] for column, value in zip(*row, strict=True))

    for row, low, high in zip(entries(cone.matrix), cone.lower.tolist(), cone.upper.tolist(), strict=True):
        model.addCons(max(low, -model.infinity()) <= (total(row) <= min(high, model.infinity())))
    squares = [own[column] * chosen[column] ** 2 for column in np.flatnonzero(own)]
    for row in entries(exposures):
        exposure = model.addVar(lb=None)
        model.addCons(total(row) == exposure)
        squares.append(exposure**2)
    if squares:
        model.addCons(quicksum(squares) <= model.addVar(obj=1) ** 2)
    model.setParams({"limits/time": limit, "limits/gap": gap})
    seconds = timed(model.optimize)[1]
    values = [model.getVal(variable) for variable in chosen] if model.getNSols() else None
    return cone.answer(model.getStatus() in ("optimal", "gaplimit"), seconds, values)


def by_highs(cone: Cone, gap: float, limit: float) -> Answer | None:
    """HiGHS has no cones, so it takes only problems without risk."""
    import highspy

    if cone.objective.deviations.any():
        return None
    model, rows, count = highspy.Highs(), cone.matrix, cone.matrix.shape[1]
    model.silent()
    model.addVars(count, np.zeros(count), np.ones(count))
    model.changeColsCost(count, np.arange(count), cone.objective.mean)
    model.changeColsIntegrality(count, np.arange(count), np.ones(count, dtype=np.uint8))
    model.addRows(rows.shape[0], cone.lower, cone.upper, rows.nnz, rows.indptr[:-1], rows.indices, rows.data)
    for name, value in (("time_limit", float(limit)), ("mip_rel_gap", gap)):
        model.setOptionValue(name, value)
    seconds, solution = timed(model.run)[1], model.getSolution()
    solved = model.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return cone.answer(solved, seconds, solution.col_value if solution.value_valid else None)


PEERS = {"cplex": by_cplex, "scip": by_scip, "highs": by_highs}
