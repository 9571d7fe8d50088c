"""Where the tree's next unit of work runs.

Small subproblems run whole on the workers, side by side, because a round of tasks costs more than one of their steps.
"""

import time
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from pierra_dist.bounds.incumbent import Incumbent
from pierra_dist.bounds.method import Context, Subproblem
from pierra_dist.model.settings import Settings
from pierra_dist.parallel.crew import Abandoned, Crew, Member
from pierra_dist.search.tree import Tree
from pierra_dist.support.arrays import Indices
from pierra_dist.support.threads import one_blas_thread

_BUDGET = 4_000_000
"""The work in one task, which is about half a second's. A unit of work counts (order + 200)²."""
_MOST_PER_TASK = 8
_FIRST_BRANCHES = 16
"""A search with fewer branches than this is over before a round on the workers would be."""
_GRACE_SECONDS = 3.0


def advance(tree: Tree, most_steps: int) -> None:
    """Do one unit of work here, or a round of them on the workers."""
    part, context = tree.peek(), tree.context
    assert part is not None
    if not is_small(part, context.settings):
        tree.work(most_steps)
        return
    waiting = len(tree.begun) + len(tree.waiting) if tree.branches >= _FIRST_BRANCHES else 1
    with suppress(Abandoned), one_blas_thread():
        if (crew := context.workers.crew_for_subproblems(min(waiting, most_steps), context.stopped)) is None:
            tree.work(most_steps)
        else:
            _spread(tree, crew, most_steps)


def is_small(part: Subproblem, settings: Settings) -> bool:
    return len(part.region.items) < 798 and settings.block_rows is None


def _spread(tree: Tree, crew: Crew, most_steps: int) -> None:
    """Deal the next small subproblems out to the workers, and graft on what comes back."""
    parts: list[Subproblem] = []
    context = tree.context
    while len(parts) < crew.size * _MOST_PER_TASK and (part := tree.peek()) and is_small(part, context.settings):
        for state in part.states.values():
            state.pack(part)
        parts.append(tree.take())
    works = []
    for hand in (parts[rank :: crew.size] for rank in range(crew.size)):
        best = context.best.narrowed(np.unique(np.concatenate([part.region.items for part in hand or parts])))
        steps = most_steps // min(crew.size, len(parts))
        works.append(partial(_explore, best, context.settings, hand, steps, context.seconds_left()))
    try:
        grown = crew.run_each("subproblems", works, context.stopped, _GRACE_SECONDS)
    except BaseException:
        for part in parts:
            tree.place(part)
        raise
    for solution, cost, branch in grown:
        if cost < context.best.cost:
            context.best.offer_items(solution)
        _graft(tree, branch)


def _explore(
    best: Incumbent, settings: Settings, parts: list[Subproblem], most_steps: int, seconds: float, member: Member
) -> tuple[Indices, float, Tree]:
    spent, deadline = 0, time.monotonic() + seconds
    tree = Tree(Context(best, settings, lambda: time.monotonic() > deadline, lambda: deadline - time.monotonic()))
    for given in parts:
        tree.place(given)
    while (part := tree.peek()) and tree.iterations < most_steps:
        spent += (len(part.region.items) + 200) ** 2
        tree.work(most_steps - tree.iterations)
        if spent > _BUDGET or tree.context.stopped():
            break
    return best.solution, best.cost, replace(tree, context=None)  # type: ignore[arg-type]


def _graft(tree: Tree, branch: Tree) -> None:
    for path, node in branch.nodes.items():
        if (known := tree.nodes.setdefault(path, node)) is not node:
            known.add(node.steps)
            known.split = node.split
    for key, bound in branch.root_bounds.items():
        tree.root_bounds[key] = max(bound, tree.root_bounds.get(key, bound))
    tree.floor = min(tree.floor, branch.floor)
    tree.iterations += branch.iterations
    tree.branches += branch.branches
    for part in branch.leaves:
        tree.place(part)
