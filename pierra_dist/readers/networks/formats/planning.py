"""The text formats of network research: TNTP and DIMACS."""

import re
from collections.abc import Iterator
from dataclasses import replace

from pierra_dist.errors import InputError
from pierra_dist.readers.networks.arcs import Wanted, network_from_columns
from pierra_dist.readers.networks.network import Network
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
    """The mean is the free-flow time. A link whose time is infinite or empty is closed."""
    facts = {key.upper(): int(value) for key, value in re.findall(r"<([\w ]+)>[ \t]*(\d{1,18})", text[:10_000])}
    table = Table.from_rows(name, _tntp_rows(text), decimal="point")
    # A file's own header counts only if it names the nodes in a known way; the order of the columns is standard.
    titles = re.findall(r"(?m)^[ \t]*~(.*)$", text)
    header = _tntp_cells(titles[-1]) if titles else []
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
    if zones:
        log.info("%s: nodes below %d may only start or end a route", name, through)
    return replace(network, closed=closed, no_through=zones)


def _read_dimacs(text: str, name: str, hints: Hints, wanted: Wanted) -> Network:
    table = Table.from_rows(name, _dimacs_rows(text, name), decimal="point").body(0)
    promised = re.search(r"(?m)^\s*p\s+sp\s+\d+\s+(\d{1,18})", text)
    _require_count(table, int(promised[1]) if promised else None, "the 'p sp' line")
    return network_from_columns(table, hints, wanted, flags=False)


def _tntp_rows(text: str) -> Iterator[tuple[int, list[str]]]:
    for number, line in enumerate(text.split("\n"), 1):
        if line.lstrip()[:1] not in ("", "<", "~"):
            yield number, _tntp_cells(line)


def _tntp_cells(line: str) -> list[str]:
    # Only tabs can show that a value is empty.
    line = line.partition(";")[0].strip()
    return line.split("\t") if "\t" in line else line.split()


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
