"""The costs that a file of observations or covariances must describe, and how its labels are matched to them."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from pierra_dist.errors import InputError
from pierra_dist.model.arrays import Indices, Vector
from pierra_dist.phrases import counted, listed, quoted

_JOINERS = ("→", "->", "-", "_", ">", " ", ",", ":", "|", "/", ".", "–", " → ", " -> ", " - ", " to ", "_to_", ", ")


@dataclass(frozen=True, eq=False)
class Costs:
    """A list of uncertain costs: the arcs of a network, the distances of a table, the objective of a program."""

    name: str
    """The file that lists them."""
    count: int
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
    """What to try if the means are needed and missing."""

    def label(self, cost: int | np.integer) -> str:
        cost = int(cost)
        if self.ids is not None:
            return f"{self.noun} {quoted(self.ids[cost])}"
        joins = f", {quoted(self.ends[0][cost])} → {quoted(self.ends[1][cost])}" if self.ends else ""
        return f"{self.noun} {cost} (from 0){joins}"

    def __str__(self) -> str:
        return f"{self.name} has {counted(self.count, self.noun)}"


@dataclass(frozen=True)
class Match:
    places: Indices
    """For each cost, the position of its label."""
    how: str


def match_labels(labels: Sequence[str], costs: Costs, file: str, part: str) -> Match | None:
    """Find every cost among the labels of a file's columns or rows. None if they name no cost at all."""
    known = set(labels)
    if costs.ids is not None and known.issuperset(costs.ids):
        return Match(_places(labels, costs.ids, costs, file, part), "matched by id")
    for spelling in _spellings(labels) if costs.ends is not None else ():
        if (names := _names_by_ends(set(spelling), costs)) is not None:
            return Match(_places(spelling, names, costs, file, part), "matched by their two nodes")
    if costs.ids is not None and known.intersection(costs.ids):
        return Match(_places(labels, costs.ids, costs, file, part), "matched by id")
    return _match_numbered(labels, costs, file, part)


def _spellings(labels: Sequence[str]) -> Iterator[Sequence[str]]:
    """As typed; and then with "('A', 'B')", "(A, B, 0)" and "time_A_B" cut down to the nodes."""
    yield labels
    if all(label.endswith((")", "]")) for label in labels):
        yield [re.sub(r"""^\w*[(\[]|['"]|[)\]]$""", "", re.sub(r"(,.*), ?0\)$", r"\1)", label)) for label in labels]
    elif (prefix := re.match(r"[^\W\d_]+[_ ]?", labels[0])) and all(label.startswith(prefix[0]) for label in labels):
        yield [label[prefix.end() :] for label in labels]


def _names_by_ends(known: set[str], costs: Costs) -> list[str] | None:
    pairs = list(zip(*costs.ends or (), strict=True))
    text = "\n".join(known)
    glued = () if re.search("[0-9]", text) else ("",)  # AB names two nodes, but 12 may be a count
    for joiner in (joiner for joiner in (*_JOINERS, *glued) if joiner in text):
        names = [f"{tail}{joiner}{head}" for tail, head in pairs]
        if costs.undirected:
            names = [
                name if name in known else joiner.join(pair[::-1]) for name, pair in zip(names, pairs, strict=True)
            ]
        if 2 * len(known.intersection(names)) >= min(len(known), len(set(names))):
            return names
    return None


def _match_numbered(labels: Sequence[str], costs: Costs, file: str, part: str) -> Match | None:
    """Labels such as L1, L2, … for the ids 1, 2, … or for the rows."""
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
    """The distinct numbers that follow one common prefix."""
    prefix = labels[0].rstrip("0123456789")
    pattern = re.compile(re.escape(prefix) + "[0-9]{1,18}")
    if not all(map(pattern.fullmatch, labels)):
        return None
    numbers = [int(label[len(prefix) :]) for label in labels]
    return numbers if len(set(numbers)) == len(numbers) else None


def _places(labels: Sequence[str], names: Sequence[str], costs: Costs, file: str, part: str) -> Indices:
    if len(set(names)) < len(names):
        shared = Counter(names).most_common(1)[0][0]
        raise InputError(
            f"{file}: {quoted(shared)} names several {costs.noun}s of {costs.name}; give each an id of its own there"
        )
    place = {label: position for position, label in enumerate(labels)}
    if absent := [name for name in names if name not in place]:
        strangers = sorted(place.keys() - set(names), key=place.__getitem__)
        hint = f"; it has {listed(strangers)}, which {costs.name} lacks" if strangers else ""
        raise InputError(f"{file} has no {part} for the {costs.noun} {listed(absent)}{hint}")
    if len(place) < len(labels):
        counts = Counter(labels)
        for name in (name for name in names if counts[name] > 1):
            raise InputError(f"{file} has {counts[name]} {part}s for the {costs.noun} {quoted(name)}; keep one")
    return np.array([place[name] for name in names], dtype=np.intp)
