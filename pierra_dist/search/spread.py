"""Small subproblems run whole on the workers, side by side: a round of tasks costs more than one of their steps."""

import pickle
import time
from dataclasses import replace

import numpy as np

from pierra_dist.model.settings import Settings
from pierra_dist.sdp.blocks import Executor, Inline
from pierra_dist.sdp.sizes import SMALL_ORDER
from pierra_dist.search.ascent import Venue
from pierra_dist.search.journal import Unsaved
from pierra_dist.search.subproblem import Subproblem
from pierra_dist.search.tree import Tree, needed_steps

_BUDGET = 4_000_000
"""The work in one task, about half a second's. A unit of work counts (order + 200)²."""
_MOST_PER_TASK = 8


def is_small(leaf: Subproblem, settings: Settings) -> bool:
    return leaf.order < SMALL_ORDER and settings.block_rows is None


def in_memory(leaf: Subproblem) -> Venue:
    if leaf.warm is not None and not all(isinstance(panel, np.ndarray) for panel in leaf.warm.panels):
        leaf.warm = leaf.warm.in_memory(leaf.region.items)
    return Venue(Inline(), Unsaved())


def spread(tree: Tree, executor: Executor, most_steps: int, seconds: float) -> None:
    """One round: deal the next small subproblems out to the workers, and graft on what comes back."""
    leaves: list[Subproblem] = []
    width = min(executor.width, most_steps)
    while len(leaves) < width * _MOST_PER_TASK and (leaf := tree.peek()) and is_small(leaf, tree.settings):
        in_memory(leaf)
        leaves.append(tree.take())
    hands = [leaves[start::width] for start in range(min(width, len(leaves)))]
    tasks = []
    for place, hand in enumerate(hands):
        best = tree.best.narrowed(np.unique(np.concatenate([leaf.region.items for leaf in hand])))
        # As bytes, so that a task that runs twice starts from the same subproblems twice.
        parcel = executor.share(pickle.dumps((best, tree.settings, hand)), place)
        tasks.append(executor.task("subproblems", _explore, parcel, most_steps // len(hands), seconds, block=place))
    try:
        grown = executor.fetch(*tasks)
    except BaseException:
        for leaf in leaves:
            tree.place(leaf)
        raise
    for branch in map(pickle.loads, grown):
        _graft(tree, branch)


def _explore(parcel: bytes, most_steps: int, seconds: float) -> bytes:
    best, settings, leaves = pickle.loads(parcel)
    tree, spent, deadline = Tree(best, settings), 0, time.monotonic() + seconds
    for leaf in leaves:
        tree.place(leaf)
    while (leaf := tree.peek()) and tree.iterations < most_steps:
        spent += (leaf.order + 200) ** 2
        tree.work(in_memory, most_steps - tree.iterations, bool)
        if spent > _BUDGET or time.monotonic() > deadline:
            break
    return pickle.dumps(replace(tree, best=replace(best, objective=None)))


def _graft(tree: Tree, branch: Tree) -> None:
    if branch.best.cost < tree.best.cost:
        tree.best.offer_items(branch.best.solution)
    for path, node in branch.nodes.items():
        if (known := tree.nodes.setdefault(path, node)) is not node:
            known.update(steps=needed_steps(known["steps"] + node["steps"]), split=node["split"])
    tree.floor = min(tree.floor, branch.floor)
    tree.iterations += branch.iterations
    tree.subproblems += branch.subproblems
    if branch.root_sdp_bound is not None:
        tree.root_sdp_bound = branch.root_sdp_bound
    for leaf in branch.leaves:
        tree.place(leaf)
