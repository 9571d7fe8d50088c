"""What is asked of a cluster before it gets any work."""

import asyncio
import logging
import pkgutil
from typing import Any

from pierra_dist.errors import PierraError
from pierra_dist.model.memory import local_memory, require_memory
from pierra_dist.store.jobs import probe_file
from pierra_dist.store.places import Store, StoreError
from pierra_dist.store.status import this_host
from pierra_dist.version import __version__

log = logging.getLogger(__name__)

_USABLE_MEMORY = 0.8
"""A Dask worker pauses at this share of its limit."""
# A function of the standard library, because a process without the package could not even load one of ours.
_ASK_VERSION = (pkgutil.resolve_name, "pierra_dist.version:__version__")


def require_fit_cluster(client: Any, store: Store) -> None:
    require_same_version(client)
    _require_store_access(client, store)
    if not client.nthreads():
        log.warning("the cluster has no workers yet, so none could be checked; the job will wait for one")


def require_cluster_memory(client: Any, needed: int, what: str, in_one: int = 0) -> None:
    """The workers need `needed` bytes together, and one of them `in_one`. Those of one machine share what it has."""
    workers = client.run(_worker_memory, on_error="ignore").values()
    machines = {host: free for host, free, _ in workers}
    allowed = {host: sum(usable for other, _, usable in workers if other == host) for host in machines}
    if machines:
        available = sum(min(machines[host], allowed[host]) for host in machines)
        require_memory(needed, available, what, "the cluster's workers have")
        require_memory(in_one, max(usable for *_, usable in workers), what, "the largest worker has")


def require_same_version(client: Any) -> None:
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
    """Its machine, what is free there, and how much of that it may use."""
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
