"""Where the tree's next unit of work runs.

Small subproblems run whole on the workers, side by side, because a round of tasks costs more than one of their steps.
"""

import pickle
import time
from contextlib import nullcontext
from dataclasses import replace

import numpy as np

from pierra_dist.bounds.method import Context, Subproblem
from pierra_dist.bounds.semidefinite import bring_into_memory, is_small, order_of
from pierra_dist.model.threads import one_blas_thread
from pierra_dist.sdp.blocks import Executor, Inline
from pierra_dist.sdp.sizes import SMALL_ORDER
from pierra_dist.search.tree import Tree

_BUDGET = 4_000_000
"""The work in one task, which is about half a second's. A unit of work counts (order + 200)²."""
_MOST_PER_TASK = 8


def advance(tree: Tree, most_steps: int) -> None:
    """Do one unit of work here, or a round of them on the workers."""
    part, context = tree.peek(), tree.context
    assert part is not None
    if is_small(part, context.settings) and not isinstance(workers := context.workers.executor(order_of(part)), Inline):
        _spread(tree, workers, most_steps)
    else:
        with one_blas_thread() if order_of(part) < SMALL_ORDER else nullcontext():
            tree.work(most_steps)


def _spread(tree: Tree, executor: Executor, most_steps: int) -> None:
    """Deal the next small subproblems out to the workers, and graft on what comes back."""
    parts: list[Subproblem] = []
    width, settings, seconds = min(executor.width, most_steps), tree.context.settings, tree.context.seconds_left()
    while len(parts) < width * _MOST_PER_TASK and (part := tree.peek()) and is_small(part, settings):
        bring_into_memory(part)
        parts.append(tree.take())
    hands = [parts[start::width] for start in range(min(width, len(parts)))]
    tasks = []
    for place, hand in enumerate(hands):
        best = tree.context.best.narrowed(np.unique(np.concatenate([part.region.items for part in hand])))
        # They go as bytes, so that a task that runs twice starts from the same subproblems twice.
        parcel = executor.share(pickle.dumps((best, settings, hand)), place)
        tasks.append(executor.task("subproblems", _explore, parcel, most_steps // len(hands), seconds, block=place))
    try:
        grown = executor.fetch(*tasks)
    except BaseException:
        for part in parts:
            tree.place(part)
        raise
    for solution, cost, branch in map(pickle.loads, grown):
        if cost < tree.context.best.cost:
            tree.context.best.offer_items(solution)
        _graft(tree, branch)


def _explore(parcel: bytes, most_steps: int, seconds: float) -> bytes:
    best, settings, parts = pickle.loads(parcel)
    spent, deadline = 0, time.monotonic() + seconds
    tree = Tree(Context(best, settings, lambda: time.monotonic() > deadline, lambda: deadline - time.monotonic()))
    for part in parts:
        tree.place(part)
    while (part := tree.peek()) and tree.iterations < most_steps:
        spent += (order_of(part) + 200) ** 2
        tree.work(most_steps - tree.iterations)
        if spent > _BUDGET or tree.context.stopped():
            break
    return pickle.dumps((best.solution, best.cost, replace(tree, context=None)))  # type: ignore[arg-type]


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
