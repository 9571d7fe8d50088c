"""The command `pierra`."""

from pierra_dist.cli.program import main

__all__ = ["main"]
