"""Which job may have which threads and how much memory. These rules do not depend on Dask.

- A job starts when a worker has a thread and the memory for it: by priority, and then by arrival.
- A job may pass one that does not fit, but only while that one must wait for jobs ahead of it anyway. So small jobs
  fill the gaps, and yet cannot starve a large one.
- A job that can use many threads gets an even share among the jobs of its priority, and alone it gets them all.
"""

import bisect
import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

LOOK_AHEAD = 64
"""Only so many waiting jobs are tried at a time, so that a long queue costs no more than a short one."""
_LOADED_PER_BYTE = 6
"""A driver takes about this many times the size of the arrays that it loads, for its graphs, labels and searches."""
_USABLE_SHARE = 0.8
"""A Dask worker pauses at this share of its limit."""
_IDLE_BYTES = 200 * 10**6
"""What a worker takes for its libraries and buffers."""


def usable_memory(limit: int | None) -> int | None:
    """The bytes that jobs may have on a worker with this memory limit, if it has one."""
    return max(int(_USABLE_SHARE * limit) - _IDLE_BYTES, limit // 10) if limit else None


class Room(NamedTuple):
    """Threads and bytes on one worker."""

    threads: int
    memory: int


class Need(NamedTuple):
    """What a job asks for, beyond a thread for its driver and room for its problem."""

    members: int = 0
    """The most threads that its crew can use. With 0, the work is done by the driver."""
    spread: int = 0
    """The bytes that the members hold together, in even parts."""
    own: int = 0
    """Further bytes on the driver's worker."""

    @property
    def memory(self) -> int:
        return self.spread + self.own


class Grant(NamedTuple):
    home: str | None
    """The driver's worker."""
    crew: list[str]
    """The worker of each member of the crew. The first member on the driver's worker uses the driver's thread."""
    held: dict[str, Room]


@dataclass(eq=False)
class Ticket:
    """A job's place in the queue."""

    priority: int = 0
    arrival: float = 0.0
    need: Need = field(default_factory=Need)
    problem_bytes: tuple[int, int] = (0, 0)
    is_visitor: bool = False
    """Whether this is a direct solve, which runs in a client. Its memory is counted, but it never waits for a thread.
    """
    avoids: dict[str, str] = field(default_factory=dict)
    """The workers that could not read the job from its store, each with its complaint."""
    grant: Grant | None = None

    @property
    def rank(self) -> tuple[int, float]:
        return -self.priority, self.arrival


Rooms = dict[str, Room]


class Admission:
    def __init__(self) -> None:
        self.rooms: Rooms = {}
        """The total threads and memory of each worker that can be given work now."""
        self.present: Rooms = {}
        """Like `rooms`, but including the workers that are briefly silent or paused."""
        self.prospect: Rooms | None = {}
        """Like `present`, but including the workers that may soon be back. None if the cluster may still grow."""
        self.waiting: list[Ticket] = []
        self.running: set[Ticket] = set()
        self.blocker: Ticket | None = None
        """The waiting job that no later one may pass."""

    def add(self, ticket: Ticket) -> None:
        """Let a new job wait, or a running one wait again."""
        self.remove(ticket)
        bisect.insort(self.waiting, ticket, key=lambda other: other.rank)

    def remove(self, ticket: Ticket) -> None:
        ticket.grant = None
        self.running.discard(ticket)
        place = bisect.bisect_left(self.waiting, ticket.rank, key=lambda other: other.rank)
        while place < len(self.waiting) and self.waiting[place].rank == ticket.rank:
            if self.waiting[place] is ticket:
                del self.waiting[place]
            place += 1

    def admit(self) -> Iterator[Ticket]:
        """Yield the jobs that may start now, each with its grant."""
        self.blocker, passed, free = None, 0, self._free()
        while passed < min(len(self.waiting), LOOK_AHEAD) and any(room.threads > 0 for room in free.values()):
            ticket = self.waiting[passed]
            if ticket.need.memory and not self.could_ever_hold(ticket, ticket.need):
                ticket.need = Need()  # It starts at once, and its driver turns to the cheaper bounds.
            if grant := self._place(ticket, ticket.need, free, 1):
                del self.waiting[passed]
                self._give(ticket, grant)
                _take(free, grant.held)
                yield ticket
            elif self._place(ticket, ticket.need, self._free(lambda other: other.rank < ticket.rank), 1):  # noqa: B023
                self.blocker = ticket
                return
            else:
                passed += 1

    def offer(self, ticket: Ticket, need: Need, may_grow: bool = True) -> Grant | None:
        """What a running job would get now in place of what it has, or None if that does not fit."""
        free, had = self._free(lambda other: other is not ticket), ticket.grant or Grant(None, [], {})
        for worker, room in had.held.items():  # It need not leave a worker that is silent for a moment.
            if worker not in free and worker in self.present:
                free[worker] = room
        if ticket.is_visitor:
            idlest_first = sorted(free, key=lambda worker: -free[worker].threads)
            free = {worker: Room(self._whole(worker).threads, free[worker].memory) for worker in idlest_first}
            return self._place(ticket, need, free, need.members)
        if self.blocker is not None and self.blocker.rank < ticket.rank:
            if need.memory > ticket.need.memory:
                return None
            may_grow = False
        size = self._share(ticket, need, free)
        return self._place(ticket, need, free, size if may_grow else min(size, max(len(had.crew), 1)))

    def claim(self, ticket: Ticket, need: Need) -> Grant | None:
        """Grant a running job what `offer` finds. If nothing fits, it keeps its grant, and `need` is noted."""
        grant, ticket.need = self.offer(ticket, need), need
        if grant is not None:
            self._give(ticket, grant)
        return grant

    def release(self, ticket: Ticket) -> None:
        """Leave a running job nothing but its driver's thread and the room for its problem."""
        ticket.need = Need()
        if ticket.grant is not None and (home := ticket.grant.home) is not None:
            ticket.grant = Grant(home, [], {home: Room(1, self._problem_memory(ticket, home))})

    def could_ever_hold(self, ticket: Ticket, need: Need) -> bool:
        """Whether the need would fit if all other jobs left. True if the cluster has no workers yet, or may grow."""
        if not self.prospect:
            return True
        alone = Ticket(problem_bytes=ticket.problem_bytes, is_visitor=ticket.is_visitor)
        return self._place(alone, need, self.prospect, 1) is not None

    def has_free_thread(self) -> bool:
        return any(room.threads > 0 for room in self._free().values())

    def lacks_memory(self, ticket: Ticket) -> bool:
        """Whether a waiting job would not fit even if it could have any thread."""
        free = {worker: Room(self.rooms[worker].threads, room.memory) for worker, room in self._free().items()}
        return self._place(ticket, ticket.need, free, 1) is None

    def threads_wanted(self) -> int:
        return sum(max(ticket.need.members, 1) for ticket in (*self.waiting, *self.running))

    def _give(self, ticket: Ticket, grant: Grant) -> None:
        ticket.grant = grant
        self.running.add(ticket)

    def _whole(self, worker: str) -> Room:
        return self.rooms.get(worker) or self.present.get(worker) or (self.prospect or {}).get(worker, Room(0, 0))

    def _free(self, counts: Callable[[Ticket], bool] = bool) -> Rooms:
        """What is left by the running jobs for which `counts` is true."""
        free = dict(self.rooms)
        for ticket in filter(counts, self.running):
            _take(free, ticket.grant.held if ticket.grant else {})
        return free

    def _problem_memory(self, ticket: Ticket, worker: str) -> int:
        """The bytes to reserve for a job's problem, capped at half the worker's so that the job can always start.

        A dense Σ counts only if it is small enough to be loaded.
        """
        (loaded, on_demand), whole = ticket.problem_bytes, self._whole(worker).memory
        return min(_LOADED_PER_BYTE * loaded + (on_demand if on_demand <= whole // 8 else 0), whole // 2)

    def _place(self, ticket: Ticket, need: Need, free: Rooms, size: int) -> Grant | None:
        """Find a worker for the driver, unless it has one, and a crew of as near to `size` members as fits."""
        free, held, home = dict(free), Rooms(), None
        if not ticket.is_visitor:
            if (home := ticket.grant.home if ticket.grant else self._best_home(ticket, need, free)) is None:
                return None
            held[home] = Room(0, self._problem_memory(ticket, home) + need.own)
            if need.own and held[home].memory > free.get(home, Room(0, 0)).memory:
                return None
            _take(free, held)
        elif free and need.own > max(room.memory for room in free.values()):
            return None
        known = [home, *(ticket.grant.crew if ticket.grant else ())]
        workers = [
            worker for worker in dict.fromkeys([*known, *free]) if worker in free and worker not in ticket.avoids
        ]
        if (crew := _crew(need, {worker: free[worker] for worker in workers if worker}, size)) is None:
            return None
        for worker, members in Counter(crew).items():
            memory = held.get(worker, Room(0, 0)).memory + members * need.spread // len(crew)
            held[worker] = Room(0 if ticket.is_visitor else members, memory)
        if home is not None:
            held[home] = Room(max(held[home].threads, 1), held[home].memory)
        return Grant(home, crew, held)

    def _best_home(self, ticket: Ticket, need: Need, free: Rooms) -> str | None:
        """The worker for the driver: the one with most free memory if the job needs some, or else most free threads."""
        fit = [
            worker
            for worker, room in free.items()
            if room.threads > 0 and room.memory >= self._problem_memory(ticket, worker) and worker not in ticket.avoids
        ]
        return max(fit, key=lambda worker: free[worker][::-1] if need.memory else free[worker], default=None)

    def _share(self, ticket: Ticket, need: Need, free: Rooms) -> int:
        """The job's fair number of threads. A waiting job counts only if it could start once this one had shrunk."""
        left = dict(free)
        _take(left, least.held if (least := self._place(ticket, need, free, 1)) else {})
        ahead = (other for other in self.waiting[:LOOK_AHEAD] if other.priority >= ticket.priority)
        starting = [other for other in ahead if self._place(other, other.need, left, 1)]
        others = [other for other in self.running if other is not ticket and not other.is_visitor]
        threads, wishes = sum(self._whole(worker).threads for worker in free), [need.members]
        for other in (*others, *starting):
            if other.priority == ticket.priority:
                wishes.append(max(other.need.members, 1))
            else:
                threads -= max(other.need.members, 1) if other.priority > ticket.priority else 1
        return max(min(need.members, _even_level(wishes, threads)), 1)


def _take(free: Rooms, held: Rooms) -> None:
    for worker in held.keys() & free.keys():
        free[worker] = Room(free[worker].threads - held[worker].threads, free[worker].memory - held[worker].memory)


def _crew(need: Need, free: Rooms, size: int) -> list[str] | None:
    """The workers of `size` members. It takes more if their parts would not fit, and fewer if threads are short."""
    if not need.members:
        return []
    most = min(need.members, sum(max(room.threads, 0) for room in free.values()))
    size = min(size, most)
    for count in (*range(max(size, 1), most + 1), *range(size - 1, 0, -1)):
        part = need.spread / count
        seats = {at: min(room.threads, room.memory // part if part else math.inf) for at, room in free.items()}
        if sum(max(number, 0) for number in seats.values()) >= count:
            return [at for turn in range(int(max(seats.values()))) for at in seats if turn < seats[at]][:count]
    return None


def _even_level(wishes: Iterable[int], total: int) -> int:
    """The most that anyone gets if `total` is shared evenly, and nobody gets more than they wish for."""
    left = sorted(wishes, reverse=True)
    while len(left) > 1 and left[-1] * len(left) <= total:
        total -= left.pop()
    return -(-total // len(left))
