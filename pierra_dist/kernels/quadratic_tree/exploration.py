"""The compiled branch and bound over 0/1 variables.

A node of the tree fixes some variables and confines the risk z to a range [a, b]. On that range z lies above its
chord, (z² + ab)/(a + b). On 0/1 points z² ≥ ½x'Hx + d'x, where H is semidefinite. So the node's bound comes from

    minimise  c'x + ½x'Hx,   c = (a + b)·μ + d,   over the linear relaxation.

A node is split on a fractional variable, or on its range of risk where the chord loses too much.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pierra_dist.kernels.quadratic_tree.active_set import (
    CUT_OFF,
    FULL,
    SOLVED,
    Basis,
    Program,
    Work,
    complete,
    copy_basis,
    empty_basis,
    make_dual_feasible,
    optimise,
)
from pierra_dist.support.arrays import Indices, Mask, Matrix, Vector
from pierra_dist.support.compiled import compiled, lean_subroutine

FINISHED, PAUSED, CANDIDATE, SINGLE, OUT_OF_ROOM, TOO_LARGE = range(6)
"""Why `explore` returned. After CANDIDATE and SINGLE, `Tree.chosen` holds a point for the caller to evaluate."""
NODES, RECORDS, QUEUED, STACKED, DIVED = range(5)
"""The counts: all nodes, the solved ones, those in the queue and on the stack, and the leaves of the present dive."""

_WHOLE = 1e-6
_RELIABLE = 2
"""After this many observed gains in each direction, a variable's gain is predicted instead of tried."""
_MOST_TRIALS = 8
_TRIAL_PIVOTS = 30
_DIVE = 100
"""After closing this many leaves depth first, the search returns to the node with the least bound."""
_LEANS_UP = 0.3
"""A variable above this is tried at 1 first, because that tends to settle more."""
_CHORD_SHARE = 0.07
"""A range of risk is split once its chord loses this share of the root's gap."""
_WIDEST_GAP = 0.06
"""A wider gap counts as this share of the cost, because the first few splits tend to close the rest."""


class Model(NamedTuple):
    means: Vector
    diagonal: Vector
    leading: Mask
    sizes: Vector
    error: float
    """½H + diag(d) is within error·sizeᵢ·sizeⱼ of the true matrix in each entry, rounding of its products included."""
    rounding: float
    """More than the relative error of any sum here."""
    grain: float
    """A number that divides every solution's cost, or 0 if none is known."""
    jitter: Vector
    """The tiny shares by which the costs are changed to break ties, on which the method could cycle."""


class Tree(NamedTuple):
    """Node 0 is the root, and split t makes the nodes 2t + 1 and 2t + 2. All arrays only grow."""

    counts: Indices
    """Indexed by NODES, RECORDS, QUEUED, STACKED and DIVED."""
    figures: Vector
    """The least bound of any part that was closed, and the least bound at which a variable was split."""
    bound: Vector
    value: Vector
    """What the node's own quadratic program gave, as a cost."""
    queue: Indices
    """Open nodes, as a heap by bound."""
    stack: Indices
    """The open nodes of the present dive. The last is the next to be solved."""
    least_risk: Vector
    most_risk: Vector
    parent: Indices
    variable: Indices
    """The variable that the node's own split fixed, or −1 if that split a range of risk."""
    moved: Vector
    """How far that variable had to move."""
    record: Indices
    """The number of the node's record, or −1. A record holds the point, the multipliers and the fixed variables."""
    entry_starts: Indices
    entry_columns: NDArray[np.int32]
    entry_values: Vector
    fixing_starts: Indices
    fixings: NDArray[np.int32]
    """Twice the variable, plus its value."""
    gains: Matrix
    trials: Matrix
    """For each direction and variable, the sum and the number of the bound's observed gains per unit moved.
    One more entry at the end of the first row holds the totals."""
    scores: Vector
    chosen: Mask


@lean_subroutine
def _proved_bound(model: Model, program: Program, basis: Basis, work: Work, slope: float) -> tuple[float, float]:
    """Return a lower bound on slope·μ'x + z² in the node, by the tangent at the present point, and that point's z².

    It leaves the point in `work.primal[0]`, and the reduced costs followed by the multipliers in `work.dual[0]`.
    checker/steps/quadratic_tree.py derives the margins for rounding.
    """
    count, point, reduced, magnitudes = len(model.means), work.primal[0], work.dual[0], work.dual[1]
    magnitudes.fill(0.0)
    spread = all_sizes = total = total_size = variance = 0.0
    for variable in range(count):
        point[variable] = basis.primal[variable] if 1e-9 < abs(basis.primal[variable]) < 1e9 else 0.0
        spread += model.sizes[variable] * abs(point[variable])
        all_sizes += model.sizes[variable]
        variance += model.diagonal[variable] * point[variable]
    for row in range(len(work.lower) - count):
        price = reduced[count + row] = basis.dual[count + row] if 1e-14 < abs(basis.dual[count + row]) < 1e40 else 0.0
        if price != 0:
            total += price * (work.lower[count + row] if price > 0 else work.upper[count + row])
            total_size += abs(price) * (abs(work.lower[count + row]) + abs(work.upper[count + row]))
            for entry in range(program.rows.starts[row], program.rows.starts[row + 1]):
                magnitudes[program.rows.columns[entry]] += abs(price * program.rows.values[entry])
    square = complete(program, work, point, reduced) / 2
    for variable in range(count):
        mean = slope * model.means[variable]
        margin = model.rounding * (abs(mean) + magnitudes[variable])
        margin += model.error * model.sizes[variable] * (2 * spread + all_sizes)
        reduced[variable] += mean + model.diagonal[variable] - margin
        term = reduced[variable] * (work.lower[variable] if reduced[variable] > 0 else work.upper[variable])
        total += term
        total_size += abs(term)
    # The square was summed from rounded products, which `error` covers.
    margin = model.error * spread * spread + model.rounding * (total_size + abs(square))
    return total - square - margin, variance + square


@lean_subroutine
def _as_cost(grain: float, value: float, low: float, high: float) -> float:
    """The bound on the robust cost that a bound on the quadratic program gives, rounded down."""
    bound = (value + low * high - 1e-14 * (abs(value) + low * high)) / (low + high) - 1e-19
    if not abs(bound) < 1e200:
        return -math.inf
    return float(np.ceil(bound / grain) * grain) if grain else bound


@lean_subroutine
def _load(model: Model, tree: Tree, work: Work, node: int) -> float:
    """Set the bounds and the costs of a node. Returns the tolerance for its duals."""
    count, slope = len(model.means), tree.least_risk[node] + tree.most_risk[node]
    work.lower[:count].fill(0.0)
    work.upper[:count].fill(1.0)
    while node:
        if tree.variable[node] >= 0:
            work.lower[tree.variable[node]] = work.upper[tree.variable[node]] = 1 - node % 2
        node = tree.parent[node]
        for entry in range(tree.fixing_starts[tree.record[node]], tree.fixing_starts[tree.record[node] + 1]):
            work.lower[tree.fixings[entry] // 2] = work.upper[tree.fixings[entry] // 2] = tree.fixings[entry] % 2
    largest = 1.0
    for variable in range(count):
        cost = slope * model.means[variable] + model.diagonal[variable]
        largest = max(largest, abs(cost))
        work.cost[variable] = cost + model.jitter[variable] * (abs(cost) + slope)
    work.spent[0] += 20 * len(work.lower) + 2000
    return float(1e-10 * slope + 1e-13 * largest)


@lean_subroutine
def _record(model: Model, tree: Tree, work: Work, node: int, value: float, cutoff: float) -> int:
    """Store the node's proof, and fix the variables that cannot move below the cutoff. Returns how many stay free."""
    count, low, high = len(model.means), tree.least_risk[node], tree.most_risk[node]
    number = tree.record[node] = tree.counts[RECORDS]
    entries, fixings, free = tree.entry_starts[number], tree.fixing_starts[number], 0
    for index in range(0 if len(work.exposure) else count, len(work.lower)):
        entry = work.primal[0, index] if index < count else work.dual[0, index] / (low + high)
        if entry != 0:
            tree.entry_columns[entries], tree.entry_values[entries] = index, entry
            entries += 1
    for variable in range(count if tree.bound[node] < cutoff else 0):
        if work.lower[variable] < work.upper[variable]:
            reduced = work.dual[0, variable]
            through = _as_cost(model.grain, value + abs(reduced) * (1 - model.rounding), low, high)
            if through >= cutoff:
                tree.figures[0] = min(tree.figures[0], through)
                work.lower[variable] = work.upper[variable] = reduced < 0
                tree.fixings[fixings] = 2 * variable + (reduced < 0)
                fixings += 1
            else:
                free += 1
    tree.entry_starts[number + 1], tree.fixing_starts[number + 1] = entries, fixings
    tree.counts[RECORDS] += 1
    return free


@lean_subroutine
def _observe(tree: Tree, variable: int, fixed: int, gain: float) -> None:
    tree.gains[fixed, variable] += gain
    tree.trials[fixed, variable] += 1
    tree.gains[0, -1] += gain
    tree.trials[0, -1] += 1


@lean_subroutine
def _branching_variable(
    model: Model,
    program: Program,
    tree: Tree,
    basis: Basis,
    spare: Basis,
    work: Work,
    room: float,
    slope: float,
    budget: float,
) -> int:
    """The fractional variable with the best product of gains in its two branches, or else any free variable.

    Gains are predicted from earlier ones. Where those are too few, the most promising variables are tried out.
    `room` is how far the quadratic program's value may rise before it reaches the cutoff.
    """
    count, scores, is_led, best = len(model.means), tree.scores, False, 0
    usual = (tree.gains[0, count] + 1e-9) / (tree.trials[0, count] + 1e-9)
    scores.fill(-1.0)
    for variable in range(count):
        share = basis.primal[variable]
        best = variable if work.lower[variable] < work.upper[variable] else best
        if _WHOLE < share < 1 - _WHOLE and work.lower[variable] < work.upper[variable]:
            if model.leading[variable] and not is_led:
                is_led = True
                scores.fill(-1.0)
            if model.leading[variable] == is_led:
                down = (tree.gains[0, variable] + 0.01 * usual) / (tree.trials[0, variable] + 0.01)
                up = (tree.gains[1, variable] + 0.01 * usual) / (tree.trials[1, variable] + 0.01)
                scores[variable] = (share * down + 1e-6 * usual) * ((1 - share) * up + 1e-6 * usual)
    best_score = -1.0
    for _ in range(_MOST_TRIALS):
        variable = 0
        for other in range(count):
            variable = other if scores[other] > scores[variable] else variable
        score, scores[variable] = scores[variable], -1.0
        if score < 0:
            break
        if min(tree.trials[0, variable], tree.trials[1, variable]) < _RELIABLE and work.spent[0] < budget:
            score = 1.0
            for fixed in range(2):
                copy_basis(basis, spare, work)
                work.lower[variable] = work.upper[variable] = fixed
                gain = optimise(program, spare, work, 0.0, room, _TRIAL_PIVOTS, math.inf, 1e-10 * slope)[1]
                gain = (gain if gain < room else room) / slope
                _observe(tree, variable, fixed, gain / abs(fixed - basis.primal[variable]))
                score *= gain + 1e-6 * usual
            work.lower[variable], work.upper[variable] = 0.0, 1.0
        if score > best_score:
            best, best_score = variable, score
    return best


@lean_subroutine
def _solve_node(
    model: Model, program: Program, tree: Tree, basis: Basis, work: Work, node: int, cutoff: float, budget: float
) -> tuple[int, float, float, float]:
    """The solver's status, the proved value of the quadratic program, the value that would close it, and z²."""
    low, high, tolerance = tree.least_risk[node], tree.most_risk[node], _load(model, tree, work, node)
    enough = (np.ceil(cutoff / model.grain) - 0.999) * model.grain if model.grain else cutoff
    limit = enough * (low + high) - low * high
    status, value, variance = SOLVED, 0.0, 0.0
    for attempt in range(3):
        # The jitter and rounding may leave the proved value short of the solver's. If it stays short, the basis is to
        # blame, and would spoil all later nodes too.
        allowance = 1e-3 if attempt else 1e-7
        if attempt == 2:
            empty_basis(basis, len(model.means))
        value = make_dual_feasible(program, basis, work, budget, tolerance)
        stop_at, pivots = limit + allowance * (abs(limit) + low + high), 1000 + 10 * len(work.lower)
        status = CUT_OFF
        if value < stop_at or work.spent[0] > budget:
            status = optimise(program, basis, work, value, stop_at, pivots, budget, tolerance)[0]
        value, variance = _proved_bound(model, program, basis, work, low + high)
        if status == SOLVED or work.spent[0] > budget or _as_cost(model.grain, value, low, high) >= cutoff:
            break
    return status, value, limit, variance


@lean_subroutine
def _split(tree: Tree, node: int, variable: int, at: float, preferred: int) -> None:
    """Stack two children, the preferred one on top. `at` is the variable's value, or the risk to split at."""
    for upper in range(2):
        child = tree.counts[NODES] + upper
        tree.parent[child], tree.variable[child], tree.moved[child] = node, variable, abs(upper - at)
        tree.bound[child], tree.record[child] = tree.bound[node], -1
        tree.least_risk[child] = at if variable < 0 and upper else tree.least_risk[node]
        tree.most_risk[child] = at if variable < 0 and not upper else tree.most_risk[node]
        tree.stack[tree.counts[STACKED] + (upper == preferred)] = child
    tree.counts[NODES] += 2
    tree.counts[STACKED] += 2


@lean_subroutine
def _start_dive(counts: Indices, queue: Indices, stack: Indices, bound: Vector) -> None:
    """Move the stack's nodes to the queue, and then the queue's best node to the stack."""
    for node in stack[: counts[STACKED]]:
        place = counts[QUEUED]
        while place and bound[queue[(place - 1) // 2]] >= bound[node]:
            queue[place], place = queue[(place - 1) // 2], (place - 1) // 2
        queue[place] = node
        counts[QUEUED] += 1
    stack[0], counts[STACKED], counts[DIVED] = queue[0], 1, 0
    counts[QUEUED] -= 1
    last, place, child = queue[counts[QUEUED]], 0, 1
    while child < counts[QUEUED]:
        child += child + 1 < counts[QUEUED] and bound[queue[child + 1]] < bound[queue[child]]
        if bound[last] <= bound[queue[child]]:
            break
        queue[place], place, child = queue[child], child, 2 * child + 1
    queue[place] = last


@compiled(announced="the search for 0/1 programs")
def explore(
    model: Model,
    program: Program,
    tree: Tree,
    basis: Basis,
    spare: Basis,
    work: Work,
    cutoff: float,
    best: float,
    budget: float,
) -> int:
    """Search the open nodes until `work.spent` passes the budget, or there is something to tell the caller.

    Nodes whose bound reaches `cutoff` are closed. Points that seem to cost less than `best` are reported.
    """
    count, counts = len(model.means), tree.counts
    while counts[QUEUED] or counts[STACKED]:
        if counts[DIVED] >= _DIVE or not counts[STACKED]:
            _start_dive(counts, tree.queue, tree.stack, tree.bound)
        node = tree.stack[counts[STACKED] - 1]
        low, high, variable = tree.least_risk[node], tree.most_risk[node], tree.variable[node]
        status, value, limit, variance, free = CUT_OFF, 0.0, 0.0, 0.0, 0
        if tree.bound[node] < cutoff:
            spare_entries = len(tree.entry_values) - tree.entry_starts[counts[RECORDS]]
            spare_fixings = len(tree.fixings) - tree.fixing_starts[counts[RECORDS]]
            if counts[NODES] + 3 > len(tree.bound) or min(spare_entries, spare_fixings) < len(work.lower):
                return OUT_OF_ROOM
            if work.spent[0] > budget:
                return PAUSED
            status, value, limit, variance = _solve_node(model, program, tree, basis, work, node, cutoff, budget)
            if status == FULL:
                return TOO_LARGE
            if status != SOLVED and work.spent[0] > budget:
                return PAUSED
            tree.bound[node] = max(tree.bound[node], _as_cost(model.grain, value, low, high))
            tree.value[node] = (min(value, limit) + low * high) / (low + high)
            if variable >= 0 and _WHOLE < tree.moved[node] < 1 - _WHOLE:
                gain = max(tree.value[node] - tree.value[tree.parent[node]], 0.0)
                _observe(tree, variable, 1 - node % 2, gain / tree.moved[node])
            free = _record(model, tree, work, node, value, cutoff)
        counts[STACKED] -= 1
        if tree.bound[node] >= cutoff:
            tree.figures[0] = min(tree.figures[0], tree.bound[node])
            counts[DIVED] += 1
            continue

        risk, is_whole = math.sqrt(max(variance, 0.0)), True
        cost = risk
        for other in range(count):
            tree.chosen[other] = work.lower[other] > 0.5 or (work.upper[other] > 0.5 and basis.primal[other] > 0.5)
            is_whole &= abs(basis.primal[other] - tree.chosen[other]) <= _WHOLE
            cost += model.means[other] * tree.chosen[other]
        if not free:
            counts[DIVED] += 1
            return SINGLE
        loss = (risk - low) * (high - risk) / (low + high)
        gap = min(cutoff - min(tree.figures[1], tree.bound[node]), _WIDEST_GAP * (abs(cutoff) + risk))
        tolerated = 0.0 if is_whole else _CHORD_SHARE * gap
        if status == SOLVED and loss > tolerated + 1e-10 * (high + 1):
            # The far part of the range tends to close at once. A whole point needs the chord to be exact at its risk.
            at = risk if is_whole else (risk + (high if high - risk > risk - low else low)) / 2
            _split(tree, node, -1, at, int(risk > at))
        else:
            variable = _branching_variable(model, program, tree, basis, spare, work, limit - value, low + high, budget)
            tree.figures[1] = min(tree.figures[1], tree.bound[node])
            _split(tree, node, variable, basis.primal[variable], int(basis.primal[variable] > _LEANS_UP))
        if is_whole and cost < best:
            return CANDIDATE
    return FINISHED
