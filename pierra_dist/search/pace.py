"""When an SDP has stopped earning its steps. Every rule counts steps, never seconds, so that a run is repeatable."""

from collections.abc import Callable

from pierra_dist.model.result import Status
from pierra_dist.model.settings import Settings

CHECK_EVERY = 10
"""Steps between two looks at the iterate."""
YOUTH = 30
"""For this many steps after a start or a restart, the bound dips and the rank grows."""


def should_scout(age: int) -> bool:
    """A few steps before each look, so that the estimated shift can be trusted there; twice as often in youth."""
    return age % (CHECK_EVERY // 2 if age < YOUTH else CHECK_EVERY) == (2 if age < YOUTH else 7)


def should_split(trail: list[float], loss: float, cost: float, patient: bool, tiny: bool) -> bool:
    """`trail` holds the estimated bound at each look, and `loss` is what the shift takes off the last one."""
    if tiny and len(trail) >= (30 if patient else 8):  # it may creep on for thousands of steps, and a split is cheap
        return True
    window, least_gain = (max(10, len(trail) // 3), 0.1) if patient else (3, 0.3)
    gap = cost - max(trail)
    settled = len(trail) >= (5 if patient else 2) and loss < 0.25 * gap and _gain(trail, 1 + patient) < 0.1 * gap
    return settled or _gain(trail, window) <= least_gain * abs(gap)


def how_ended(
    trail: list[float], loss: float, cost: float, proved: float, settings: Settings, primal_value: Callable[[], float]
) -> Status | None:
    """For an SDP that cannot be split: None while it is still gaining."""
    slight = tolerance(trail, cost, settings)
    flat = loss <= slight / 2 and _gain(trail, 5) <= slight / 10 and max(trail) - trail[-1] <= slight / 10
    if flat and primal_value() - trail[-1] <= slight:
        return "converged"
    # Where the relaxation hedges all risk its optimum is not attained, and the loss falls ever more slowly.
    crawl = max(min(10 * loss, 0.05 * (cost - max(trail))), (proved - max(trail)) / 2)
    return "stalled" if _gain(trail, max(50, len(trail) // 2)) <= max(slight / 10, crawl) else None


def tolerance(trail: list[float], cost: float, settings: Settings) -> float:
    return max(max(settings.gap, 1e-6) * max(abs(max(trail)), abs(cost)), settings.absolute_gap)


def _gain(trail: list[float], looks: int) -> float:
    return max(trail) - max(trail[:-looks]) if len(trail) > looks else float("inf")
