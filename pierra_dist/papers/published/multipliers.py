"""From an iteration's multipliers to a certified bound on SDP (18).

Every feasible Z has z ≥ 0, 0 ≤ x ≤ 1 and Ax = b, so any multipliers π of the flow rows show that
M•Z ≥ b'π + Σ min(μ − A'π, 0), and no eigenvalue needs checking.
"""

import numpy as np

from pierra_dist.model.region import Equations
from pierra_dist.support.arrays import Vector


def best_multiple(equations: Equations, mean: Vector, multipliers: Vector) -> Vector:
    """The tπ, t ≥ 0, that proves the most. Far from feasibility, an iteration's π is much too long.

    The bound is concave in t. With v = A'π, its slope falls by |vₑ| at each t = μₑ/vₑ.
    """
    charged = multipliers @ equations.matrix
    negative_at_first = (mean < 0) | ((mean == 0) & (charged > 0))
    slope = equations.right @ multipliers - charged[negative_at_first].sum()
    turning = np.flatnonzero(np.sign(mean) * np.sign(charged) > 0)
    if not (slope > 0 and len(turning)):
        return np.zeros_like(multipliers)
    with np.errstate(over="ignore"):
        corners = mean[turning] / charged[turning]
    order = np.argsort(corners)
    top = min(int(np.searchsorted(np.cumsum(abs(charged[turning[order]])), slope)), len(order) - 1)
    return np.asarray(corners[order[top]] * multipliers)
