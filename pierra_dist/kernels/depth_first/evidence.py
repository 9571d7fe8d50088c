"""Write down what the compiled search did, as a step of the certificate. docs/certificates.md has the format."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from pierra_dist.kernels.depth_first.branching import Answer, Branch
from pierra_dist.kernels.depth_first.state import Figures
from pierra_dist.kernels.depth_first.tangents import Tangent
from pierra_dist.model.covariance import FactorCovariance
from pierra_dist.model.objective import Objective
from pierra_dist.support.arrays import Document, Indices

_ANY_RISK = np.array([0, 1e300])


class Point(NamedTuple):
    """A tangent as the certificate has it."""

    document: Document
    share: float
    slope: float


def point_of(tangent: Tangent, numbers: Indices | None) -> Point:
    document = {
        "support": _named(tangent.support, numbers),
        "weights": tangent.weights,
        "norm": float(tangent.norm),
        "multipliers": {"rows": tangent.nodes, "values": tangent.heights},
    }
    return Point(document, tangent.share, tangent.slope)


def evidence_of_means() -> Document:
    """The evidence for a bound that the shortest path by the means proves by itself."""
    lists = {"tangents": [], "shares": np.zeros(0), "slopes": np.zeros(0), "windows": np.zeros((0, 2))}
    return lists | {"local": False, "turns_after": None, "level": None, "visits": 0}


def evidence_of(
    answer: Answer, found: Figures, objective: Objective, numbers: Indices | None, guides: Sequence[Point] = ()
) -> Document:
    """Build the step's fields. If the search gave up, they hold only its first screening.

    The proof names item i as numbers[i]. `guides` are the tangents that screened before the search's own.
    """
    root, finished = answer.branches[0], found.level > -math.inf
    is_listed = finished and root.level > -math.inf
    tangents = answer.tangents[: root.screens + root.cuts * is_listed]
    points = [*guides, *(point_of(tangent, numbers) for tangent in tangents)]
    windows = [_ANY_RISK] * len(guides) + [tangent.window for tangent in tangents[: root.screens]]
    evidence = {
        "tangents": [point.document for point in points],
        "shares": np.array([point.share for point in points]),
        "slopes": np.array([point.slope for point in points]),
        "windows": np.array(windows).reshape(len(windows), 2),
        "local": bool(found.is_local),
        "turns_after": None if found.turns_after < 0 else int(found.turns_after),
        "level": float(root.level) if is_listed else None,
        "visits": int(root.visits) if is_listed else 0,
    }
    if finished and len(root.gate):
        branches = [root._replace(screens=0), *answer.branches[1:]]
        evidence["branches"] = _table(branches, answer.tangents[root.screens :], objective, numbers)
    return evidence


def _table(branches: list[Branch], tangents: list[Tangent], objective: Objective, numbers: Indices | None) -> Document:
    """Store the branches with one array for each field, because there can be thousands of them."""
    screens, cuts, levels, visits, gates = zip(*branches, strict=True)
    supports, weights, norms, shares, slopes, nodes, heights, windows = zip(*tangents, strict=True)
    points = _ragged(supports, weights)
    exposures = _exposures(points, objective)
    points["entries"] = _named(points["entries"], numbers)
    return {
        "screens": np.array(screens),
        "cuts": np.array(cuts),
        "levels": np.array(levels),
        "visits": np.array(visits, dtype=np.int64),
        "gates": _ragged([_named(gate, numbers) for gate in gates]),
        **({"points": points} if exposures is None else {"exposures": exposures}),
        "multipliers": _ragged(nodes, heights),
        "norms": np.array(norms),
        "shares": np.array(shares),
        "slopes": np.array(slopes),
        "windows": np.array(windows),
    }


def _exposures(points: Document, objective: Objective) -> Document | None:
    """Under a factor F, a tangent at w depends on F'w alone. The answer is None unless that is shorter than w."""
    if not isinstance(objective.covariance, FactorCovariance):
        return None
    factor, rows = objective.covariance.factor, objective.cost_index[points["entries"]]
    starts = np.append(0, np.cumsum(points["sizes"]))
    mixed = sp.csr_array(
        (points["values"] * (rows >= 0), np.maximum(rows, 0), starts), (len(starts) - 1, factor.shape[0])
    )
    exposures = sp.csr_array(mixed @ factor)
    if exposures.nnz >= len(rows):
        return None
    return {"sizes": np.diff(exposures.indptr), "entries": exposures.indices, "values": exposures.data}


def _ragged(entries: Sequence[Indices], values: Sequence[Any] = ()) -> Document:
    joined = {"sizes": np.array([len(part) for part in entries]), "entries": np.concatenate(entries)}
    return joined | ({"values": np.concatenate(values)} if values else {})


def _named(items: Indices, numbers: Indices | None) -> Indices:
    return items if numbers is None else numbers[items]
