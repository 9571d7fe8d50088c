"""A scheduler plug-in that drops the workers of a lost host soon, and leaves a busy worker alone.

Dask's own timeouts cannot tell the two apart, so `local.py` sets them to minutes. A TCP connection can: a live host's
operating system accepts it even while the worker's process is too busy to answer.
"""

import asyncio
import errno
import logging
import socket
import time
from typing import Any

import dask
from dask.utils import parse_timedelta
from distributed.comm.addressing import get_address_host, get_address_host_port
from distributed.compatibility import PeriodicCallback
from distributed.diagnostics.plugin import SchedulerPlugin

log = logging.getLogger("distributed.scheduler")


class HostWatch(SchedulerPlugin):
    name = "pierra-host-watch"

    def __init__(self, scheduler: Any) -> None:
        self._scheduler = scheduler
        # A host may be silent for half of Dask's connection timeout, and then has the other half to accept our call.
        self._patience = parse_timedelta(dask.config.get("distributed.comm.timeouts.connect")) / 2
        self._timer = PeriodicCallback(self._check_hosts, 1000)

    async def start(self, scheduler: Any) -> None:
        self._timer.start()

    async def before_close(self) -> None:
        self._timer.stop()

    async def _check_hosts(self) -> None:
        hosts: dict[str, list[Any]] = {}
        for worker in self._scheduler.workers.values():
            hosts.setdefault(worker.host, []).append(worker)
        await asyncio.gather(*(self._check(host, workers) for host, workers in hosts.items()))

    async def _check(self, host: str, workers: list[Any]) -> None:
        def silent() -> bool:
            return all(time.time() - worker.last_seen > self._patience for worker in workers)

        if not silent() or await asyncio.to_thread(self._answers, workers[0].address) or not silent():
            return
        log.warning("The host %s does not answer, so its workers are dropped.", host)
        # A job's driver is a client on that host. Closing its connection frees what it holds on the other workers.
        for stream in list(self._scheduler.client_comms.values()):
            if stream.comm is not None and get_address_host(stream.comm.peer_address) == host:
                stream.comm.abort()
        for worker in workers:
            await self._scheduler.remove_worker(worker.address, stimulus_id=f"host-lost-{time.time()}")

    def _answers(self, address: str) -> bool:
        try:
            socket.create_connection(get_address_host_port(address), self._patience).close()
        except OSError as error:  # even a refusal is an answer
            return not (isinstance(error, TimeoutError) or error.errno in (errno.EHOSTUNREACH, errno.ENETUNREACH))
        return True
