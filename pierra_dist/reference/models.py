"""The cone program and the two relaxations. Each family of constraints is one sparse expression.

`solver` is a name from cvxpy.installed_solvers(), by default CVXPY's choice. `options` go to cvxpy.Problem.solve.
"""

from dataclasses import dataclass
from typing import Any, Self

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from pierra_dist.errors import InputError
from pierra_dist.model.objective import Objective
from pierra_dist.model.problem import Problem
from pierra_dist.model.quadratic import Quadratic
from pierra_dist.model.region import HasEquations
from pierra_dist.reference.answer import Answer, ask
from pierra_dist.reference.factor import risk_factor
from pierra_dist.support.arrays import Sparse, Vector


@dataclass(frozen=True, eq=False)
class _Data:
    """Minimise mean'x + ‖factor·x‖ where matrix·x = right, over the region's items."""

    region: HasEquations
    item_count: int
    mean: Vector
    factor: Sparse
    matrix: Sparse
    right: Vector

    @classmethod
    def of(cls, problem: Problem, *, trimmed: bool, takes_quadratic: bool = False) -> Self:
        if not isinstance(problem, Problem):
            raise InputError(f"the reference takes a Problem, not {type(problem).__name__}")
        region = problem.feasible.region() if trimmed else problem.feasible.untrimmed_region()
        if not isinstance(region, HasEquations):
            raise InputError("the reference needs the feasible set's equations, and this set has only an oracle")
        if not len(region.items):
            raise InputError("the problem leaves nothing to choose, so CVXPY would have no variables")
        objective, count = Objective.of(problem).over(region.items), len(problem.feasible.cost_index)
        equations = region.equations
        if isinstance(problem.uncertainty, Quadratic) and not takes_quadratic:
            raise InputError("this model is for uncertain costs; a quadratic cost has only the tight relaxation")
        factor = None if isinstance(problem.uncertainty, Quadratic) else risk_factor(objective)
        return cls(region, count, objective.mean, factor, equations.matrix, equations.right)

    def minimise(self, cost: Any, constraints: list[Any], x: Any, solver: str | None, options: Any) -> Answer:
        return ask(cp.Problem(cp.Minimize(cost), constraints), x, self.region.items, self.item_count, solver, options)


def cone_program(problem: Problem, solver: str | None = None, *, binary: bool = True, **options: Any) -> Answer:
    """The paper's program (7). As there, a route may come with a detached cycle that hedges its risk.

    It needs a solver of mixed-integer cone programs, such as CPLEX or SCIP. With `binary=False` it is the convex
    relaxation that Frank-Wolfe solves.
    """
    data = _Data.of(problem, trimmed=True)
    integral = np.flatnonzero(data.region.binary & binary)
    x = cp.Variable(len(data.mean), bounds=[0, 1], boolean=(integral,) if len(integral) else False)
    z = cp.Variable(nonneg=True)
    constraints = [data.matrix @ x == data.right, cp.SOC(z, data.factor @ x)]
    return data.minimise(data.mean @ x + z, constraints, x, solver, options)


def published_relaxation(problem: Problem, solver: str | None = None, **options: Any) -> Answer:
    """The paper's SDP (18), of order 2m + 4, with Z's corner held at 1.

    A factor of Σ stands in for its root, and y and z are counted in units of the largest deviation. Both change Z by
    a congruence, which leaves the value alone.
    """
    data = _Data.of(problem, trimmed=False)
    count = len(data.mean)
    factor = data.factor if data.factor.shape[0] <= count else sp.csr_array(np.linalg.qr(data.factor.toarray(), "r"))
    factor.resize((count, count))
    unit = float(np.sqrt((factor * factor).sum(axis=0).max())) or 1.0
    lifted = cp.Variable((2 * count + 4,) * 2, PSD=True)
    u, squares = lifted[0, 1:], cp.diag(lifted)[1:]
    x, y, z = u[:count], u[count:-3], u[-3]
    constraints = [
        data.matrix @ x == data.right,  # O
        y == (factor / unit) @ x,  # C
        cp.sum(squares[count:-3]) - squares[-3] + squares[-2] == 0,  # Q
        squares[:count] == x,  # D
        z == squares[-1],  # L
        lifted[0, 0] == 1,
    ]
    return data.minimise(data.mean @ x + unit * z, constraints, x, solver, options)


def tight_relaxation(problem: Problem, solver: str | None = None, **options: Any) -> Answer:
    """Pierra's default SDP, of order m + 2, with no screening and no branching: Y relaxes uu'/ζ for u = (aζ, a, x)."""
    data = _Data.of(problem, trimmed=True, takes_quadratic=True)
    if isinstance(problem.uncertainty, Quadratic):
        return _quadratic_relaxation(data, Objective.of(problem).over(data.region.items), solver, options)
    a, risk_scale = _scales(data)
    lifted = cp.Variable((len(data.mean) + 2,) * 2, PSD=True)
    x, products = lifted[0, 2:] / a, lifted[2:, 2:]
    face = sp.hstack([sp.csr_array(np.outer(data.right, [0, -1 / a])), data.matrix], format="csr")
    binary, pairs = np.flatnonzero(data.region.binary), sp.triu(data.region.conflicts()).tocoo()
    constraints = [face @ lifted == 0, cp.upper_tri(lifted) >= 0, lifted[0, 1] == a**2]
    if len(binary):
        constraints.append(lifted[1, binary + 2] == a * products[binary, binary])
    if pairs.nnz:
        constraints.append(products[pairs.row, pairs.col] == 0)
    variance = cp.sum(cp.multiply(data.factor.T @ data.factor, products))
    cost = data.mean @ x + risk_scale * lifted[0, 0] / (2 * a**2) + variance / (2 * risk_scale)
    return data.minimise(cost, constraints, x, solver, options)


def _quadratic_relaxation(data: _Data, objective: Objective, solver: str | None, options: Any) -> Answer:
    """Y relaxes uu' for u = (1, x)."""
    count = len(data.mean)
    lifted = cp.Variable((count + 1,) * 2, PSD=True)
    x, products = lifted[0, 1:], lifted[1:, 1:]
    face = sp.hstack([sp.csr_array(-data.right[:, None]), data.matrix], format="csr")
    binary, pairs = np.flatnonzero(data.region.binary), sp.triu(data.region.conflicts()).tocoo()
    constraints = [
        face @ lifted == 0,
        cp.upper_tri(lifted) >= 0,
        lifted[0, 0] == 1,
        x[binary] == products[binary, binary],
    ]
    if pairs.nnz:
        constraints.append(products[pairs.row, pairs.col] == 0)
    cost = data.mean @ x + cp.sum(cp.multiply(objective.rows(np.arange(count)), products))
    return data.minimise(cost, constraints, x, solver, options)


def _scales(data: _Data) -> tuple[float, float]:
    """The scales a and z₀, taken from the nominal solution. They help the solver, and do not change the value."""
    solution = data.region.cheapest(data.mean)
    point = np.ones(len(data.mean)) if solution is None else data.region.lifted(solution)
    risk = max(float(np.linalg.norm(data.factor @ point)), 0.05 * abs(float(data.mean @ point)))
    return max(float(np.linalg.norm(point)), 1), risk or 1.0
