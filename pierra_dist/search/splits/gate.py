"""Split routes at a gate in the middle of the trip. kernels/depth_first/gates.py explains the idea."""

import numpy as np

from pierra_dist.bounds.method import Context, Subproblem
from pierra_dist.kernels.depth_first.gates import find_gate
from pierra_dist.kernels.depth_first.searcher import graph_of
from pierra_dist.kernels.frank_wolfe.descent import frank_wolfe
from pierra_dist.kernels.frank_wolfe.tangent import best_tangent_at
from pierra_dist.model.region import HasGraph
from pierra_dist.search.splits.split import Split
from pierra_dist.support.arrays import EPS
from pierra_dist.support.compiled import is_ready

_MOST_INTERPRETED = 1000
_LEAST_LOSS = 0.02
"""Each branch must lose this much of the relaxed solution's weight, or it would be no easier than its parent."""


def split_at_gate(part: Subproblem, context: Context) -> Split | None:
    region, point, cutoff = part.region, part.point, context.best.cutoff
    objective = context.best.objective_on(region)
    if not isinstance(region, HasGraph):
        return None
    assert point is not None
    if part.iterations:  # The tangent at an SDP's solution proves much less than the one at Frank-Wolfe's.
        descent = frank_wolfe(objective, region, lambda lower, value, _: value - lower < 0.02 * abs(cutoff - value))
        tangent = best_tangent_at(objective, region, descent.point, descent.smoothing)
    else:
        tangent = best_tangent_at(objective, region, point)
    value, count = tangent.bound.value, len(region.items)
    room = cutoff - value + 8 * EPS * (count + 8) * (abs(cutoff) + abs(value))
    is_compiled = count > _MOST_INTERPRETED and is_ready(find_gate, context.seconds_left())
    weights = np.where(point > 1e-3, point, 0.0).astype(float)
    gate, through = (find_gate if is_compiled else find_gate.interpreted)(
        graph_of(*region.digraph()), weights, np.array(tangent.cost), tangent.bound.reduced, float(room)
    )
    kept = ~gate, np.isfinite(through)
    if min(weights[~mask].sum() for mask in kept) < _LEAST_LOSS:
        return None
    return Split({"gate": region.items[gate], "tangent": tangent.step.document()}, kept)
