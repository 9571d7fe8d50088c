"""A dual active-set method for a convex quadratic program over a box and linear rows, compiled.

    minimise  c'x + ½x'Hx   where   lower ≤ x ≤ upper   and   lower ≤ Ax ≤ upper

The variables are numbered from 0 to n − 1 and the rows from n on. Each has a *primal* value (x, or the row's sum) and a
*dual* value (the reduced cost, or the row's multiplier). The method keeps the duals' signs right and enforces violated
bounds one by one, so it restarts well after a bound is tightened. Where H = 0 it is the dual simplex method.

No proved bound depends on its accuracy: any point and any multipliers give one.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pierra_dist.support.arrays import Indices, Mask, Matrix, Vector
from pierra_dist.support.compiled import lean_subroutine

SOLVED, CUT_OFF, UNFINISHED, FULL = range(4)

_FEASIBLE = 1e-8
_LEAST_PIVOT = 1e-8
_FLAT = 1e-11
"""A curvature below this, for a step of length 1, counts as none. H is scaled so that its largest entry is near 1."""


class Compressed(NamedTuple):
    """A sparse matrix in compressed rows with sorted columns."""

    starts: Indices
    columns: NDArray[np.uint32]
    values: Vector


class Program(NamedTuple):
    left: Compressed
    right: Compressed
    """H = left·right."""
    rows: Compressed
    columns: Compressed
    """A and its transpose."""


class Basis(NamedTuple):
    """The *members* are the variables that are off their bounds and the rows that are on one."""

    side: NDArray[np.int8]
    """−1 on the lower bound, 1 on the upper bound, and otherwise 0."""
    primal: Vector
    dual: Vector
    members: Indices
    place: Indices
    """The position in `members`, or −1. One more entry at the end holds the number of members."""
    inverse: Matrix
    """The inverse of [[H, A'], [A, 0]] over the members."""
    is_worn: Mask
    """One entry: whether rounding has made the inverse inaccurate."""


class Work(NamedTuple):
    lower: Vector
    upper: Vector
    cost: Vector
    exposure: Vector
    weights: Vector
    """Devex estimates of how far a step for each violated bound moves the duals."""
    residual: Vector
    solved: Matrix
    primal: Matrix
    dual: Matrix
    """These three hold two directions each: for the bound that is added, and for the one that is dropped."""
    spent: Vector
    """One entry: the arithmetic done so far, in units of roughly a nanosecond."""


@lean_subroutine
def _add_row(matrix: Compressed, row: int, factor: float, total: Vector) -> int:
    start, end = matrix.starts[row], matrix.starts[row + 1]
    values, columns = matrix.values[start:end], matrix.columns[start:end]
    if len(values) and columns[-1] == len(values) - 1:  # A full row needs no indices, and vectorises.
        for entry in range(len(values)):
            total[entry] += factor * values[entry]
        return len(values) // 3 + 10
    for entry in range(len(values)):
        total[columns[entry]] += factor * values[entry]
    return len(values) + 10


@lean_subroutine
def complete(program: Program, work: Work, primal: Vector, dual: Vector) -> float:
    """From x and the multipliers π, fill in the rows' sums Ax and the variables' Hx − A'π. Returns x'Hx."""
    count, exposure, sums = len(work.cost), work.exposure, primal[len(work.cost) :]
    spent, curvature = 2 * len(primal), 0.0
    dual[:count].fill(0.0)
    sums.fill(0.0)
    exposure.fill(0.0)
    for variable in range(count):
        if primal[variable] != 0:
            spent += _add_row(program.columns, variable, primal[variable], sums)
            spent += _add_row(program.left, variable, primal[variable], exposure)
    for factor in range(len(exposure)):
        if exposure[factor] != 0:
            spent += _add_row(program.right, factor, exposure[factor], dual)
    if len(exposure):
        for variable in range(count):
            curvature += primal[variable] * dual[variable]
    for row in range(len(sums)):
        if dual[count + row] != 0:
            spent += _add_row(program.rows, row, -dual[count + row], dual)
    work.spent[0] += spent
    return curvature


@lean_subroutine
def _direction(program: Program, basis: Basis, work: Work, index: int, slot: int) -> float:
    """How all values move if `index` changes its status while the other members keep theirs. Returns the curvature."""
    count, size = len(work.cost), basis.place[-1]
    solved, primal, dual = work.solved[slot], work.primal[slot], work.dual[slot]
    primal[:count].fill(0.0)
    dual[count:].fill(0.0)
    if basis.place[index] >= 0:
        for place in range(size):
            solved[place] = basis.inverse[basis.place[index], place]
    else:
        primal[index], dual[index] = -1.0, 1.0  # `complete` reads the one that applies, and overwrites the other.
        complete(program, work, primal, dual)
        solved[:size].fill(0.0)
        for place in range(size):
            member = basis.members[place]
            work.residual[place] = dual[member] if member < count else primal[member]
        _subtract_solution(basis, work, solved)
    # Without refinement, the inverse's errors would feed on themselves in each update.
    curvature = length = 0.0
    for attempt in range(3):
        largest, worst, length = 1.0, 0.0, 0.0
        for place in range(size):
            solved[place] = solved[place] if abs(solved[place]) > 1e-13 else 0.0
            member, largest = basis.members[place], max(largest, abs(solved[place]))
            primal[member], dual[member] = solved[place], -solved[place]
            length += solved[place] ** 2 if member < count else 0.0
        curvature = complete(program, work, primal, dual)
        for place in range(size):
            member = basis.members[place]
            work.residual[place] = (dual[member] if member < count else primal[member]) - (member == index)
            worst = max(worst, abs(work.residual[place]))
        if worst <= 1e-12 * largest or attempt == 2:
            break
        if worst > 1e-7 * largest:
            basis.is_worn[0] = True
        _subtract_solution(basis, work, solved)
    return curvature if curvature > _FLAT * length + 1e-15 else 0.0


@lean_subroutine
def _subtract_solution(basis: Basis, work: Work, total: Vector) -> None:
    """Subtract the product of the inverse with `work.residual`."""
    size = basis.place[-1]
    for place in range(size):
        row, entry = basis.inverse[place], work.residual[place]
        if entry != 0:
            for other in range(size):
                total[other] -= entry * row[other]
            work.spent[0] += size // 3


@lean_subroutine
def _invert(program: Program, basis: Basis, work: Work) -> bool:
    """Compute the inverse afresh, by Gauss-Jordan elimination. Returns False if the matrix is singular."""
    count, size, matrix, primal, dual = len(work.cost), basis.place[-1], basis.inverse, work.primal[1], work.dual[1]
    basis.is_worn[0] = False
    for place in range(size):
        primal.fill(0.0)
        dual.fill(0.0)
        primal[basis.members[place]], dual[basis.members[place]] = 1.0, -1.0
        complete(program, work, primal, dual)
        for other in range(size):
            member = basis.members[other]
            matrix[place, other] = dual[member] if member < count else primal[member]
    for place in range(size):
        best = place
        for other in range(place, size):
            if abs(matrix[other, place]) > abs(matrix[best, place]):
                best = other
        work.residual[place], pivot, row = best, matrix[best, place], matrix[place]
        if not abs(pivot) > 1e-12:
            return False
        matrix[best, place] = 1.0
        for column in range(size):
            matrix[best, column], row[column] = row[column], matrix[best, column] / pivot
        for other in range(size):
            target, entry = matrix[other], matrix[other, place]
            if other != place and entry != 0:
                target[place] = 0.0
                for column in range(size):
                    target[column] -= entry * row[column]
                work.spent[0] += size // 3
    for place in range(size - 1, -1, -1):  # Undo the exchanges of rows.
        best = int(work.residual[place])
        for other in range(size):
            matrix[other, place], matrix[other, best] = matrix[other, best], matrix[other, place]
    return True


@lean_subroutine
def _move(basis: Basis, work: Work, slot: int, length: float) -> None:
    primal, dual = work.primal[slot], work.dual[slot]
    for index in range(len(primal)):
        basis.primal[index] += length * primal[index]
        basis.dual[index] += length * dual[index]


@lean_subroutine
def _pivot(basis: Basis, work: Work, added: int, dropped: int, first: float, mixed: float, second: float) -> None:
    """Change the membership of one index or two (−1 stands for none), by an update of the inverse.

    With the two directions as U, the inverse gains U·[[first, mixed], [mixed, second]]·U'.
    """
    inverse, members, solved = basis.inverse, basis.members, work.solved
    size = old_size = basis.place[-1]
    for slot in range(2):
        index = dropped if slot else added
        if index >= 0 and basis.place[index] < 0:
            for place in range(size + 1):
                inverse[size, place] = inverse[place, size] = 0.0
            solved[slot, size], solved[1 - slot, size] = -1.0, 0.0
            members[size], basis.place[index] = index, size
            size += 1
    one, other = solved[0], solved[1]
    for place in range(size):
        along, across = first * one[place] + mixed * other[place], mixed * one[place] + second * other[place]
        if along != 0 or across != 0:
            row = inverse[place]
            for column in range(size):
                row[column] += along * one[column] + across * other[column]
            work.spent[0] += size // 3
    leaving = (added >= 0 and basis.place[added] < old_size, dropped >= 0 and basis.place[dropped] < old_size)
    for slot in range(2):
        if leaving[slot]:
            index = dropped if slot else added
            hole, size = basis.place[index], size - 1
            for place in range(size + 1):
                inverse[hole, place] = inverse[size, place]
            for place in range(size):
                inverse[place, hole] = inverse[place, size]
            members[hole] = members[size]
            basis.place[members[hole]], basis.place[index] = hole, -1
    basis.place[-1] = size


@lean_subroutine
def empty_basis(basis: Basis, count: int) -> None:
    """Put each of the `count` variables on a bound, and no row."""
    basis.place.fill(-1)
    basis.place[-1] = 0
    basis.side[:count].fill(-1)
    basis.side[count:].fill(0)


@lean_subroutine
def _settle(program: Program, basis: Basis, work: Work, tolerance: float) -> float:
    """Recompute all values from the bounds and the costs. Returns the objective.

    If iterative refinement does not converge even with a fresh inverse, the basis starts again from nothing.
    """
    count, primal, dual, residual, change = len(work.cost), basis.primal, basis.dual, work.residual, work.solved[0]
    for attempt in range(6):
        if attempt == 5 or ((attempt == 3 or basis.is_worn[0]) and not _invert(program, basis, work)):
            empty_basis(basis, count)
        for index in range(len(primal)):
            if basis.side[index]:
                primal[index] = work.lower[index] if basis.side[index] < 0 else work.upper[index]
            elif index >= count:
                dual[index] = 0.0
        value = complete(program, work, primal, dual) / 2
        for variable in range(count):
            dual[variable] += work.cost[variable]
            value += work.cost[variable] * primal[variable]
        size, worst_dual, worst_primal, largest = basis.place[-1], 0.0, 0.0, 0.0
        for place in range(size):
            member = basis.members[place]
            if member < count:
                residual[place] = dual[member]
                worst_dual += abs(residual[place])
            else:
                residual[place] = primal[member] - (
                    work.lower[member] if basis.side[member] < 0 else work.upper[member]
                )
                worst_primal += abs(residual[place])
            largest = max(largest, abs(dual[member]), abs(primal[member]))
        if worst_dual <= 10 * tolerance + 1e-14 * size * largest and worst_primal <= _FEASIBLE:
            break
        change.fill(0.0)
        _subtract_solution(basis, work, change)
        for place in range(size):
            primal[basis.members[place]] += change[place]
            dual[basis.members[place]] -= change[place]
    return value


@lean_subroutine
def make_dual_feasible(program: Program, basis: Basis, work: Work, budget: float, tolerance: float) -> float:
    """After new bounds or costs, release or flip each bound whose dual has the wrong sign. Returns the objective."""
    side, is_linear = basis.side, len(work.exposure) == 0
    for variable in range(len(work.cost)):
        if side[variable]:
            side[variable] = 1 if basis.primal[variable] > 0.5 else -1
    value, changed = _settle(program, basis, work, tolerance), False
    for _ in range(3 * len(side)):
        worst, most = -1, 10 * tolerance
        for index in range(len(side)):
            if side[index] * basis.dual[index] > most and work.lower[index] < work.upper[index]:
                changed = True
                if is_linear:  # Without curvature a flip changes no dual.
                    side[index] = -side[index]
                else:
                    worst, most = index, side[index] * basis.dual[index]
        if worst < 0 or work.spent[0] > budget:
            break
        curvature, width = _direction(program, basis, work, worst, 1), work.upper[worst] - work.lower[worst]
        sign = -side[worst] * work.primal[1, worst]
        if most < curvature * width and basis.place[-1] + 2 < len(basis.members):
            _move(basis, work, 1, sign * most / curvature)
            _pivot(basis, work, -1, worst, 0.0, 0.0, 1 / curvature)
            side[worst] = 0
        else:
            _move(basis, work, 1, sign * width)
            side[worst] = -side[worst]
    return _settle(program, basis, work, tolerance) if changed else value


@lean_subroutine
def _blocking(basis: Basis, work: Work, sign: int, tolerance: float) -> tuple[int, float]:
    """The bound whose dual reaches 0 first along direction 0, and when. Near ties go to the largest pivot (Harris)."""
    side, dual, rates = basis.side, basis.dual, work.dual[0]
    latest, blocking, largest = math.inf, -1, 0.0
    for is_choosing in (False, True):
        for index in range(len(side)):
            rate = sign * side[index] * rates[index]
            if rate > _LEAST_PIVOT and work.lower[index] < work.upper[index]:
                room = max(-side[index] * dual[index], 0.0)
                if not is_choosing:
                    latest = min(latest, (room + tolerance) / rate)
                elif room <= latest * rate and rate > largest:
                    blocking, largest = index, rate
    return blocking, (max(-side[blocking] * dual[blocking], 0.0) / largest if blocking >= 0 else math.inf)


@lean_subroutine
def optimise(
    program: Program, basis: Basis, work: Work, value: float, limit: float, pivots: int, budget: float, tolerance: float
) -> tuple[int, float]:
    """Enforce violated bounds one by one, which raises the objective `value`, until it is optimal or passes `limit`."""
    side, primal, weights = basis.side, basis.primal, work.weights
    weights.fill(1.0)
    added, sign = -1, 0
    for _ in range(pivots):
        if added < 0:
            if work.spent[0] > budget:
                break
            if basis.is_worn[0] and not _invert(program, basis, work):
                basis.is_worn[0] = True
                break
            best = 0.0
            for index in range(len(side)):
                excess = max(work.lower[index] - primal[index], primal[index] - work.upper[index])
                if excess > _FEASIBLE and side[index] == 0 and excess * excess > best * weights[index]:
                    added, best = index, excess * excess / weights[index]
            if added < 0:
                return SOLVED, value
            sign = 1 if primal[added] < work.lower[added] else -1
        if basis.place[-1] + 2 >= len(basis.members):
            return FULL, value
        work.spent[0] += 6 * len(side)
        target = work.lower[added] if sign > 0 else work.upper[added]
        excess, curvature = sign * (target - primal[added]), _direction(program, basis, work, added, 0)
        dropped, blocked_at = _blocking(basis, work, sign, tolerance)
        reached_at = excess / curvature if curvature else math.inf
        # An infeasible node allows any step. One that passes the limit by a wide margin proves as much.
        length = min(blocked_at, reached_at, (4 * abs(limit - value) + 0.01 * abs(limit) + 1e7 * tolerance) / excess)
        _move(basis, work, 0, sign * length)
        value += length * (excess - curvature * length / 2)
        if not value < limit:
            return CUT_OFF, value
        if length == reached_at:
            _pivot(basis, work, added, -1, -1 / curvature, 0.0, 0.0)
            side[added], added = -sign, -1
        elif length == blocked_at:
            bend = _direction(program, basis, work, dropped, 1)
            side[dropped], moves = 0, work.primal[1]
            if bend:
                _pivot(basis, work, -1, dropped, 0.0, 0.0, 1 / bend)
                continue
            # Releasing that bound opens a flat direction, along which the violated one is met at no cost.
            _move(basis, work, 1, (target - primal[added]) / moves[added])
            weight = weights[added] / moves[added] ** 2
            for index in range(len(side)):
                weights[index] = max(weights[index], weight * moves[index] ** 2)
            mixed = work.dual[0, dropped] * moves[dropped]
            determinant = curvature * bend + mixed * mixed
            _pivot(basis, work, added, dropped, -bend / determinant, mixed / determinant, curvature / determinant)
            side[added], added = -sign, -1
    return UNFINISHED, value


@lean_subroutine
def copy_basis(source: Basis, target: Basis, work: Work) -> None:
    size = target.place[-1] = source.place[-1]
    target.is_worn[0] = False
    for index in range(len(source.side)):
        target.side[index], target.place[index] = source.side[index], source.place[index]
        target.primal[index], target.dual[index] = source.primal[index], source.dual[index]
    for place in range(size):
        target.members[place] = source.members[place]
        given, copied = source.inverse[place], target.inverse[place]
        for other in range(size):
            copied[other] = given[other]
    work.spent[0] += 2 * len(source.side) + size * size // 3
