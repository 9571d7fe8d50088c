"""The files that an option for observations stands for: one or several names, folders and patterns."""

import glob
import re
from collections.abc import Iterable, Iterator
from os import PathLike
from pathlib import Path

from pierra_dist.errors import InputError
from pierra_dist.readers.tables.array_files import array_form
from pierra_dist.readers.tables.files import FileName, parquet_parts, split_name
from pierra_dist.support.notes import Notes
from pierra_dist.support.phrases import listed

log = Notes(__name__)

FileNames = FileName | Iterable[FileName]

_HOUSEKEEPING = re.compile(r"(?i)^[._]|^~\$|^(thumbs\.db|desktop\.ini)$")
_NOTES = re.compile(r"(?i)^(readme|licen[cs]e|contents)\b|\.(md|pdf|html?|docx?|png|jpe?g|pierra)$")


def names_of(given: FileNames) -> list[str]:
    """The names as the user gave them."""
    return [
        str(name)
        for name in ([given] if isinstance(given, str | PathLike) or not isinstance(given, Iterable) else given)
    ]


def files_of(given: FileNames, network: str = "") -> list[str]:
    """Expand the names into files, each listed once. Folders and patterns skip READMEs and the `network`'s file."""
    files: dict[tuple[Path, str | None], str] = {}
    for name in names_of(given):
        found = list(_expanded(name))
        if found != [name]:
            others = [file for file in found if _NOTES.search(Path(file).name) or _place(file) == _place(network)]
            if others:
                log.info("%s: %s left out", name, listed([Path(file).name for file in others]))
            if not (found := [file for file in found if file not in others]):
                raise InputError(f"{name} {'holds' if Path(name).is_dir() else 'matches'} no file of observations")
        for file in found:
            files.setdefault(_place(file), file)
    if not files:
        raise InputError("the list of files of observations is empty")
    return list(files.values())


def expanded(given: FileNames) -> list[str]:
    """All files that the names stand for, without any check."""
    return [file for name in names_of(given) for file in _expanded(name)]


def _expanded(name: str) -> Iterator[str]:
    path = split_name(name)[0]
    if path.is_dir() and not _is_one_data_set(path):
        inside = (str(entry) for entry in sorted(path.iterdir()) if not _HOUSEKEEPING.search(entry.name))
    elif not path.exists() and re.search(r"[*?[]", name):
        inside = (
            found for found in sorted(glob.glob(name, recursive=True)) if not _HOUSEKEEPING.search(Path(found).name)
        )
    else:
        yield name
        return
    for entry in inside:
        yield from _expanded(entry) if Path(entry).is_dir() else [entry]


def _is_one_data_set(folder: Path) -> bool:
    """Whether it is a Zarr store, or one Parquet table in the parts that Spark or Dask writes."""
    in_parts = any(part.name.startswith("part") or "=" in part.parent.name for part in parquet_parts(folder))
    return in_parts or array_form(folder) == "zarr"


def _place(name: str) -> tuple[Path, str | None]:
    path, part = split_name(name)
    return path.resolve(), part
