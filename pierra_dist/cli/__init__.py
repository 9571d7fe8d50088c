"""The command `pierra`."""

from pierra_dist.cli.commands import main

__all__ = ["main"]
