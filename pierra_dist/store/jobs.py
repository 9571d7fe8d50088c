"""Where a job's files are, and how its record and its problem are read. Nothing here needs a cluster."""

import os
import re
import secrets
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

from pierra_dist.errors import InputError, PierraError
from pierra_dist.store.base.documents import read_document, read_record, seal
from pierra_dist.store.base.places import DamagedError, Place, Store, StoreError, open_store
from pierra_dist.store.base.sharing import SharedArrays
from pierra_dist.store.labels import Tags, checked_tags, has_tags
from pierra_dist.store.queues import with_news_from_queue
from pierra_dist.store.status import STATES, JobRecord

if TYPE_CHECKING:  # these load the solver, which a look at a job's status should not wait for
    from pierra_dist.model.problem import Problem
    from pierra_dist.questions.question import Question

FIRST_STATE = "first-state"
"""The name of the checkpoint with which a job is created. It is not stored if it is quick to compute again."""
TRIPS = "trips"
_LANDMARK = "pierra-job.json"
_JOB_ID = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}")

Location = str | os.PathLike[str]


def job_store(location: Location | None) -> Store:
    if not isinstance(location, str | os.PathLike | None):
        raise InputError(f"the store must be a folder or an s3:// URL, not {location!r}")
    return open_store(location if location is not None else os.environ.get("PIERRA_STORE") or "pierra-jobs")


@contextmanager
def probe_file(store: Store) -> Iterator[Store]:
    """Write a temporary file. It shows that the store is writable, and lets others check that they see the same one."""
    probe = store / f".probe-{secrets.token_hex(8)}"
    try:
        probe.write(b"")
    except StoreError as error:
        raise StoreError(str(error).replace(str(probe), f"to the store {store}")) from None
    try:
        yield probe
    finally:
        with suppress(StoreError):
            probe.remove()


@dataclass(frozen=True)
class StoredJob:
    store: Store
    id: str

    @classmethod
    def open(cls, job_id: str, location: Location | None = None) -> Self:
        if not (isinstance(job_id, str) and _JOB_ID.fullmatch(job_id)):
            raise InputError(f"{job_id!r} is not a job id, which has only letters, digits, '-' and '_'")
        job = cls(job_store(location), job_id)
        job.require_present()
        return job

    @classmethod
    def every(cls, location: Location | None = None) -> list[Self]:
        store = job_store(location)
        jobs = [cls(store, name) for name in store.names() if _JOB_ID.fullmatch(name)]
        return [job for job in jobs if job.landmark.read() is not None]

    @classmethod
    def create(cls, store: Store, record: JobRecord) -> Self:
        """Create an empty job. Its id starts with the time in UTC, so that ids sort by age."""
        while True:
            job = cls(store, f"{time.strftime('%y%m%d-%H%M%S', time.gmtime())}-{secrets.token_hex(2)}")
            if job.landmark.create(seal(record.document())):
                return job

    @property
    def place(self) -> Store:
        return self.store / self.id

    @property
    def landmark(self) -> Store:
        """The file whose presence makes this folder a job. It holds the job's first record."""
        return self.place / _LANDMARK

    @property
    def shared(self) -> SharedArrays:
        return SharedArrays(self.store, self.id)

    def require_present(self) -> None:
        if self.landmark.read() is None:
            raise InputError(f"there is no job {self.id} in the store {self.store}")

    def turn_file(self, number: int) -> Store:
        return self.place / "turns" / f"{number:06}.json"

    def cancel_file(self, request: int) -> Store:
        return self.place / "turns" / f"cancel-{request:06}"

    def turns(self) -> list[int]:
        return [int(name[:-5]) for name in (self.place / "turns").names() if re.fullmatch(r"[0-9]+\.json", name)]

    def record(self) -> JobRecord:
        """Read the newest turn's record. If that is damaged, return an earlier one with the state `interrupted`."""
        turns = self.turns()
        damage: DamagedError | None = None
        for file in [*map(self.turn_file, reversed(turns)), self.landmark]:
            try:
                record = _read_job_record(file)
            except DamagedError as error:
                self.require_present()
                damage = damage or error
                continue
            if damage is not None:
                return replace(record, turn=turns[-1], state="interrupted", error=str(damage))
            record = with_news_from_queue(record, self.store, self.id)
            if record.state == "interrupted" and self.turns() != turns:
                return self.record()  # it was started, and perhaps finished, while we were reading
            return record
        raise DamagedError(f"job {self.id} has no sound record: {damage}")

    def problem(self, memory: int | None = None) -> tuple["Problem", "Question"]:
        """Read what the job was asked. `memory` is this process's own limit in bytes, if it has one."""
        from pierra_dist.questions.question import Question
        from pierra_dist.store.problem_documents import whole_problem_from

        document = read_document(self.place, "problem")
        return whole_problem_from(document, memory), Question.from_document(document.get("question", {}))

    def delete(self) -> None:
        """Remove the job's files. The `landmark` is removed last, so that an interrupted deletion can be repeated."""
        if not os.path.islink(str(self.place)):
            self.shared.release()
            for name in self.place.names():
                if name != _LANDMARK:
                    (self.place / name).remove()
        self.place.remove()


def select_jobs(
    location: Location | None, tags: Tags | None, state: str | None, on_damage: Callable[[PierraError], object]
) -> list[tuple[StoredJob, JobRecord]]:
    """The store's jobs that have all these tags and this state, oldest first."""
    wanted, found = checked_tags(tags), []
    if state not in (None, *STATES):
        raise InputError(f"there is no state {state!r}; the states are {', '.join(STATES)}")
    for job in StoredJob.every(location):
        try:
            record = job.record()
        except InputError:
            continue  # deleted just now
        except PierraError as error:
            on_damage(error)
            continue
        if has_tags(record.tags, wanted) and state in (None, record.state):
            found.append((job, record))
    return sorted(found, key=lambda pair: pair[1].created)


def _read_job_record(file: Place) -> JobRecord:
    content = read_record(file)
    with suppress(TypeError, KeyError):
        return JobRecord.from_document(content)
    raise DamagedError(f"{file} is not the record of a job")
