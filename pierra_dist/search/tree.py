"""Branch and bound: the subproblems that are left, and the proof of all that is done."""

import heapq
import math
from dataclasses import dataclass, field, replace

from pierra_dist.bounds.method import Context, Method, Subproblem, Verdict
from pierra_dist.model.proof import Node, Step, packed
from pierra_dist.model.region import Divisible, Region
from pierra_dist.model.result import Status
from pierra_dist.parallel.panels import InMemory
from pierra_dist.search.schedule import choose, find_split, method_named, note_verdict

_MOST_WAITING = 40_000_000
"""With about this many items in all waiting subproblems, which is a gigabyte, the search goes depth first instead."""


@dataclass
class Tree:
    context: Context
    nodes: dict[str, Node] = field(default_factory=dict)
    """The certificate's nodes by path."""
    begun: list[Subproblem] = field(default_factory=list)
    """The subproblems on which work has begun. They are finished first, so that few large iterates exist at once."""
    waiting: list[tuple[float, str, Subproblem]] = field(default_factory=list)
    """A heap by bound. Subproblems that are within the gap stay in it, so that a smaller gap can be asked for later."""
    lent: list[Subproblem] = field(default_factory=list)
    """The subproblems of which a worker has a copy, as they were when it got them."""
    stuck: list[Subproblem] = field(default_factory=list)
    """The subproblems that can be neither bounded any better nor split."""
    floor: float = math.inf
    """The least bound of the subproblems that are closed for good."""
    root_bounds: dict[str, float] = field(default_factory=dict)
    """What the methods proved before any branching, under the names by which a result reports them."""
    iterations: int = 0
    branches: int = 0
    """How many subproblems other than the root have been bounded."""

    def work(self, most_steps: int) -> None:
        """Do one unit of work on the next subproblem."""
        part = self.take()
        was_new, steps_before = not part.passed, part.iterations
        try:
            if was_new:
                part.verdict = part.settle_if_single(self.context.best)
            if part.verdict is Verdict.CONTINUE and (row := choose(part, self.context)):
                verdict = row.method.improve(part, replace(self.context, most_steps=most_steps))
                self._note_root_bound(part, row.method)
                note_verdict(part, row, verdict, self.context)
        finally:
            self.iterations += part.iterations - steps_before
            self.branches += bool(part.path and was_new and not self._awaits_first_bound(part))
            self.place(part)

    def place(self, part: Subproblem) -> None:
        """Collect a subproblem's proof, and then close it, queue it or split it."""
        self._collect(part)
        if part.verdict is Verdict.DONE or part.bound >= self.context.best.cost:
            self.floor = min(self.floor, part.bound)
        elif self._is_within_gap(part):
            part.release()
            heapq.heappush(self.waiting, (part.bound, part.path, part))
        elif self._awaits_first_bound(part) and len(self.waiting) * (len(part.region.items) + 200) < _MOST_WAITING:
            heapq.heappush(self.waiting, (part.bound, part.path, part))
        elif self._awaits_first_bound(part) or (part.verdict is Verdict.CONTINUE and choose(part, self.context)):
            self.begun.append(part)
        elif not self._split(part):
            part.release()
            self.stuck.append(part)

    def plant(self, region: Region) -> Subproblem:
        """Start with the whole problem, and let the quick methods work on it."""
        root, context = Subproblem("", region), self.context
        self.nodes[""] = Node("", packed(region.items))
        self.place(root)
        self.work(0)  # even a run that is stopped at once has a bound
        while self.peek() is root and not context.stopped() and (row := choose(root, context)) and row.quick:
            self.work(0)
        return root

    def conclude(self, hurried: bool) -> None:
        """Let each method prove what its last steps gained."""
        for part in self.begun:
            for method in map(method_named, list(part.states)):
                method.conclude(part, self.context, hurried)
                self._note_root_bound(part, method)
                self._collect(part)

    def peek(self) -> Subproblem | None:
        """The subproblem to work on next: one that is begun, or else the one with the least bound."""
        if self.begun:
            return self.begun[-1]
        if self.waiting and not self._is_within_gap(self.waiting[0][2]):
            return self.waiting[0][2]
        return None

    def take(self) -> Subproblem:
        return self.begun.pop() if self.begun else heapq.heappop(self.waiting)[2]

    def lend(self) -> Subproblem:
        self.lent.append(self.take())
        return self.lent[-1]

    def take_back(self, parts: list[Subproblem]) -> None:
        for part in parts:
            self.lent.remove(part)
            self.place(part)

    def graft(self, parts: list[Subproblem], branch: "Tree") -> None:
        """Replace subproblems that were lent by the tree that a worker has grown from them."""
        for path, node in branch.nodes.items():
            node.steps = [self._shelved(step) for step in node.steps]
            if (known := self.nodes.setdefault(path, node)) is not node:
                known.add(node.steps)
                known.split = node.split
        self.lent = [part for part in self.lent if part not in parts]
        self.floor = min(self.floor, branch.floor)
        self.iterations += branch.iterations
        self.branches += branch.branches
        for part in branch.leaves:
            self.place(part)

    @property
    def open_count(self) -> int:
        """How many subproblems still need work. They are counted roughly, and up to a thousand."""
        enough = self.context.sufficient_bound
        waiting = sum(bound < enough for bound, _, _ in self.waiting[:1000])
        return len(self.begun) + len(self.lent) + waiting

    @property
    def leaves(self) -> list[Subproblem]:
        return [*self.begun, *self.lent, *self.stuck, *(part for *_, part in self.waiting)]

    @property
    def lower_bound(self) -> float:
        bounds = [part.bound for part in self.begun + self.lent + self.stuck] + [
            bound for bound, *_ in self.waiting[:1]
        ]
        return min(self.context.best.cost, self.floor, *bounds)

    @property
    def ended(self) -> Status | None:
        """The status to end with if no more work can be done, and else None."""
        if self.lent or self.peek() is not None:
            return None
        return "converged" if self.stuck and all(part.converged for part in self.stuck) else "stalled"

    def _is_within_gap(self, part: Subproblem) -> bool:
        return self.context.settings.closes(self.context.best.cost, part.bound)

    def _awaits_first_bound(self, part: Subproblem) -> bool:
        return part.verdict is Verdict.CONTINUE and not part.passed and not self._is_within_gap(part)

    def _shelved(self, step: Step) -> Step:
        """Move a step's large matrix to the journal, so that a long search does not fill the memory."""
        if "panels" not in step.evidence:
            return step
        panels = self.context.journal.keep(InMemory(step.evidence["panels"]), proof=True)
        return replace(step, evidence=step.evidence | {"panels": panels})

    def _note_root_bound(self, part: Subproblem, method: Method) -> None:
        if not part.path and part.steps and (key := method.reported_as):
            self.root_bounds[key] = max(self.root_bounds.get(key, -math.inf), *(step.reported for step in part.steps))

    def _collect(self, part: Subproblem) -> None:
        self.nodes.setdefault(part.path, Node(part.path, None)).add(part.steps)
        part.steps = []

    def _split(self, part: Subproblem) -> bool:
        if (split := find_split(part, self.context)) is None:
            return False
        region, self.nodes[part.path].split = part.region, split.evidence
        assert isinstance(region, Divisible)
        for digit, kept in zip("01", split.kept, strict=True):
            smaller, path = region.keep(kept), part.path + digit
            self.nodes[path] = Node(path, region.items[:0] if smaller is None else packed(smaller.items))
            if smaller is not None:
                self.place(part.child(digit, smaller))
        return True
