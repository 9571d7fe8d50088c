"""Branch and bound: the subproblems that are left, and the proof of all that is done."""

import heapq
import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from pierra_dist.model.arrays import Document, Indices, Mask
from pierra_dist.model.result import Status
from pierra_dist.model.settings import Settings
from pierra_dist.search.ascent import Venue
from pierra_dist.search.incumbent import Incumbent
from pierra_dist.search.subproblem import Subproblem


@dataclass
class Tree:
    best: Incumbent
    settings: Settings
    nodes: dict[str, Document] = field(default_factory=dict)
    """The certificate's nodes by path."""
    begun: list[Subproblem] = field(default_factory=list)
    waiting: list[tuple[float, str, Subproblem]] = field(default_factory=list)
    """A heap by bound. Those within the gap stay in it, so that a smaller gap can be asked for later."""
    stuck: list[Subproblem] = field(default_factory=list)
    """Neither bounded nor split any further."""
    floor: float = math.inf
    """The least bound of the subproblems that are gone."""
    root_sdp_bound: float | None = None
    iterations: int = 0
    subproblems: int = 0

    @property
    def leaves(self) -> list[Subproblem]:
        return [*self.begun, *self.stuck, *(leaf for *_, leaf in self.waiting)]

    @property
    def lower_bound(self) -> float:
        bounds = [leaf.bound for leaf in self.begun + self.stuck] + [bound for bound, *_ in self.waiting[:1]]
        return min(self.best.cost, self.floor, *bounds)

    @property
    def ended(self) -> Status | None:
        if self.peek() is not None:
            return None
        return "converged" if self.stuck and all(leaf.ended == "converged" for leaf in self.stuck) else "stalled"

    def peek(self) -> Subproblem | None:
        """The subproblem to work on next: one that is begun, or else the one with the least bound."""
        if self.begun:
            return self.begun[-1]
        if self.waiting and not self.settings.closes(self.best.cost, self.waiting[0][0]):
            return self.waiting[0][2]
        return None

    def take(self) -> Subproblem:
        return self.begun.pop() if self.begun else heapq.heappop(self.waiting)[2]

    def work(self, venue: Callable[[Subproblem], Venue], most_steps: int, stopped: Callable[[], object]) -> None:
        """One unit of work on the next subproblem."""
        leaf = self.take()
        before = leaf.iterations
        try:
            if leaf.point is None:
                leaf.linearise(self.best, self.settings, stopped)
                self.subproblems += bool(leaf.path and (leaf.point is not None or leaf.ended))
            else:
                leaf.climb(self.best, self.settings, venue(leaf), most_steps)
        finally:
            self.iterations += leaf.iterations - before
            self.place(leaf)

    def place(self, leaf: Subproblem) -> None:
        """Collect a subproblem's proof, and file it by what it needs next."""
        self.collect(leaf)
        if leaf.ended == "optimal" or leaf.bound >= self.best.cost:
            self.floor = min(self.floor, leaf.bound)
        elif self.settings.closes(self.best.cost, leaf.bound) or (leaf.point is None and not leaf.ended):
            leaf.ascent = leaf.saved = None
            heapq.heappush(self.waiting, (leaf.bound, leaf.path, leaf))
        elif leaf.ended is None:
            self.begun.append(leaf)
        elif not (self.settings.branching and self._split(leaf)):
            leaf.ascent = leaf.saved = None
            self.stuck.append(leaf)

    def collect(self, leaf: Subproblem) -> None:
        node = self.nodes.setdefault(leaf.path, new_node(leaf.path, None))
        node["steps"] = needed_steps(node["steps"] + leaf.steps)
        leaf.steps = []
        if not leaf.path and leaf.sdp_bound is not None:
            self.root_sdp_bound = leaf.sdp_bound

    def _split(self, leaf: Subproblem) -> bool:
        region = leaf.region
        assert leaf.point is not None
        if (item := region.branching_item(leaf.point)) is None:
            return False
        self.nodes[leaf.path]["split"] = int(region.items[item])
        without: Mask = np.arange(len(region.items)) != item
        forced: Mask = np.ones(len(region.items), dtype=bool)
        forced[region.conflicts()[[item]].indices] = False
        for digit, kept in (("0", without), ("1", forced)):
            smaller, path = region.keep(kept), leaf.path + digit
            items = region.items[:0] if smaller is None else smaller.items
            self.nodes[path] = new_node(path, items)
            if smaller is not None:
                self.place(leaf.child(digit, smaller))
        return True


def new_node(path: str, items: Indices | None) -> Document:
    """Of the certificate. A tree on a worker leaves the items to the one that it is grafted on."""
    return {"path": path, "items": items, "steps": [], "split": None}


def needed_steps(steps: list[Document]) -> list[Document]:
    """Those that screen, and the one with the best bound. An SDP's step is as large as its iterate."""
    best = max(steps, key=lambda step: step["value"], default=None)
    return [step for step in steps if step is best or step["kept"] is not None]
