"""A crew's members on their Dask workers, and the messages between them.

A member outlives its tasks, in a *seat* that lasts while Dask keeps the key of the task that made it. So a caller that
dies leaves nothing behind. Messages use the workers' own connections, and so their TLS, as Dask's own shuffle does.
Each names its crew, and a message for a crew that is gone is dropped.
"""

import asyncio
import pickle
import traceback
from dataclasses import dataclass
from functools import partial
from typing import Any

from distributed import Status, get_worker, secede
from distributed.protocol import to_serialize

from pierra_dist.model.threads import one_blas_thread
from pierra_dist.sdp.crew import Abandoned, Address, Member, WorkLost

_WATCH_SECONDS = 0.1
_HANDLER = "pierra_deliver"


@dataclass(frozen=True)
class _Message:
    """A class of its own keeps Dask from taking the value apart, and lets its arrays travel without a copy."""

    address: Address
    value: Any


class _Seat:
    def __init__(self, worker: Any, crew: str, rank: int, addresses: list[str]) -> None:
        self._worker, self._crew, self._addresses = worker, crew, addresses
        self.member = Member(rank, len(addresses), self._post)
        self.stopped_call = -1
        self.failure: str | None = None

    def _post(self, rank: int, address: Address, value: Any) -> None:
        if self._addresses[rank] == self._addresses[self.member.rank]:
            _deliver(self._crew, rank, _Message(address, value))
        else:
            self._worker.loop.add_callback(self._send, rank, _Message(address, value))

    async def _send(self, rank: int, message: _Message) -> None:
        try:
            deliver = getattr(self._worker.rpc(self._addresses[rank]), _HANDLER)
            if not await deliver(crew=self._crew, rank=rank, message=to_serialize(message)):
                self.fail(f"the worker {self._addresses[rank]} has left the crew")
        except Exception as error:
            self.fail(f"the worker {self._addresses[rank]} cannot be reached: {error!r}")

    def fail(self, reason: str) -> None:
        self.failure = self.failure or reason
        self.member.halt()

    async def watch(self, key: Any) -> None:
        worker = self._worker
        while worker.status in (Status.running, Status.paused) and key in worker.state.tasks:
            await asyncio.sleep(_WATCH_SECONDS)
        self.fail(f"the worker {worker.address} has left the crew")
        self.member.held = None
        del _seats[self._crew, self.member.rank]


_seats: dict[tuple[str, int], _Seat] = {}


def take_seat(crew: str, rank: int, addresses: list[str]) -> None:
    worker = get_worker()
    worker.handlers[_HANDLER] = _deliver
    if (crew, rank) not in _seats:
        seat = _seats[crew, rank] = _Seat(worker, crew, rank, addresses)
        worker.loop.add_callback(seat.watch, worker.get_current_task())


def perform(crew: str, rank: int, call: int, work: bytes, grace: float) -> bytes:
    """One member's part of a call. The answer is the pickled pair of its value and its error, one of which is None."""
    # Members wait for each other, so none may wait for a thread: two crews on the same workers would deadlock.
    secede()
    if (seat := _seats.get((crew, rank))) is None:
        return pickle.dumps((None, WorkLost("a worker has lost its part of the SDP")))
    try:
        with one_blas_thread():
            value = seat.member.perform(call, partial(_unpack, work), lambda: seat.stopped_call >= call, grace)
        return pickle.dumps((value, None), protocol=5)
    except Abandoned as error:
        return pickle.dumps((None, error if seat.failure is None else WorkLost(seat.failure)))
    except Exception as error:
        error.add_note(f"On the worker {get_worker().address}:\n{traceback.format_exc()}")
        return pickle.dumps((None, error))


def _unpack(work: bytes, member: Member) -> Any:
    return pickle.loads(work)(member)


def request_stop(crew: str, call: int) -> None:
    if (seat := _seats.get((crew, 0))) is not None:
        seat.stopped_call = call


def _deliver(crew: str, rank: int, message: _Message) -> bool:
    if (seat := _seats.get((crew, rank))) is not None:
        seat.member.deliver(message.address, message.value)
    return seat is not None
