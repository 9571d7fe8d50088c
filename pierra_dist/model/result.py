"""What a run reports while it works and when it ends."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal, cast

from pierra_dist.errors import InputError
from pierra_dist.model.relaxed import RelaxedSolution
from pierra_dist.support.arrays import Document, Indices, Matrix, Sparse
from pierra_dist.support.notebook import result_html
from pierra_dist.version import __version__

Status = Literal["optimal", "converged", "stalled", "time_limit", "iteration_limit", "cancelled", "beyond_cutoff"]


class Record(dict[str, Any]):
    """A dict whose keys are also attributes."""

    def __getattr__(self, name: str) -> Any:
        try:
            return self[name]
        except KeyError:
            raise AttributeError(name) from None


def relative_gap(cost: float, bound: float) -> float | None:
    """The gap as a share of the bound, or None where the bound is 0."""
    return (cost - bound) / abs(bound) if bound else None


@dataclass(frozen=True)
class Progress:
    """One moment of a run. The same record feeds the display, the history and the callback."""

    seconds: float
    iterations: int
    subproblems: int
    cost: float
    """The cost of the best solution so far."""
    lower_bound: float
    """The best bound proved so far. It never falls."""
    arcs_left: int
    """How many arcs, or for other sets variables, the subproblem at hand has left."""
    primal: float | None = None
    """With `bound_only`, the value of the relaxation's primal point, which is not quite feasible."""
    residual: float | None = None
    """How far that point is from feasible."""
    estimate: float | None = None
    """With `bound_only`, about what a certificate would prove now."""

    @property
    def gap(self) -> float | None:
        return relative_gap(self.cost, self.lower_bound)


@dataclass(frozen=True, repr=False)
class Result:
    """The best solution met, and a certified bound on how much better any other can be.

    The solution's own keys are attributes too: `route`, `arcs`, `arc_ids`, `mean`, `std`, `omega` and `cost`.
    """

    status: Status
    solution: Record
    nominal: Record
    """The same keys for the solution that is best on average."""
    lower_bound: float
    bounds: Record
    """What each method proved before any branching: `nominal`, `frank_wolfe` and `sdp` (None if not needed)."""
    iterations: int
    subproblems: int
    seconds: float
    settings: Record
    history: list[Progress]
    certificate: Document | None = field(compare=False)
    """The proof with its problem, for `verify`."""
    proof: str = "checked"
    """What the bound rests on: "checked" if there is a certificate, and else whose word was taken, such as "oracle"."""
    job: str | None = None
    version: str = __version__
    extras: Record = field(default_factory=Record)
    """Keys that only some methods or questions add. They are attributes too."""
    format: int = 1
    relaxed: RelaxedSolution | None = field(default=None, compare=False)
    """With `bound_only`, the SDP's solution, from which `primal_factor` and `dual_matrix` are computed."""
    details: Record | Callable[[], Record] = field(default_factory=Record, compare=False)
    """Further keys, or a function that works them out when one is first asked for. That keeps a query quick."""

    def known_details(self) -> Record:
        if callable(self.details):
            vars(self)["details"] = self.details()
        return cast(Record, self.details)

    def __getstate__(self) -> dict[str, Any]:
        """Pickle the details themselves, because the function that computes them holds the whole problem."""
        return vars(self) | {"details": self.known_details()}

    @property
    def is_beyond_cutoff(self) -> bool:
        """Whether no solution is cheaper than the cutoff. The solution's keys and the gaps are then None."""
        return self.status == "beyond_cutoff"

    @property
    def absolute_gap(self) -> float | None:
        """The most by which another solution can be cheaper."""
        return None if self.is_beyond_cutoff else float(self.cost - self.lower_bound)

    @property
    def gap(self) -> float | None:
        return None if self.is_beyond_cutoff else relative_gap(self.cost, self.lower_bound)

    @property
    def ratio(self) -> float | None:
        """The bound as a share of the cost, which the papers call the performance ratio."""
        return self.lower_bound / self.cost if self.cost else None

    @property
    def primal_factor(self) -> Matrix:
        """U, where Z = UU' is the relaxation's primal point. docs/relaxations.md gives the order of its rows."""
        return self._relaxed_solution().primal_factor

    def dual_matrix(self) -> Matrix:
        """The relaxation's dual point N, with the same rows."""
        return self._relaxed_solution().dual_matrix()

    @property
    def sdp_items(self) -> Indices:
        """The arc or variable of each row of those matrices, after the leading rows."""
        return self._relaxed_solution().items

    @property
    def sdp_equations(self) -> Sparse:
        """The sparse matrix B of the relaxation's equations BZ = 0."""
        return self._relaxed_solution().equations

    def _relaxed_solution(self) -> RelaxedSolution:
        if self.relaxed is None:
            cause = "stopped before it had certified a step" if "sdp" in self.extras else "lacked bound_only=True"
            raise InputError(f"this result has no solution of the SDP, because its run {cause}")
        return self.relaxed

    def to_dict(self) -> dict[str, Any]:
        """The result as `--json` prints it."""
        later = "nominal lower_bound proof absolute_gap gap ratio bounds iterations subproblems seconds job settings"
        head = {"format": self.format, "status": self.status}
        rest = {name: getattr(self, name) for name in [*later.split(), "version"]}
        return head | self.solution | self.known_details() | rest | self.extras

    def __getattr__(self, name: str) -> Any:
        for holder in ("solution", "extras"):
            if name in vars(self).get(holder, ()):
                return vars(self)[holder][name]
        if "details" in vars(self) and not name.startswith("_") and name in self.known_details():
            return self.known_details()[name]
        raise AttributeError(f"this result has no {name!r}")

    def __repr__(self) -> str:
        cost = "None" if self.is_beyond_cutoff else f"{self.cost:.9g}"
        return f"Result(status={self.status!r}, cost={cost}, lower_bound={self.lower_bound:.9g})"

    def _repr_html_(self) -> str:
        return result_html(self.to_dict())
