"""Tables of numbers with optional labels along both sides."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from itertools import takewhile

import numpy as np
import polars as pl

from pierra_dist.errors import InputError
from pierra_dist.readers.tables import columns
from pierra_dist.readers.tables.columns import plain_name
from pierra_dist.readers.tables.cost_labels import Costs, match_labels
from pierra_dist.readers.tables.numbers import is_missing, is_number, is_text
from pierra_dist.readers.tables.table import Table, whole_numbers
from pierra_dist.readers.tables.times import WHEN, parts_named
from pierra_dist.support.arrays import Indices
from pierra_dist.support.notes import Notes
from pierra_dist.support.phrases import counted, listed, quoted

log = Notes(__name__)

SUMMARY = r"(?i)^(grand |sub)?(totals?|sum|mean|average|avg|median|min|max|std|stdev|sd|variance|count)\b"
_INDEX_NAMES = columns.ARC_ID[0] | columns.names("index unnamed0 name variable") | {""}
_LABEL_NAMES = _INDEX_NAMES | WHEN | columns.names("week weekday month year")
_ROW_NAMES = _INDEX_NAMES | columns.TAIL[0] | columns.HEAD[0]


@dataclass(frozen=True, eq=False)
class Grid:
    """A table taken apart into its labels and the columns of its numbers."""

    body: Table
    label_columns: list[int]
    """Those that name the rows come first."""
    value_columns: Indices
    naming: int
    """How many columns name the rows: one, none, or a tail and a head."""

    @classmethod
    def of(cls, table: Table, costs: Costs, *, costs_across: bool = True, costs_down: bool = False) -> "Grid":
        """Take a table apart. `costs_across` and `costs_down` say whether its columns and its rows stand for costs.

        Columns of labels may stand on the left or the right. One that holds numbers counts as labels only if it has a
        known title, or if it lists the costs.
        """
        table = columns.without_title(table)
        bare_square = costs_across and costs_down and len(table) == costs.count and is_number(table.column(0))[0]
        body = table.body(0 if not bare_square and _has_header(table, costs, costs_across, costs_down) else None)
        ids, used = set(costs.ids or ()), _used_columns(body).tolist()
        titles = [*body.header, *[None] * body.width]
        first = [plain_name(title) for title in body.header[:12]]
        stamp_parts = {title for title, part in zip(first, parts_named(first), strict=True) if part}
        known = _ROW_NAMES if costs_down else _LABEL_NAMES | stamp_parts

        def named(column: int, names: Collection[str]) -> bool:
            return (title := titles[column]) is not None and title not in ids and plain_name(title) in names

        def leads(column: int) -> bool:
            cells = body.column(column)
            spare = costs_down and column == used[0] and (not costs_across or len(used) == len(body) + 1)
            listing = spare and (set(cells) >= ids > set() or (len(body) > 3 and counts_up(cells.to_list())))
            return titles[column] not in ids and (named(column, known) or listing or is_text(cells).mean() > 0.5)

        def trails(column: int) -> bool:
            cells = body.column(column)
            words = is_text(cells).any() and not is_number(cells).any() and titles[column] not in ids
            return bool(body.header) and (words or named(column, columns.ARC_ID[0]))

        leading = list(takewhile(leads, used[:-1]))
        trailing = list(takewhile(trails, used[: len(leading) : -1]))
        labels = leading[::-1] + trailing
        tails, heads = ([at for at in labels if named(at, end[0])] for end in (columns.TAIL, columns.HEAD))
        by_id = [at for at in labels if set(body.column(at)) >= ids > set() or named(at, columns.ARC_ID[0])]
        naming = by_id[:1] or (tails[:1] + heads[:1] if tails and heads else leading[-1:] or trailing[-1:])
        values = np.array(used[len(leading) : len(used) - len(trailing)])
        return cls(body, naming + sorted(set(labels).difference(naming)), values, len(naming))

    @property
    def column_labels(self) -> list[str] | None:
        header = [*self.body.header, *[""] * self.body.width]
        return [header[column] for column in self.value_columns] if self.body.header else None

    @property
    def row_labels(self) -> list[str] | None:
        parts = (whole_numbers(self.body.column(column)) for column in self.label_columns[: self.naming])
        return list(map("→".join, zip(*parts, strict=True))) or None

    def ignoring(self, unused: list[int]) -> str:
        return "".join(f"; column {self.body.title(column)} ignored" for column in unused)


def counts_up(labels: list[str]) -> bool:
    """Whether the labels are 0, 1, 2, … or 1, 2, 3, …"""
    return any(all(label == str(at) for at, label in enumerate(labels, start)) for start in (0, 1))


def refuse_summaries(body: Table, column: int, cells: pl.Series) -> None:
    for row in cells.str.contains(SUMMARY).arg_true()[:1]:
        raise body.error(row, column, f"{quoted(cells[row])} is a summary, not an observation; delete the row")


def order_of(
    labels: list[str] | None, count: int, costs: Costs, file: str, part: str, *, partial: bool = False
) -> tuple[Indices, str]:
    """Where each cost lies among `count` columns or rows, and how that is known. See `match_labels` for `partial`."""
    if labels is not None and (match := match_labels(labels, costs, file, part, partial=partial)):
        if unused := sorted(set(range(count)).difference(match.places.tolist())):
            others = listed([labels[place] for place in unused])
            log.warning("%s: %s of no known %s left out: %s.", file, counted(len(unused), part), costs.noun, others)
        return match.places, match.how
    if labels is not None and costs.ids is not None:
        raise InputError(
            f"{file}: its {part}s {listed(labels, 3)} are none of the ids in {costs.name}, {listed(costs.ids, 3)}; "
            f"label them with those, or remove the labels to take them in that file's order"
        )
    if count != costs.count:
        raise InputError(f"{file} has {counted(count, part)} of numbers, but {costs}; it needs one for each")
    if labels is not None and any(labels):
        log.warning(
            "%s: the labels %s name nothing in %s, so the %ss are taken in that file's order.",
            *(file, listed(labels, 3), costs.name, part),
        )
    return costs.for_each(np.arange(count)), f"in the order of {costs.name}"


def _used_columns(body: Table) -> Indices:
    """All columns but the empty ones that a spreadsheet may have on its left."""
    first = 0
    while first < body.width - 1 and not any(body.header[first : first + 1]) and (body.column(first) == "").all():
        first += 1
    return np.arange(first, body.width)


def _has_header(table: Table, costs: Costs, costs_across: bool, costs_down: bool) -> bool:
    if len(table) < 2:
        return not is_number(pl.Series(table.row(0))).any()
    width = int(table.filled[0])
    first, second = (table.rows(slice(row, row + 1)).block(range(width)) for row in (0, 1))
    text, text_below = is_text(first), is_text(second)
    numeric = first.filter(is_number(first))
    # A date is text in every row, and one stray word in a row of numbers is an error to report, not a header.
    if (text & ~text_below).sum() > len(numeric) or (text.any() and not len(numeric)):
        return True
    corner = int((is_missing(first) & is_missing(second)).argmin())
    cornered = first[corner] == "" or (text[corner] and plain_name(first[corner]) in _LABEL_NAMES)
    if cornered and (text_below[corner] or len(numeric) == costs.count):
        return True
    if costs_down and len(table) == costs.count + 1 and len(numeric) > 0 and counts_up(numeric.to_list()):
        return True
    return costs_across and _lists_costs(numeric.to_list(), table, costs)


def _lists_costs(labels: list[str], table: Table, costs: Costs) -> bool:
    """Whether a first row of numbers is a header: the costs' ids, or their count from 0 or 1."""
    if costs.count > 2 and [labels, table.row(1)[-len(labels) :]] == [*map(list, costs.ends or ())]:
        raise table.error(0, None, "two rows list the tails and the heads; join them in one header, as in 1-2")
    if not all(map(re.compile(r"[0-9]{1,18}(\.0+)?").fullmatch, labels)):
        return costs.ids is not None and set(labels) >= set(costs.ids)
    distinct = set(whole_numbers(pl.Series(labels, dtype=pl.String)))
    if costs.ids is not None and len(distinct.intersection(costs.ids)) >= max(costs.count - 1, 2) * 0.9:
        return len(distinct) >= 0.9 * len(labels)
    if len(distinct) < len(labels):
        return False
    values = [int(label.partition(".")[0]) for label in labels]
    typed_whole = all(map(str.isdecimal, labels))
    below = table.rows(slice(1, 6)).block(range(int(table.filled[0])))
    stands_out = typed_whole and below.str.contains("[.,][0-9]").to_numpy().mean() > 0.7
    counting = len(labels) == costs.count and counts_up([*map(str, sorted(values))])
    # A few small whole numbers above others may be values, unless they are pandas' 0, 1, 2, …
    if counting and typed_whole and (stands_out or len(labels) > 7 or values == [*range(costs.count)]):
        return True
    if counting and (counts_up(labels) or len(labels) > 7):
        cause = f"{listed(labels, 3)} may number the columns or be values"
        raise table.error(0, None, f"{cause}; put a header such as c1, c2, … in their place or above them")
    like_ids = costs.count > 2 and set(values) == {int(label) for label in costs.ids or () if label.isdecimal()}
    if like_ids or (stands_out and len(labels) > 4) or (len(labels) > 7 and values == sorted(values)):
        raise table.error(
            0,
            None,
            f"{listed(labels, 3)} look like labels, but are not the ids in {costs.name}; "
            "if they are, put them in an id column there, and if they are values, add a header of ids above them",
        )
    return False
