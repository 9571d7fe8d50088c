"""Which cluster a run uses: one that exists, one of its own, or none. Dask is imported only when one is needed."""

import logging
import secrets
import time
from collections.abc import Callable
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any, Self

from pierra_dist.errors import InputError, PierraError
from pierra_dist.parallel.crew import Abandoned, Crew
from pierra_dist.parallel.placement import Placement
from pierra_dist.support.memory import local_memory
from pierra_dist.support.phrases import counted

if TYPE_CHECKING:
    from distributed import Client

_WORKER_WAIT = 600.0


class ClusterChoice(Placement):
    """With no argument or with `workers=0`, all runs in this process: on one machine, threads are the quickest."""

    def __init__(
        self,
        scheduler: str | None = None,
        workers: int | None = None,
        client: "Client | None" = None,
        checked: bool = False,
    ) -> None:
        """`checked` says that the cluster is known to have this version of the package."""
        if scheduler is not None and workers is not None:
            raise InputError("give either a scheduler or a number of workers, not both")
        if workers is not None and workers < 0:
            raise InputError(f"the number of workers must be at least 0, not {workers}")
        self._scheduler, self._workers, self._client = scheduler, workers, client
        self._checked = checked or (scheduler is None and client is None)
        self._slots: list[str] = []
        """A worker's address for each of its threads, with every worker's first thread before any second one."""
        self._salt = secrets.token_hex(4)
        self._resources = ExitStack()
        self.dashboard: str | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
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
        """This connects, or starts the workers that were asked for. None means this process."""
        if self._client is None and self._scheduler is not None:
            self._connect(self._scheduler)
        elif self._client is None and self._workers:
            from pierra_dist.cluster.local import local_cluster

            self._connect(self._resources.enter_context(local_cluster(self._workers, local_memory() // self._workers)))
            logging.getLogger(__name__).info("Started %s", counted(self._workers, "worker"))
        return self._client

    def require_same_version(self) -> None:
        """Refuse a cluster that has another version of Pierra. This connects, or starts the workers."""
        from pierra_dist.cluster.checks import require_same_version

        if self.has_workers and not self._checked:
            require_same_version(self.client)
            self._checked = True

    def require_memory(self, crew: Crew, needed: int, what: str, in_one: int = 0) -> None:
        if not crew.remote:
            super().require_memory(crew, needed, what, in_one)
            return
        from pierra_dist.cluster.checks import require_cluster_memory

        require_cluster_memory(self._client, needed, what, in_one)

    def _worker_threads(self, stopped: Callable[[], object]) -> int:
        from pierra_dist.cluster.crew import present_workers

        client, deadline = self.client, time.monotonic() + _WORKER_WAIT
        self.require_same_version()
        while not (threads := present_workers(client)):
            if stopped():
                raise Abandoned
            if time.monotonic() > deadline:
                raise PierraError(f"the cluster has had no workers for {_WORKER_WAIT:.0f} s; start some")
            time.sleep(0.2)
        # Each run takes the workers in an order of its own, so that small crews do not all pick the same ones.
        workers = sorted(threads, key=lambda worker: hash((self._salt, worker)))
        self._slots = [worker for turn in range(max(threads.values())) for worker in workers if turn < threads[worker]]
        return len(self._slots)

    def _hire(self, size: int) -> Crew:
        from pierra_dist.cluster.crew import WorkerCrew

        return WorkerCrew(self.client, self._slots[:size])

    def _connect(self, address: Any) -> None:
        from distributed import Client

        try:
            self._client = self._resources.enter_context(Client(address, timeout=15, set_as_default=False))
        except ValueError as error:
            raise InputError(f"the scheduler's address {address!r} cannot be used: {error}") from None
        except (OSError, TypeError, RuntimeError) as error:
            raise PierraError(f"no scheduler answers at {address}: {error}") from None
        self.dashboard = self._client.dashboard_link or None
