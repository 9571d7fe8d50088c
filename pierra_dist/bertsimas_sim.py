"""The public name of the algorithms of Bertsimas and Sim, which live in `papers/bertsimas_sim.py`."""

from pierra_dist.papers.bertsimas_sim import budgeted, equal_variances, frank_wolfe, piecewise_linear

__all__ = ["budgeted", "equal_variances", "frank_wolfe", "piecewise_linear"]
