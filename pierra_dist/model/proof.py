"""The parts of a certificate as the solver collects them. docs/certificates.md describes their stored form."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from pierra_dist.support.arrays import Document, Indices

CHECKED = "checked"
"""The `proof` of a result whose bound the checker can confirm."""
_TRUSTED = "trusted"
_MANY_ITEMS = 10_000


def packed(items: Indices) -> Indices | Document:
    """Store a large set of items as a bit mask, because the proof for a city's network has thousands of such sets."""
    if len(items) < _MANY_ITEMS or items[-1] > 64 * len(items):
        return items
    is_member = np.zeros(items[-1] + 1, dtype=bool)
    is_member[items] = True
    return {"bits": np.packbits(is_member)}


@dataclass(frozen=True, eq=False)
class Step:
    """One argument that bounds a subproblem, and perhaps rules out some of its items."""

    kind: str
    """The name under which the checker lists the matching check."""
    value: float
    """The lower bound that it proves."""
    evidence: Document
    """The fields that the check reads. The solver never looks at them again."""
    kept: Indices | Document | None = None
    """The items that are left after it, if it rules some out."""
    before_branching: float | None = None
    """For a step that holds a search tree of its own, the bound at that tree's root. This is not stored."""

    @classmethod
    def trusted(cls, value: float, source: str) -> Self:
        """A bound that rests on the word of `source`, such as a MIP solver. The checker rejects such a step."""
        return cls(_TRUSTED, value, {"source": source})

    @property
    def rests_on(self) -> str:
        return str(self.evidence["source"]) if self.kind == _TRUSTED else CHECKED

    @property
    def reported(self) -> float:
        """Its entry in a result's `bounds`."""
        return self.value if self.before_branching is None else self.before_branching

    def keeping(self, items: Indices) -> Self:
        return replace(self, kept=packed(items))

    def document(self) -> Document:
        return {"kind": self.kind, "value": self.value, **self.evidence, "kept": self.kept}

    @classmethod
    def read(cls, document: Document) -> Self:
        evidence = {key: value for key, value in document.items() if key not in ("kind", "value", "kept")}
        return cls(document["kind"], document["value"], evidence, document["kept"])


@dataclass(eq=False)
class Node:
    """The part of the proof that belongs to one subproblem."""

    path: str
    items: Indices | Document | None
    """The items that it started with. A worker leaves this None at its root, since the main tree already has them."""
    steps: list[Step] = field(default_factory=list)
    split: int | Document | None = None
    """The item or the gate at which it was split."""

    def add(self, steps: list[Step]) -> None:
        """Keep only the steps that screen and the one with the best bound, because a step can be very large."""
        steps = self.steps + steps
        best = max(steps, key=lambda step: step.value, default=None)
        self.steps = [step for step in steps if step is best or step.kept is not None]

    def document(self) -> Document:
        steps = [step.document() for step in self.steps]
        return {"path": self.path, "items": self.items, "steps": steps, "split": self.split}

    @classmethod
    def read(cls, document: Document) -> Self:
        steps = [Step.read(step) for step in document["steps"]]
        return cls(document["path"], document["items"], steps, document["split"])
