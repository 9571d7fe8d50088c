"""A run's side of the queue: it asks for threads and memory when it needs them, and gives them back when it is done."""

import secrets
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any
from weakref import WeakSet

from pierra_dist.cluster.queue.admission import Need
from pierra_dist.cluster.queue.calls import ask
from pierra_dist.errors import PierraError
from pierra_dist.parallel.crew import Abandoned
from pierra_dist.store.leases import Turn
from pierra_dist.support.memory import require_memory

_LONGEST_WAIT = 600.0
_IDLE_SECONDS = 2.0
"""A run keeps its workers for this long after its last crew has gone, because another crew often follows."""


class Booking:
    """The booking of a run that is no queued job, but runs in a client. It blocks until its memory is free."""

    _ends_with_task = False

    def __init__(self, client: Any) -> None:
        self._client = client
        self._holder: Any = secrets.token_hex(8)
        self._need: Need | None = None
        self._users: WeakSet[Any] = WeakSet()
        self._last_use = 0.0
        self._lock = threading.Lock()
        self._closed = threading.Event()

    def offer(self, need: Need) -> int:
        """How many members a new crew would have now."""
        return int(ask(self._client, "offer", holder=self._holder, need=list(need)))

    def claim(self, need: Need, stopped: Callable[[], object], what: str = "the run") -> list[str]:
        """Book `need` in place of what was booked before, and return the worker of each member.

        Raises InputError, which names `what`, if the cluster is too small. Raises Abandoned if the run has to stop.
        """
        deadline = time.monotonic() + _LONGEST_WAIT
        while "crew" not in (answer := self._try_claim(need)):
            if "available" in answer:
                require_memory(need.own, answer["largest"], what, "the largest worker has")
                require_memory(
                    need.memory, min(answer["available"], need.memory - 1), what, "the cluster's workers have"
                )
            self._refused(need)
            if stopped():
                raise Abandoned
            if time.monotonic() > deadline:
                raise PierraError(f"the run has waited {_LONGEST_WAIT:.0f} s for {answer['waiting_for']}")
            time.sleep(0.2)
        self._granted(need, list(answer["crew"]))
        return list(answer["crew"])

    def is_booked(self, need: Need) -> bool:
        return self._need is not None and self._need.spread >= need.spread and self._need.own >= need.own

    def keep_for(self, user: Any) -> None:
        """Keep what is booked for as long as this object lives."""
        self._users.add(user)

    def close(self) -> None:
        self._closed.set()

    def _try_claim(self, need: Need) -> dict[str, Any]:
        with self._lock:
            answer: dict[str, Any] = ask(self._client, "claim", holder=self._holder, need=list(need))
            if "crew" in answer:
                if self._need is None:
                    threading.Thread(target=self._watch, name="pierra-booking", daemon=True).start()
                self._need, self._last_use = need, time.monotonic()
            return answer

    def _watch(self) -> None:
        """Renew the booking regularly, and release it once it is closed or has been idle for a while."""
        while True:
            is_closed = self._closed.wait(_IDLE_SECONDS / 4)
            with self._lock:
                self._last_use = time.monotonic() if self._users else self._last_use
                is_over = is_closed or time.monotonic() - self._last_use > _IDLE_SECONDS
                with suppress(PierraError):  # the run itself finds out if the scheduler is lost
                    if not (is_closed and self._ends_with_task):
                        ask(self._client, "release" if is_over else "renew", holder=self._holder)
                if is_over:
                    self._need = None
                    self._released()
                    return

    def _granted(self, need: Need, crew: list[str]) -> None:
        """Called when a claim succeeds. `JobBooking` overrides this hook and the next two."""

    def _refused(self, need: Need) -> None:
        """Called before each wait for a claim."""

    def _released(self) -> None:
        """Called when the booking ends."""


class JobBooking(Booking):
    """The booking of a job's driver. If a claim is refused, the job goes back to the queue.

    It must not wait while it holds its worker, because two drivers that did so could block each other.
    """

    _ends_with_task = True

    def __init__(self, client: Any, key: Any, home: str, turn: Turn) -> None:
        super().__init__(client)
        self._holder, self._home, self._turn = (key, home), home, turn

    def _granted(self, need: Need, crew: list[str]) -> None:
        self._turn.note(workers=list(dict.fromkeys([self._home, *crew])))
        self._note_memory(need)

    def _refused(self, need: Need) -> None:
        self._note_memory(need)
        self._turn.give_way()
        raise Abandoned

    def _released(self) -> None:
        self._turn.note(workers=[self._home])

    def _note_memory(self, need: Need) -> None:
        self._turn.note(memory=max(need.memory, self._turn.record.memory or 0) or None)
