"""To be removed: use `Run.drive`."""

from typing import Any

from pierra_dist.jobs.run import Run


def drive(turn: Any, cluster: Any, **watchers: Any) -> None:
    Run(cluster, **watchers).drive(turn)
