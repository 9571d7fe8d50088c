"""The costs that a file of observations or covariances must describe, and how its labels are matched to them."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from pierra_dist.errors import InputError
from pierra_dist.readers.tables.table import whole_numbers
from pierra_dist.support.arrays import Indices, Mask, Vector
from pierra_dist.support.phrases import counted, listed, quoted

_JOINERS = ("→", "->", "-", "_", ">", " ", ",", ":", "|", "/", ".", "–", " → ", " -> ", " - ", " to ", "_to_", ", ")
WAY_MARKS = dict.fromkeys(("f", "ft", "ab", "fwd", "forward", "+"), False) | dict.fromkeys(
    ("t", "tf", "ba", "b", "r", "bwd", "rev", "backward", "reverse", "-"), True
)
"""The marks by which a label such as 71T names one way along a link, and whether that is the way back."""


@dataclass(frozen=True, eq=False)
class Costs:
    """A list of uncertain costs: the arcs of a network, the distances of a table, the objective of a program."""

    name: str
    """The file that lists them."""
    count: int
    """The number of rows in that file, and the length of `ids` and `sensors`. The other fields have `size` entries."""
    noun: str = "cost"
    ids: Sequence[str] | None = None
    mean: Vector | None = None
    variance: Vector | None = None
    ends: tuple[Sequence[str], Sequence[str]] | None = None
    """The two nodes that each cost joins. `correlation` needs them, and a label such as 'A-B' names a cost by them."""
    undirected: bool = False
    signed: bool = True
    """Whether a cost may be negative."""
    no_mean: str = ""
    """The advice to put in the error message if the means are needed and missing."""
    rows: Indices | None = None
    """The row of each cost in the file, if some rows of a network are two-way and so stand for two costs."""
    sensors: Sequence[str] | None = None
    """Other labels that observations may bear, such as the TMC codes of a network's links. One may be empty."""
    metres: Vector | None = None
    """The arcs' lengths, if the observations are speeds. Several arcs may then share a label."""
    guides: Mapping[str, Vector] = field(default_factory=dict)
    """Named quantities that are roughly proportional to the costs, such as lengths, in any unit and with gaps.

    They predict the costs that have too few observations.
    """
    backward: Mask | None = None
    """The arcs that run against the direction in which their row is written, if any do."""
    may_lack: bool = False
    """Whether a file may leave costs out even without a guide, as one of several files or a holdout may."""

    @property
    def size(self) -> int:
        """The number of costs. It exceeds `count` if some rows stand for two."""
        return self.count if self.rows is None else len(self.rows)

    def for_each(self, listed_values: Indices) -> Indices:
        """Expand a value for each row of the file into a value for each cost."""
        return listed_values if self.rows is None else listed_values[self.rows]

    def label(self, cost: int | np.integer) -> str:
        cost = int(cost)
        if self.ids is not None:
            return f"{self.noun} {quoted(self.ids[cost if self.rows is None else self.rows[cost]])}"
        joins = f", {quoted(self.ends[0][cost])} → {quoted(self.ends[1][cost])}" if self.ends else ""
        return f"{self.noun} {cost} (from 0){joins}"

    def __str__(self) -> str:
        return f"{self.name} has {counted(self.count, self.noun)}"


@dataclass(frozen=True)
class Match:
    places: Indices
    """For each cost, the position of its label, or -1 if it has none."""
    how: str


def match_labels(labels: Sequence[str], costs: Costs, file: str, part: str, *, partial: bool = False) -> Match | None:
    """Find every cost among the labels of a file's columns or rows. None if they name no cost at all.

    With `partial`, a cost that has no label gets the place -1, provided that there is a guide to its size.
    """
    ends = costs.ends and (_plain(costs.ends[0]), _plain(costs.ends[1]))
    labels, costs = _plain(labels), replace(costs, ids=costs.ids and _plain(costs.ids), ends=ends)
    known, rows = set(labels), costs.for_each(np.arange(costs.count))

    def by(names: Sequence[str], spelled: Sequence[str], how: str) -> Match:
        return Match(
            _places(spelled, names, costs, file, part, partial and (bool(costs.guides) or costs.may_lack)),
            f"matched by {how}",
        )

    by_id = len(known.intersection(costs.ids or ()))
    if costs.sensors is not None and len(known.intersection(costs.sensors) - {""}) > by_id:
        return by([costs.sensors[row] for row in rows], labels, "sensor")
    if (names := _names_by_way(known, costs, file)) is not None:
        return by(names, labels, "id and direction")
    if costs.ids is not None and known.issuperset(costs.ids):
        return by([costs.ids[row] for row in rows], labels, "id")
    for spelling in _spellings(labels) if costs.ends is not None else ():
        if (names := _names_by_ends(set(spelling), costs)) is not None:
            return by(names, spelling, "their two nodes")
    if costs.ids is not None and by_id:
        return by([costs.ids[row] for row in rows], labels, "id")
    match = _match_numbered(labels, costs, file, part)
    return match and Match(match.places[rows], match.how)


def names_a_cost(labels: Sequence[str], costs: Costs) -> bool:
    """Whether any of the labels is an id or a sensor, with or without a mark of direction."""
    plain = set(_plain(labels))
    return not plain.isdisjoint(_plain([*(costs.ids or ()), *(costs.sensors or ())])) or bool(_marked(plain, costs))


def _marked(known: set[str], costs: Costs) -> dict[tuple[str, bool], str]:
    """The labels that are an id with a mark of direction, by that id and by whether the mark says backward."""
    ids, marked = set(costs.ids or ()), {}
    for label in sorted(known - ids) if ids else ():
        readings = [(label[1:], label[0])] if label[:1] in ("+", "-") else []
        for size in range(1, min(len(label), 9)):
            readings += [(link, label[-size:].lower()) for link in (label[:-size], label[:-size].rstrip(" _-:|."))]
        for link, mark in readings:
            if link in ids and mark in WAY_MARKS:
                marked[link, WAY_MARKS[mark]] = label
                break
    return marked


def _names_by_way(known: set[str], costs: Costs, file: str) -> list[str] | None:
    """The label of each cost, if the labels name the ways along links: as 71F and 71T, or as 71 and -71."""
    marked, ids = _marked(known, costs), costs.ids or []
    signed = any(label.startswith("-") for label in marked.values())
    if not signed and len(marked) <= len(known.intersection(ids)):
        return None
    rows = costs.for_each(np.arange(costs.count)).tolist()
    backward = [False] * len(rows) if costs.backward is None else costs.backward.tolist()
    ways = [(ids[row], back) for row, back in zip(rows, backward, strict=True)]
    if costs.undirected or len(set(ways)) < len(ways):
        cause = "--undirected gives both ways one cost" if costs.undirected else "several of its rows share an id"
        raise InputError(
            f"{file}: labels such as {listed([*marked.values()], 2)} name the ways along a link, which {costs.name} "
            f"does not tell apart: {cause}. Give it one row for each link, and a column 'oneway'"
        )
    return [marked.get((link, back), f"-{link}" if back and signed else link) for link, back in ways]


def _plain(labels: Sequence[str]) -> list[str]:
    return whole_numbers(pl.Series(labels, dtype=pl.String), always=True).to_list()


def _spellings(labels: Sequence[str]) -> Iterator[Sequence[str]]:
    """The labels as typed, and then with "('A', 'B')", "(A, B, 0)", "time_A_B" and "1.0-2.0" cut down to the nodes."""
    yield labels
    if any(".0" in label for label in labels):
        labels = [re.sub(r"(?<=[0-9])\.0(?![0-9.])", "", label) for label in labels]
        yield labels
    if all(label.endswith((")", "]")) for label in labels):
        yield [re.sub(r"""^\w*[(\[]|['"]|[)\]]$""", "", re.sub(r"(,.*), ?0\)$", r"\1)", label)) for label in labels]
    elif (prefix := re.match(r"[^\W\d_]+[_ ]?", labels[0])) and all(label.startswith(prefix[0]) for label in labels):
        yield [label[prefix.end() :] for label in labels]


def _names_by_ends(known: set[str], costs: Costs) -> list[str] | None:
    """The label of each cost, if the labels join two nodes. A two-way row with one label has it for both ways."""
    pairs = list(zip(*costs.ends or (), strict=True))
    rows = costs.for_each(np.arange(costs.count))
    two_way = (costs.undirected | (np.bincount(rows)[rows] > 1)).tolist()
    text = "\n".join(known)
    glued = () if re.search("[0-9]", text) else ("",)  # AB names two nodes, but 12 may be a count
    for joiner in (joiner for joiner in (*_JOINERS, *glued) if joiner in text):
        names = [f"{tail}{joiner}{head}" for tail, head in pairs]
        for cost in (cost for cost, either in enumerate(two_way) if either and names[cost] not in known):
            if (opposite := joiner.join(pairs[cost][::-1])) in known:
                names[cost] = opposite
        if 2 * len(known.intersection(names)) >= min(len(known), len(set(names))):
            return names
    return None


def _match_numbered(labels: Sequence[str], costs: Costs, file: str, part: str) -> Match | None:
    """Match labels such as L1, L2, … to the ids 1, 2, … or to the rows."""
    numbers = _numbers(labels) if len(labels) == costs.count else None
    if numbers is None:
        return None
    readings = []
    id_numbers = None if costs.ids is None else _numbers(costs.ids)
    if id_numbers is not None and set(id_numbers) == set(numbers):
        place = {number: position for position, number in enumerate(numbers)}
        readings.append(Match(np.array([place[number] for number in id_numbers]), "matched by the numbers in the ids"))
    if min(numbers) in (0, 1) and max(numbers) - min(numbers) == costs.count - 1:
        readings.append(Match(np.argsort(numbers), f"numbered from {min(numbers)} in the order of {costs.name}"))
    if len(readings) == 2 and not np.array_equal(readings[0].places, readings[1].places):
        raise InputError(
            f"{file}: the {part}s {listed(labels, 3)} may count the rows of {costs.name} or stand for its ids, "
            "which are in another order; label them with the ids exactly"
        )
    return readings[0] if readings else None


def _numbers(labels: Sequence[str]) -> list[int] | None:
    """The numbers in labels such as L1, L2, …, or None unless they share one prefix and all differ."""
    prefix = labels[0].rstrip("0123456789")
    pattern = re.compile(re.escape(prefix) + "[0-9]{1,18}")
    if not all(map(pattern.fullmatch, labels)):
        return None
    numbers = [int(label[len(prefix) :]) for label in labels]
    return numbers if len(set(numbers)) == len(numbers) else None


def _places(labels: Sequence[str], names: Sequence[str], costs: Costs, file: str, part: str, partial: bool) -> Indices:
    """For each cost the position of its name among the labels."""
    place = {label: position for position, label in enumerate(labels) if label}
    if costs.metres is None:
        uses = Counter(
            name for name, _ in set(zip(names, costs.for_each(np.arange(costs.count)).tolist(), strict=True))
        )
        for name in (name for name in names if uses[name] > 1 and name in place):
            raise InputError(
                f"{file}: {quoted(name)} names several {costs.noun}s of {costs.name}; give each an id of its own there"
                + (", or share a speed among them with --speeds" if costs.sensors else "")
            )
    if absent := [name for name in dict.fromkeys(names) if name not in place]:
        strangers = sorted(place.keys() - set(names), key=place.__getitem__)
        # A fallback must not hide labels that are only spelled differently, or that count the rows from 0.
        counting = len(labels) == costs.count and set(labels) == set(map(str, range(costs.count)))
        if not partial or counting or set(map(_bare, filter(None, absent))) & set(map(_bare, strangers)):
            hint = f"; it has {listed(strangers)}, which {costs.name} lacks" if strangers else ""
            raise InputError(f"{file} has no {part} for the {costs.noun} {listed(absent)}{hint}")
    counts = Counter(labels)
    for name in (name for name in names if name and counts[name] > 1):
        raise InputError(f"{file} has {counts[name]} {part}s for the {costs.noun} {quoted(name)}; keep one")
    return np.array([place.get(name, -1) for name in names], dtype=np.intp)


def _bare(label: str) -> str:
    return "".join(label.casefold().split()).lstrip("0") or "0"
