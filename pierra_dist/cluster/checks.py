"""Checks that a cluster can do a job: its version of Pierra, its memory and its access to the store."""

import asyncio
import logging
import pkgutil
from typing import Any
from weakref import WeakSet

from pierra_dist.errors import PierraError
from pierra_dist.store.base.places import Store, StoreError
from pierra_dist.store.jobs import probe_file
from pierra_dist.store.status import this_host
from pierra_dist.support.memory import local_memory, require_memory
from pierra_dist.version import __version__

log = logging.getLogger(__name__)

_MARK = f"pierra-{__version__}"
SAME_VERSION = {_MARK: 1}
"""A task submitted with `resources=SAME_VERSION` runs only on a worker that has this version of Pierra.

That also holds when Dask runs the task again on a worker that joined later. Call `fit_workers` once before.
"""

_USABLE_MEMORY = 0.8
"""A Dask worker pauses at this share of its limit."""
# We ask with a function of the standard library, because a process without Pierra could not load one of ours.
_ASK_VERSION = (pkgutil.resolve_name, "pierra_dist.version:__version__")
_clients_with_marker: WeakSet[Any] = WeakSet()


def fit_workers(client: Any) -> dict[str, int]:
    """The present workers that have this version of Pierra: each one's address and its number of threads.

    After the first call for a client, this is one request to the scheduler and none to the workers.
    """
    if client not in _clients_with_marker:
        client.register_plugin(_version_marker(), name=_MARK)
        _clients_with_marker.add(client)
    workers = client.sync(client.scheduler.identity, n_workers=-1)["workers"]
    return {address: worker["nthreads"] for address, worker in workers.items() if _MARK in worker["resources"]}


def require_fit_cluster(client: Any, store: Store) -> None:
    require_same_version(client)
    _require_store_access(client, store)
    if not fit_workers(client):
        log.warning("the cluster has no workers yet; the job will wait for one that has pierra-dist %s", __version__)


def require_cluster_memory(client: Any, needed: int, what: str, in_one: int = 0) -> None:
    """The workers need `needed` bytes together, and one of them `in_one`. Workers on one machine share its memory."""
    answers = client.run(_worker_memory, workers=list(fit_workers(client)), on_error="ignore").values()
    machines = {host: free for host, free, _ in answers}
    allowed = {host: sum(usable for other, _, usable in answers if other == host) for host in machines}
    if machines:
        available = sum(min(machines[host], allowed[host]) for host in machines)
        require_memory(needed, available, what, "the cluster's workers have")
        require_memory(in_one, max(usable for *_, usable in answers), what, "the largest worker has")


def require_same_version(client: Any) -> None:
    """Refuse a cluster whose scheduler, or one of whose present workers, lacks this version of Pierra."""
    found = {f"the worker {name}": answer for name, answer in client.run(*_ASK_VERSION, on_error="return").items()}
    try:
        found["the scheduler"] = client.run_on_scheduler(*_ASK_VERSION)
    except ImportError as error:
        found["the scheduler"] = error
    for who, version in found.items():
        if isinstance(version, ImportError):
            raise PierraError(f"{who} cannot import pierra-dist ({version}): install version {__version__} there")
        if isinstance(version, str) and version != __version__:
            raise PierraError(f"{who} has pierra-dist {version}, but this is {__version__}: install the same on both")


def _version_marker() -> Any:
    """A plug-in that Dask runs on every worker, present or future, and that gives the fit ones the resource _MARK."""
    from distributed import Status, WorkerPlugin

    # A local class is pickled whole, so a worker without Pierra can load it too. It must use nothing of Pierra's.
    class VersionMarker(WorkerPlugin):
        idempotent = True

        async def setup(self, worker: Any) -> None:
            try:
                version = pkgutil.resolve_name(_ASK_VERSION[1])
            except ImportError:
                version = "none"
            if version != __version__:
                complaint = "This worker gets no work from pierra-dist %s, because its own version is %s."
                logging.getLogger("distributed.worker").warning(complaint, __version__, version)
                return
            await worker.set_resources(**{_MARK: 10**6})
            if worker.status == Status.running:
                # The scheduler offers its waiting tasks to a worker that resumes, but not to one that gains a resource.
                worker.status = Status.paused
                worker.status = Status.running

    return VersionMarker()


def _require_store_access(client: Any, store: Store) -> None:
    with probe_file(store) as probe:
        faults = client.run(_store_fault, store, probe, on_error="ignore")
    for worker, fault in faults.items():
        if fault:
            raise StoreError(
                f"the worker {worker} {fault}. The store must be a folder that every worker has mounted at the same "
                "path, or an S3 URL for which each has credentials"
            )


def _worker_memory(dask_worker: Any) -> tuple[str, int, int]:
    """The worker's machine, the bytes that are free there, and how many of those the worker may use."""
    free, limit = local_memory(), dask_worker.memory_manager.memory_limit
    return this_host(), free, min(int(_USABLE_MEMORY * limit), free) if limit else free


async def _store_fault(store: Store, probe: Store) -> str | None:
    def attempt() -> str | None:
        try:
            if probe.read() is None:
                return f"does not see the store {store}"
            with probe_file(store):
                return None
        except StoreError as error:
            return str(error)

    return await asyncio.to_thread(attempt)  # a slow store must not stall the worker's event loop
