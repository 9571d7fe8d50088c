"""A crew is a fixed set of members that run the same function side by side and send each other messages.

Each member keeps its own part of a large matrix between calls. The mathematics is written once, against `Member`.
The members are threads of this process here, and tasks on Dask workers in cluster/crew.py.
"""

import itertools
import math
import threading
import time
import weakref
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, TypeVar

from pierra_dist.support.threads import one_blas_thread

Value = TypeVar("Value")
Address = tuple[int, int, Hashable]
"""A message is known by the number of the call, the rank of its sender and a tag."""

STEP_GRACE = 2.0
"""After a stop, a step has this many seconds to end. Otherwise it is given up, and the iterate with it."""
_HALT = "halt"
_POLL_SECONDS = 0.1
_LONGEST_WAIT = 900.0
"""A member that hears nothing for this many seconds gives up, in case the loss of another went unnoticed."""


class WorkLost(Exception):
    """What the crew held is gone, for example with a worker. The caller goes back to its last checkpoint."""


class Abandoned(Exception):
    """A call was given up half way, because the run is to stop or because another member failed."""


class Member:
    """One member's view of its crew. Nobody may change a value after it has been sent, since it may not be copied."""

    def __init__(self, rank: int, size: int, post: Callable[[int, Address, Any], None]) -> None:
        self.rank, self.size, self._post = rank, size, post
        self.held: Any = None
        """Whatever one call leaves for the next."""
        self._inbox: dict[Address, Any] = {}
        self._arrival = threading.Condition()
        self._call, self._halted_until = 0, -1.0
        self._rounds = itertools.count()
        self._stopped: Callable[[], object] = bool
        self._grace, self._give_up_at = 0.0, math.inf

    def perform(
        self, call: int, work: Callable[["Member"], Value], stopped: Callable[[], object], grace: float
    ) -> Value:
        """Do this member's part of a call. If that fails, the others give up theirs instead of waiting."""
        self._call, self._rounds = call, itertools.count()
        self._stopped, self._grace, self._give_up_at = stopped, grace, math.inf
        with self._arrival:
            self._inbox = {address: value for address, value in self._inbox.items() if address[0] >= call}
        try:
            return work(self)
        except BaseException:
            if call > self._halted_until:
                for rank in range(self.size):
                    self.send(rank, _HALT, None)
            raise
        finally:
            self._stopped = bool

    def deliver(self, address: Address, value: Any) -> None:
        """Put a message in this member's inbox. Any thread may call this."""
        if address[2] == _HALT:
            self.halt(address[0])
            return
        with self._arrival:
            self._inbox[address] = value
            self._arrival.notify()

    def halt(self, last_call: float = math.inf) -> None:
        """Give up every call up to the given one. Any thread may call this."""
        with self._arrival:
            self._halted_until = max(self._halted_until, last_call)
            self._arrival.notify()

    def should_stop(self) -> bool:
        """Whether the run is to stop. Only member 0 learns of that, and it decides for all."""
        if self._give_up_at == math.inf and self.rank == 0 and self._stopped():
            self._give_up_at = time.monotonic() + self._grace
        return self._give_up_at < math.inf

    def check(self) -> None:
        """Raise Abandoned if the call is to be given up. Long work asks this between its tiles."""
        if self._call <= self._halted_until or (self.should_stop() and time.monotonic() >= self._give_up_at):
            raise Abandoned

    def send(self, rank: int, tag: Hashable, value: Any) -> None:
        """Send a value without waiting. It travels while this member works on."""
        if rank == self.rank:
            self.deliver((self._call, rank, tag), value)
        else:
            self._post(rank, (self._call, self.rank, tag), value)

    def receive(self, rank: int, tag: Hashable) -> Any:
        address, deadline = (self._call, rank, tag), time.monotonic() + _LONGEST_WAIT
        with self._arrival:
            while address not in self._inbox:
                self.check()
                if time.monotonic() > deadline:
                    raise WorkLost(f"one worker has not answered another for {_LONGEST_WAIT:.0f} s")
                self._arrival.wait(_POLL_SECONDS)
            return self._inbox.pop(address)

    def exchange(self, outgoing: Mapping[int, Value], senders: Iterable[int]) -> dict[int, Value]:
        """Send some members a value each, and receive one from each of `senders`. Every member must take part."""
        if self.size == 1:
            return dict(outgoing)
        tag = next(self._rounds)
        for rank, value in outgoing.items():
            self.send(rank, tag, value)
        return {rank: self.receive(rank, tag) for rank in senders}

    def decide(self, shares: Sequence[Any], conclude: Callable[..., Value]) -> Value:
        """Add up the members' shares, let member 0 draw a conclusion from the sums, and give that to all.

        Both ways follow a binary tree. One member decides because different processors round differently, and all
        members must go on with the very same numbers.
        """
        tag, lowest_bit = next(self._rounds), self.rank & -self.rank or self.size
        distances = [1 << level for level in range(self.size.bit_length()) if 1 << level < lowest_bit]
        children = [self.rank + distance for distance in distances if self.rank + distance < self.size]
        for child in children:
            shares = [mine + theirs for mine, theirs in zip(shares, self.receive(child, tag), strict=True)]
        if self.rank == 0:
            conclusion = conclude(*shares)
        else:
            self.send(self.rank - lowest_bit, tag, shares)
            conclusion = self.receive(self.rank - lowest_bit, tag)
        for child in reversed(children):
            self.send(child, tag, conclusion)
        return conclusion


class Crew(ABC):
    """The caller's handle on the members. What they hold is freed when nothing refers to the crew any more."""

    size: int
    remote: bool
    """Whether the members are in other processes, so that all they get must be sent and they can be lost."""

    def run(
        self, name: str, work: Callable[[Member], Value], stopped: Callable[[], object] = bool, grace: float = 0.0
    ) -> list[Value]:
        """Call `work` on every member, and return their answers by rank. The dashboard shows the tasks as `name`.

        Once `stopped` is true, the work has `grace` seconds to end, and is then given up with Abandoned.
        """
        return self.run_each(name, [work] * self.size, stopped, grace)

    def divided(self) -> list["Crew"]:
        """Turn each member into a crew of one. These work independently of each other."""
        return [Threads() for _ in range(self.size)]

    @abstractmethod
    def run_each(
        self,
        name: str,
        works: Sequence[Callable[[Member], Value]],
        stopped: Callable[[], object] = bool,
        grace: float = 0.0,
    ) -> list[Value]:
        """Like `run`, with a function for each member. These may carry large arrays."""


class Threads(Crew):
    """A crew of threads in this process. Member 0 runs in the caller's thread."""

    remote = False

    def __init__(self, size: int = 1) -> None:
        self.size, self._members, self._calls = size, _connected_members(size), itertools.count()

    def run_each(
        self,
        name: str,
        works: Sequence[Callable[[Member], Value]],
        stopped: Callable[[], object] = bool,
        grace: float = 0.0,
    ) -> list[Value]:
        call, (first, *others) = next(self._calls), self._members
        if not others:
            return [first.perform(call, works[0], stopped, grace)]
        with one_blas_thread(), ThreadPoolExecutor(len(others), thread_name_prefix=f"pierra-{name}") as pool:
            rest = [pool.submit(member.perform, call, works[member.rank], bool, grace) for member in others]
            try:
                return [first.perform(call, works[0], stopped, grace), *(answer.result() for answer in rest)]
            except Abandoned:
                raise first_cause([answer.exception() for answer in rest]) from None


def on_held(method: Callable[..., Value], *arguments: Any) -> Callable[[Member], Value]:
    """Make work for `Crew.run` that calls this method on each member's `held`, with the member and the arguments."""
    return partial(_call_held, method.__name__, arguments)


def _call_held(name: str, arguments: tuple[Any, ...], member: Member) -> Any:
    return getattr(member.held, name)(member, *arguments)  # A subclass may override the method.


def first_cause(errors: Iterable[BaseException | None]) -> BaseException:
    """The error that made the other members give up."""
    return next((error for error in errors if error and not isinstance(error, Abandoned)), Abandoned())


def _connected_members(size: int) -> list[Member]:
    # The references are weak, because a cycle would keep the members' matrices until the garbage collector runs.
    peers: weakref.WeakValueDictionary[int, Member] = weakref.WeakValueDictionary()
    members = [Member(rank, size, lambda to, address, value: peers[to].deliver(address, value)) for rank in range(size)]
    peers.update(enumerate(members))
    return members
