"""MFW, the thesis's Algorithm 6, for sets whose linear relaxation has fractional vertices."""

from collections.abc import Callable

import numpy as np

from pierra_dist.model.arrays import Indices
from pierra_dist.model.feasible import Region
from pierra_dist.model.objective import Objective
from pierra_dist.model.settings import Settings
from pierra_dist.primal.walk import Walk

_WORTH_A_STEP = 1e-3


def mean_frank_wolfe(
    objective: Objective, region: Region, settings: Settings, stop: Callable[[], object] = bool
) -> Indices | None:
    """Frank-Wolfe with a line search, and then the positions of the rounded mean of the vertices that it met.

    As printed, it starts at a random vertex and ends at a gain below the settings' tolerance. Otherwise it starts at
    the nominal vertex and ends far sooner, and leaves independent costs to their exact method. None in that case, if
    the region has no such relaxation, or if the rounding fails.
    """
    printed = settings.frank_wolfe == "printed"
    first = np.random.default_rng(settings.start_seed).random(len(region.items)) if printed else objective.mean
    if (objective.is_independent and not printed) or (point := region.relaxed(first)) is None:
        return None
    walk, vertices, count = Walk(objective, point), np.zeros(len(point)), 0
    size = float((abs(objective.mean) + objective.deviations) @ point) or 1.0
    least_gain = settings.frank_wolfe_tolerance if printed else _WORTH_A_STEP * size
    while count < settings.frank_wolfe_iterations and not stop():
        if (vertex := region.relaxed(walk.gradient())) is None:
            break
        vertices, count = vertices + vertex, count + 1
        if walk.towards(vertex) < least_gain:
            break
    return region.rounded(vertices / count if count else point)
