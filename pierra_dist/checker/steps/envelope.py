"""The step for independent costs: lines below the means, in the plane of mean and variance.

If S is diagonal by cost, x'Sx ≥ w = d'x for its diagonal d, since items with a cost are binary. So a bound L on
(μ + θ·d)'x gives g ≥ L + sqrt(w) − θ·w. That is concave in w, and on a range of w it is least at an end.
"""

import numpy as np

from pierra_dist.checker.fields import Fields
from pierra_dist.checker.rounding import FLOOR, Vector, below, gamma
from pierra_dist.checker.steps.scope import Scope


def check_envelope(step: Fields, scope: Scope) -> Vector:
    """Line i is used for w from starts[i] to starts[i + 1]. The last line has no end, so its slope must be 0."""
    costs, lines = scope.costs, step.parts("multipliers")
    slopes, starts = (step.reals(key, (len(lines),), 0) for key in ("slopes", "starts"))
    if not lines or starts[0] != 0 or (np.diff(starts) < 0).any():
        step.reject("starts", "they must rise from 0")
    if slopes[-1] != 0:
        step.reject("slopes", "the last must be 0")
    if costs.omega and not costs.covariance.is_diagonal:
        step.reject("kind", "this step needs independent costs, but the covariance is not diagonal")
    mean, variances = costs.mean[scope.items], costs.by_item(costs.covariance.variances)[scope.items]
    variances = np.maximum(variances * costs.omega * costs.omega * (1 - gamma(4)) - FLOOR**2, 0)
    least = np.full(1 + len(scope.dropped), np.inf)
    for slope, start, end, line in zip(slopes, starts, [*starts[1:], starts[-1]], lines, strict=True):
        cost = below(mean + slope * variances, abs(mean) + slope * variances, 2) if slope else mean
        linear = scope.linear_bounds(cost, line)
        for root, fall in ((np.sqrt(variance), slope * variance) for variance in (start, end)):
            least = np.minimum(least, below(linear + (root - fall), abs(linear) + root + fall, 4))
    return least
