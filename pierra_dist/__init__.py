"""Robust routes under correlated travel times, with a certified lower bound.

The public names are listed in __init__.pyi. Each is imported on first use, so that a command loads only what it needs.
"""

import lazy_loader

import pierra_dist.support.forks  # noqa: F401 (it must see every fork)

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
