"""The further equations xₑ = x_f and xₑ = 0 on which a dual step may rest.

If a binary item e is 1, all that conflict with it are 0. An equation may then be left with no item that could meet it,
so that e is 0 in every solution. Or it is left with one item f that has to be 1. If f forces e too, the two are equal.
"""

import numpy as np
import scipy.sparse as sp

from pierra_dist.checker.fields import Fields
from pierra_dist.checker.rounding import Sparse
from pierra_dist.checker.steps.scope import Scope


def twin_equations(step: Fields, scope: Scope) -> Sparse:
    """A row over the scope's items for each of the step's `twins`. Its right side is 0."""
    feasible, items, count = scope.feasible, scope.items, len(scope.items)
    if "twins" not in step.values:
        return sp.csr_array((0, count))
    twins = step.array("twins", (None, 4), "iu")
    if len(twins) and ((twins < [0, -1, 0, 0]) | (twins >= [count, count, *2 * [len(feasible.right)]])).any():
        step.reject("twins", "it names an item or an equation that does not exist")
    matrix, possible = sp.csr_array(feasible.matrix[:, items]), np.ones(count, dtype=bool)

    def forces(item: int, other: int, equation: int) -> bool:
        """Whether `item` at 1 puts `other` at 1, or breaks the equation if `other` is -1."""
        row = slice(*matrix.indptr[equation : equation + 2])
        places, entries, right = matrix.indices[row], matrix.data[row], feasible.right[equation]
        numbers = np.append(entries, right)
        if not (feasible.binary[items[item]] and (numbers == np.rint(numbers)).all() and abs(numbers).sum() < 2**52):
            return False
        rivals = feasible.conflict(items[places], np.full(len(places), items[item]))
        rest, lacking = possible[places] & (places != item) & ~rivals, right - entries[places == item].sum()
        left = list(zip(places[rest].tolist(), entries[rest].tolist(), strict=True))
        return bool(lacking != 0 and left == ([] if other < 0 else [(other, lacking)]))

    for item, other, there, back in twins.tolist():
        if not (forces(item, other, there) and (other < 0 or forces(other, item, back))):
            step.reject("twins", f"the equations do not show this of {feasible.item_noun} {items[item]}")
        possible[item] &= other >= 0
    picked, (first, second) = sp.eye_array(count + 1, count, format="csr"), twins[:, :2].astype(np.intp).T
    return picked[first] - picked[np.where(second < 0, count, second)]
