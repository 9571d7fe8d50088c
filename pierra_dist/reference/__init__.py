"""The same problems in CVXPY, as a cross-check that shares no code with Pierra's iterations."""

from pierra_dist.reference.answer import Answer
from pierra_dist.reference.models import cone_program, published_relaxation, tight_relaxation

__all__ = ["Answer", "cone_program", "published_relaxation", "tight_relaxation"]
