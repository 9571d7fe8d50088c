"""A crew's members on their Dask workers, and the messages between them.

The members on a worker outlive their tasks, in a *seat* that lasts while Dask keeps the key of the task that made it.
So a caller that dies leaves nothing behind. Messages use the workers' own listeners, and so their TLS, as Dask's own
shuffle does. Each connection serves one crew, so no message of a crew that was given up can reach a later one.
"""

import asyncio
import pickle
import traceback
from functools import partial
from typing import Any

from distributed import Status, get_worker, secede
from distributed.comm.core import connect
from distributed.protocol.serialize import ToPickle

from pierra_dist.parallel.crew import Abandoned, Address, Member, WorkLost
from pierra_dist.support.threads import one_blas_thread

_WATCH_SECONDS = 0.1
_HANDLER = "pierra_stream"

_Message = tuple[int, Address, Any]
"""The rank of the receiver, the message's address and its value."""


class _Seat:
    def __init__(self, worker: Any, crew: str, workers: list[str], own: str) -> None:
        """`workers` has the address of each member's worker, and `own` is this worker's."""
        self._worker, self._crew, self._workers = worker, crew, workers
        self.members = {rank: Member(rank, len(workers), self._post) for rank, at in enumerate(workers) if at == own}
        self.stopped_call = -1
        self.failure: str | None = None
        self._outboxes: dict[str, asyncio.Queue[_Message]] = {}
        self._streams: list[asyncio.Task[None]] = []

    def fail(self, reason: str) -> None:
        self.failure = self.failure or reason
        for member in self.members.values():
            member.halt()

    async def watch(self, key: Any) -> None:
        worker = self._worker
        while worker.status in (Status.running, Status.paused) and key in worker.state.tasks:
            await asyncio.sleep(_WATCH_SECONDS)
        self.fail(f"the worker {worker.address} has left the crew")
        for member in self.members.values():
            member.held = None
        for stream in self._streams:
            stream.cancel()
        del _seats[worker.id, self._crew]

    def _post(self, rank: int, address: Address, value: Any) -> None:
        if rank in self.members:
            self.members[rank].deliver(address, value)
        else:
            self._worker.loop.asyncio_loop.call_soon_threadsafe(self._enqueue, (rank, address, value))

    def _enqueue(self, message: _Message) -> None:
        if self.failure is not None:
            return
        if (peer := self._workers[message[0]]) not in self._outboxes:
            self._outboxes[peer] = asyncio.Queue()
            self._streams.append(asyncio.create_task(self._stream_to(peer)))
        self._outboxes[peer].put_nowait(message)

    async def _stream_to(self, peer: str) -> None:
        """Messages get no reply, which would add half to their cost. A broken connection shows at its other end."""
        comm, wrap = None, tuple if peer.startswith("inproc:") else ToPickle  # Within a process nothing is pickled.
        try:
            comm = await connect(peer, **self._worker.connection_args)
            await comm.write({"op": _HANDLER, "crew": self._crew, "reply": False})
            comm.allow_offload = False
            while True:
                await comm.write(wrap(await self._outboxes[peer].get()))
        except Exception as error:
            self.fail(f"the worker {peer} cannot be reached: {error!r}")
        finally:
            if comm is not None:
                comm.abort()


_seats: dict[tuple[str, str], _Seat] = {}
"""The seats by worker and crew. A process may hold several workers."""


def take_seat(crew: str, workers: list[str], own: str) -> None:
    worker = get_worker()

    async def read_stream(comm: Any, crew: str) -> None:
        await _read_stream(comm, _seats.get((worker.id, crew)))

    worker.handlers[_HANDLER] = read_stream
    if (worker.id, crew) not in _seats:
        seat = _seats[worker.id, crew] = _Seat(worker, crew, workers, own)
        worker.loop.add_callback(seat.watch, worker.get_current_task())


def perform(crew: str, rank: int, call: int, work: bytes, grace: float) -> bytes:
    """One member's part of a call. The answer is the pickled pair of its value and its error, one of which is None."""
    # Members wait for each other, so none may wait for a thread: two crews on the same workers would deadlock.
    secede()
    worker = get_worker()
    if (seat := _seats.get((worker.id, crew))) is None:
        return pickle.dumps((None, WorkLost(f"the worker {worker.address} has lost its part of the SDP")))
    try:
        with one_blas_thread():
            value = seat.members[rank].perform(call, partial(_unpack, work), lambda: seat.stopped_call >= call, grace)
        return pickle.dumps((value, None), protocol=5)
    except Abandoned as error:
        return pickle.dumps((None, error if seat.failure is None else WorkLost(seat.failure)))
    except Exception as error:
        error.add_note(f"On the worker {worker.address}:\n{traceback.format_exc()}")
        return pickle.dumps((None, error))


def _unpack(work: bytes, member: Member) -> Any:
    return pickle.loads(work)(member)


def request_stop(crew: str, call: int) -> None:
    if (seat := _seats.get((get_worker().id, crew))) is not None:
        seat.stopped_call = call


async def _read_stream(comm: Any, seat: _Seat | None) -> None:
    comm.allow_offload = False
    try:
        while seat is not None and seat.failure is None:
            rank, address, value = await comm.read()
            seat.members[rank].deliver(address, value)
            del value
    except Exception as error:
        if seat is not None:
            seat.fail(f"the connection from another worker broke: {error!r}")
    finally:
        comm.abort()
