"""Which cluster a run uses: one that exists, one of its own, or none. Dask is imported only when one is needed."""

import logging
import os
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any, Self

from pierra_dist.errors import InputError, PierraError
from pierra_dist.model.memory import local_memory, require_local_memory
from pierra_dist.phrases import counted
from pierra_dist.sdp.blocks import Executor, Inline
from pierra_dist.sdp.sizes import BLOCKED_ORDER, CLUSTER_ORDER

if TYPE_CHECKING:
    from distributed import Client

_LEAST_ROWS_EACH = BLOCKED_ORDER // 2


class ClusterChoice:
    """With no argument, a LocalCluster starts when an SDP is big enough to gain. `workers=0` never starts one."""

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
        self._automatic = scheduler is None and workers is None and client is None
        self._executor: Executor | None = None
        self._resources = ExitStack()
        self.dashboard: str | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()

    @property
    def connected(self) -> bool:
        return self._client is not None

    @property
    def chosen(self) -> bool:
        """Whether the user asked for workers."""
        return not self._automatic and self._workers != 0

    def existing_client(self) -> "Client | None":
        """Without connecting or starting anything."""
        return self._client

    @property
    def client(self) -> "Client | None":
        """Connects, or starts the workers asked for. None means this process."""
        if self._client is None and self._scheduler is not None:
            self._connect(self._scheduler)
        elif self._client is None and self._workers:
            self._start(self._workers)
        return self._client

    def executor(self, order: int) -> Executor:
        if self._automatic and order < (BLOCKED_ORDER if self.connected else CLUSTER_ORDER):
            return Inline()
        if self._automatic and not self.connected and usable_cores() > 1:
            self._start(min(usable_cores(), order // _LEAST_ROWS_EACH))
        if self._executor is None:
            if (client := self.client) is None:
                return Inline()
            from pierra_dist.cluster.checks import require_same_version
            from pierra_dist.cluster.executor import DaskExecutor

            if not self._checked:
                require_same_version(client)
            self._executor = DaskExecutor(client)
        return self._executor

    def require_memory(self, executor: Executor, needed: int, what: str, in_one: int = 0) -> None:
        if isinstance(executor, Inline) or self._client is None:
            require_local_memory(max(needed, in_one), what)
            return
        from pierra_dist.cluster.checks import require_cluster_memory

        assert executor.width  # waits for the first worker
        require_cluster_memory(self._client, needed, what, in_one)

    def _connect(self, address: Any) -> None:
        from distributed import Client

        try:
            self._client = self._resources.enter_context(Client(address, timeout=15, set_as_default=False))
        except ValueError as error:
            raise InputError(f"the scheduler's address {address!r} cannot be used: {error}") from None
        except (OSError, TypeError, RuntimeError) as error:
            raise PierraError(f"no scheduler answers at {address}: {error}") from None
        self.dashboard = self._client.dashboard_link or None

    def _start(self, count: int) -> None:
        from pierra_dist.cluster.local import local_cluster

        threads = max(usable_cores() // count, 1) if self._automatic else 1
        self._connect(self._resources.enter_context(local_cluster(count, local_memory() // count, threads)))
        logging.getLogger(__name__).info("Started %s", counted(count, "worker"))


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
