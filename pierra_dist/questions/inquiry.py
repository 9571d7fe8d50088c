"""A problem with its settings, its question and its trips. Every entry point builds one, and a `Run` answers it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

from pierra_dist.model.problem import Problem
from pierra_dist.model.settings import Settings
from pierra_dist.questions.prepared import PreparedNetwork, prepared
from pierra_dist.questions.question import Question, split_keywords
from pierra_dist.questions.survey import Survey
from pierra_dist.sets.routes.trip_list import Trips, Zones


@dataclass(frozen=True, eq=False)
class Inquiry:
    """A question about a problem, or with `trips` the same question for each of many trips on its network."""

    problem: Problem
    settings: Settings
    question: Question
    trips: Trips | None = None
    network: PreparedNetwork | None = None
    """The problem's network, if it is prepared already."""

    @classmethod
    def checked(cls, problem: Problem, settings: Settings, question: Question, trips: Trips | None = None) -> Self:
        """Raises InputError if the parts do not go together."""
        question = question.checked(problem, settings)
        return cls(problem, settings, question, trips, None if trips is None else prepared(problem))

    @classmethod
    def from_keywords(cls, subject: Any, keywords: Mapping[str, Any], trips: Trips | None = None) -> Self:
        """From the arguments of a Python call. With trips, the `subject` may be a prepared network."""
        network = None if trips is None else prepared(subject)
        problem = subject if network is None else network.problem
        return cls(problem, *split_keywords(problem, keywords), trips, network)

    def __post_init__(self) -> None:
        if isinstance(self.trips, Zones) and self.question.has_time:  # A departure's costs depend on its source.
            object.__setattr__(self, "trips", replace(self.trips, by_source=True))
        if self.trips is not None and self.network is not None:
            self.survey().require_fit(self.trips)

    @property
    def title(self) -> str:
        """What lists of jobs call it, unless the user gives a name."""
        return repr(self.problem.feasible) if self.trips is None else f"{len(self.trips):,} trips"

    def survey(self) -> Survey:
        """What its trips have in common."""
        return Survey(self.network or prepared(self.problem), self.settings, self.question)
