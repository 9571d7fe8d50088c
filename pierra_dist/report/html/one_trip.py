"""The content of the HTML report for one result. It is worded for readers who have not seen the manual."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from pierra_dist.model.problem import Problem
from pierra_dist.model.result import Result
from pierra_dist.questions.cautions import cautions
from pierra_dist.report import text
from pierra_dist.report.html import charts, maps
from pierra_dist.report.html.charts import Strip
from pierra_dist.report.html.document import Amounts, Cell, Figure, Page, Section, chance_text, share_text
from pierra_dist.report.plot import COLOURS
from pierra_dist.report.questions import letters
from pierra_dist.support.phrases import counted, distance, percent

Keys = Mapping[str, Any]
_MOST_STRETCHES = 8
_VARIATION = "The usual variation is the standard deviation: most days are no further than that from the average."


class Shown(NamedTuple):
    name: str
    colour: str
    route: Keys


def page_of(result: Result, problem: Problem) -> Page:
    if result.is_beyond_cutoff:
        show = Amounts.of(problem, result.cutoff)
        cutoff, summary = show.in_words(show.rounded_down(result.cutoff)), text.report(result)
        return Page("A trip beyond the cutoff", f"Every route needs more than {cutoff}", summary)
    if "route" not in result.solution or "quadratic" in result.solution:
        noun, best = ("value", result.value) if "value" in result.extras else ("cost", result.cost)
        return Page("Result", f"The best {noun} found is {best:.7g}", sections=[_certainty(result, result.extras)])
    return _Trip(result, problem).page()


def budget_of(keys: Keys) -> float:
    """The time that a result, or a departure of its profile, tells the traveller to allow."""
    calibrated = keys.get("calibrated")
    return float(calibrated["budget"] if calibrated else keys.get("deadline", keys["cost"]))


def widest_gap(result: Result) -> float:
    """The most that another solution can save, as a share of the cost, at any departure of the result."""
    parts = result.extras.get("profile") or [{"cost": result.cost, "lower_bound": result.lower_bound}]
    return float(max((part["cost"] - part["lower_bound"]) / (abs(part["cost"]) or 1) for part in parts))


def rule_of(keys: Keys, problem: Problem) -> str:
    """A sentence that explains how the time to allow was chosen."""
    on_time = problem.uncertainty.on_time
    if "deadline" in keys:
        return "The route is chosen for its chance of meeting the deadline, if travel times follow a bell curve."
    if on_time is not None and keys["omega"] == problem.uncertainty.omega:
        basis = "judging by the observed days" if keys.get("calibrated") else "if travel times follow a bell curve"
        return f"The time to allow is enough for {100 * on_time:g}\u00a0% of trips, {basis}."
    return f"The time to allow is the average time plus {keys['omega']:.3g} times the usual variation."


class _Trip:
    def __init__(self, result: Result, problem: Problem) -> None:
        self.result, self.problem, self.keys = result, problem, result.to_dict()
        self.show = Amounts.of(problem, result.mean)
        self.profile: Sequence[Keys] = self.keys.get("profile") or ()
        self.focus = max(self.profile, key=budget_of, default=self.keys)
        """The keys that the figures at the top describe. In a profile that is the slowest departure."""
        self._colours = {tuple(result.arcs): COLOURS[0]}
        self.compared = [Shown("Recommended", COLOURS[0], self.keys)]
        if result.nominal["arcs"] != result.arcs:
            self.compared.append(Shown("Fastest on average", COLOURS[1], result.nominal))
        if "start" in self.keys:
            self.compared.append(Shown("Your route", COLOURS[2], result.start))

    def page(self) -> Page:
        result, listed = self.result, [*self._alternatives(), *self._frontier()]
        sections = [*self._profile()] if self.profile else [] if listed else [self._comparison()]
        sections += [*listed, *self._spread(), *self._holdout(), *self._risk(), _certainty(result, self.focus)]
        stopped = ["The search stopped early, so a better route may exist."] * (result.status != "optimal")
        return Page(
            f"From {result.route[0]} to {result.route[-1]}",
            self._answer(),
            rule_of(self.keys, self.problem) + self.show.caveat,
            list(self._figures()),
            [*stopped, *cautions(result).values()],
            sections,
        )

    def _answer(self) -> str:
        keys, budget = self.keys, self.show.in_words(budget_of(self.focus), True)
        if self.profile:
            least, span = min(map(budget_of, self.profile)), f"{keys['depart']} and {self.profile[-1]['depart']}"
            return f"Allow {self.show(least, True)} to {budget}, leaving between {span}"
        if "deadline" in keys:
            leaving = f", leaving at {keys['depart']}" if "depart" in keys else ""
            return f"The chance of arriving within {budget} is {chance_text(keys['probability'])}{leaving}"
        if "latest_arrival" in keys:
            return f"Leave by {keys['depart']} to arrive by {keys['latest_arrival']}"
        if "depart" in keys:
            return f"Leave at {keys['depart']}, and arrive by {keys['arrive_by']}{' the next day' * keys['overnight']}"
        return f"Allow {budget} for this trip"

    def _figures(self) -> Iterator[Figure]:
        keys, budget = self.focus, budget_of(self.focus)
        label = f"to allow at {keys['depart']}, the slowest time" if self.profile else "to allow"
        yield Figure(self.show(budget, True), "is the deadline" if "deadline" in keys else label)
        yield Figure(self.show(keys.get("replay", keys)["mean"]), "on average" + " then" * bool(self.profile))
        if strips := self._strips(self.compared[:1]):
            noun = "days" if "replay" in keys else "observed trips"
            yield Figure(_kept(strips[0].times, budget), f"{noun} were on time")
        if holdout := keys.get("holdout"):
            share = holdout.get("calibrated_on_time", holdout["robust"]["on_time"])
            yield Figure(share_text(share), "were on time in the data held back")
        if (length := self._length(keys)) is not None:
            yield Figure(distance(length), "long")

    def _comparison(self) -> Section:
        result, show = self.result, self.show.in_words
        sentence = "The recommended route is also the fastest on average."
        if result.nominal["arcs"] != result.arcs:
            slower, saving = show(result.mean - result.nominal["mean"]), show(result.nominal["cost"] - result.cost)
            gain = "is more likely to be in time" if "deadline" in self.keys else f"saves {saving} on a bad day"
            sentence = f"The recommended route takes {slower} longer on average than the fastest one, but {gain}."
        return self._routes("The routes compared", sentence, self.compared, self._last_column(self.compared))

    def _alternatives(self) -> Iterator[Section]:
        if routes := self.keys.get("alternatives"):
            shown = self._coloured([f"Route {rank}" for rank in range(1, len(routes) + 1)], routes)
            sentence = "Route 1 is recommended, and the others are the next best that were found."
            if (limit := self.keys["overlap"]) is not None:
                sentence += f" None shares more than {100 * limit:g}\u00a0% of a better one."
            columns = self._last_column(shown) | {
                "Overlap": ["", *(share_text(each["overlap"]) for each in routes[1:])]
            }
            self.compared = shown
            yield self._routes(
                "The best routes", sentence + " There are no more." * self.keys["exhausted"], shown, columns
            )

    def _frontier(self) -> Iterator[Section]:
        if pieces := self.keys.get("frontier"):
            shown = self._coloured([f"Route {letters(place)}" for place in range(len(pieces))], pieces)
            sentence = (
                "Which route is best depends on your caution: how many times its usual variation you add to its "
                f"average. The advice above takes {self.result.omega:.3g}."
            )
            spans = [f"{piece['omega_from']:.3g} to {piece['omega_to']:.3g}" for piece in pieces]
            yield self._routes(
                "The best route for each degree of caution", sentence, shown, {"Best for caution": spans}
            )
            if len(pieces) > 1:
                names, colours, _ = zip(*shown, strict=True)
                chart = charts.trade_off(pieces, [name.split()[1] for name in names], colours, self.show)
                sentence = "A route further left is steadier, and one further down is faster. No route is both."
                yield Section("Speed against reliability", [sentence], chart)
            if "alternatives" not in self.keys:
                own = [each for each in shown if each.route["arcs"] == self.result.arcs] or self.compared[:1]
                self.compared = [*own, *(each for each in shown if each is not own[0])]

    def _profile(self) -> Iterator[Section]:
        entries, show = self.profile, self.show
        distinct = {tuple(entry["arcs"]): entry for entry in entries}
        shown = self._coloured([f"Route {letters(place)}" for place in range(len(distinct))], [*distinct.values()])
        taken = [shown[list(distinct).index(tuple(entry["arcs"]))] for entry in entries]
        table: list[list[str | Cell]] = [
            ["Leave at", "Arrive by", "Route", *map(show.titled, ("Average", "Time to allow")), "Days on time"]
        ]
        for entry, (name, colour, _) in zip(entries, taken, strict=True):
            times = [show.bare(entry["replay"]["mean"]), show.bare(entry["budget"], True)]
            kept = _kept(entry["replay"]["times"], entry["budget"])
            table.append([entry["depart"], entry["arrive_by"], Cell(name.split()[1], colour), *times, kept])
        if all(entry.get("holdout") for entry in entries):
            later = [_kept(entry["holdout"]["robust"]["times"], entry["budget"]) for entry in entries]
            table = [[*row, cell] for row, cell in zip(table, ["Days held back", *later], strict=True)]
        sentence = (
            "The solid line is the time to allow, with a dot in the colour of the best route for that departure. "
            "The dashed line is the average, and each small dot is one day."
        )
        chart = charts.profile(entries, [each.colour for each in taken], show)
        yield Section("When to leave", [sentence], chart, [Cell(*each[:2]) for each in shown], table)
        counts = [f"{sum(other is each for other in taken)} of {len(taken)}" for each in shown]
        sentence = "One route is best for every departure." if len(shown) == 1 else "The best route changes over time."
        yield self._routes("Which way to go", sentence, shown, {"Best for departures": counts}, with_times=False)
        self.compared = [taken[entries.index(self.focus)]]

    def _routes(
        self, title: str, sentence: str, shown: Sequence[Shown], more: Mapping[str, list[str]], with_times: bool = True
    ) -> Section:
        """A map of some routes, with a table that has the columns `more` as well."""
        routes, columns, notes, chart = [each.route for each in shown], {}, [_VARIATION] * with_times, None
        for name, key in (("Average", "mean"), ("Usual variation", "std")) if with_times else ():
            columns[self.show.titled(name)] = [self.show.bare(route[key]) for route in routes]
        columns |= more
        if None not in (lengths := [*map(self._length, routes)]):
            columns["Length"] = [distance(length or 0).replace(" ", "\u00a0") for length in lengths]
        if with_times and (self.keys.get("calibrated") or "replay" in self.keys):
            notes.append(
                "The table shows the figures by which the routes were ranked. Those at the top of the page come from "
                "trying the route on the observed days, so they can differ."
            )
        if maps.has_map(self.problem, (node for route in routes for node in route["route"])):
            chart = maps.map_of_routes([(each.route, each.colour) for each in shown], self.problem)
            if len(self.problem.feasible.document().get("closed", ())):
                notes.append("The dotted red roads are closed.")
        else:
            notes.append("There is no map, because not every node has coordinates. The option --nodes gives them.")
        rows = zip((Cell(*each[:2]) for each in shown), *columns.values(), strict=True)
        folded = [(f"{each.name}: the way, node by node", " → ".join(each.route["route"])) for each in shown]
        return Section(title, [sentence], chart, table=[["", *columns], *rows], notes=notes, folded=folded)

    def _last_column(self, shown: Sequence[Shown]) -> dict[str, list[str]]:
        if "deadline" in self.keys:
            return {"Chance on time": [chance_text(each.route["probability"]) for each in shown]}
        return {self.show.titled("Time to allow"): [self.show.bare(each.route["cost"], True) for each in shown]}

    def _spread(self) -> Iterator[Section]:
        keys, budget = self.focus, budget_of(self.focus)
        label = f"{'Deadline' if 'deadline' in keys else 'Time to allow'}: {self.show(budget, True)}"
        if strips := self._strips(self.compared):
            sentence = "Each dot is the time that the route took in one observation."
            if "replay" in keys:
                days = keys["replay"]["dates"]
                sentence = (
                    f"Each dot is one day from {days[0]} to {days[-1]}. The trip was replayed from {keys['depart']} on "
                    "that day, with the traffic that each road had when the trip reached it."
                )
            table = [["", "On time", "Average", "Worst"]]
            for name, _, times, _ in strips:
                table.append([name, _kept(times, budget), self.show(times.mean()), self.show(times.max())])
            chart = charts.dots_against_budget(strips, budget, label, self.show)
            sentences = [f"{sentence} A red dot is a late arrival."]
            yield Section("How the time varied", sentences, chart, table=table, notes=list(self._gaps()))
        elif risky := [each for each in self.compared if each.route["std"] > 0]:
            bells = [(each.colour, each.route["mean"], each.route["std"]) for each in risky]
            sentence = (
                "There are no observed trips to show, so each curve is the bell curve of a route's average and usual "
                "variation. The part beyond the dashed line is the chance of being late."
            )
            chart = charts.bells_against_budget(bells, budget, label, self.show)
            yield Section("How the time may vary", [sentence], chart, [Cell(*each[:2]) for each in risky])

    def _strips(self, shown: Sequence[Shown]) -> list[Strip]:
        """The replayed times of a departure, or else the routes' times in the observations that have all their arcs."""
        if replay := self.focus.get("replay"):
            strips = [Strip(*shown[0][:2], np.array(replay["times"]), replay["dates"])]
            if replay["nominal_times"] != replay["times"]:
                colour = "#7d8894" if self.profile or "alternatives" in self.keys else COLOURS[1]
                strips.append(Strip("Fastest on average", colour, np.array(replay["nominal_times"]), replay["dates"]))
            if later := self.focus.get("holdout"):
                name, times = f"{shown[0].name}, on the days held back", np.array(later["robust"]["times"])
                strips.append(Strip(name, shown[0].colour, times, later["dates"]))
            return strips
        strips, observed = [], self.problem.uncertainty.observations
        for name, colour, route in shown[: len(COLOURS)] if observed is not None else ():
            assert observed is not None
            times = observed.values[:, route["arcs"]].sum(axis=1) + route.get("turn_penalty", 0)
            if not (whole := ~np.isnan(times)).any():
                return []
            days = [] if observed.stamps is None else np.datetime_as_string(observed.stamps[whole], "m").tolist()
            strips.append(
                Strip(name, colour, times[whole], [day.replace("T", " ").removesuffix(" 00:00") for day in days])
            )
        return strips

    def _gaps(self) -> Iterator[str]:
        replay, observed = self.focus.get("replay"), self.problem.uncertainty.observations
        if replay and replay["filled"]:
            yield f"{share_text(replay['filled'])} of the time fell in gaps of the data, which other days filled."
        if replay and replay["dropped_days"]:
            yield f"Days with gaps on most of the route are left out: {replay['dropped_days']:,} in all."
        if not replay and observed is not None and np.isnan(observed.values[:, self.result.arcs]).any():
            yield "An observation that lacks a part of a route is left out for that route."
        if (fallback := self.focus.get("fallback")) and fallback["arcs"]:
            yield f"{share_text(fallback['share'])} of the trip is an estimate, for roads with too few observations."

    def _holdout(self) -> Iterator[Section]:
        if (holdout := self.keys.get("holdout")) and "replay" not in self.keys:
            table = [["", f"Within {self.show(holdout['budget'], True)}", "Average", "Worst"]]
            for name, key in (("Recommended", "robust"), ("Fastest on average", "nominal")):
                if row := holdout[key]:
                    table.append([name, share_text(row["on_time"]), self.show(row["mean"]), self.show(row["worst"])])
            count = counted(holdout["observations"], "observation")
            sentence = f"The routes were also tried on {count} that played no part in choosing them."
            yield Section("A check on other data", [sentence], table=table)

    def _risk(self) -> Iterator[Section]:
        result, shares = self.result, self.keys.get("risk_shares", ())
        if len(shares) < 2 or not any(shares):
            return
        legs = sorted(range(len(shares)), key=lambda leg: -shares[leg])[:_MOST_STRETCHES]
        table: list[list[str | Cell]] = [["Stretch", "Position", "Share of the risk"]]
        for leg in legs:
            name = " → ".join(result.route[leg : leg + 2]) + (f" ({result.arc_ids[leg]})" if result.arc_ids else "")
            bar = Cell(share_text(shares[leg]), share=max(shares[leg], 0) / max(shares))
            table.append([name, f"{leg + 1}\u00a0of\u00a0{len(shares)}", bar])
        whose = f"the trip at {self.keys['depart']}" if self.profile else "the recommended route"
        sentence = f"These stretches add most to the variation of {whose}. Steadier traffic there would help most."
        notes = ["A share is negative where a stretch tends to be quick when the rest is slow."] * (
            shares[legs[-1]] < 0
        )
        yield Section("Where the delays arise", [sentence], table=table, notes=notes)

    def _coloured(self, names: Sequence[str], routes: Sequence[Keys]) -> list[Shown]:
        """Give the routes their names and colours. A route keeps its colour throughout the page."""
        for route in routes:
            self._colours.setdefault(tuple(route["arcs"]), COLOURS[len(self._colours) % len(COLOURS)])
        return [Shown(name, self._colours[tuple(routes[at]["arcs"])], routes[at]) for at, name in enumerate(names)]

    def _length(self, route: Keys) -> float | None:
        return None if self.problem.layout is None else self.problem.layout.length(route["arcs"])


def _certainty(result: Result, focus: Keys) -> Section:
    keys = result.extras
    sentences = [f"{_proof(result)} Nothing can prove that future days will be like the data."]
    if "proved_for" in keys:
        others = " Each later departure has its own proof of that kind." * ("profile" in keys)
        sentences.append(f"The proof holds for {keys['proved_for']}.{others}")
    if (calibrated := focus.get("calibrated")) and "low" in calibrated:
        sentences.append(
            f"The time to allow rests on {counted(calibrated['days'], 'day')}, so its true chance of being "
            f"enough probably lies between {share_text(calibrated['low'])} and {share_text(calibrated['high'])}."
        )
    return Section("How sure is this?", sentences, folded=[("The technical summary", text.report(result))])


def _proof(result: Result) -> str:
    """What is proved. The figures are rounded up, so that they stay true."""
    if result.proof != "checked":
        return "The result rests on another solver's word, and has no proof that can be checked."
    if result.extras.get("probability", 0) > 0.9999:
        return "For these data and a bell curve the route is all but sure to be in time, so no other does much better."
    if "probability_bound" in result.extras:
        bound = percent(result.probability_bound, upward=True)
        return f"It is proved that no route has a chance above {bound}, for these data and a bell curve."
    if not np.isfinite(gap := widest_gap(result)):
        return "The search stopped before it could prove how much better another choice may be."
    margin = percent(max(gap, 1e-9), upward=True)
    return f"It is proved that, for these data, nothing beats the recommended choice by more than {margin}."


def _kept(times: Any, budget: float) -> str:
    return f"{np.count_nonzero(~charts.is_late(np.asarray(times), budget)):,}\u00a0of\u00a0{len(times):,}"
