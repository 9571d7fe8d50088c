"""The command `pierra`."""

from pierra_dist.cli.dispatch import main

__all__ = ["main"]
