"""What the dashboard knows of each run. The feed sends it, the board keeps it, and the page shows it."""

import time
from dataclasses import dataclass, field

from pierra_dist.store.status import LEASE_SECONDS

TOPIC = "pierra"
"""The topic of the Dask events in which a run's progress travels."""
MOST_POINTS = 600


@dataclass
class Entry:
    name: str = ""
    reported_state: str = "queued"
    heard: float = 0.0
    checkpoint_time: float | None = None
    points: list[list[float]] = field(default_factory=list)
    """Each point lists the seconds, the iterations, the cost, the lower bound and the arcs left."""

    @property
    def state(self) -> str:
        silent = self.reported_state == "running" and time.time() - self.heard > LEASE_SECONDS
        return "interrupted" if silent else self.reported_state

    def extend(self, points: list[list[float]]) -> None:
        for point in points:
            while self.points and self.points[-1][0] >= point[0]:
                self.points.pop()  # a driver that went back to a checkpoint reports that stretch again
            self.points.append(point)
        if len(self.points) > MOST_POINTS:
            step = 2 * (self.points[-1][0] - self.points[0][0]) / MOST_POINTS
            first_of_step = {int(point[0] / step): point for point in reversed(self.points[:-1])}
            self.points = [*reversed(first_of_step.values()), self.points[-1]]
