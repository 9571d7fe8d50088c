"""Choose and keep the tangents from which an SDP's clashes follow. kernels/sdp/clashes.py explains clashes."""

import math
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from pierra_dist.bounds.method import Context
from pierra_dist.kernels.frank_wolfe.descent import frank_wolfe
from pierra_dist.kernels.frank_wolfe.tangent import best_tangent_at
from pierra_dist.kernels.sdp.clashes import Clashes
from pierra_dist.model.region import Region
from pierra_dist.support.arrays import Document, Indices, Vector

_MOST_TANGENTS = 2


@dataclass(frozen=True, eq=False)
class ClashTangents:
    """Tangent i shows g(x) ≥ values[i] + reduced[i]'x over `items`, and so over every region within them."""

    items: Indices = field(default_factory=lambda: np.zeros(0, np.intp))
    cutoff: float = math.inf
    """The cost above which a pair clashes. It stays fixed for a run, so that a resumed run has the same clashes."""
    values: list[float] = field(default_factory=list)
    reduced: list[Vector] = field(default_factory=list)
    steps: list[Document] = field(default_factory=list)
    """The tangents in the form that the checker reads."""

    def renewed(self, region: Region, context: Context) -> "ClashTangents":
        """Add the best tangent on a smaller region. The previous one stays, since the dual point uses its clashes."""
        if not context.settings.screening:
            return ClashTangents()
        objective, cutoff = context.best.objective_on(region), context.best.cutoff

        def enough(lower: float, value: float, _: float) -> bool:
            return value - lower < 0.01 * abs(cutoff - value) or bool(context.stopped())

        descent = frank_wolfe(objective, region, enough)
        tangent = best_tangent_at(objective, region, descent.point, descent.smoothing)
        places = np.searchsorted(self.items, region.items)
        values, steps = [*self.values, tangent.bound.value], [*self.steps, tangent.step.document()]
        reduced, last = [*(old[places] for old in self.reduced), tangent.bound.reduced], slice(-_MOST_TANGENTS, None)
        return ClashTangents(region.items, cutoff, values[last], reduced[last], steps[last])

    def clashes(self, region: Region) -> Clashes:
        return Clashes.of(region, list(zip(self.values, self.reduced, strict=True)), self.cutoff)

    def document(self) -> Document | None:
        if not self.values:
            return None
        return {name: getattr(self, name) for name in ("items", "cutoff", "values", "reduced", "steps")}

    @classmethod
    def read(cls, stored: Document | None) -> Self:
        return cls() if stored is None else cls(**stored)
