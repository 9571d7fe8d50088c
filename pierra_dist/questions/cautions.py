"""The warnings that a result calls for. Over many trips or departures, each kind is said once, with a count."""

import logging
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

from pierra_dist.model.result import Result
from pierra_dist.questions.promises import days_needed
from pierra_dist.support.phrases import counted, percent

log = logging.getLogger(__name__)

_MUCH_FILLED = 0.1


class Cautions:
    """Gathers the warnings of many results, and logs each kind once at the end."""

    def __init__(self) -> None:
        self._first: dict[str, str] = {}
        self._counts, self._total = Counter[str](), 0

    def add(self, result: Result, trip: str) -> None:
        self._total += 1
        for kind, sentence in cautions(result).items():
            self._counts[kind] += 1
            self._first.setdefault(kind, f"{trip}: {sentence}")

    def sentences(self, total: int) -> list[str]:
        trips = counted(total, "trip")
        return [f"For {self._counts[kind]:,} of {trips}, such as {example}" for kind, example in self._first.items()]

    def warn(self) -> None:
        for sentence in self.sentences(self._total):
            log.warning("%s", sentence)


def warn_about(result: Result) -> None:
    for sentence in cautions(result).values():
        log.warning("%s", sentence)


def cautions(result: Result) -> dict[str, str]:
    """A sentence for each kind of warning that the result calls for."""
    if not (profile := result.extras.get("profile")):
        return dict(_about(result.extras, result.status))
    found = [(entry["depart"], dict(_about(entry, result.status))) for entry in profile]
    counts, sentences = Counter(kind for _, kinds in found for kind in kinds), dict[str, str]()
    for depart, kinds in found:
        for kind, sentence in kinds.items():
            sentences.setdefault(kind, f"For {counts[kind]} of {len(profile)} departures, such as {depart}: {sentence}")
    return sentences


def _about(keys: Mapping[str, Any], status: str) -> Iterator[tuple[str, str]]:
    observed, calibrated, replay, holdout = (
        keys.get(key) or {} for key in ("observed", "calibrated", "replay", "holdout")
    )
    if observed and observed["short"] and not calibrated:
        yield "short", (
            f"The answer was kept in only {percent(observed['on_time'])} of the {observed['observations']:,} "
            f"observations, which is clearly short of {percent(observed['promised'])}: these costs are not normal. "
            "--calibrate (in Python, calibrate=True) gives an --on-time budget that allows for this."
        )  # fmt: skip
    if "calibrated" in keys and not calibrated and status == "optimal":
        yield "uncalibrated", "There is no calibrated budget, because too few observations cover the chosen arcs."
    if observed and (calibrated or replay) and observed["promised"] < 1:
        days, needed = (calibrated or replay)["days"], days_needed(observed["promised"])
        remedy = "The calibrated budget lies" if calibrated else "--calibrate gives a budget"
        if days < needed and "deadline" not in keys:
            yield "few days", (
                f"The promise rests on only {counted(days, 'day')}, but {percent(observed['promised'])} needs at least "
                f"{needed:,}. {remedy} beyond the worst time seen, to be on the safe side."
            )  # fmt: skip
    if (drifting := replay or observed) and drifting.get("drift"):
        change = f"{abs(drifting['drift']):.0%} {'slower' if drifting['drift'] > 0 else 'faster'}".replace("%", " %")
        allowed = " The calibrated budget allows for that." if calibrated and drifting["drift"] > 0 else ""
        yield "drift", (
            f"The latest {drifting['drift_days']} days were {change} than the earlier ones, which chance hardly "
            f"explains.{allowed} A promise holds only for days like those observed; --dates chooses them."
        )  # fmt: skip
    if replay and replay["filled"] > _MUCH_FILLED:
        yield "filled", (
            f"{percent(replay['filled'])} of the route's readings were gaps, and were filled from other days. "
            "If readings go missing in jams, the risk is larger than it seems."
        )  # fmt: skip
    if replay and replay["beyond"]:
        yield "beyond", (
            f"The trip runs past the hours of the data, so {percent(replay['beyond'])} of its readings are taken "
            "from an earlier time. Widen --hours, if the feed has more."
        )  # fmt: skip
    if "holdout" in keys and not holdout:
        yield "no holdout", "Every held-out observation lacks values on the chosen arcs, so nothing was checked."
    if holdout and (dropped := holdout.get("dropped")):
        total = dropped + holdout["observations"]
        yield (
            "gaps",
            f"{dropped:,} of {total:,} held-out observations lack values on the chosen arcs, and are left out.",
        )
