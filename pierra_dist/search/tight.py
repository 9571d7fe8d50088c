"""The default search: branch and bound over Frank-Wolfe, screening and the tight SDP, wherever each runs best."""

import math
import sys
from contextlib import nullcontext
from typing import Any

from pierra_dist.model.arrays import Document
from pierra_dist.model.feasible import FeasibleSet, Region
from pierra_dist.model.result import Status
from pierra_dist.model.threads import one_blas_thread
from pierra_dist.sdp.batches import Batches
from pierra_dist.sdp.blocks import Inline
from pierra_dist.sdp.lift import SMALL_ORDER
from pierra_dist.sdp.splitting import BYTES_PER_ENTRY
from pierra_dist.search.ascent import Venue
from pierra_dist.search.incumbent import Incumbent
from pierra_dist.search.runtime import Runtime
from pierra_dist.search.spread import in_memory, is_small, spread
from pierra_dist.search.subproblem import Subproblem
from pierra_dist.search.tree import Tree

_ENTRIES_PER_ADVANCE = 1.3e8
"""Steps times order² between two chances to stop: a second or two."""
_QUICK_ORDER = 2000
"""Up to this order a certificate takes less than a second."""
BLOCKED_ORDER = 2500
"""Below this order a round of tasks costs more than a second worker saves."""
_COUNTERS = ("floor", "root_sdp_bound", "iterations", "subproblems")


class TightSearch:
    def __init__(self, tree: Tree, runtime: Runtime, linear_bound: float, items_left: int) -> None:
        self._tree, self._runtime, self._linear_bound = tree, runtime, linear_bound
        self.items_left = items_left

    @classmethod
    def begin(cls, region: Region, best: Incumbent, runtime: Runtime) -> "TightSearch":
        """DFW and the first screening, in this process."""
        tree, root = Tree(best, runtime.settings), Subproblem("", region)
        tree.nodes[""] = {"path": "", "items": region.items, "steps": [], "split": None}
        root.linearise(best, runtime.settings, runtime.interrupted)
        linear_bound = max((step["value"] for step in root.steps), default=root.bound)
        tree.place(root)
        return cls(tree, runtime, linear_bound, len(root.region.items))

    @classmethod
    def resume(cls, feasible: FeasibleSet, best: Incumbent, runtime: Runtime, state: Document) -> "TightSearch":
        nodes = {node["path"]: dict(node) for node in state["nodes"]}
        tree = Tree(best, runtime.settings, nodes, **{name: state[name] for name in _COUNTERS})
        for document in state["leaves"]:
            leaf = Subproblem.from_document(feasible, document)
            if leaf.iterations and (state["gap"], state["branching"]) != (tree.settings.gap, tree.settings.branching):
                leaf.ended = None
            tree.place(leaf)
        return cls(tree, runtime, state["linear_bound"], state["items_left"])

    @property
    def iterations(self) -> int:
        return self._tree.iterations

    @property
    def subproblems(self) -> int:
        return self._tree.subproblems + 1

    @property
    def lower_bound(self) -> float:
        return self._tree.lower_bound

    @property
    def ended(self) -> Status | None:
        return self._tree.ended

    @property
    def bounds(self) -> dict[str, float | None]:
        return {"frank_wolfe": self._linear_bound, "sdp": self._tree.root_sdp_bound}

    @property
    def extras(self) -> dict[str, Any]:
        return {}

    def advance(self) -> None:
        tree, runtime, limits = self._tree, self._runtime, self._runtime.settings
        leaf = tree.peek()
        assert leaf is not None
        steps = sys.maxsize if limits.max_iterations is None else limits.max_iterations - tree.iterations
        if is_small(leaf, limits) and not isinstance(executor := runtime.workers.executor(leaf.order), Inline):
            spread(
                tree, executor, steps, math.inf if limits.time_limit is None else limits.time_limit - runtime.elapsed
            )
        else:
            steps = min(steps, max(int(_ENTRIES_PER_ADVANCE / leaf.order**2), 1))
            with one_blas_thread() if leaf.order < SMALL_ORDER else nullcontext():
                tree.work(self._venue, steps, runtime.interrupted)
        self.items_left = len((tree.peek() or leaf).region.items)

    def conclude(self, hurried: bool) -> None:
        tree = self._tree
        for leaf in tree.begun:
            if leaf.ascent is not None and not (hurried and leaf.order > _QUICK_ORDER):
                # The run may be resumed, and should then go on as if it had not stopped.
                terms, warm = dict(leaf.ascent.terms), leaf.warm
                leaf.certify(tree.best, tree.settings)
                leaf.ascent.terms, leaf.warm = terms, warm
                tree.collect(leaf)

    def document(self) -> Document:
        tree = self._tree
        return {name: getattr(tree, name) for name in _COUNTERS} | {
            "nodes": self.tree(),
            "leaves": [leaf.document() for leaf in tree.leaves],
            "linear_bound": self._linear_bound,
            "items_left": self.items_left,
            "gap": tree.settings.gap,
            "branching": tree.settings.branching,
        }

    def tree(self) -> list[Document]:
        return [dict(node) for node in self._tree.nodes.values()]

    def _venue(self, leaf: Subproblem) -> Venue:
        runtime = self._runtime
        if is_small(leaf, runtime.settings):
            return in_memory(leaf)
        executor = runtime.workers.executor(leaf.order)
        if leaf.ascent is None and not (leaf.path or leaf.trail):
            needed = BYTES_PER_ENTRY * leaf.order**2
            runtime.workers.require_memory(executor, needed, f"the SDP of order {leaf.order:,}")
        if leaf.order < BLOCKED_ORDER and runtime.settings.block_rows is None and not isinstance(executor, Inline):
            executor = Batches(executor)
        return Venue(executor, runtime.journal, runtime.settings.block_rows)
