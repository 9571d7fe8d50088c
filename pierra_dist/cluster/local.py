"""A cluster of worker processes on this machine. It stays on loopback, since whoever reaches it can run code."""

import logging
import signal
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from multiprocessing import resource_tracker

import dask
from distributed import LocalCluster

SETTINGS = {
    # Tasks are placed on purpose, and their data is needed at every step. Moving or spilling it only costs time.
    "distributed.scheduler.work-stealing": False,
    "distributed.worker.memory.target": False,
    "distributed.worker.memory.spill": False,
    "distributed.worker.profile.enabled": False,
    # At Dask's own rates, watching itself takes a tenth of a small machine's time.
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "2s",
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.worker.memory.monitor-interval": "500ms",
    "distributed.scheduler.active-memory-manager.start": False,
    # A large factorisation can keep a sound worker silent, and keep it from reading what is sent to it. Linux applies
    # the TCP timeout to such unread data too, so both limits are generous. hosts.py finds a lost host much sooner.
    "distributed.scheduler.worker-ttl": "10 minutes",
    "distributed.comm.timeouts.tcp": "10 minutes",
    # Large arrays are freed and allocated at every step. Handing them back to the system costs page faults.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 2**28,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 2**25,
    # Each call of a crew runs in a new thread, which should take up the memory that the last one freed.
    "distributed.nanny.pre-spawn-environ.MALLOC_ARENA_MAX": 1,
}
"""Dask's settings for every cluster that Pierra sets up, here or through workers/start.py."""

# On a busy machine, a killed worker takes longer to restart than Dask waits by default. This must not apply to SLURM,
# where Dask replaces a retired worker only after the same wait.
_LOCAL_SETTINGS = {"distributed.deploy.lost-worker-timeout": "10 minutes"}


@contextmanager
def local_cluster(workers: int, memory_each: int) -> Iterator[LocalCluster]:
    """Each worker has one thread, and may use `memory_each` bytes."""
    with dask.config.set(SETTINGS | _LOCAL_SETTINGS):
        with _children_ignore_interrupts():
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                memory_limit=memory_each,
                host="127.0.0.1",
                dashboard_address=f"127.0.0.1:{_dashboard_port()}",
                silence_logs=logging.CRITICAL,
            )
        with cluster:
            yield cluster


@contextmanager
def _children_ignore_interrupts() -> Iterator[None]:
    """Ctrl-C reaches the whole process group, but the workers must stay up for the last checkpoint.

    A child inherits a blocked signal. Unlike an ignored one, it still reaches this process, if only a little later.
    """
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # now, because its start unblocks the signal
    previous = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, previous)


def _dashboard_port() -> int:
    """Dask's usual port if it is free, or else any."""
    with socket.socket() as probe:
        try:
            probe.bind(("127.0.0.1", 8787))
        except OSError:
            return 0
    return 8787
