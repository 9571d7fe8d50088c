"""Follow the branching tree, and confirm that it rules out every solution that is cheaper than the claimed bound."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from pierra_dist.checker.fields import Fields
from pierra_dist.checker.quadratic import QuadraticCosts
from pierra_dist.checker.robust_cost import Costs
from pierra_dist.checker.rounding import Indices, Vector
from pierra_dist.checker.sets.feasible import FeasibleSet
from pierra_dist.checker.steps.depth_first import check_search
from pierra_dist.checker.steps.dual import check_dual
from pierra_dist.checker.steps.envelope import check_envelope
from pierra_dist.checker.steps.gates import gate_branches
from pierra_dist.checker.steps.halves import check_halves
from pierra_dist.checker.steps.quadratic_costs import check_planes, check_quadratic_dual
from pierra_dist.checker.steps.quadratic_tree import check_quadratic_tree
from pierra_dist.checker.steps.scope import Scope
from pierra_dist.checker.steps.tangent import check_tangent
from pierra_dist.errors import CertificateError

STEPS: dict[str, Callable[[Fields, Scope], Vector]] = {
    "tangent": check_tangent,
    "dual": check_dual,
    "envelope": check_envelope,
    "quadratic_tree": check_quadratic_tree,
    "halves": check_halves,
    "search": check_search,
}
QUADRATIC_STEPS = {"planes": check_planes, "quadratic_dual": check_quadratic_dual}
"""The only steps that hold for a quadratic cost."""


def read_tree(certificate: Fields) -> dict[str, Fields]:
    """The nodes by their paths. They are rejected unless they form one whole binary tree."""
    nodes: dict[str, Fields] = {}
    for node in certificate.parts("tree"):
        path = node.typed("path", str, "a string")
        if path.strip("01") or path in nodes:
            node.reject("path", "each subproblem needs a path of its own, made of 0 and 1")
        nodes[path] = node
    expected = {""} | {path + side for path, node in nodes.items() if node["split"] is not None for side in "01"}
    for path in sorted(expected - nodes.keys()):
        certificate.reject("tree", f"{_name(path)} is missing")
    for path in sorted(nodes.keys() - expected):
        certificate.reject("tree", f"{_name(path)} comes from no split")
    return nodes


@dataclass
class Walk:
    """A walk over the tree. A subproblem's items become None once it is shown to hold nothing below the target."""

    feasible: FeasibleSet
    costs: Costs
    target: float
    steps: Counter[str] = field(default_factory=Counter)
    """How many steps of each kind were checked."""

    def check(self, nodes: dict[str, Fields]) -> None:
        waiting = [("", np.arange(self._item_count), -np.inf)]
        while waiting:
            path, inherited, bound = waiting.pop()
            node = nodes[path]
            items: Indices | None = inherited
            if node["items"] is not None:
                items = self._narrow(inherited, node, "items", "but its branch holds solutions that may use it")
            for step in node.parts("steps"):
                if items is None:
                    break
                items, proved = self._check_step(step, items)
                bound = max(bound, proved) if not np.isnan(proved) else bound
            if items is None:
                continue
            if node["split"] is not None:
                without, with_it = self._split(node, items)
                waiting += [(path + "1", with_it, bound), (path + "0", without, bound)]
            elif not bound >= self.target:
                self._check_last_solution(path, items, bound)

    def _check_step(self, step: Fields, items: Indices) -> tuple[Indices | None, float]:
        kept = items if step["kept"] is None else step.ascending("kept", self._item_count)
        dropped = items[:0] if kept is items else np.flatnonzero(~np.isin(items, kept))
        kinds = QUADRATIC_STEPS if isinstance(self.costs, QuadraticCosts) else STEPS
        bounds = step.choice("kind", kinds)(step, Scope(self.feasible, self.costs, self.target, items, dropped))
        self.steps[step["kind"]] += 1
        if step["kept"] is None:
            return items, bounds[0]
        left = np.delete(items, dropped[bounds[1:] >= self.target])
        reason = f"but screening does not show that the solutions with it cost at least {self.target:.17g}"
        return self._narrow(left, step, "kept", reason), bounds[0]

    def _narrow(self, items: Indices, holder: Fields, key: str, reason: str) -> Indices | None:
        """The claimed items, which must include all of `items` that trimming leaves."""
        claimed, needed = holder.ascending(key, self._item_count), self.feasible.trim(items)
        if needed is None:
            return None
        for item in np.setdiff1d(needed, claimed, assume_unique=True)[:1]:
            holder.reject(key, f"{self.feasible.item_noun} {item} is dropped, {reason}")
        return claimed

    def _split(self, node: Fields, items: Indices) -> tuple[Indices, Indices]:
        """In each solution either the split item is 0, or all that conflict with it are. Routes may split at a gate."""
        if isinstance(node["split"], Mapping) and not isinstance(self.costs, QuadraticCosts):
            self.steps["gate"] += 1
            return gate_branches(node.part("split"), Scope(self.feasible, self.costs, self.target, items, items[:0]))
        split = node.index("split", self._item_count)
        rivals = self.feasible.conflict(items, np.full(len(items), split)) & (items != split)
        return items[items != split], items[~rivals]

    def _check_last_solution(self, path: str, items: Indices, bound: float) -> None:
        trimmed = self.feasible.trim(items)
        if trimmed is None:
            return
        if (solution := self.feasible.only_solution(trimmed)) is not None:
            evaluation = self.costs.evaluate(solution)
            bound = max(bound, evaluation.cost - evaluation.error)
        if not bound >= self.target:
            reason = f"the bound {self.target:.17g} is claimed, but for {_name(path)} the data prove only {bound:.17g}"
            raise CertificateError("lower_bound", reason)

    @property
    def _item_count(self) -> int:
        return len(self.feasible.cost_index)


def _name(path: str) -> str:
    return f"the branch {path}" if path else "the root"
