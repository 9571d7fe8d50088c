"""The default search, branch and bound, as the engine sees it: how it begins, and how it is stored and resumed."""

import sys
from typing import Self

from pierra_dist.bounds.method import Context, Subproblem, Verdict
from pierra_dist.model.feasible import FeasibleSet
from pierra_dist.model.proof import Node
from pierra_dist.model.region import Region
from pierra_dist.model.result import Record, Status
from pierra_dist.model.settings import Settings
from pierra_dist.search.lending import Lender
from pierra_dist.search.schedule import memory_for, method_named
from pierra_dist.search.tree import Tree
from pierra_dist.support.arrays import Document

_LAYOUT = 2


class BranchAndBound:
    def __init__(self, tree: Tree, items_left: int) -> None:
        self._tree, self._lender, self.items_left = tree, Lender(tree), items_left

    @classmethod
    def begin(cls, region: Region, context: Context) -> Self:
        tree = Tree(context)
        root = tree.plant(region)
        tree.root_bounds.setdefault("frank_wolfe", root.bound)
        return cls(tree, len(root.region.items))

    @classmethod
    def resume(cls, feasible: FeasibleSet, context: Context, document: Document) -> Self:
        if "layout" not in document:
            document = _from_layout_1(document)
        tree = Tree(
            context,
            nodes={node["path"]: Node.read(node) for node in document["nodes"]},
            floor=document["floor"],
            root_bounds=dict(document["root_bounds"]),
            iterations=document["iterations"],
            branches=document["branches"],
        )
        for part in (_read_subproblem(feasible, leaf) for leaf in document["leaves"]):
            if document["judged_by"] != _judged_by(context.settings):
                _reopen(part)
            tree.place(part)
        return cls(tree, document["items_left"])

    def document(self) -> Document:
        tree = self._tree
        return {
            "layout": _LAYOUT,
            "nodes": [node.document() for node in self.nodes()],
            "leaves": [_subproblem_document(part) for part in tree.leaves],
            "floor": tree.floor,
            "root_bounds": dict(tree.root_bounds),
            "iterations": tree.iterations,
            "branches": tree.branches,
            "items_left": self.items_left,
            "judged_by": _judged_by(tree.context.settings),
        }

    def advance(self) -> None:
        tree, most = self._tree, self._tree.context.settings.max_iterations
        part = tree.peek() or tree.lent[0]
        self._lender.advance(sys.maxsize if most is None else most - tree.iterations)
        self.items_left = len((tree.peek() or part).region.items)

    def recall(self) -> None:
        self._lender.recall()

    def conclude(self, hurried: bool) -> None:
        self._tree.conclude(hurried)

    def memory(self) -> int:
        return max((memory_for(part, self._tree.context) for part in self._tree.begun), default=0)

    def nodes(self) -> list[Node]:
        return [Node(node.path, node.items, node.steps, node.split) for node in self._tree.nodes.values()]

    @property
    def iterations(self) -> int:
        return self._tree.iterations

    @property
    def subproblems(self) -> int:
        return self._tree.branches + 1

    @property
    def lower_bound(self) -> float:
        return self._tree.lower_bound

    @property
    def ended(self) -> Status | None:
        return self._tree.ended

    @property
    def bounds(self) -> dict[str, float]:
        return self._tree.root_bounds

    @property
    def extras(self) -> Record:
        return Record()


def _judged_by(settings: Settings) -> Document:
    """The settings that affect whether a method gives up on a subproblem."""
    return {name: getattr(settings, name) for name in ("gap", "absolute_gap", "branching", "screening", "proof")}


def _reopen(part: Subproblem) -> None:
    """Let the methods try again under new settings. If an SDP has begun, the methods before it are not repeated."""
    part.verdict = Verdict.CONTINUE
    if not part.iterations:
        part.passed.clear()


def _subproblem_document(part: Subproblem) -> Document:
    return {
        "path": part.path,
        "items": part.region.items,
        "bound": part.bound,
        "point": part.point,
        "slack": part.slack,
        "iterations": part.iterations,
        "converged": part.converged,
        "verdict": part.verdict.value,
        "passed": sorted(part.passed),
        "states": {name: state.document() for name, state in part.states.items()},
    }


def _read_subproblem(feasible: FeasibleSet, document: Document) -> Subproblem:
    return Subproblem(
        path=document["path"],
        region=feasible.region(document["items"]),
        bound=document["bound"],
        point=document["point"],
        slack=document["slack"],
        iterations=document["iterations"],
        converged=document["converged"],
        verdict=Verdict(document["verdict"]),
        passed=set(document["passed"]),
        states={name: method_named(name).read_state(state) for name, state in document["states"].items()},
    )


def _from_layout_1(old: Document) -> Document:
    """Convert a checkpoint of the first release, which kept the SDP's state among each subproblem's own fields.

    That release did not store all the settings that a verdict depends on, so every subproblem is reopened.
    """

    def leaf(part: Document) -> Document:
        state = {name: part[name] for name in ("warm", "futile", "trail", "sdp_bound", "saved")}
        passed = [] if part["point"] is None else ["independent", "frank_wolfe"]
        return part | {"converged": False, "verdict": "continue", "passed": passed, "states": {"sdp": state}}

    bounds = {"frank_wolfe": old["linear_bound"], "sdp": old["root_sdp_bound"]}
    return old | {
        "leaves": [leaf(part) for part in old["leaves"]],
        "root_bounds": {key: bound for key, bound in bounds.items() if bound is not None},
        "branches": old["subproblems"],
        "judged_by": None,
    }
