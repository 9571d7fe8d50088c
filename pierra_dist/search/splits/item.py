"""Split on one item. For routes, that is the busiest arc at the first fork on the way from the source."""

import numpy as np

from pierra_dist.bounds.method import Context, Subproblem
from pierra_dist.model.region import Divisible
from pierra_dist.search.splits.split import Split


def split_on_item(part: Subproblem, context: Context) -> Split | None:
    """One branch lacks the item. The other lacks all that conflict with it, and so holds the solutions with it."""
    region = part.region
    assert part.point is not None
    if not isinstance(region, Divisible) or (item := region.branching_item(part.point)) is None:
        return None
    with_it = np.ones(len(region.items), dtype=bool)
    with_it[region.conflicts()[[item]].indices] = False
    return Split(int(region.items[item]), (np.arange(len(region.items)) != item, with_it))
