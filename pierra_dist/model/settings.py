"""When a run stops, and which parts of the search it uses. papers/settings.py adds the settings of the papers."""

import math
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Self

from pierra_dist.errors import InputError
from pierra_dist.support.arrays import NEGLIGIBLE

LEAST_GAP = 1e-11
"""Rounding alone can leave a relative gap of this size, so a smaller one is never required."""


@dataclass(frozen=True)
class Settings:
    gap: float = 1e-4
    """Stop when (cost − bound) / |bound| is at most this."""
    absolute_gap: float = 1e-9
    """Stop when cost − bound is at most this."""
    time_limit: float | None = None
    """Stop after this many seconds."""
    max_iterations: int | None = None
    """Stop after this many SDP steps, counted over all subproblems."""
    screening: bool = True
    branching: bool = True
    block_rows: int | None = None
    """The rows of one tile of the SDP's iterate. If it is given, even a small SDP is cut into tiles and shared."""
    checkpoint_every: float = 60.0
    """The seconds between two checkpoints."""
    proof: str = "auto"
    """With "auto" there is a certificate wherever one is possible, and "checked" refuses problems that allow none.
    With "any", faster methods may be used whose bound rests on a MIP solver's word."""
    compiled_search: bool = True
    """Whether the compiled searches may settle a subproblem. Without them, that is left to Frank-Wolfe and the SDP."""
    bound_only: bool = False
    """Whether to solve the root relaxation on all items, instead of closing the gap."""
    tolerance: float = 1e-4
    """With `bound_only`, stop when the primal value is this near to the bound, and the residual is this small."""

    def __post_init__(self) -> None:
        for name in ("gap", "absolute_gap", "checkpoint_every", "tolerance"):
            self._require_number(name, float, least=0)
        for name, kind, least in (("time_limit", float, 0), ("max_iterations", int, 0), ("block_rows", int, 1)):
            if getattr(self, name) is not None:
                self._require_number(name, kind, least)
        for name in ("screening", "branching", "compiled_search", "bound_only"):
            self._require_choice(name, True, False)
        self._require_choice("proof", "auto", "checked", "any")
        if not 1e-8 <= self.tolerance < 1:
            raise InputError(f"tolerance must be at least 1e-8 and below 1, not {self.tolerance!r}")
        if self.tolerance != Settings.tolerance and not self.bound_only:
            raise InputError("tolerance has no effect without bound_only; to close the gap further, set gap")

    def after(self, seconds: float) -> Self:
        """The same settings, with what is left of the time limit after so many seconds."""
        return self if self.time_limit is None else replace(self, time_limit=max(self.time_limit - seconds, 0))

    def closes(self, cost: float, bound: float) -> bool:
        """Whether `bound` proves a solution of this cost optimal, within the gaps."""
        allowed = max(self.absolute_gap, NEGLIGIBLE, max(self.gap, LEAST_GAP) * abs(bound))
        return bound > -math.inf and cost - bound <= allowed

    def _require_number(self, name: str, kind: type, least: int) -> None:
        value = getattr(self, name)
        valid = isinstance(value, Integral if kind is int else Real) and not isinstance(value, bool)
        if not (valid and least <= value < math.inf):
            wanted = "a whole number" if kind is int else "a finite number"
            raise InputError(f"{name} must be {wanted} of at least {least}, not {value!r}")
        object.__setattr__(self, name, kind(value))  # NumPy's scalars are not JSON

    def _require_choice(self, name: str, *choices: object) -> None:
        if (value := getattr(self, name)) not in choices:
            raise InputError(f"{name} must be {' or '.join(map(repr, choices))}, not {value!r}")
        object.__setattr__(self, name, choices[choices.index(value)])
