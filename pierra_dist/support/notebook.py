"""Results and jobs as HTML tables, which a notebook asks for through `_repr_html_`. Every text in them is escaped."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN
from html import escape
from typing import Any

from pierra_dist.support import job_cells
from pierra_dist.support.phrases import counted, gap_text, number

_MOST_ROWS = 60
_MOST_ITEMS = 24
_ROUNDING = {"lower_bound": ROUND_FLOOR, "upper_bound": ROUND_CEILING, "probability_bound": ROUND_CEILING}
"""A bound is rounded so that it stays true."""
_OF_EACH_ARC = {"arcs", "arc_ids", "risk_shares"}
_LEFT_OUT = {"format", "status", "nominal", "absolute_gap", "ratio", "bounds", "settings", "version", *_OF_EACH_ARC}
_JOB_COLUMNS = {"gap": "gap", "cost": "cost", "lower_bound": "lower bound", "seconds": "time"}


class _Markup(str):
    """HTML that is not escaped again."""


def result_html(result: Mapping[str, Any]) -> str:
    """`result` has the keys of the JSON result. Each list of records in it, such as `alternatives`, gets a table."""
    nominal = result["nominal"]
    facts = {key: value for key, value in result.items() if key not in _LEFT_OUT and key not in nominal}
    lists = {key: facts.pop(key) for key, value in dict(facts).items() if _are_records(value)}
    state = "cancelled" if result["status"] == "cancelled" else "done"
    tables = [
        _records("", {"robust": {key: result.get(key) for key in nominal}, "nominal": nominal}),
        _facts([("status", _standing(state, result["status"])), *_flattened(facts)]),
        *(_records(key, {str(rank): each for rank, each in enumerate(value, 1)}) for key, value in lists.items()),
    ]
    return _block(tables)


def job_html(status: Mapping[str, Any]) -> str:
    figures = job_cells.figures(status)
    rows = {"job": status["job"], "name": status["name"], "state": _standing(status["state"], status["outcome"])}
    rows |= {"remark": job_cells.remark(status), "tags": job_cells.tags(status)}
    rows |= {title: figures[key] for key, title in _JOB_COLUMNS.items()}
    return _block([_facts((rows | {"memory": figures["memory"], "workers": job_cells.workers(status)}).items())])


def jobs_html(statuses: Sequence[Mapping[str, Any]]) -> str:
    """The totals by state, and a row for each job with a column for each tag."""
    totals = Counter(job_cells.standing(status["state"], status["outcome"])[1] for status in statuses)
    counts = ", ".join(f"{count:,} {words}" for words, count in totals.most_common())
    tags = list(dict.fromkeys(key for status in statuses for key in status.get("tags", ())))
    rows = []
    for status in statuses:
        figures, state = job_cells.figures(status), _standing(status["state"], status["outcome"])
        cells = [*(status.get("tags", {}).get(key, "") for key in tags), *(figures[key] for key in _JOB_COLUMNS)]
        rows.append([status["job"], status["name"], state, *cells, job_cells.remark(status)])
    table = _table(["job", "name", "state", *tags, *_JOB_COLUMNS.values(), ""], rows)
    return _block([f"<p>{counted(len(statuses), 'job')}: {escape(counts)}</p>", table] if rows else ["<p>No jobs</p>"])


def _standing(state: str, outcome: str | None) -> _Markup:
    kind, words = job_cells.standing(state, outcome)
    return _Markup(f'<b style="color: {job_cells.COLOURS.get(kind, "inherit")}">{escape(words)}</b>')


def _are_records(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(each, Mapping) for each in value)


def _flattened(record: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in record.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{key}.")
        elif key not in _OF_EACH_ARC:
            yield f"{prefix}{key}", _text(key, value)


def _text(key: str, value: Any) -> str:
    if isinstance(value, Mapping):
        value = [f"{name} = {_text('', each)}" for name, each in value.items()]
    if isinstance(value, list | tuple):
        items = [_text("", each) for each in value]
        if len(items) > _MOST_ITEMS:
            items[_MOST_ITEMS // 2 : -_MOST_ITEMS // 2] = [f"({len(items) - _MOST_ITEMS:,} more)"]
        return (" → " if key == "route" else ", ").join(items)
    if not isinstance(value, float):
        return "" if value is None else str(value)
    if key in ("gap", "seconds"):
        return gap_text(value) if key == "gap" else job_cells.duration(value)
    return f"{value:.6g}" if key == "omega" else number(value, _ROUNDING.get(key, ROUND_HALF_EVEN))


def _records(title: str, records: Mapping[str, Mapping[str, Any]]) -> str:
    keys = list(dict.fromkeys(key for record in records.values() for key in record if key not in _OF_EACH_ARC))
    rows = [[name, *(_text(key, record.get(key)) for key in keys)] for name, record in records.items()]
    return _table([title, *keys], rows)


def _facts(facts: Iterable[tuple[str, str]]) -> str:
    return _table([], [[name, text] for name, text in facts if text])


def _table(head: Sequence[str], rows: list[list[str]]) -> str:
    """An HTML table whose rows begin with their headings. The middle of a long one is left out."""
    if len(rows) > _MOST_ROWS:
        gap = [f"({len(rows) - _MOST_ROWS:,} more)", *[""] * (len(rows[0]) - 1)]
        rows = [*rows[: _MOST_ROWS // 2], gap, *rows[-_MOST_ROWS // 2 :]]
    top = f"<thead><tr>{_cells('th', head)}</tr></thead>" if head else ""
    body = "".join(f"<tr>{_cells('th', row[:1])}{_cells('td', row[1:])}</tr>" for row in rows)
    return f"<table>{top}<tbody>{body}</tbody></table>"


def _cells(tag: str, texts: Sequence[object]) -> str:
    safe = (text if isinstance(text, _Markup) else escape(str(text)) for text in texts)
    return "".join(f'<{tag} style="text-align: left">{text}</{tag}>' for text in safe)


def _block(parts: Iterable[str]) -> str:
    """Wrap the parts in a div whose classes keep MathJax from reading text between dollar signs as a formula."""
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'
