"""The scheduler's knowledge of its workers: which ones can take Pierra's work, and how much memory each has for it."""

import asyncio
import logging
import math
import pickle
import pkgutil
import sys
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from distributed import Status
from distributed.protocol.serialize import Serialized, deserialize

from pierra_dist.cluster.queue.admission import Room, Rooms, usable_memory
from pierra_dist.cluster.queue.terms import ASK_VERSION, patience
from pierra_dist.store.base.places import Store, StoreError
from pierra_dist.store.jobs import probe_file
from pierra_dist.store.status import this_host
from pierra_dist.support.memory import local_memory
from pierra_dist.version import __version__

_QUIET_SECONDS = 3.0
"""A worker that is this late with its heartbeat gets no new work, and a check waits no longer for its answer."""
_PAUSE_SECONDS = 5.0
"""A worker that stays paused for this long is given up, because the work that it holds may be what fills it."""
_SETTLING_SECONDS = 10.0
_LONGEST_PATIENCE = 600.0


@dataclass
class _Known:
    state: Any
    """Dask's own record of the worker."""
    patience: float
    vetting: "asyncio.Task[None] | None" = None
    complaint: str | None = None
    host: str | None = None
    """The worker's machine. It is None until the worker has passed `_vet`."""
    host_memory: int = 0
    paused_since: float = math.inf
    is_given_up: bool = False
    left_at: float = math.inf

    @property
    def python(self) -> str:
        return ".".join(self.state.versions.get("host", {}).get("python", sys.version).split(".")[:2])

    @property
    def has_other_python(self) -> bool:
        return self.python != "{}.{}".format(*sys.version_info)


class Roster:
    def __init__(self, scheduler: Any, changed: Callable[[], object]) -> None:
        self._scheduler, self._changed = scheduler, changed
        self._known: dict[str, _Known] = {}
        self._looked = self._awake_since = time.time()
        self.last_joined = -math.inf
        self._firsts = set(scheduler.workers)
        self.ready: Rooms = {}
        """The workers that can be given work now."""
        self.present: Rooms = {}
        """The `ready` workers, and those that are silent or paused but not given up yet."""
        self.recent: Rooms = {}
        """The `present` workers, and those that were lost so recently that they may come back."""

    def refresh(self) -> None:
        now, workers = time.time(), self._scheduler.workers
        if now - self._looked > _QUIET_SECONDS:
            self._awake_since = now  # The scheduler itself was stalled, so the workers' silence does not count.
        self._looked = now
        for address, state in workers.items():
            if address not in self._known or self._known[address].state is not state:
                self._known[address] = _Known(state, patience())
                self.last_joined = self.last_joined if address in self._firsts else now
                self._vet_soon(self._known[address])
        self.ready, self.present, self.recent = {}, {}, {}
        neighbours = Counter(known.host for address, known in self._known.items() if address in workers)
        for address, known in list(self._known.items()):
            if address not in workers:
                known.left_at = min(known.left_at, now)
                if now - known.left_at > patience():
                    del self._known[address]
                    continue
            if known.host is not None and known.complaint is None:
                self._sort(known, _room(known, neighbours[known.host]), now)

    async def check(self, store: Store | None, probe: Store | None) -> dict[str, list[str]]:
        """Ask the workers again, and return the complaints that refuse a run and those that only warn of something."""
        self.refresh()
        here = [known for known in self._known.values() if known.left_at == math.inf]
        awake = [known for known in here if not self._is_quiet(known, time.time())]
        if awake:
            await asyncio.wait([self._vet_soon(known) for known in awake], timeout=_QUIET_SECONDS)
        refusals = [known.complaint for known in here if known.complaint and not known.has_other_python]
        warnings = [known.complaint for known in here if known.complaint and known.has_other_python]
        fit = [known.state.address for known in awake if known.host is not None and known.complaint is None]
        if store is not None and not refusals:
            asked = (asyncio.wait_for(self._run(at, store_fault, store, probe), _QUIET_SECONDS) for at in fit)
            for address, fault in zip(fit, await asyncio.gather(*asked, return_exceptions=True), strict=True):
                if isinstance(fault, str):
                    refusals.append(
                        f"the worker {address} {fault}. The store must be a folder that every worker has mounted at "
                        "the same path, or an S3 URL for which each has credentials"
                    )
        if all(known.complaint for known in here):
            warnings.append(f"the cluster has no workers yet; the run waits for one that has pierra-dist {__version__}")
        return {"refusals": refusals, "warnings": warnings}

    @property
    def is_settling(self) -> bool:
        """Whether more workers are likely to be ready in a moment, as when a cluster starts."""
        now = time.time()
        unknown = (known for known in self._known.values() if known.host is None and known.complaint is None)
        return now - self.last_joined < _SETTLING_SECONDS or any(not self._is_quiet(known, now) for known in unknown)

    def is_frozen(self, address: str) -> bool:
        return address in self._known and self._known[address].is_given_up

    def why_none(self) -> str:
        """What a job waits for while no worker is ready."""
        for address, known in self._known.items():
            if known.left_at == math.inf:
                if known.state.status == Status.paused:
                    return f"a worker; the worker {address} is paused for lack of memory"
                if known.complaint or self._is_quiet(known, time.time()):
                    return f"a worker; {known.complaint or f'the worker {address} does not answer'}"
        return "a worker"

    def _sort(self, known: _Known, room: Room, now: float) -> None:
        address, status = known.state.address, known.state.status
        known.paused_since = min(known.paused_since, now) if status == Status.paused else math.inf
        is_silent = self._silence(known, now) > known.patience
        if known.is_given_up and not is_silent:
            known.patience = min(2 * known.patience, _LONGEST_PATIENCE)  # It was only busy, and may be so again.
        known.is_given_up = is_silent
        if self._silence(known, now) <= 2 * known.patience:
            self.recent[address] = room
        if status in (Status.running, Status.paused) and not is_silent and now - known.paused_since < _PAUSE_SECONDS:
            self.present[address] = room
            if status == Status.running and not self._is_quiet(known, now):
                self.ready[address] = room

    def _silence(self, known: _Known, now: float) -> float:
        return float(now - max(known.state.last_seen, self._awake_since))

    def _is_quiet(self, known: _Known, now: float) -> bool:
        """Dask's heartbeats come further apart as the cluster grows."""
        return self._silence(known, now) > _QUIET_SECONDS + len(self._known) / 25

    def _vet_soon(self, known: _Known) -> "asyncio.Task[None]":
        if known.vetting is None or known.vetting.done():
            known.vetting = asyncio.create_task(self._vet(known))
        return known.vetting

    async def _vet(self, known: _Known) -> None:
        """A worker is sent nothing of Pierra's until it has shown that it has the same version and the same Python."""
        address = known.state.address
        while self._scheduler.workers.get(address) is known.state:
            try:
                if (complaint := await self._complaint(known)) is None:
                    known.host, memory = await self._run(address, _machine)
                    known.host_memory = max(known.host_memory, memory)
            except OSError:
                await asyncio.sleep(1)
                continue
            is_news, known.complaint = complaint not in (None, known.complaint), complaint
            self._changed()
            if is_news:
                logging.getLogger("distributed.scheduler").warning("Pierra leaves a worker alone: %s.", complaint)
                with suppress(Exception):
                    tell = logging.getLogger("distributed.worker").warning
                    await self._run(address, tell, "This worker gets no work from Pierra: %s.", complaint)
            return

    async def _complaint(self, known: _Known) -> str | None:
        who = f"the worker {known.state.address}"
        if known.has_other_python:
            ours = "{}.{}".format(*sys.version_info)
            return f"{who} runs Python {known.python}, but its scheduler runs {ours}: give both the same"
        try:
            version = await self._run(known.state.address, pkgutil.resolve_name, ASK_VERSION)
        except OSError:
            raise
        except Exception as error:
            return f"{who} cannot import pierra-dist ({error}): install version {__version__} there"
        if version != __version__:
            return f"{who} has pierra-dist {version}, but this is {__version__}: install the same on both"
        return None

    async def _run(self, address: str, function: Callable[..., Any], *arguments: Any) -> Any:
        """Run a function on a worker. It is pickled by name, since bytecode would crash another version of Python."""
        reply = await self._scheduler.rpc(address).run(function=pickle.dumps(function), args=pickle.dumps(arguments))
        if reply["status"] != "OK":
            raise RuntimeError(reply["exception_text"])
        result = reply["result"]  # The scheduler's connections leave it packed, unless it never left this process.
        return (
            deserialize(result.header, result.frames)
            if isinstance(result, Serialized)
            else getattr(result, "data", result)
        )


def _room(known: _Known, workers_on_host: int) -> Room:
    """The workers on one machine share its memory, whatever their limits add up to."""
    memory = known.host_memory // max(workers_on_host, 1)
    return Room(known.state.nthreads, min(memory, usable_memory(known.state.memory_limit) or memory))


def _machine() -> tuple[str, int]:
    return this_host(), local_memory()


async def store_fault(store: Store, probe: Store) -> str | None:
    """What keeps this process from using the store in which a client has written `probe`, if anything does."""

    def attempt() -> str | None:
        try:
            if probe.read() is None:
                return f"does not see the store {store}"
            with probe_file(store):
                return None
        except StoreError as error:
            return str(error)

    return await asyncio.to_thread(attempt)  # a slow store must not stall the event loop
