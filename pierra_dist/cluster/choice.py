"""Which cluster a run uses: one that exists, one of its own, or none. Dask is imported only when one is needed."""

import logging
import os
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import TYPE_CHECKING, Any, Self

from pierra_dist.cluster.queue.admission import Need
from pierra_dist.errors import InputError, PierraError
from pierra_dist.parallel.crew import Crew
from pierra_dist.parallel.placement import SMALL_ORDER, Placement, bytes_needed
from pierra_dist.support.memory import local_memory
from pierra_dist.support.phrases import counted

if TYPE_CHECKING:
    from distributed import Client

    from pierra_dist.cluster.queue.booking import Booking

_CLOSING_SECONDS = 3.0
_TALKATIVE = ("distributed", "distributed.client", "tornado", "tornado.application", "asyncio")
"""The loggers that print tracebacks when a scheduler is lost. They are silenced if this module made the client."""


class ClusterChoice(Placement):
    """Places work on a given cluster, on local workers, or by default in this process, where threads share it."""

    def __init__(
        self,
        scheduler: str | None = None,
        workers: int | None = None,
        client: "Client | None" = None,
        booking: "Booking | None" = None,
    ) -> None:
        """A job's driver passes its `booking` with the queue. Any other run gets one when it first needs workers."""
        if scheduler is not None and workers is not None:
            raise InputError("give either a scheduler or a number of workers, not both")
        if workers is not None and workers < 0:
            raise InputError(f"the number of workers must be at least 0, not {workers}")
        self._scheduler, self._workers, self._client = scheduler, workers, client
        self._booking, self._is_job = booking, booking is not None
        self._stopped: Callable[[], object] = bool
        self._resources = ExitStack()
        self.dashboard: str | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._booking is not None:
            self._booking.close()
        self._resources.close()

    @property
    def has_workers(self) -> bool:
        """Whether the user asked for workers."""
        return bool(self._client is not None or self._scheduler is not None or self._workers)

    def existing_client(self) -> "Client | None":
        """The client if there is one already. This connects to nothing and starts nothing."""
        return self._client

    @property
    def client(self) -> "Client | None":
        """The client, which is connected on first use, after starting any local workers. None without a cluster."""
        if self._client is None and self._scheduler is not None:
            self._connect(self._scheduler)
        elif self._client is None and self._workers:
            from pierra_dist.cluster.local import local_cluster

            self._connect(self._resources.enter_context(local_cluster(self._workers, local_memory() // self._workers)))
            logging.getLogger(__name__).info("Started %s", counted(self._workers, "worker"))
        return self._client

    def booking(self) -> "Booking":
        """The run's booking with the queue. The first call connects, and checks the cluster's version of Pierra."""
        if self._booking is None:
            from pierra_dist.cluster.queue.booking import Booking
            from pierra_dist.cluster.queue.calls import check_cluster

            check_cluster(self.client)
            self._booking = Booking(self.client)
        return self._booking

    def crew(self, order: int, block_rows: int | None = None, stopped: Callable[[], object] = bool) -> Crew:
        crew = super().crew(order, block_rows, stopped)
        if self._is_job and not crew.remote and order >= SMALL_ORDER:
            with suppress(InputError):  # The SDP's own call of `require_memory` reports this later.
                self.require_memory(crew, bytes_needed(order), "")
        return crew

    def require_memory(self, crew: Crew, needed: int, what: str, in_one: int = 0) -> None:
        """On a cluster this also books the memory, and raises Abandoned if a job must first wait for it."""
        if not (crew.remote or self._is_job):
            super().require_memory(crew, needed, what, in_one)
            return
        need = Need(crew.size, needed, in_one) if crew.remote else Need(own=max(needed, in_one))
        if not self.booking().is_booked(need):
            self.booking().claim(need, self._stopped, what)
        self.booking().keep_for(crew)

    def _offered(self, most: int, needed: int) -> int:
        return self.booking().offer(Need(most, needed))

    def _hire(self, most: int, needed: int, stopped: Callable[[], object]) -> Crew:
        from pierra_dist.cluster.crew import WorkerCrew

        self._stopped = stopped
        try:
            addresses = self.booking().claim(Need(most, needed), stopped)
        except InputError:  # It can never fit. A later call of `require_memory` reports that.
            addresses = self.booking().claim(Need(most), stopped)
        self.booking().keep_for(crew := WorkerCrew(self.client, addresses))
        return crew

    def _disconnect(self) -> None:
        with suppress(Exception):  # a frozen scheduler never confirms the close
            self._client.close(_CLOSING_SECONDS)  # type: ignore[union-attr]

    def _connect(self, address: Any) -> None:
        from distributed import Client

        for name in () if os.environ.get("PIERRA_DEBUG") else _TALKATIVE:
            self._resources.callback((logger := logging.getLogger(name)).setLevel, logger.level)
            logger.setLevel(logging.CRITICAL)
        try:
            self._client = Client(address, timeout=15, set_as_default=False)
        except ValueError as error:
            raise InputError(f"the scheduler's address {address!r} cannot be used: {error}") from None
        except (OSError, TypeError, RuntimeError) as error:
            raise PierraError(f"no scheduler answers at {address}: {error}") from None
        self._resources.callback(self._disconnect)
        self.dashboard = self._client.dashboard_link or None
