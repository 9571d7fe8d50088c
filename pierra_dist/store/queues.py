"""The file in which a scheduler tells a store which of its jobs it holds, and why they wait.

This one file is the heartbeat of all those jobs, however many they are. It is removed when the last of them has left.
"""

import os
import re
import time
from contextlib import suppress
from dataclasses import replace

from pierra_dist.store.base.documents import read_record, seal
from pierra_dist.store.base.places import DamagedError, Store, StoreError
from pierra_dist.store.status import JobRecord, State, has_fallen_silent, this_host

Held = dict[str, tuple[int, str | None]]
"""For each job's id, the request that the queue holds, and what the job waits for unless it has been started."""

_NAME = re.compile(r"\.queue-([0-9a-f]+)\.json")
_recently_read: dict[tuple[Store, str], tuple[float, Held | None]] = {}


def write_queue(store: Store, queue: str, held: Held, *, closed: bool = False) -> None:
    if not held:
        _file(store, queue).remove()
        return
    content = {"heartbeat": 0 if closed else time.time(), "host": this_host(), "pid": os.getpid(), "jobs": held}
    _file(store, queue).write(seal(content))


def with_news_from_queue(record: JobRecord, store: Store, job_id: str) -> JobRecord:
    """The record with its state corrected, according to whether its driver and its scheduler are still alive."""
    is_abandoned = record.abandoned
    if record.queue is not None and (is_abandoned or record.state in ("queued", "interrupted")):
        if (held := _recent(store, record.queue)) is None:
            is_abandoned = is_abandoned or record.state == "queued"
        elif job_id in held and held[job_id][0] == record.request:
            state: State = "queued" if record.state == "queued" else "interrupted"
            return replace(record, state=state, waiting_for=held[job_id][1] or "its driver to start")
    if is_abandoned:
        return replace(record, state="interrupted")
    return replace(record, waiting_for="its turn in the queue") if record.state == "queued" else record


def remove_lost_queues(store: Store) -> None:
    """Remove the files of schedulers that have died."""
    with suppress(StoreError):
        for name in filter(None, map(_NAME.fullmatch, store.names())):
            if _read(store, name[1]) is None:
                _file(store, name[1]).remove()


def _file(store: Store, queue: str) -> Store:
    return replace(store / f".queue-{queue}.json", durable=False)


def _recent(store: Store, queue: str) -> Held | None:
    """`_read` with a short-lived cache, so that listing a thousand jobs does not read the file a thousand times."""
    read_at, held = _recently_read.get((store, queue), (-float("inf"), None))
    if time.monotonic() - read_at > store.poll_seconds / 5:
        held = _read(store, queue)
        if len(_recently_read) > 16:
            _recently_read.clear()
        _recently_read[store, queue] = time.monotonic(), held
    return held


def _read(store: Store, queue: str) -> Held | None:
    """The jobs that a queue holds, or None if its scheduler is lost. A missing or damaged file lists no jobs."""
    try:
        content = read_record(_file(store, queue))
    except DamagedError:
        return {}
    held: Held = content["jobs"]
    return None if has_fallen_silent(content["heartbeat"], content["host"], content["pid"]) else held
