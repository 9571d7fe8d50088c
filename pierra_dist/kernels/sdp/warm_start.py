"""Carry a dual point over to a smaller region, after screening or branching."""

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

    def border_for(self, items: Indices, scales: Vector) -> Matrix:
        """The border of N over fewer items and under other scales."""
        places = self._places(items)
        ratios = (self.scales[places] / scales)[:, None]
        return np.asarray(self.border[places] * outer_border(ratios, ratios[:2]))

    def readers_for(self, items: Indices, scales: Vector, penalty: float) -> list[Reader]:
        """Readers of N/β over fewer items and under other scales."""
        places = self._places(items)
        return readers_of(self.panels, places, self.scales[places] / (scales * np.sqrt(penalty)))

    def in_memory(self, items: Indices) -> Self:
        """The same start for a small region, with nothing left in a store."""
        places = self._places(items)
        panels: list[Rows] = [read()[1] for read in readers_of(self.panels, places)]
        return replace(self, items=items, scales=self.scales[places], border=self.border[places], panels=panels)

    def document(self) -> Document:
        return {
            "items": self.items,
            "scales": self.scales,
            "risk_scale": self.risk_scale,
            "border": self.border.T,
            "panels": self.panels,
        }

    @classmethod
    def read(cls, stored: Document) -> Self:
        return cls(stored["items"], stored["scales"], stored["risk_scale"], stored["border"][:].T, stored["panels"])

    def _places(self, items: Indices) -> Indices:
        return np.concatenate([[0, 1], np.searchsorted(self.items, items) + 2])
