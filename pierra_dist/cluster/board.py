"""The public name for `dask scheduler --preload`, which adds the dashboard's page before the first job."""

from pierra_dist.cluster.dashboard.board import dask_setup

__all__ = ["dask_setup"]
