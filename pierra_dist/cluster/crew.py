"""A crew on Dask workers. Each call is one task for each member, pinned to the worker that holds its part.

A pinned task waits for good if its worker is gone, so the caller watches the workers while it waits. On any loss it
gives up the whole crew, and the run goes on from its last checkpoint with a new one.
"""

import asyncio
import itertools
import math
import pickle
import time
import uuid
from collections.abc import Callable, Coroutine, Sequence
from concurrent.futures import CancelledError, wait
from typing import Any

from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from dask.task_spec import DataNode, Task, TaskRef
from distributed import Future, KilledWorker

from pierra_dist.cluster import seats
from pierra_dist.cluster.queue.calls import ask
from pierra_dist.parallel.crew import Abandoned, Crew, Member, Value, WorkLost, first_cause

_POLL_SECONDS = 0.05
_ROLL_CALL_SECONDS = 1.0
_ANSWER_SECONDS = 2.0
"""Once the grace after a stop is over, the members have this long to answer before the crew is given up."""
_LARGEST_IN_GRAPH = 2**20
_PRIORITY = 1000
"""The members' tasks have a high priority, because one that has not started holds up all the others."""


def present_workers(client: Any) -> dict[str, int]:
    """The address and the number of threads of each worker, apart from those that stay frozen or paused."""
    return dict(ask(client, "workers"))


class WorkerCrew(Crew):
    remote = True

    def __init__(self, client: Any, addresses: list[str]) -> None:
        """There is a member for each address. A worker with several threads may appear several times."""
        self.size, self._client, self._addresses = len(addresses), client, addresses
        self._name, self._calls, self._serials = uuid.uuid4().hex, itertools.count(), itertools.count()
        self._seats: list[Future[None]] = []
        self._loss: str | None = None

    def divided(self) -> list[Crew]:
        return [WorkerCrew(self._client, [address]) for address in self._addresses]

    def run_each(
        self,
        name: str,
        works: Sequence[Callable[[Member], Value]],
        stopped: Callable[[], object] = bool,
        grace: float = 0.0,
    ) -> list[Value]:
        if self._loss is not None:
            raise WorkLost(self._loss)
        call, ranks = next(self._calls), range(self.size)
        try:
            if call == 0:
                firsts = {self._addresses.index(address): address for address in self._addresses}
                joining = {rank: (self._addresses, address) for rank, address in firsts.items()}
                self._seats = self._submit("join", seats.take_seat, joining)
                self._wait(self._client.gather(self._seats, asynchronous=True), stopped)
            parcels = self._parcels(works, stopped)
            tasks = self._submit(name, seats.perform, {rank: (rank, call, parcels[rank], grace) for rank in ranks})
            answers = self._wait(self._gather(tasks), stopped, grace, call)
        except BaseException as error:
            self._give_up(error)
            if isinstance(error, CancelledError | KilledWorker | OSError):
                present_workers(self._client)
                raise WorkLost(str(error)) from error
            raise
        values, errors = zip(*answers, strict=True)
        if any(errors):
            raise first_cause(errors)
        return list(values)

    async def _gather(self, tasks: list[Any]) -> list[tuple[Any, BaseException | None]]:
        """Each member's value and error. Raises as soon as one reports a loss, since the others may wait for ever."""
        answers = {}

        async def fetch(rank: int) -> None:
            answers[rank] = pickle.loads(await self._client.gather(tasks[rank], asynchronous=True))
            if isinstance(answers[rank][1], WorkLost):
                raise answers[rank][1]

        await _all(map(fetch, range(self.size)))
        return [answers[rank] for rank in range(self.size)]

    def _parcels(self, works: Sequence[Callable[[Member], Any]], stopped: Callable[[], object]) -> list[Any]:
        """The pickled works. Large ones are scattered, which keeps them out of the scheduler's graph."""
        pickled = {id(work): pickle.dumps(work, protocol=5) for work in {id(work): work for work in works}.values()}

        async def parcel(work: Any, address: str) -> Any:
            if len(data := pickled[id(work)]) <= _LARGEST_IN_GRAPH // self.size:
                return data
            key = f"parcel-{uuid.uuid4().hex}"
            try:
                sent = await self._client.scatter({key: data}, workers=[address], timeout=5, asynchronous=True)
            except KeyError as error:
                raise WorkLost(f"the worker {address} is gone") from error
            return sent[key]

        return list(self._wait(_all(map(parcel, works, self._addresses)), stopped))

    def _submit(self, name: str, function: Callable[..., Any], arguments: dict[int, tuple[Any, ...]]) -> list[Any]:
        """One graph with a task on the worker of each rank given. Each gets the crew's name and then its arguments."""
        serial, layers, keys = next(self._serials), {}, []
        for rank, values in arguments.items():
            keys.append(key := (f"{name}-{self._name}", serial, rank))  # The dashboard shows only the name.
            nodes = (TaskRef(value.key) if isinstance(value, Future) else DataNode(None, value) for value in values)
            place = {"workers": [self._addresses[rank]], "priority": _PRIORITY}
            layers[f"{name}-{rank}"] = MaterializedLayer(
                {key: Task(key, function, DataNode(None, self._name), *nodes)}, place
            )
        graph = HighLevelGraph(layers, {layer: set() for layer in layers})
        return list(self._client.get(graph, keys, sync=False))

    def _wait(
        self, waiting: Coroutine[Any, Any, Value], stopped: Callable[[], object], grace: float = 0.0, call: int = -1
    ) -> Value:
        """Wait for the cluster while watching the workers, and pass a stop on to member 0."""
        outcome = asyncio.run_coroutine_threadsafe(waiting, self._client.loop.asyncio_loop)
        roll_call, deadline, requests = time.monotonic() + _ROLL_CALL_SECONDS, math.inf, list[Any]()
        try:
            while not wait([outcome], _POLL_SECONDS).done:
                if time.monotonic() > deadline:
                    raise Abandoned
                if not requests and stopped():
                    requests = self._submit("stop", seats.request_stop, {0: (call,)})
                    deadline = time.monotonic() + grace + _ANSWER_SECONDS
                if time.monotonic() > roll_call:
                    for address in set(self._addresses) - present_workers(self._client).keys():
                        raise WorkLost(f"the worker {address} is gone, frozen, or paused for lack of memory")
                    roll_call = time.monotonic() + _ROLL_CALL_SECONDS
            return outcome.result()
        finally:
            outcome.cancel()

    def _give_up(self, error: BaseException) -> None:
        """Mark the crew as lost, and release its seats, which ends whatever the members are doing."""
        self._loss = str(error) or "the workers did not answer a stop"
        for seat in self._seats:
            seat.release()


async def _all(coroutines: Any) -> list[Any]:
    """Run the coroutines together, and return their values. The first error cancels the rest."""
    tasks = [asyncio.ensure_future(coroutine) for coroutine in coroutines]
    try:
        return await asyncio.gather(*tasks)
    finally:
        for task in tasks:
            task.cancel()
