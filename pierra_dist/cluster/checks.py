"""What is asked of a cluster before it gets any work."""

import asyncio
import pkgutil
from typing import Any

from pierra_dist.errors import PierraError
from pierra_dist.store.jobs import probe_file
from pierra_dist.store.places import Store, StoreError
from pierra_dist.version import __version__

# A function of the standard library, because a process without the package could not even load one of ours.
_ASK_VERSION = (pkgutil.resolve_name, "pierra_dist.version:__version__")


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


def require_store_access(client: Any, store: Store) -> None:
    with probe_file(store) as probe:
        faults = client.run(_store_fault, store, probe, on_error="ignore")
    for worker, fault in faults.items():
        if fault:
            raise StoreError(
                f"the worker {worker} {fault}. The store must be a folder that every worker has mounted at the same "
                "path, or an S3 URL for which each has credentials"
            )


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
