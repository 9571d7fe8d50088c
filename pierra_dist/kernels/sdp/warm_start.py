"""Carry an iterate over to a smaller region, after screening or branching."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pierra_dist.kernels.sdp.lift import outer_border
from pierra_dist.parallel.panels import Reader, readers_of
from pierra_dist.support.arrays import Document, Indices, Matrix, Rows, Vector


@dataclass(frozen=True, eq=False)
class WarmStart:
    items: Indices
    scales: Vector
    risk_scale: float
    border: Matrix
    panels: list[Rows]
    """The panels of N. There are none if N is 0 off its border."""
    root: Matrix | None = None
    """The leading columns of U, where UU' is the primal point. Without them a run starts from a solution."""

    def border_for(self, items: Indices, scales: Vector) -> Matrix:
        """The border of N over fewer items and under other scales."""
        places = self._places(items)
        ratios = (self.scales[places] / scales)[:, None]
        return np.asarray(self.border[places] * outer_border(ratios, ratios[:2]))

    def root_for(self, items: Indices, scales: Vector) -> Matrix | None:
        """The rows of U for fewer items and under other scales."""
        places = self._places(items)
        return None if self.root is None else self.root[places] * (scales / self.scales[places])[:, None]

    def readers_for(self, items: Indices, scales: Vector, penalty: float) -> list[Reader]:
        """Readers of N/β over fewer items and under other scales."""
        places = self._places(items)
        return readers_of(self.panels, places, self.scales[places] / (scales * np.sqrt(penalty)))

    def in_memory(self, items: Indices) -> Self:
        """The same start for a small region, with nothing left in a store."""
        places = self._places(items)
        panels: list[Rows] = [read()[1] for read in readers_of(self.panels, places)]
        scales, root = self.scales[places], None if self.root is None else self.root[places]
        return replace(self, items=items, scales=scales, border=self.border[places], panels=panels, root=root)

    def document(self) -> Document:
        return {
            "items": self.items,
            "scales": self.scales,
            "risk_scale": self.risk_scale,
            "border": self.border.T,
            "panels": self.panels,
            "root": self.root,
        }

    @classmethod
    def read(cls, stored: Document) -> Self:
        border, root = stored["border"][:].T, None if stored.get("root") is None else stored["root"][:]
        return cls(stored["items"], stored["scales"], stored["risk_scale"], border, stored["panels"], root)

    def _places(self, items: Indices) -> Indices:
        return np.concatenate([[0, 1], np.searchsorted(self.items, items) + 2])
