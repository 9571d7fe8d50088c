"""When to stop, and by which method to get there."""

import math
from dataclasses import dataclass, fields, replace
from numbers import Integral, Real
from typing import Any, Self

from pierra_dist.errors import InputError
from pierra_dist.model.arrays import NEGLIGIBLE

_ROUNDING = 1e-11
"""A relative gap that rounding alone can leave; none smaller is asked for."""


@dataclass(frozen=True)
class Settings:
    gap: float = 1e-4
    """Stop when (cost − bound) / |bound| is at most this."""
    absolute_gap: float = 1e-9
    """Stop when cost − bound is at most this."""
    time_limit: float | None = None
    """Seconds."""
    max_iterations: int | None = None
    """SDP steps, over all subproblems."""
    relaxation: str = "tight"
    method: str = "splitting"
    screening: bool = True
    branching: bool = True
    block_rows: int | None = None
    """Rows of the iterate in a block. Given, it forces blocks on a small SDP too."""
    checkpoint_every: float = 60.0
    """Seconds."""
    proof: str = "auto"
    objective_weight: float = 1e-4
    """The extrapolated method's ε: how hard the objective pulls in each projection."""
    centering_step: float = 0.5
    """Its λ: the share of the extrapolation that a centering step takes."""
    centering_every: int = 3
    """Its k: the steps from one centering to the next."""
    least_move: float = 1e-8
    """Its α: it stops once the projections' mean is at a squared distance below this from the iterate."""
    frank_wolfe: str = "corrective"
    """With "printed", the first solution comes from DFW as the paper prints it."""
    frank_wolfe_tolerance: float = 1e-6
    """The printed DFW's ε: it stops after a step that gains less."""
    frank_wolfe_iterations: int = 1000
    """Its K: the most steps."""
    start_seed: int = 0
    """Draws the random starts of the printed DFW and of the extrapolated method."""

    def __post_init__(self) -> None:
        for name in ("gap", "absolute_gap", "checkpoint_every"):
            self._require_number(name, float, least=0)
        for name, kind, least in (("time_limit", float, 0), ("max_iterations", int, 0), ("block_rows", int, 1)):
            if getattr(self, name) is not None:
                self._require_number(name, kind, least)
        for name in ("objective_weight", "centering_step", "least_move", "frank_wolfe_tolerance"):
            self._require_number(name, float, least=0)
        for name, least in (("centering_every", 1), ("frank_wolfe_iterations", 1), ("start_seed", 0)):
            self._require_number(name, int, least)
        for name, most in (("objective_weight", 1e6), ("centering_step", 1)):
            if not 0 < getattr(self, name) <= most:
                raise InputError(f"{name} must be above 0 and at most {most:g}, not {getattr(self, name)!r}")
        self._require_choice("frank_wolfe", "corrective", "printed")
        self._require_choice("relaxation", "tight", "published")
        self._require_choice("method", "splitting", "extrapolated")
        self._require_choice("screening", True, False)
        self._require_choice("branching", True, False)
        self._require_choice("proof", "auto", "checked", "any")
        if (self.relaxation, self.method) == ("tight", "extrapolated"):
            raise InputError(
                "the extrapolated method solves only the published relaxation: "
                "choose the relaxation 'published', or the method 'splitting'"
            )

    @classmethod
    def from_options(cls, options: dict[str, Any]) -> Self:
        known = [field.name for field in fields(cls)]
        for name in options.keys() - known:
            raise InputError(f"there is no setting {name!r}; the settings are {', '.join(known)}")
        return cls(**options)

    def after(self, seconds: float) -> Self:
        """With what is then left of the time limit."""
        return self if self.time_limit is None else replace(self, time_limit=max(self.time_limit - seconds, 0))

    def closes(self, cost: float, bound: float) -> bool:
        """Whether `bound` proves a solution of this cost optimal, within the gaps."""
        allowed = max(self.absolute_gap, NEGLIGIBLE, max(self.gap, _ROUNDING) * abs(bound))
        return bound > -math.inf and cost - bound <= allowed

    def _require_number(self, name: str, kind: type, least: int) -> None:
        value = getattr(self, name)
        valid = isinstance(value, Integral if kind is int else Real) and not isinstance(value, bool)
        if not (valid and least <= value < math.inf):
            wanted = "a whole number" if kind is int else "a finite number"
            raise InputError(f"{name} must be {wanted} of at least {least}, not {value!r}")
        object.__setattr__(self, name, kind(value))  # NumPy's scalars are not JSON

    def _require_choice(self, name: str, *choices: object) -> None:
        if getattr(self, name) not in choices:
            raise InputError(f"{name} must be {' or '.join(map(repr, choices))}, not {getattr(self, name)!r}")
