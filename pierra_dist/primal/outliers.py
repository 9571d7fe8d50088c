"""A tangent that screens out the items whose deviation dwarfs a whole solution's.

A sliver of such an item hedges the others in the relaxation, so Frank-Wolfe's tangent is flat along it, and keeps it.
"""

import numpy as np

from pierra_dist.model.feasible import Region
from pierra_dist.model.objective import Objective
from pierra_dist.primal.tangent import Tangent, tangent_at

_DWARFS = 4.0
_MOST_OUTLIERS = 500


def outlier_tangent(objective: Objective, region: Region, risk: float) -> Tangent | None:
    """At the mix of those items that is hedged best, in units of their deviations: there each has a steep slope.

    `risk` is about the most that a solution of interest can have. None if no item is that much riskier.
    """
    deviations = objective.deviations
    widest = np.argsort(-deviations)[:_MOST_OUTLIERS]
    if not len(outliers := widest[deviations[widest] > _DWARFS * max(risk, 0)]):
        return None
    from scipy.optimize import nnls

    sizes = deviations[outliers]
    values, axes = np.linalg.eigh(objective.over(outliers).rows(np.arange(len(sizes))) / sizes / sizes[:, None])
    root = np.sqrt(np.maximum(values, 0))[:, None] * axes.T
    try:
        mix = nnls(np.vstack([root, np.ones(len(sizes))]), np.append(np.zeros(len(sizes)), 1))[0]
    except RuntimeError:
        return None
    point = np.zeros(len(deviations))
    point[outliers] = mix * (sizes.min() / sizes)
    return tangent_at(objective, region, point)
