"""How clients and drivers talk to the queue. No call waits without a limit, and none goes to a worker."""

import asyncio
import logging
import pkgutil
import time
from collections.abc import Awaitable, Callable
from concurrent.futures import CancelledError
from typing import Any
from weakref import WeakKeyDictionary

from pierra_dist.cluster.queue.plugin import Queue
from pierra_dist.cluster.queue.terms import ASK_VERSION, HANDLER, patience
from pierra_dist.errors import PierraError
from pierra_dist.store.base.places import Store
from pierra_dist.store.jobs import probe_file
from pierra_dist.support.arrays import Document
from pierra_dist.version import __version__

log = logging.getLogger(__name__)

_CHECK_LASTS = 30.0

_checks: WeakKeyDictionary[Any, dict[Store, tuple[float, Document]]] = WeakKeyDictionary()
"""For each client whose scheduler has the queue, the stores that were checked: when, and with what answer."""


class ClusterLost(PierraError, ConnectionError):
    """The scheduler has died or does not answer. That is no fault of the job's."""


def within_limit(client: Any, request: Callable[[], Awaitable[Any]]) -> Any:
    """Run a request on the client's loop, or raise ClusterLost after `patience()`, which includes reconnecting."""

    async def when_connected() -> Any:
        while client.status == "connecting":
            await asyncio.sleep(0.05)
        if client.status != "running":
            raise ConnectionError("the client is closed")
        return await request()

    seconds = patience()
    try:
        return client.sync(when_connected, callback_timeout=seconds)
    except TimeoutError:
        raise ClusterLost(f"the cluster has not answered for {seconds:g} s") from None
    except (OSError, CancelledError, asyncio.CancelledError, RuntimeError) as error:
        if isinstance(error, RuntimeError) and client.status == "running":
            raise
        raise ClusterLost("the connection to the scheduler was lost") from None


def ask(client: Any, call: str, **arguments: Any) -> Any:
    """Call the queue's method `_on_CALL`. A scheduler that lacks the queue, as after a restart, is given it first."""

    def request() -> Any:
        return getattr(client.scheduler, HANDLER)(call=call, arguments=arguments)

    if client not in _checks or (reply := within_limit(client, request)) is None:
        _install(client)
        reply = within_limit(client, request)
    return reply["answer"]


def check_cluster(client: Any, store: Store | None = None, *, afresh: bool = False) -> Document:
    """Refuse a cluster that has another version of Pierra, or cannot use the store. Returns who holds its queue.

    A sweep checks its cluster once, and not for each job.
    """
    checked_at, holder = _checks.get(client, {}).get(store, (0.0, {})) if store else (0.0, {})
    if holder and not afresh and time.monotonic() - checked_at < _CHECK_LASTS:
        return holder
    found = ask(client, "check", store=None, probe=None)
    if store is not None and not found["refusals"]:
        with probe_file(store) as probe:
            found = ask(client, "check", store=str(store), probe=probe.path)
    for refusal in found["refusals"]:
        raise PierraError(refusal)
    for warning in found["warnings"]:
        log.warning("%s", warning)
    if store is not None:
        _checks[client][store] = time.monotonic(), found["holder"]
    return dict(found["holder"])


def _install(client: Any) -> None:
    try:
        version = within_limit(client, lambda: client.run_on_scheduler(pkgutil.resolve_name, ASK_VERSION))
    except ImportError as error:
        advice = f"install version {__version__} there"
        raise PierraError(f"the scheduler cannot import pierra-dist ({error}): {advice}") from None
    if version != __version__:
        raise PierraError(
            f"the scheduler has pierra-dist {version}, but this is {__version__}: install the same on both"
        )
    within_limit(client, lambda: client.register_plugin(Queue()))
    _checks[client] = {}
