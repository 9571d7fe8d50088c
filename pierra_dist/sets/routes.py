"""The routes between two nodes of a network."""

import copy
import difflib
from collections.abc import Hashable, Iterable, Sequence
from itertools import pairwise
from typing import Any, Self

import numpy as np

from pierra_dist.errors import InfeasibleError, InputError
from pierra_dist.model.arrays import Document, Indices, Vector
from pierra_dist.model.feasible import FeasibleSet
from pierra_dist.sets.arguments import require_distinct_labels
from pierra_dist.sets.subgraph import Subgraph


class Routes(FeasibleSet):
    """The simple paths from `source` to `target`, over arcs from tails[i] to heads[i].

    Nodes are known by their labels as text, so 7 and "7" are one node. Parallel arcs and self-loops are allowed.
    With `undirected`, each arc can be taken either way at the same uncertain cost. A node in `no_through` may start
    or end a route, but no route passes it.
    """

    item_noun = "arcs"

    def __init__(
        self,
        tails: Iterable[Hashable],
        heads: Iterable[Hashable],
        source: Hashable,
        target: Hashable,
        *,
        arc_ids: Iterable[Hashable] | None = None,
        undirected: bool = False,
        no_through: Iterable[Hashable] = (),
    ) -> None:
        self._numbers: dict[str, int] = {}
        starts, ends = (
            np.array([self._numbers.setdefault(str(node), len(self._numbers)) for node in nodes], dtype=np.intp)
            for nodes in (tails, heads)
        )
        self._arc_ids = None if arc_ids is None else [str(name) for name in arc_ids]
        if len(starts) != len(ends):
            raise InputError(f"there are {len(starts)} tails but {len(ends)} heads")
        if not len(starts):
            raise InputError("the network has no arcs")
        if self._arc_ids is not None and len(self._arc_ids) != len(starts):
            raise InputError(f"there are {len(starts)} arcs but {len(self._arc_ids)} arc ids")
        self._labels = list(self._numbers)
        self._arc_count, self._undirected = len(starts), undirected
        self._tails = np.concatenate([starts, ends]) if undirected else starts
        self._heads = np.concatenate([ends, starts]) if undirected else ends
        closed = [self._numbers[str(node)] for node in no_through if str(node) in self._numbers]
        self._no_through = np.array(closed, dtype=np.intp)
        self._source, self._target = self._number(source, "source"), self._number(target, "target")

    @classmethod
    def from_networkx(cls, graph: Any, source: Hashable, target: Hashable) -> Self:
        """The costs follow the order of `graph.edges`. An undirected edge has one cost for both directions."""
        require_distinct_labels(graph)
        for node in (source, target):
            if node in graph and not graph.degree(node):
                raise InfeasibleError(f"there is no route from {source!r} to {target!r}: {node!r} has no arcs")
        edges = list(graph.edges())
        tails, heads = [tail for tail, _ in edges], [head for _, head in edges]
        return cls(tails, heads, source, target, undirected=not graph.is_directed())

    def between(self, source: Hashable, target: Hashable) -> Self:
        """The routes between two other nodes of the same network."""
        other = copy.copy(self)
        other._source, other._target = self._number(source, "source"), self._number(target, "target")
        return other

    @property
    def cost_count(self) -> int:
        return self._arc_count

    @property
    def cost_index(self) -> Indices:
        return np.arange(len(self._tails)) % self._arc_count

    def check_means(self, mean: Vector) -> None:
        for arc in np.flatnonzero(mean < 0)[:1]:
            ends = f"{self._labels[self._tails[arc]]!r} → {self._labels[self._heads[arc]]!r}"
            raise InputError(f"arc {arc} (from 0), {ends}, has the negative mean {mean[arc]:g}; means must be ≥ 0")

    def region(self, items: Indices | None = None) -> Subgraph:
        if items is not None:
            return Subgraph(items, self._tails[items], self._heads[items], self._source, self._target)
        passable = ~np.isin(self._tails, self._no_through) | (self._tails == self._source)
        region = self.region(np.arange(len(self._tails))).keep(passable)
        if region is None:
            source, target = self._labels[self._source], self._labels[self._target]
            hint = "" if self._undirected else " along the arcs' directions"
            raise InfeasibleError(f"there is no route from {source!r} to {target!r}{hint}")
        return region

    def untrimmed_region(self) -> Subgraph:
        """Every arc among the nodes that a route can visit, so also those into the source and out of the target."""
        useful = self.region().items
        nodes = np.union1d(self._tails[useful], self._heads[useful])
        return self.region(np.flatnonzero(np.isin(self._tails, nodes) & np.isin(self._heads, nodes)))

    def describe(self, solution: Indices) -> dict[str, Any]:
        arcs = (solution % self._arc_count).tolist()
        return {
            "route": [self._labels[node] for node in (self._source, *self._heads[solution])],
            "arcs": arcs,
            "arc_ids": None if self._arc_ids is None else [self._arc_ids[arc] for arc in arcs],
        }

    def parse(self, solution: Any, mean: Vector) -> Indices:
        """A route given by its nodes; of parallel arcs it takes the least mean. A dict's `arcs` can say which."""
        arcs = solution.get("arcs") if isinstance(solution, dict) else None
        labels = solution.get("route") if isinstance(solution, dict) else solution
        if isinstance(labels, str) or not isinstance(labels, Sequence | np.ndarray) or not len(labels):
            raise InputError("the start route must be a list of its nodes")
        nodes = [self._number(label, "start route's node") for label in labels]
        if (nodes[0], nodes[-1]) != (self._source, self._target):
            wanted = f"{self._labels[self._source]!r} to {self._labels[self._target]!r}"
            raise InputError(f"the start route runs from {labels[0]!r} to {labels[-1]!r}, not from {wanted}")
        if len(set(nodes)) < len(nodes):
            raise InputError("the start route visits a node twice")
        for node in np.intersect1d(nodes[1:-1], self._no_through).astype(int)[:1]:
            raise InputError(f"the start route passes {self._labels[node]!r}, which may only start or end a route")
        if arcs is not None and len(arcs) != len(nodes) - 1:
            raise InputError(f"the start route has {len(nodes)} nodes but {len(arcs)} arcs")
        path, costs = [], self.cost_index
        for place, (tail, head) in enumerate(pairwise(nodes)):
            joining = np.flatnonzero((self._tails == tail) & (self._heads == head))
            if arcs is not None:
                joining = joining[costs[joining] == arcs[place]]
            if not len(joining):
                ends = f"{self._labels[tail]!r} to {self._labels[head]!r}"
                raise InputError(f"the start route takes an arc from {ends} that the network does not have")
            path.append(joining[mean[costs[joining]].argmin()])
        return np.array(path, dtype=np.intp)

    def document(self) -> Document:
        return {
            "kind": "routes",
            "labels": self._labels,
            "tails": self._tails[: self._arc_count],
            "heads": self._heads[: self._arc_count],
            "source": self._source,
            "target": self._target,
            "arc_ids": self._arc_ids,
            "undirected": self._undirected,
            "no_through": self._no_through,
        }

    @classmethod
    def from_document(cls, document: Document) -> Self:
        labels = np.array(document["labels"], dtype=object)
        return cls(
            *(labels[document[key]] for key in ("tails", "heads", "source", "target")),
            arc_ids=document["arc_ids"],
            undirected=document["undirected"],
            no_through=labels[document["no_through"]],
        )

    def __repr__(self) -> str:
        return f"Routes({self._labels[self._source]!r} to {self._labels[self._target]!r}, {self._arc_count} arcs)"

    def _number(self, node: Hashable, role: str) -> int:
        if str(node) in self._numbers:
            return self._numbers[str(node)]
        near = difflib.get_close_matches(str(node), self._labels[:20_000], n=3)
        hint = f"; the nearest labels are {', '.join(map(repr, near))}" if near else ""
        raise InputError(f"the {role} {str(node)!r} is an unknown node: no arc starts or ends there{hint}")
