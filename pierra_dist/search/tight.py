"""The default search: branch and bound over Frank-Wolfe, screening and the tight SDP, wherever each runs best."""

import math
import sys
from collections import deque
from contextlib import suppress
from typing import Any

from pierra_dist.model.arrays import Document
from pierra_dist.model.feasible import FeasibleSet, Region
from pierra_dist.model.result import Status
from pierra_dist.model.threads import one_blas_thread
from pierra_dist.sdp.batches import Batches
from pierra_dist.sdp.blocks import Abandoned, Inline
from pierra_dist.sdp.sizes import BLOCKED_ORDER, BYTES_PER_ENTRY, QUICK_ORDER, SMALL_ORDER
from pierra_dist.search.ascent import Venue
from pierra_dist.search.incumbent import Incumbent
from pierra_dist.search.runtime import Runtime
from pierra_dist.search.spread import in_memory, is_small, spread
from pierra_dist.search.subproblem import Subproblem
from pierra_dist.search.tree import Tree, new_node

_ENTRIES_PER_ADVANCE = 1.3e8
"""Steps times order² between two chances to stop: a second or two."""
_LAST_STEPS = 25
"""The steps up to the next look, and the time of a certificate there, with some to spare."""
_COUNTERS = ("floor", "root_sdp_bound", "iterations", "subproblems")


class TightSearch:
    def __init__(self, tree: Tree, runtime: Runtime, linear_bound: float, items_left: int) -> None:
        self._tree, self._runtime, self._linear_bound = tree, runtime, linear_bound
        self.items_left = items_left
        self._step_seconds: deque[float] = deque(maxlen=3)

    @classmethod
    def begin(cls, region: Region, best: Incumbent, runtime: Runtime) -> "TightSearch":
        """DFW and the first screening, in this process."""
        tree, root = Tree(best, runtime.settings), Subproblem("", region)
        tree.nodes[""] = new_node("", region.items)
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
            with one_blas_thread() if leaf.order < SMALL_ORDER else suppress(Abandoned):
                self._work_on(leaf, min(steps, max(int(_ENTRIES_PER_ADVANCE / leaf.order**2), 1)))
        self.items_left = len((tree.peek() or leaf).region.items)

    def conclude(self, hurried: bool) -> None:
        for leaf in self._tree.begun:
            if leaf.ascent is not None and not (hurried and leaf.order > QUICK_ORDER):
                with suppress(Abandoned):
                    self._certify_aside(leaf)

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

    def _work_on(self, leaf: Subproblem, most_steps: int) -> None:
        """A large SDP is certified at its last looks before the time limit: afterwards that would take too long."""
        runtime, limit = self._runtime, self._runtime.settings.time_limit
        started, before = runtime.elapsed, leaf.iterations
        self._tree.work(self._venue, most_steps, runtime.interrupted)
        if limit is None or leaf.order <= QUICK_ORDER or leaf.iterations == before:
            return
        self._step_seconds.append((runtime.elapsed - started) / (leaf.iterations - before))
        late = limit - runtime.elapsed < _LAST_STEPS * min(self._step_seconds)
        if late and leaf in self._tree.begun and leaf.has_news(self._tree.best.cost):
            self._certify_aside(leaf)

    def _certify_aside(self, leaf: Subproblem) -> None:
        """The run may go on or be resumed, and should then take the path that it would have taken."""
        assert leaf.ascent is not None
        terms, warm = dict(leaf.ascent.terms), leaf.warm
        leaf.certify(self._tree.best, self._tree.settings)
        leaf.ascent.terms, leaf.warm = terms, warm
        self._tree.collect(leaf)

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
        stopped = runtime.interrupted if leaf.order > QUICK_ORDER else None
        return Venue(executor, runtime.journal, runtime.settings.block_rows, stopped)
