"""Places for the panels of a matrix: a Zarr group for the matrix, and in it an array of one chunk for each panel."""

import shutil
import tempfile
import weakref
from dataclasses import dataclass
from itertools import count

from pierra_dist.parallel.panels import Savable
from pierra_dist.store.base.places import Folder, Place, StoreError
from pierra_dist.store.base.zarr_arrays import StoredRows, write_array, write_group
from pierra_dist.support.arrays import Matrix, Rows


def write_panels(matrix: Savable, group: Place) -> list[Rows]:
    write_group(group)
    return matrix.onto(_Shelf(group))


@dataclass(frozen=True)
class _Shelf:
    group: Place

    def is_reachable(self) -> bool:
        try:
            return (self.group / "zarr.json").read() is not None
        except StoreError:
            return False

    def put(self, number: int, panel: Matrix) -> StoredRows:
        return write_array(self.group / str(number), panel, one_chunk=True)


class Scratch:
    """A temporary folder for panels. Each is deleted when nothing refers to it any more, and the folder last."""

    def __init__(self) -> None:
        try:
            self._folder = Folder(tempfile.mkdtemp(prefix="pierra-"))
        except OSError as error:
            raise StoreError(f"cannot make a temporary folder ({error}): set TMPDIR, or give a store") from None
        weakref.finalize(self, shutil.rmtree, self._folder.root, ignore_errors=True)
        write_group(self._folder)
        self._serials = count()

    def write(self, matrix: Savable) -> list[Rows]:
        group = self._folder / f"blocks-{next(self._serials)}"
        written = write_panels(matrix, group)
        for number, rows in enumerate(written):
            # The bound method keeps this object, and so the folder, alive for as long as the panel is in use.
            weakref.finalize(rows, self._discard, str(group / str(number)))
        return written

    def _discard(self, path: str) -> None:
        shutil.rmtree(path, ignore_errors=True)
