"""Arrays that several jobs of one store have in common, such as the Σ of a sweep, are stored once.

A copy lives at `_arrays/HASH/TOKEN`, where HASH is that of its content, and lists its users in `users/`. No lock is
needed, because of the order of the steps. A job first adds itself to the list, and then checks that the file `open`
still exists. The last job to leave first removes that file, and then checks that the list is still empty.
"""

import hashlib
import re
import secrets
from contextlib import suppress
from dataclasses import dataclass, replace

from pierra_dist.store.base.compact import sha256_of
from pierra_dist.store.base.places import Store, StoreError
from pierra_dist.store.base.zarr_arrays import StoredRows, describe_array, write_array
from pierra_dist.support.arrays import Rows

SHARED = "_arrays"
_OPEN = "open"
_NOTE = re.compile(r"([0-9a-f]+)-([0-9a-f]+)")


@dataclass(frozen=True)
class SharedArrays:
    """The shared arrays of the job in the folder `store/job`."""

    store: Store
    job: str

    def write(self, source: Rows) -> StoredRows:
        """Use an existing copy of `source` that is still open, or else write a new one."""
        copies = self.store / SHARED / _name_of(source)
        for token in copies.names():
            copy = copies / token
            if (copy / _OPEN).read() is not None:
                self._sign(copy)
                if (copy / _OPEN).read() is not None:
                    return describe_array(copy, source)
        self._sign(copy := copies / secrets.token_hex(4))
        stored = write_array(copy, source)
        (copy / _OPEN).write(b"")
        return stored

    def close(self) -> None:
        """Keep further jobs from using this job's copies. Call it when one of them may be damaged."""
        for copy in self._copies():
            with suppress(StoreError):
                (copy / _OPEN).remove()

    def release(self) -> None:
        """Take this job off the list of each copy, and remove the copies that no other job uses."""
        for copy in self._copies():
            (copy / "users" / self.job).remove()
            if not self._is_used(copy):
                (copy / _OPEN).remove()
                if not self._is_used(copy):
                    copy.remove()
                    copy.parent.remove_if_empty()
                    copy.parent.parent.remove_if_empty()

    @property
    def _notes(self) -> Store:
        """The folder in which the job lists its copies, so that even a half-written job can release them."""
        return replace(self.store / self.job / "shared", durable=False)

    def _sign(self, copy: Store) -> None:
        (self._notes / "-".join(copy.path.split("/")[-2:])).write(b"")
        (copy / "users" / self.job).write(b"")

    def _copies(self) -> list[Store]:
        notes = filter(None, map(_NOTE.fullmatch, self._notes.names()))
        return [self.store / SHARED / note[1] / note[2] for note in notes]

    def _is_used(self, copy: Store) -> bool:
        """Whether any job on the copy's list still exists. A job's folder may have been removed by hand."""
        return any((self.store / user).names() for user in (copy / "users").names())


def _name_of(source: Rows) -> str:
    """A hash of the content and the chunk size. A job's document states that size, so its copy must have it."""
    content = f"{sha256_of({'array': source})} {getattr(source, 'chunk_rows', '')}"
    return hashlib.sha256(content.encode()).hexdigest()[:32]
