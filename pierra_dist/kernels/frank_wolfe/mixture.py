"""The best mix of a few points: Frank-Wolfe's line search and its corrective step."""

import math

import numpy as np

from pierra_dist.support.arrays import Matrix, Vector


def best_mixture(means: Vector, gram: Matrix, weights: Vector) -> Vector:
    """Lower m'w + sqrt(w'Gw) over the simplex, from `weights`, whose last entry is 0 and belongs to a new point.

    An exact line search towards the new point comes first. Wolfe's minor cycles then minimise over all the points.
    """
    searched = _line_search(means, gram, weights)
    try:
        corrected = _minor_cycles(means, gram, searched.copy())
    except np.linalg.LinAlgError:
        return searched
    return corrected if _value(means, gram, corrected) <= _value(means, gram, searched) else searched


def _value(means: Vector, gram: Matrix, weights: Vector) -> float:
    return float(means @ weights + math.sqrt(max(float(weights @ gram @ weights), 0)))


def _line_search(means: Vector, gram: Matrix, weights: Vector) -> Vector:
    """The step t in [0, 1] that minimises d·t + sqrt(a·t² + 2b·t + c)."""
    direction = -weights
    direction[-1] += 1
    d, a = float(means @ direction), float(direction @ gram @ direction)
    b, c = float(weights @ gram @ direction), float(weights @ gram @ weights)
    step = -(b + d * math.sqrt(max(a * c - b * b, 0) / (a - d * d))) / a if a > d * d else float(d < 0)
    return np.asarray(weights + min(max(step, 0), 1) * direction)


def _minor_cycles(means: Vector, gram: Matrix, weights: Vector) -> Vector:
    """Head for the minimum over the affine hull of the points in use, and drop each whose weight reaches 0."""
    means = means - means.min()
    gram = gram + np.diag(1e-14 * gram.diagonal())
    while len(used := np.flatnonzero(weights > 0)) > 1:
        m = means[used]
        p, q = np.linalg.solve(gram[used[:, None], used], np.stack([np.ones(len(used)), m], axis=1)).T
        # Stationary points are w = p/Σp + z·d, where z is the risk, and exist while the mean falls slower than z grows.
        direction = p * (q.sum() / p.sum()) - q
        room = p.sum() * (1 + m @ direction)
        reach = math.inf
        if room > 0:
            direction, reach = p / p.sum() + direction / math.sqrt(room) - weights[used], 1.0
        falling = np.flatnonzero(direction < 0)
        limits = weights[used[falling]] / -direction[falling]
        if not len(falling) or limits.min() >= reach:
            weights[used] += direction if reach == 1 else 0
            break
        weights[used] += limits.min() * direction
        weights[used[falling[limits.argmin()]]] = 0
    weights = np.maximum(weights, 0)
    return np.asarray(weights / weights.sum())
