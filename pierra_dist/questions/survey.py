"""One question, asked for each of many trips on a prepared network."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from pierra_dist.errors import InputError, PierraError
from pierra_dist.model.result import Result
from pierra_dist.model.settings import Settings
from pierra_dist.questions.departures.proofs import MARK, has_own_costs, with_costs, without_costs
from pierra_dist.questions.prepared import PreparedNetwork
from pierra_dist.questions.question import Question
from pierra_dist.sets.routes.trip_list import Trip, Trips
from pierra_dist.support.arrays import Document

_OWN_KEYS = {"feasible": ("source", "target", "closed"), "uncertainty": ("omega", MARK)}
"""The keys of a problem's document in which the trips on one network differ."""


@dataclass(frozen=True)
class Answer:
    """What came of one trip: either a `result`, or else the `error` that says why there is none."""

    trip: Trip
    result: Result | None = None
    error: PierraError | None = None
    certificate: str | None = None
    """The path of the trip's proof, if that was written to a file."""

    @property
    def source(self) -> str:
        return self.trip.source

    @property
    def target(self) -> str:
        return self.trip.target

    def to_dict(self) -> Document:
        """The answer as `--json` prints it."""
        line: Document = {"format": Result.format, "source": self.source, "target": self.target}
        if self.trip.closed:
            line["closed"] = list(self.trip.closed)
        line |= {"error": str(self.error)} if self.result is None else self.result.to_dict()
        return line if self.certificate is None else line | {"certificate": self.certificate}

    def with_small_proof(self) -> "Answer":
        """This answer without the network and the costs in its certificate, since all trips share those."""
        if self.result is None or (proof := self.result.certificate) is None:
            return self
        proof = without_costs(proof) if has_own_costs(proof) else proof
        return replace(self, result=replace(self.result, certificate=proof | {"problem": own_part(proof["problem"])}))

    def with_whole_proof(self, shared: Document, network: Callable[[], PreparedNetwork]) -> "Answer":
        """Undo `with_small_proof`. `shared` is from `shared_part`, and only a departure needs the `network`."""
        if self.result is None or (proof := self.result.certificate) is None:
            return self
        proof = proof | {"problem": joined(shared, proof["problem"])}
        if has_own_costs(proof):
            proof = with_costs(proof, network().problem_of(self.source, self.target, None, self.trip.closed))
        return replace(self, result=replace(self.result, certificate=proof))


@dataclass(frozen=True)
class Survey:
    """All that the trips have in common. It is sent to each worker once."""

    network: PreparedNetwork
    settings: Settings
    question: Question

    def require_fit(self, trips: Trips) -> None:
        """Refuse a question that makes no sense for these trips."""
        if self.settings.bound_only:
            raise InputError("bound_only is for one trip, not for many")
        if self.question.start is not None:
            raise InputError("a start route is for one trip, not for many")
        if self.question.deadline is not None and trips.has_omegas:
            raise InputError("a deadline cannot go with the pairs' own omegas: each says how much risk counts")

    def answer(self, trip: Trip, cancelled: Callable[[], bool]) -> Answer:
        """Answer one trip. An exception becomes the answer's `error`, so that the other trips can go on."""
        try:
            problem = self.network.problem_of(trip.source, trip.target, trip.omega, trip.closed)
            return Answer(trip, self.network.answer(problem, self.settings, self.question, cancelled, in_list=True))
        except PierraError as error:
            return Answer(trip, error=error.with_traceback(None))
        except Exception as error:
            return Answer(trip, error=PierraError(f"{type(error).__name__}: {error}"))


def own_part(problem: Document) -> Document:
    """The few keys of a problem's document that belong to one trip."""
    return {part: {key: problem[part][key] for key in keys if key in problem[part]} for part, keys in _OWN_KEYS.items()}


def shared_part(problem: Document) -> Document:
    """The rest of a problem's document: the network and its costs."""
    return {
        part: {key: problem[part][key] for key in problem[part] if key not in own} for part, own in _OWN_KEYS.items()
    }


def joined(shared: Document, own: Document) -> Document:
    """A problem's document from its two parts. A trip cannot change anything that is shared."""
    return {part: shared[part] | keys for part, keys in own_part(own).items()}
