"""All that is asked of a problem, whether it is solved here, on a worker or as a job.

A field of `Question` is a keyword of `solve` and `submit`, an option of the command line, and a key of a stored job.
"""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from difflib import get_close_matches
from typing import Any, Self

from pierra_dist.errors import InputError
from pierra_dist.model.background import Observations
from pierra_dist.model.problem import Problem
from pierra_dist.model.quadratic import Quadratic
from pierra_dist.model.result import Record, Result
from pierra_dist.model.settings import Settings
from pierra_dist.papers.settings import SETTING_NAMES, PaperSettings, read_settings
from pierra_dist.questions.alternatives import require_overlap, with_alternatives
from pierra_dist.questions.cautions import warn_about
from pierra_dist.questions.comparisons import require_holdout, with_holdout, with_start
from pierra_dist.questions.cutoff import require_cutoff, solved_up_to
from pierra_dist.questions.deadline import first_round, most_likely, require_deadline
from pierra_dist.questions.departures.proofs import marked
from pierra_dist.questions.departures.scans import TripInTime, first_problem, require_departures
from pierra_dist.questions.departures.timing import Timing, timing_of
from pierra_dist.questions.frontier import require_range, with_frontier
from pierra_dist.questions.promises import require_calibration, with_calibrated, with_observed
from pierra_dist.questions.remarks import with_remarks
from pierra_dist.questions.rounds import Rounds
from pierra_dist.questions.solver import Solver
from pierra_dist.sets.arguments import as_count
from pierra_dist.sets.routes.network import Routes
from pierra_dist.support.arrays import Document
from pierra_dist.support.scalars import plain


@dataclass(frozen=True, eq=False)
class Question:
    """With no argument it asks for the least robust cost, and nothing more."""

    start: Any = None
    """The user's own solution, to improve on and to compare with."""
    deadline: float | None = None
    """Asks for the solution that is most likely to cost at most this, whatever the problem's Ω."""
    holdout: Any = None
    """Other observations, on which to try the robust and the nominal solution."""
    alternatives: int | None = None
    """Asks for this many best routes."""
    overlap: float | None = None
    """The largest share of an earlier alternative's mean that a later one may have in common with it."""
    frontier: tuple[float, float] | None = None
    """Asks for the best solution at every Ω in this range."""
    calibrate: bool = False
    """Asks for an on-time budget that is calibrated on the observations."""
    depart: Any = None
    """Asks for the best route at this time of day, or at each time in a range."""
    every: Any = None
    """The interval between the departures of a range."""
    arrive_by: Any = None
    """Asks for the latest departure whose budget ends by this time of day."""
    cutoff: float | None = None
    """Asks for no route if every one costs more than this."""

    @property
    def has_time(self) -> bool:
        return not (self.depart is None and self.arrive_by is None and self.every is None)

    def checked(self, problem: Problem, settings: Settings) -> Self:
        """This question in the types that its fields state. Raises InputError if the problem cannot answer it."""
        if problem.feasible.maximize and (self.deadline is not None or self.holdout is not None):
            raise InputError("a deadline and a holdout are for costs, but this problem maximises a gain")
        self._require_compatible(problem, settings)
        holdout = None if self.holdout is None else require_holdout(self.holdout, problem)
        return replace(
            self,
            **(self._checked_times(problem, holdout) if self.has_time else {}),
            alternatives=None if self.alternatives is None else as_count(self.alternatives, "alternatives", 1),
            overlap=None if self.overlap is None else require_overlap(self.overlap),
            frontier=None if self.frontier is None else require_range(self.frontier),
            deadline=None if self.deadline is None else require_deadline(self.deadline, settings),
            cutoff=None if self.cutoff is None else require_cutoff(self.cutoff, problem),
            holdout=holdout,
        )

    def answer(self, problem: Problem, settings: Settings, solve: Solver, *, warn: bool = True) -> Result:
        """Run the solves, and put the result together. Without `warn`, the caller must log the result's cautions."""
        rounds, first = Rounds(settings, solve), None
        if self.cutoff is not None and (first := self._up_to(self.cutoff, problem, rounds)).is_beyond_cutoff:
            return first

        def complete(result: Result, problem: Problem) -> Result:
            if self.alternatives is not None:
                result = with_alternatives(result, problem, self.alternatives, self.overlap, rounds)
            if self.frontier is not None:
                result = with_frontier(result, problem, self.frontier, rounds)
            return result if self.start is None else with_start(result, problem, self.start)

        def solved(problem: Problem) -> Result:
            if self.deadline is None:
                return complete(first or rounds.main(problem, self.start), problem)
            return complete(most_likely(problem, self.deadline, settings, solve, self.start), problem)

        if not self.has_time:
            result = with_calibrated(solved(problem), problem, rounds) if self.calibrate else solved(problem)
            result = with_remarks(with_observed(result, problem), problem)
            result = result if self.holdout is None else with_holdout(result, problem, self.holdout)
        elif (timing := self._timing).arrival is None:
            result = TripInTime(problem, rounds, self.calibrate, self.holdout).leaving(timing, solved)
        else:
            result = TripInTime(problem, rounds, self.calibrate, self.holdout).arriving(
                timing.arrival, self.start, complete
            )
        if warn:
            warn_about(result)
        return result

    def first_checkpoint(self, problem: Problem, settings: Settings, solve: Solver) -> tuple[Document, int]:
        """The checkpoint with which a new job is stored, and the bytes that the job needs to go on from there."""
        start = self.start
        if self.has_time:
            problem = first_problem(problem, self._timing)
        if self.deadline is not None:
            problem, start = first_round(problem, self.deadline, settings, solve, start)
        return solve.first_checkpoint(problem, settings, start)

    def document(self, problem: Problem) -> Document:
        document, feasible = {word: getattr(self, word) for word in WORDS}, problem.feasible
        if self.start is not None:
            document["start"] = feasible.describe(feasible.parse(self.start, problem.uncertainty.mean))
        if self.holdout is not None:
            document["holdout"] = self.holdout.document() if self.has_time else self.holdout.values
        return document

    @classmethod
    def from_document(cls, document: Document) -> Self:
        if (held := document.get("holdout")) is not None:
            held = Observations.from_document(held) if isinstance(held, dict) else Observations(held[:])
        return replace(cls(**document), holdout=held)

    @property
    def _timing(self) -> Timing:
        return timing_of(self.depart, self.arrive_by, self.every)

    def _up_to(self, cutoff: float, problem: Problem, rounds: Rounds) -> Result:
        """The main solve under a cutoff, for the departure if there is one."""
        if not self.has_time:
            return solved_up_to(cutoff, problem, self.start, rounds)
        result = solved_up_to(cutoff, first_problem(problem, self._timing), self.start, rounds)
        if not result.is_beyond_cutoff:
            return result
        certificate = marked(result.certificate, self._timing.departures[0])
        return replace(result, certificate=certificate, extras=Record(result.extras, depart=self.depart))

    def _checked_times(self, problem: Problem, holdout: Observations | None) -> dict[str, Any]:
        timing = Timing.parse(self.depart, self.arrive_by, self.every)
        if self.deadline is not None and (timing.is_profile or timing.arrival is not None):
            raise InputError("a deadline goes with one departure only; give an omega or an on-time probability")
        if timing.is_profile and (self.alternatives is not None or self.frontier is not None):
            raise InputError("alternatives and a frontier are for one departure, not for a range")
        if self.cutoff is not None and (timing.is_profile or timing.arrival is not None):
            raise InputError("a cutoff goes with one departure only, not with a range of them or a time of arrival")
        require_departures(problem, timing, holdout)
        return timing.words()

    def _require_compatible(self, problem: Problem, settings: Settings) -> None:
        if not isinstance(self.calibrate, bool):
            raise InputError(f"calibrate must be True or False, not {self.calibrate!r}")
        self._require_fit_for_bound_or_quadratic(problem, settings)
        asked = [word for word in ("alternatives", "frontier", "cutoff") if getattr(self, word) is not None]
        for word in asked + ["calibrate"] * self.calibrate:
            if self.deadline is not None:
                raise InputError(f"{word} cannot go with a deadline; give an omega or an on-time probability")
            if PaperSettings.of(settings).relaxation != "tight":
                raise InputError(f"{word} cannot go with the published relaxation, which does not bound the risk")
        if self.alternatives is not None and not isinstance(problem.feasible, Routes):
            raise InputError("alternatives can be listed only for routes")
        if self.overlap is not None and self.alternatives is None:
            raise InputError("the overlap is a limit on alternatives; say how many alternatives you want")
        if self.calibrate:
            require_calibration(problem, by_rows=not self.has_time)

    def _require_fit_for_bound_or_quadratic(self, problem: Problem, settings: Settings) -> None:
        asked = [word for word in WORDS if word != "start" and getattr(self, word) is not getattr(Question, word)]
        if isinstance(problem.uncertainty, Quadratic):
            for word in asked:
                raise InputError(f"{word} is a question about uncertain costs, and cannot go with a quadratic cost")
            if PaperSettings.of(settings).uses_papers:
                raise InputError("the papers' methods are for a mean and a covariance, not for a quadratic cost")
        for word in asked if settings.bound_only else ():
            if word != "holdout":
                raise InputError(f"{word} cannot go with bound_only, which solves one relaxation and proves no optimum")


WORDS = tuple(field.name for field in fields(Question))


def split_keywords(problem: Problem, keywords: Mapping[str, Any]) -> tuple[Settings, Question]:
    """Sort the keywords of `solve` or `submit` into the settings and the question, and check both."""
    if not isinstance(problem, Problem):
        raise InputError(f"the first argument must be a Problem, not {type(problem).__name__}")
    for name in sorted(keywords.keys() - {*WORDS, *SETTING_NAMES}):
        near = "".join(f" Did you mean {word!r}?" for word in get_close_matches(name, (*WORDS, *SETTING_NAMES), 1))
        raise InputError(f"there is no setting {name!r}; docs/python.md lists the keywords.{near}")
    settings = read_settings({name: value for name, value in keywords.items() if name not in WORDS})
    PaperSettings.of(settings).warn_of_unused()
    question = Question(**{name: plain(value) for name, value in keywords.items() if name in WORDS})
    return settings, question.checked(problem, settings)
