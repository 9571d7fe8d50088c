"""The rows of a sweep's table: for each job or result, its tags, its figures and its settings."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

from pierra_dist.errors import InputError, PierraError
from pierra_dist.jobs.job import Job
from pierra_dist.model.result import Result
from pierra_dist.store.status import FINISHED
from pierra_dist.support.arrays import Document

Flatten = Callable[[Document], Iterator[tuple[str, Any]]]

_LEADING = ("job", "name", "state")
_FIGURES = ("status", "omega", "cost", "lower_bound", "gap", "iterations", "seconds")
_TRAILING = ("trips", "answered", "priority", "created", "error")


def sweep_rows(sources: Iterable[Any], flatten: Flatten) -> list[Document]:
    """A row for each source, all with the same keys.

    A tag or a setting whose name clashes with another column gets `tag_` or `setting_` in front.
    """
    cells, tags, settings = zip(*(_parts(source, flatten) for source in sources), strict=True)
    own = dict.fromkeys(key for row in cells for key in row)
    named = dict.fromkeys(key for row in settings for key in row)
    of_settings = {key: f"setting_{key}" if key in own else key for key in named}
    taken, of_tags = {*own, *of_settings.values()}, dict[str, str]()
    for key in dict.fromkeys(key for row in tags for key in row):
        of_tags[key] = key
        while of_tags[key] in taken:
            of_tags[key] = f"tag_{of_tags[key]}"
        taken.add(of_tags[key])
    middle = [key for key in (*_FIGURES, *own) if key in own and key not in (*_LEADING, *_TRAILING)]
    return [
        {key: row.get(key) for key in _LEADING if key in own}
        | {column: tagged.get(key) for key, column in of_tags.items()}
        | {key: row.get(key) for key in middle}
        | {column: chosen.get(key) for key, column in of_settings.items()}
        | {key: row.get(key) for key in _TRAILING if key in own}
        for row, tagged, chosen in zip(cells, tags, settings, strict=True)
    ]


def _parts(source: Any, flatten: Flatten) -> tuple[Document, Document, Document]:
    """The row's own cells, its tags and its settings."""
    if isinstance(source, Result):
        route = source.solution.get("route")
        ends = {"source": route[0], "target": route[-1]} if route else {}
        return ends | dict(flatten(source.to_dict())), {}, source.settings
    if not isinstance(source, Job):
        raise InputError(f"write_table takes jobs and results, or else the answers to trips, not {source!r:.60}")
    record = source.stored.record()
    status = record.status(source.id)
    cells = {key: status[key] for key in (*_LEADING, *_FIGURES[1:], *_TRAILING) if key in status} | {"status": None}
    if record.state in FINISHED and record.trips is None:
        try:
            cells |= _parts(source.result(wait=False), flatten)[0]
        except PierraError as error:
            cells["error"] = str(error)
    return cells, record.tags, record.settings
