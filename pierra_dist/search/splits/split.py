"""What a way of splitting returns."""

from typing import NamedTuple

from pierra_dist.support.arrays import Document, Mask


class Split(NamedTuple):
    evidence: int | Document
    """What the checker needs to confirm that each better solution lies in one of the two branches."""
    kept: tuple[Mask, Mask]
    """For each branch, which of the subproblem's items it keeps."""
