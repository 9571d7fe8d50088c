"""The interface between the search and a way of bounding.

The search takes an open `Subproblem`, lets its schedule pick a `Method` for it, and calls `improve`.
The method offers the solutions that it meets to `context.best`, hands each bound that it proves to
`Subproblem.accept`, and answers with a `Verdict`.
"""

import math
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import Enum

import numpy as np

from pierra_dist.bounds.incumbent import Incumbent
from pierra_dist.bounds.journal import Journal, Unsaved
from pierra_dist.model.proof import Step
from pierra_dist.model.region import Divisible, Region
from pierra_dist.model.settings import LEAST_GAP, Settings
from pierra_dist.parallel.placement import Placement
from pierra_dist.support.arrays import Document, Vector


class Verdict(Enum):
    CONTINUE = "continue"
    """The method has more to do. It is called again unless the run stops or the bound is within the gap."""
    PASS = "pass"
    """The method has done what it can. The next one takes over, and after the last one the subproblem is split."""
    SPLIT = "split"
    """Splitting the subproblem promises more than any further bounding."""
    DONE = "done"
    """The subproblem holds no better solution. It is closed for good, even if a smaller gap is asked for later."""


@dataclass(frozen=True)
class Context:
    """What a method may use for one call, and the limits that it must keep."""

    best: Incumbent
    settings: Settings
    stopped: Callable[[], object] = bool
    """Returns a true value once the run is to stop. Long work calls it about once a second."""
    seconds_left: Callable[[], float] = lambda: math.inf
    most_steps: int = sys.maxsize
    """How far the call may raise `Subproblem.iterations`."""
    workers: Placement = field(default_factory=Placement)
    journal: Journal = field(default_factory=Unsaved)

    @property
    def sufficient_bound(self) -> float:
        """A bound that is just high enough to close the gap."""
        cost, settings = self.best.cost, self.settings
        bound = cost - 0.99 * max(settings.absolute_gap, max(settings.gap, LEAST_GAP) * abs(cost) / (1 + settings.gap))
        return bound if settings.closes(cost, bound) else cost


class State(ABC):
    """What one method remembers about one subproblem. It must survive pickling, to travel to a worker."""

    @abstractmethod
    def document(self) -> Document:
        """The stored form, which the method's `read_state` takes back."""

    def for_child(self, parent: "Subproblem") -> "State | None":
        """What the method should know in a branch of `parent`."""
        return None

    def pack(self, part: "Subproblem") -> None:  # noqa: B027
        """Read what lies in a store into memory, because the subproblem is about to travel to a worker."""

    def release(self) -> None:  # noqa: B027
        """Drop whatever was built for the current region, because that has shrunk or is being set aside."""


@dataclass(eq=False)
class Subproblem:
    """A part of the feasible set, with all that the methods have learnt about it."""

    path: str
    """Its place in the tree: a digit for each split on the way from the root."""
    region: Region
    bound: float = -math.inf
    """No solution in it that beats the best known one costs less than this."""
    point: Vector | None = None
    """Its latest relaxed solution, which guides rounding and branching. The first method to finish must set it."""
    slack: Vector | None = None
    """For each item, 0 if it is as promising as any, rising to 1 if it is about to be screened out."""
    iterations: int = 0
    """The steps taken on it that count towards the setting `max_iterations`."""
    converged: bool = False
    """Whether the bound has reached the value of the last relaxation. This names the status if it cannot be split."""
    verdict: Verdict = Verdict.CONTINUE
    passed: set[str] = field(default_factory=set)
    """The names of the rows of `search/schedule.py` whose methods have answered PASS."""
    states: dict[str, State] = field(default_factory=dict)
    """What the methods remember about it, under their names."""
    steps: list[Step] = field(default_factory=list)
    """The certificate's steps that the search has not collected yet."""

    def accept(self, step: Step, context: Context, through: Callable[[], Vector] | None = None) -> Verdict:
        """Add a step to the proof and raise the bound. The answer is DONE if that settles it, and else CONTINUE.

        `through` gives, for each item, the step's bound on the solutions that use it. Items whose bound is above the
        cutoff are then dropped, which replaces `region` and shortens `point` and `slack`.
        """
        best, region = context.best, self.region
        self.bound = max(self.bound, step.value)
        if through is None or step.value >= best.cost:
            self.steps.append(step)
            return Verdict.CONTINUE
        bounds = through()
        self.slack = np.clip((bounds - bounds.min()) / max(best.cutoff - bounds.min(), 1e-300), 0, 10)
        kept = ~(bounds > best.cutoff)
        if kept.all() or not context.settings.screening or not isinstance(region, Divisible):
            self.steps.append(step)
            return Verdict.CONTINUE
        smaller = region.keep(kept)
        self.steps.append(step.keeping(region.items[:0] if smaller is None else smaller.items))
        if smaller is None:
            self.bound = math.inf
            return Verdict.DONE
        places = np.searchsorted(region.items, smaller.items)
        self.region, self.slack = smaller, self.slack[places]
        self.point = None if self.point is None else self.point[places]
        self.release()
        return self.settle_if_single(best)

    def settle_if_single(self, best: Incumbent) -> Verdict:
        """Answer DONE if the region has just one solution. That needs no step, as the checker evaluates it itself."""
        if not isinstance(self.region, Divisible) or (solution := self.region.only_solution()) is None:
            return Verdict.CONTINUE
        best.offer(self.region, solution)
        objective = best.objective_on(self.region)
        self.bound = max(self.bound, objective.cost(solution) - objective.cost_error(solution))
        return Verdict.DONE

    def child(self, digit: str, region: Region) -> "Subproblem":
        inherited = {name: state.for_child(self) for name, state in self.states.items()}
        states = {name: state for name, state in inherited.items() if state is not None}
        return Subproblem(self.path + digit, region, self.bound, states=states)

    def release(self) -> None:
        for state in self.states.values():
            state.release()


class Method(ABC):
    """A way of bounding. One instance serves all runs and threads, so what it remembers goes into a `State`."""

    name: str
    """Its key in `Subproblem.states`, and so in checkpoints."""
    reported_as: str | None = None
    """The key in the result's `bounds` for what it proves before any branching."""

    def applies(self, part: Subproblem, context: Context) -> bool:
        """Whether it is able to bound the subproblem in its present state. This is asked often, so keep it cheap."""
        return True

    def expected_seconds(self, part: Subproblem, context: Context) -> float:
        """Roughly how long it still needs for the subproblem. The method that expects the least works next.

        Estimate it from counted work, so that a run does not depend on the clock. Of equals, the first listed is taken.
        """
        return 0.0

    def objects_to_split(self, part: Subproblem, context: Context) -> bool:
        """Whether it has come so far with the subproblem that it should go on when another method answers SPLIT."""
        return False

    def memory(self, part: Subproblem) -> int:
        """The bytes that it needs for the subproblem, on all workers together, or 0 if they are too few to matter."""
        return 0

    @abstractmethod
    def improve(self, part: Subproblem, context: Context) -> Verdict:
        """Do a second or two of work at most. A method that is stopped keeps what it has proved, and says CONTINUE."""

    def conclude(self, part: Subproblem, context: Context, hurried: bool) -> None:  # noqa: B027
        """The run is ending: prove what the last calls gained, without screening. If `hurried`, only if it is quick."""

    def read_state(self, document: Document) -> State:
        raise NotImplementedError(f"the method {self.name} keeps no state")
