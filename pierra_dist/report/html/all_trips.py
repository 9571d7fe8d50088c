"""What the report says about many trips. It takes the answers one by one, and keeps only a little of each."""

from array import array
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np

from pierra_dist.model.problem import Problem
from pierra_dist.questions.cautions import Cautions
from pierra_dist.questions.deadline import probability_gap
from pierra_dist.questions.survey import Answer
from pierra_dist.report.html import charts, maps
from pierra_dist.report.html.document import Amounts, Figure, Page, Section, chance_text
from pierra_dist.report.html.one_trip import budget_of, rule_of, widest_gap
from pierra_dist.support.arrays import Document
from pierra_dist.support.phrases import counted, distance

_MOST_ROWS, _MOST_FAILURES = 500, 50
_NOTICEABLE_GAP = 1e-3
_LISTED = ("depart", "arrive_by", "mean", "std", "omega", "probability")


class TripsPage:
    def __init__(self, problem: Problem) -> None:
        self._problem, self._rule = problem, ""
        self._budgets, self._savings = array("d"), array("d")
        self._rows: list[Document] = []
        self._failures: list[list[str]] = []
        self._counts, self._cautions = Counter[str](), Cautions()
        self._uses, self._ends = Counter[maps.Leg](), set[str]()

    def add(self, answer: Answer) -> None:
        result, trip = answer.result, f"{answer.source} → {answer.target}"
        trip += f", without {', '.join(answer.trip.closed)}" if answer.trip.closed else ""
        self._counts["all"] += 1
        if result is None or not result.solution.get("route"):
            beyond = result is not None and result.is_beyond_cutoff
            self._counts["beyond" if beyond else "failed"] += 1
            if not beyond and len(self._failures) < _MOST_FAILURES:
                self._failures.append([f"{trip}: {answer.error or 'the search stopped before it found a route'}"])
            return
        keys = result.solution | result.extras
        self._counts["open"] += result.status != "optimal"
        gap = widest_gap(result) if (in_chance := probability_gap(result)) is None else in_chance
        self._counts["rough"] += gap > _NOTICEABLE_GAP
        self._counts["own omega"] += answer.trip.omega is not None
        self._rule = self._rule or rule_of(keys, self._problem)
        self._budgets.append(keys["mean"] if "deadline" in keys else budget_of(keys))
        if result.nominal["arcs"] != result.arcs:
            self._savings.append(result.nominal["cost"] - result.cost)
        self._uses.update((arc, *ends) for arc, ends in zip(result.arcs, pairwise(result.route), strict=True))
        self._ends.update((answer.source, answer.target))
        self._cautions.add(result, trip)
        for name, entry in _entries(trip, keys) if len(self._rows) < _MOST_ROWS else ():
            row = {key: entry[key] for key in _LISTED if key in entry} | {"trip": name}
            row["budget"] = None if "omega_from" in entry else budget_of(entry)
            self._rows.append(row | {"length": self._problem.layout and self._problem.layout.length(entry["arcs"])})

    def page(self) -> Page:
        counts, budgets = self._counts, np.array(self._budgets)
        title, sections = counted(counts["all"], "trip"), []
        warnings = self._cautions.sentences(counts["all"])
        if counts["open"]:
            warnings.insert(
                0, f"For {counts['open']:,} of {title} the search stopped early, so a better route may exist."
            )
        if self._failures:
            sentence = f"There is no result for {counts['failed']:,} of {title}."
            warnings.insert(0, f"{sentence} The reasons are listed below.")
            sections.append(Section("Trips without a result", [sentence], table=[["Trip and reason"], *self._failures]))
        beyond = [Figure(f"{counts['beyond']:,}", "are proved to lie beyond the cutoff")] * bool(counts["beyond"])
        if not len(budgets):
            answer = "No trip is within the cutoff" if beyond else "No trip has a route"
            return Page(title, answer, "", beyond, warnings, sections)
        show, chances = Amounts.of(self._problem, float(np.median(budgets))), "probability" in self._rows[0]
        noun = "average time" if chances else "time to allow"
        figures = [Figure(f"{len(budgets):,}", "have a route"), *beyond]
        figures.append(Figure(show(float(np.median(budgets)), True), f"is the {noun} for the middle trip"))
        figures.append(Figure(f"{len(self._savings):,}", "do better on a steadier route than on the fastest"))
        if self._savings and not chances:
            figures.append(Figure(show(float(np.mean(self._savings))), "is what those save on a bad day"))
        rule = self._rule
        if counts["own omega"]:
            rule = "The time to allow is the average time plus the trip's own caution times the usual variation."
        span = f"{show(budgets.min(), True)} to {show.in_words(budgets.max(), True)}"
        answer = f"The trips take {span} on average" if chances else f"Allow {span}, depending on the trip"
        sections = [*self._pictures(show, noun), self._table(show), *sections]
        return Page(title, answer, rule + show.caveat, figures, warnings, sections)

    def _pictures(self, show: Amounts, noun: str) -> Iterator[Section]:
        if self._uses and maps.has_map(self._problem, self._ends.union(*(leg[1:] for leg in self._uses))):
            sentence = "The wider a road is drawn, the more of the recommended routes take it."
            yield Section("Which roads are used", [sentence], maps.map_of_use(self._uses, self._ends, self._problem))
        if len(self._budgets) >= 10:
            chart = charts.histogram(np.array(self._budgets), noun.capitalize(), show)
            yield Section("How long the trips take", [f"Each bar counts the trips with about that {noun}."], chart)

    def _table(self, show: Amounts) -> Section:
        rows = self._rows[:_MOST_ROWS]
        columns: dict[str, tuple[str, Callable[..., str]]] = {
            "trip": ("Trip", str),
            "depart": ("Leave at", str),
            "arrive_by": ("Arrive by", str),
            "mean": ("Average", show),
            "std": ("Usual variation", show),
            "omega": ("Caution", "{:.3g}".format),
            "budget": ("Time to allow", lambda budget: show(budget, True)),
            "probability": ("Chance on time", chance_text),
            "length": ("Length", distance),
        }
        hidden = {"budget"} if "probability" in rows[0] else set()
        hidden |= set() if self._counts["own omega"] else {"omega"}
        keys = [key for key in columns if key not in hidden and any(row.get(key) is not None for row in rows)]
        cells = [["" if row.get(key) is None else columns[key][1](row[key]) for key in keys] for row in rows]
        sentences = ["The usual variation is the standard deviation of a trip's time."]
        if self._counts["rough"]:
            sentences[0] += f" For {counted(self._counts['rough'], 'trip')} a noticeably better route is not ruled out."
        elif not self._counts["open"]:
            sentences[0] += " For each trip it is proved that no route is noticeably better for these data."
        notes = [f"Only the first {_MOST_ROWS} are listed. The option --output writes all of them as a table."]
        table = [[columns[key][0] for key in keys], *cells]
        return Section("The trips", sentences, table=table, notes=notes * (len(self._rows) >= _MOST_ROWS))


def _entries(trip: str, keys: Document) -> Iterator[tuple[str, Document]]:
    """A trip's rows in the table: one for each departure, and one for each further route."""
    yield from ((trip, entry) for entry in keys.get("profile") or [keys])
    yield from ((f"{trip}, route {rank}", route) for rank, route in enumerate(keys.get("alternatives", ())[1:], 2))
    for piece in keys.get("frontier", ()):
        yield f"{trip}, for caution {piece['omega_from']:.3g} to {piece['omega_to']:.3g}", piece
