"""Lend open subproblems to the workers, each of which grows its own part of the tree for a while.

A worker gets new subproblems as soon as it has answered, so none waits for another. The tree keeps what it has lent
until the answer arrives, so a checkpoint is always whole, and a lost worker costs only its current task. A large SDP
is lent too if there are enough other subproblems for the other workers. Otherwise it gets all of them as its crew.
"""

import logging
import math
import threading
import time
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from pierra_dist.bounds.incumbent import Incumbent
from pierra_dist.bounds.method import Context, Subproblem
from pierra_dist.model.covariance import DenseCovariance
from pierra_dist.model.settings import Settings
from pierra_dist.parallel.crew import Abandoned, Crew, Member, WorkLost
from pierra_dist.search.schedule import memory_for
from pierra_dist.search.tree import Tree
from pierra_dist.support.arrays import Indices
from pierra_dist.support.threads import one_blas_thread

log = logging.getLogger(__name__)

_FIRST_BRANCHES, _FIRST_STEPS, _MANY_ITEMS = 16, 100, 800
"""A search with fewer branches, SDP steps and items than these is over before the workers would have started."""
_LITTLE_MEMORY = 2**26
"""Every worker is assumed to have this many bytes free."""
_MOST_PER_TASK, _ITEMS_PER_TASK = 8, 4000
_SHORTEST_TASK, _LONGEST_TASK = 0.1, 1.5
"""A task's length in seconds. It grows with the run, as short tasks spread work sooner and long ones waste less."""
_REVIEW_SECONDS = 2.0
"""How often the run reconsiders its number of workers."""
_GRACE_SECONDS = 3.0
_MOST_LOSSES = 5


class _Task(NamedTuple):
    parts: list[Subproblem]
    best: Incumbent | None
    """None if the worker still has the costs from an earlier task."""
    solution: Indices
    cost: float
    settings: Settings
    most_steps: int
    seconds: float
    """After this long the worker begins nothing new."""
    time_left: float
    memory: int


class _Grown(NamedTuple):
    solution: Indices
    cost: float
    tree: Tree
    was_declined: bool
    """Whether the worker did nothing, because the method that it would choose needs more than the task's memory."""


@dataclass(eq=False)
class _Borrower:
    """One thread of a worker."""

    crew: Crew
    has_all_costs: bool = False
    parts: list[Subproblem] = field(default_factory=list)
    most_steps: int = 0
    answer: Future[list[_Grown]] | None = None


class Lender:
    def __init__(self, tree: Tree) -> None:
        self._tree, self._context = tree, tree.context
        self._crew: Crew | None = None
        self._borrowers: list[_Borrower] = []
        self._threads: ThreadPoolExecutor | None = None
        self._declined: set[str] = set()
        self._memory = self._losses = 0
        self._started = self._reviewed = -math.inf
        self._called_off = threading.Event()

    def advance(self, most_steps: int) -> None:
        """Do one unit of work here, or keep the workers busy until one of them answers."""
        with suppress(Abandoned):
            if not self._lend(most_steps):
                self._work_here(most_steps)

    def recall(self) -> None:
        """Stop the workers, and take in what they have proved so far."""
        self._called_off.set()
        try:
            while self._busy:
                self._collect()
        finally:
            self._called_off.clear()
            self._dismiss()

    @property
    def _busy(self) -> list[_Borrower]:
        return [borrower for borrower in self._borrowers if borrower.answer is not None]

    def _work_here(self, most_steps: int) -> None:
        part = self._tree.peek()
        assert part is not None
        if self._crew is not None and memory_for(part, self._context) > _LITTLE_MEMORY:
            self._dismiss()  # It may need the workers as its crew.
        if len(part.region.items) >= _MANY_ITEMS or self._context.settings.block_rows:
            return self._tree.work(most_steps)
        with one_blas_thread():
            return self._tree.work(most_steps)

    def _lend(self, most_steps: int) -> bool:
        """Give idle workers subproblems and wait briefly for an answer.

        Return False if no worker has anything to do.
        """
        if self._is_lendable(part := self._tree.peek()) and self._has_borrowers_for(part):
            for borrower in self._borrowers:
                steps = most_steps - sum(other.most_steps for other in self._busy)
                if borrower.answer is None and steps > 0:
                    self._assign(borrower, -(-steps // (len(self._borrowers) - len(self._busy))))
        if not self._busy:
            return False
        self._collect()
        return True

    def _is_lendable(self, part: Subproblem | None) -> bool:
        """Whether a worker may take the subproblem.

        An SDP that has begun stays where it is, and the setting `block_rows` asks for all workers to share each SDP.
        """
        if (
            part is None
            or part.iterations
            or part.path in self._declined
            or self._context.settings.block_rows
            or not self._context.workers.has_workers
        ):
            return False
        is_long = self._tree.branches >= _FIRST_BRANCHES or self._tree.iterations >= _FIRST_STEPS
        return bool(part.path) and (is_long or len(part.region.items) >= _MANY_ITEMS)

    def _has_borrowers_for(self, part: Subproblem | None) -> bool:
        """Whether workers are ready for the subproblem, after hiring or replacing them if that is due.

        They can be replaced only when none of them is busy.
        """
        assert part is not None
        workers, count, needed = self._context.workers, self._tree.open_count, self._memory_for(part)
        fits = bool(self._borrowers) and needed <= self._memory
        if fits and time.monotonic() < self._reviewed + _REVIEW_SECONDS:
            return needed <= _LITTLE_MEMORY or 2 * count > len(self._borrowers)
        if count < 2:
            return False
        memory = self._memory if fits else _LITTLE_MEMORY if needed <= _LITTLE_MEMORY else needed * 5 // 4
        size = workers.members_for_subproblems(4 * count, memory)
        if size < 2 or (needed > _LITTLE_MEMORY and 2 * count < size):
            return False
        if not (fits and len(self._borrowers) <= size < 1.5 * len(self._borrowers)):
            if self._busy:
                return False
            self._dismiss()
            self._crew = workers.crew_for_subproblems(size, memory, self._context.stopped)
            self._borrowers, self._memory = [_Borrower(crew) for crew in self._crew.divided()], memory
            self._threads = ThreadPoolExecutor(len(self._borrowers), thread_name_prefix="pierra-lender")
        self._reviewed = time.monotonic()
        self._started = self._reviewed if self._started == -math.inf else self._started
        return True

    def _dismiss(self) -> None:
        if self._threads is not None:
            self._threads.shutdown(wait=False)
        self._crew, self._borrowers, self._threads = None, [], None

    def _memory_for(self, part: Subproblem) -> int:
        return memory_for(part, self._context) + self._bytes_of_costs(len(part.region.items))

    def _bytes_of_costs(self, count: int) -> int:
        """The bytes of Σ for this many items. Only a dense Σ is large enough to count."""
        return 8 * count**2 if isinstance(self._context.best.objective.covariance, DenseCovariance) else 0

    def _assign(self, borrower: _Borrower, most_steps: int) -> None:
        tree, context, parts = self._tree, self._context, list[Subproblem]()
        share = min(max(tree.open_count // (2 * len(self._borrowers)), 1), _MOST_PER_TASK)
        while len(parts) < share and sum(len(part.region.items) for part in parts) < _ITEMS_PER_TASK:
            if (part := tree.peek()) is None or not self._is_lendable(part) or self._memory_for(part) > self._memory:
                break
            for state in part.states.values():
                state.pack(part)
            parts.append(tree.lend())
        if not parts:
            return
        seconds = min(max((time.monotonic() - self._started) / 8, _SHORTEST_TASK), _LONGEST_TASK)
        if tree.open_count < 2 * len(self._borrowers):  # The others may soon need some of its branches.
            seconds = _SHORTEST_TASK
        best, limits = context.best, (most_steps, seconds, context.seconds_left(), self._memory)
        task = _Task(parts, self._costs_for(borrower, parts), best.solution, best.cost, context.settings, *limits)
        borrower.parts, borrower.most_steps = parts, most_steps
        assert self._threads is not None
        run = partial(
            borrower.crew.run, "subproblems", partial(_explore, task), self._called_off.is_set, _GRACE_SECONDS
        )
        borrower.answer = self._threads.submit(run)

    def _costs_for(self, borrower: _Borrower, parts: list[Subproblem]) -> Incumbent | None:
        """A worker gets the costs of all open subproblems once, or if they are too large, those of each task."""
        if borrower.has_all_costs:
            return None
        items = _items_of(self._tree.leaves)
        borrower.has_all_costs = self._bytes_of_costs(len(items)) <= _LITTLE_MEMORY
        return self._context.best.narrowed(items if borrower.has_all_costs else _items_of(parts))

    def _collect(self) -> None:
        """Wait up to half a second for an answer, and add all answers that have come to the tree."""
        busy = {borrower.answer: borrower for borrower in self._busy if borrower.answer}
        for answer in wait(busy, 0.5, FIRST_COMPLETED).done:
            borrower = busy[answer]
            borrower.answer = None
            if (error := answer.exception()) is None:
                solution, cost, branch, was_declined = answer.result()[0]
                self._declined.update(part.path for part in borrower.parts if was_declined)
                if cost < self._context.best.cost:
                    self._context.best.offer_items(solution)
                self._tree.graft(borrower.parts, branch)
                self._losses = 0
                continue
            self._tree.take_back(borrower.parts)
            self._borrowers.remove(borrower)
            self._reviewed = -math.inf
            if isinstance(error, Abandoned):  # It did not answer a stop in time.
                continue
            self._losses += 1
            if not isinstance(error, WorkLost) or self._losses > _MOST_LOSSES + len(self._borrowers):
                raise error
            log.warning("A worker was lost, and its subproblems go to the others: %s.", error)


def _items_of(parts: list[Subproblem]) -> Indices:
    is_used = np.zeros(1 + max(int(part.region.items.max(initial=0)) for part in parts), dtype=bool)
    for part in parts:
        is_used[part.region.items] = True
    return np.flatnonzero(is_used)


def _explore(task: _Task, member: Member) -> _Grown:
    """On a worker, grow the tree below some subproblems. An SDP that has begun is finished, unless the run stops."""
    started = time.monotonic()
    member.held = task.best or member.held
    best = replace(member.held, solution=task.solution, cost=task.cost)

    def seconds_left() -> float:
        return task.time_left - (time.monotonic() - started)

    tree = Tree(Context(best, task.settings, lambda: member.should_stop() or seconds_left() < 0, seconds_left))
    for given in task.parts:
        tree.place(given)
    was_declined = True
    while (part := tree.peek()) and memory_for(part, tree.context) <= task.memory:
        was_declined = False
        tree.work(task.most_steps - tree.iterations)
        if tree.iterations >= task.most_steps or tree.context.stopped():
            tree.conclude(hurried=bool(tree.context.stopped()))
            break
        if time.monotonic() > started + task.seconds and not any(begun.iterations for begun in tree.begun):
            break
    for part in tree.begun:
        if part.iterations:
            part.release()
    return _Grown(best.solution, best.cost, replace(tree, context=None), was_declined)  # type: ignore[arg-type]
