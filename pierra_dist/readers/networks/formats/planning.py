"""The text formats of network research: TNTP and DIMACS."""

import re
from collections.abc import Iterator
from dataclasses import replace

from pierra_dist.errors import InputError
from pierra_dist.readers.networks.arcs import Wanted, network_from_columns
from pierra_dist.readers.networks.raw_network import Network
from pierra_dist.readers.tables import columns
from pierra_dist.readers.tables.files import File, Hints
from pierra_dist.readers.tables.numbers import is_missing
from pierra_dist.readers.tables.table import Table
from pierra_dist.support.notes import Notes
from pierra_dist.support.phrases import counted

log = Notes(__name__)

_TNTP_COLUMNS = "init_node term_node capacity length free_flow_time b power speed toll link_type"


def recognises(file: File) -> bool:
    return _is_tntp(file.opening) or bool(re.match(r"(\s*c\b[^\n]*\n)*\s*p\s+sp\s", file.opening))


def read(file: File, wanted: Wanted) -> Network:
    return (_read_tntp if _is_tntp(file.opening) else _read_dimacs)(file.text, file.name, file.hints, wanted)


def _is_tntp(text: str) -> bool:
    return bool(re.search(r"(?im)^\s*<(NUMBER OF \w+|END OF METADATA)>", text[:10_000]))


def _read_tntp(text: str, name: str, hints: Hints, wanted: Wanted) -> Network:
    """Read TNTP, with the free-flow time as the mean. A link whose time is infinite or empty is closed."""
    facts = {key.upper(): int(value) for key, value in re.findall(r"<([\w ]+)>[ \t]*(\d{1,18})", text[:10_000])}
    titles = re.findall(r"(?m)^[ \t]*~(.*)$", text)
    line = titles[-1].partition(";")[0].strip() if titles else ""
    header = re.split(r"\s*\t\s*" if "\t" in line else r"\s+", line)
    table = Table.from_rows(name, _tntp_rows(text, len(header) if len(header) >= 5 else None), decimal="point")
    # A file's own header counts only if it names the time in a known way; the order of the columns is standard.
    if len(header) < 5 or not any(columns.plain_name(title) in columns.ARCS["mean"][2] for title in header):
        header = _TNTP_COLUMNS.split()
    table = replace(table.body(None), header=header[: table.width])
    _require_count(table, facts.get("NUMBER OF LINKS"), "<NUMBER OF LINKS>")

    given = {"tail": "1", "head": "2", "id": ""} | dict(hints.columns)
    closed = None
    if "mean" in wanted and (time := columns.assign(table, {"mean": columns.ARCS["mean"]}, given).get("mean")):
        cells = table.column(time)
        closed = is_missing(cells) | cells.str.contains("(?i)^inf(inity)?$").to_numpy()
        if closed.any():
            table = replace(table, cells=table.cells.clone().scatter(table.starts[closed] + time, "0"))
            count, first = counted(closed.sum(), "link"), table.lines[closed.argmax()]
            log.warning("%s: no route takes the %s with an infinite or empty time, from line %d.", name, count, first)
    network = network_from_columns(table, replace(hints, columns=given), wanted, flags=False)

    through = facts.get("FIRST THRU NODE", 0)
    nodes = dict.fromkeys(network.tails + network.heads) if through > 1 else {}
    zones = [node for node in nodes if node.isdecimal() and int(node) < through]
    return replace(network, closed=closed, no_through=zones)


def _read_dimacs(text: str, name: str, hints: Hints, wanted: Wanted) -> Network:
    table = Table.from_rows(name, _dimacs_rows(text, name), decimal="point").body(0)
    promised = re.search(r"(?m)^\s*p\s+sp\s+\d+\s+(\d{1,18})", text)
    _require_count(table, int(promised[1]) if promised else None, "the 'p sp' line")
    return network_from_columns(table, hints, wanted, flags=False)


def _tntp_rows(text: str, width: int | None) -> Iterator[tuple[int, list[str]]]:
    """Yield the number and the cells of each line of data.

    Doubled tabs may only align the columns. They mark an empty cell if the row then has at most `width` cells, which is
    the width of the header, or without one that of the longest row.
    """
    lines = enumerate((line.partition(";")[0].strip() for line in text.split("\n")), 1)
    rows = [(number, line) for number, line in lines if line[:1] not in ("", "<", "~")]
    width = width or max((len(line.split()) for _, line in rows), default=0)
    for number, line in rows:
        values, cells = line.split(), line.split("\t")
        yield number, cells if len(values) < len(cells) <= width else values


def _dimacs_rows(text: str, name: str) -> Iterator[tuple[int, list[str]]]:
    yield 0, ["tail", "head", "weight"]
    for number, line in enumerate(text.split("\n"), 1):
        kind, *cells = line.split() or ["c"]
        if kind == "a" and len(cells) == 3:
            yield number, cells
        elif kind not in ("c", "p"):
            raise InputError(f"{name}, line {number}: an arc in DIMACS is written 'a TAIL HEAD WEIGHT'")


def _require_count(table: Table, promised: int | None, where: str) -> None:
    if promised is not None and promised != len(table):
        raise InputError(
            f"{table.name} has {counted(len(table), 'arc')}, but {where} says {promised:,}; "
            "fetch the file again if it was cut short, or correct that number"
        )
