"""The routes between two nodes of a network."""

import copy
import difflib
from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any, Self

import numpy as np

from pierra_dist.errors import InfeasibleError, InputError
from pierra_dist.model.feasible import FeasibleSet
from pierra_dist.sets.arguments import require_distinct_labels
from pierra_dist.sets.routes.subgraph import Subgraph
from pierra_dist.sets.routes.turn_graph import Graph, Penalties, TurnRule, penalties_of
from pierra_dist.support.arrays import Document, Indices, Mask, Vector
from pierra_dist.support.scalars import as_label

Labels = Iterable[Hashable] | Hashable
"""Several labels, or a single one. A string is one label."""

_NONE: Indices = np.zeros(0, dtype=np.intp)


class Routes(FeasibleSet):
    """The simple paths from `source` to `target`, over arcs from tails[i] to heads[i].

    Nodes are known by their labels as text, so 7 and "7" are one node. Parallel arcs and self-loops are allowed.
    With `undirected`, each arc can be taken either way at the same uncertain cost. A node in `no_through` may start
    or end a route, but no route passes it. `closed` and `turns` are explained at `without` and `with_turns`.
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
        no_through: Labels = (),
        closed: Labels = (),
        turns: Iterable[TurnRule] | None = None,
    ) -> None:
        self._network = network = _Network(tails, heads, arc_ids, undirected)
        self._source, self._target = network.number(source, "source"), network.number(target, "target")
        zones = [network.number(node, "no_through node") for node in _several(no_through)]
        self._no_through = np.array(zones, dtype=np.intp)
        self._closed, self._dropped = network.rows(closed), _NONE
        self._set_turns(None if turns is None else penalties_of(turns, network.rows_of, network.meet))

    @classmethod
    def from_networkx(cls, graph: Any, source: Hashable, target: Hashable) -> Self:
        """The costs follow the order of `graph.edges`. An undirected edge has one cost for both directions."""
        require_distinct_labels(graph)
        for node in (source, target):
            if node in graph and not graph.degree(node) and source != target:
                raise InfeasibleError(f"there is no route from {source!r} to {target!r}: {node!r} has no arcs")
        edges = list(graph.edges())
        tails, heads = [tail for tail, _ in edges], [head for _, head in edges]
        return cls(tails, heads, source, target, undirected=not graph.is_directed())

    def between(self, source: Hashable, target: Hashable) -> Self:
        """The routes between two other nodes of the same network."""
        other = object.__new__(type(self))  # A matrix makes one for each trip, and copy.copy is slower.
        vars(other).update(vars(self))
        other._source, other._target = self._network.number(source, "source"), self._network.number(target, "target")
        return other

    def without(self, closed: Labels) -> Self:
        """The routes that also avoid these arcs. An arc is named by its id, or without ids by its row from 0."""
        other = copy.copy(self)
        other._closed = np.union1d(self._closed, self._network.rows(closed))
        return other

    def with_turns(self, turns: Iterable[TurnRule]) -> Self:
        """The routes that obey these rules, in place of any earlier ones.

        (from_arc, to_arc) bans a turn, and (from_arc, to_arc, penalty) adds to the mean of a route that makes it.
        A route may then pass a node twice, but takes no arc twice in one direction, and ends on reaching the target.
        """
        other = copy.copy(self)
        other._set_turns(penalties_of(turns, self._network.rows_of, self._network.meet))
        return other

    def dropping(self, items: Indices) -> Self:
        """The routes that use none of these items. The search for alternatives splits the routes in this way."""
        other = copy.copy(self)
        other._dropped = np.union1d(self._dropped, items)
        return other

    @property
    def ends(self) -> tuple[int, int]:
        """The nodes of `graph` at which every route starts and ends."""
        if self._turns is None or self._source == self._target:
            return self._source, self._target
        return self._source, len(self._network.labels) + self._target

    @property
    def usable(self) -> Mask:
        """Which items the closures, the turn rules and `no_through` leave. The array is new."""
        graph = self.graph
        usable = self._passable.copy()
        if self._turns is not None:
            usable &= graph.passes != self._target
        elif self._source in self._no_through:
            usable |= graph.passes == self._source
        return self._open(usable)

    @property
    def usable_from_anywhere(self) -> Mask:
        """Like `usable`, but the same for every source: a route may leave a node of `no_through`, but not enter one."""
        if self._turns is not None:
            return self.usable
        return self._open(~np.isin(self.graph.heads, self._no_through) | (self.graph.heads == self._target))

    @property
    def restrictions(self) -> Hashable:
        """A value that is equal for two trips on one network if the same items are closed to them."""
        return self._closed.tobytes(), self._dropped.tobytes()

    @property
    def has_turn_rules(self) -> bool:
        return self._turns is not None

    @property
    def cost_count(self) -> int:
        return len(self._network.tails)

    @property
    def cost_index(self) -> Indices:
        return self.graph.cost_index

    def item_means(self, mean: Vector) -> Vector:
        return super().item_means(mean) + self.graph.penalties

    def check_means(self, mean: Vector) -> None:
        network = self._network
        for arc in np.flatnonzero(mean < 0)[:1]:
            ends = f"{network.labels[network.tails[arc]]!r} → {network.labels[network.heads[arc]]!r}"
            raise InputError(f"arc {arc} (from 0), {ends}, has the negative mean {mean[arc]:g}; means must be ≥ 0")

    def region(self, items: Indices | None = None) -> Subgraph:
        if items is not None:
            return Subgraph(items, self.graph.tails[items], self.graph.heads[items], *self.ends)
        region = self.region(np.arange(len(self.cost_index))).keep(self.usable)
        if region is None:
            raise self.no_route()
        return region

    def no_route(self) -> InfeasibleError:
        """The error for a query that has no route."""
        rules = ["avoids the closed arcs"] * bool(len(self._closed)) + ["makes no banned turn"] * bool(self._turns)
        direction = "" if self._network.undirected else " along the arcs' directions"
        hint = f" that {' and '.join(rules)}" if rules else ""
        return InfeasibleError(f"there is no route from {self._trip}{direction}{hint}")

    def untrimmed_region(self) -> Subgraph:
        """Every open arc among the nodes that a route can visit, also those into the source and out of the target."""
        tails, heads, useful = self.graph.tails, self.graph.heads, self.region().items
        nodes = np.union1d(tails[useful], heads[useful])
        is_open = self.usable | (tails == self.ends[1])
        return self.region(np.flatnonzero(np.isin(tails, nodes) & np.isin(heads, nodes) & is_open))

    def describe(self, solution: Indices) -> dict[str, Any]:
        network, graph = self._network, self.graph
        moves = solution if self._turns is None else solution[graph.cost_index[solution] >= 0]
        arcs = graph.cost_index[moves]
        return {
            "route": [network.labels[self._source], *network.label_array[graph.reaches[moves]].tolist()],
            "arcs": arcs.tolist(),
            "arc_ids": None if network.ids is None else network.id_array[arcs].tolist(),
        } | ({} if self._turns is None else {"turn_penalty": float(graph.penalties[solution].sum())})

    def parse(self, solution: Any, mean: Vector) -> Indices:
        """A route given by its nodes. Of parallel arcs it takes those of least mean, unless a dict has `arcs`."""
        arcs = solution.get("arcs") if isinstance(solution, dict) else None
        labels = solution.get("route") if isinstance(solution, dict) else solution
        if isinstance(labels, str) or not isinstance(labels, Sequence | np.ndarray) or not len(labels):
            raise InputError("the start route must be a list of its nodes")
        nodes = [self._network.number(label, "start route's node") for label in labels]
        if (nodes[0], nodes[-1]) != (self._source, self._target):
            raise InputError(f"the start route runs from {labels[0]!r} to {labels[-1]!r}, not from {self._trip}")
        if self._target in nodes[:-1] or (self._turns is None and len(set(nodes)) < len(nodes)):
            raise InputError(f"the start route visits {'a node' if self._turns is None else 'the target'} twice")
        for node in np.intersect1d(nodes[1:-1], self._no_through).astype(int)[:1]:
            label = self._network.labels[node]
            raise InputError(f"the start route passes {label!r}, which may only start or end a route")
        if arcs is not None and len(arcs) != len(nodes) - 1:
            raise InputError(f"the start route has {len(nodes)} nodes but {len(arcs)} arcs")
        return np.array(self._follow(nodes, arcs, self.item_means(mean)), dtype=np.intp)

    def document(self) -> Document:
        """Optional keys are left out when they are empty, so that an older version can read the document."""
        network = self._network
        document: Document = {
            "kind": "routes" if self._turns is None else "turn_routes",
            "labels": network.labels,
            "tails": network.tails,
            "heads": network.heads,
            "source": self._source,
            "target": self._target,
            "arc_ids": network.ids,
            "undirected": network.undirected,
            "no_through": self._no_through,
        }
        if self._turns is not None:
            document["turns"] = np.array(list(self._turns), dtype=np.intp).reshape(-1, 2)
            document["penalties"] = np.array(list(self._turns.values()), dtype=np.float64)
        return document | {
            key: rows for key, rows in (("closed", self._closed), ("dropped", self._dropped)) if len(rows)
        }

    @classmethod
    def from_document(cls, document: Document) -> Self:
        labels = np.array(document["labels"], dtype=object)
        routes = cls(
            *(labels[document[key]] for key in ("tails", "heads", "source", "target")),
            arc_ids=document["arc_ids"],
            undirected=document["undirected"],
            no_through=labels[document["no_through"]],
        )
        if "turns" in document:
            rules = zip(document["turns"][:].tolist(), document["penalties"].tolist(), strict=True)
            routes._set_turns({(first, second): penalty for (first, second), penalty in rules})
        routes._closed, routes._dropped = document.get("closed", _NONE), document.get("dropped", _NONE)
        return routes

    def __repr__(self) -> str:
        return f"Routes({self._trip}, {self.cost_count} arcs)"

    @property
    def _trip(self) -> str:
        return f"{self._network.labels[self._source]!r} to {self._network.labels[self._target]!r}"

    def _open(self, usable: Mask) -> Mask:
        if len(self._closed):
            usable &= ~np.isin(self.graph.cost_index, self._closed)
        usable[self._dropped] = False
        return usable

    def _set_turns(self, turns: Penalties | None) -> None:
        self._turns = turns
        self.graph = self._network.graph if turns is None else self._network.graph.of_turns(turns)
        self._passable = self.graph.allowed & ~np.isin(self.graph.passes, self._no_through)

    def _follow(self, nodes: list[int], arcs: Sequence[int] | None, means: Vector) -> list[int]:
        """The items of least mean that pass these nodes. With turn rules, the choice of one arc limits the next."""
        graph, network, usable = self.graph, self._network, self.usable
        best: dict[int, tuple[float, list[int]]] = {self.ends[0]: (0.0, [])}
        for place, (tail, head) in enumerate(pairwise(nodes)):
            leg = f"from {network.labels[tail]!r} to {network.labels[head]!r}"
            joining = np.flatnonzero(graph.reaches == head)
            joining = joining[np.isin(graph.tails[joining], list(best)) & (graph.cost_index[joining] >= 0)]
            if arcs is not None:
                joining = joining[graph.cost_index[joining] == arcs[place]]
            if not len(joining):
                raise InputError(f"the start route takes an arc {leg} that the network does not have")
            onward: dict[int, tuple[float, list[int]]] = {}
            for item in joining[usable[joining]].tolist():
                (mean, path), node = best[int(graph.tails[item])], int(graph.heads[item])
                if node not in graph.heads[path]:
                    longer = (mean + means[item], [*path, item])
                    onward[node] = min(onward.get(node, longer), longer)
            if not onward:
                fault = "is closed" if self._turns is None else "is closed, follows a banned turn, or is taken twice"
                raise InputError(f"the start route's arc {leg} {fault}")
            best = onward
        path = min(best.values())[1]
        if self._turns is None or not path:
            return path
        return path + np.flatnonzero((graph.tails == graph.heads[path[-1]]) & (graph.cost_index < 0)).tolist()


class _Network:
    """The nodes and arcs with their names. All the queries on one network share it."""

    def __init__(
        self, tails: Iterable[Hashable], heads: Iterable[Hashable], ids: Iterable[Hashable] | None, undirected: bool
    ) -> None:
        self._numbers: dict[str, int] = {}
        self.tails, self.heads = (
            np.array([self._numbers.setdefault(as_label(node), len(self._numbers)) for node in nodes], dtype=np.intp)
            for nodes in (tails, heads)
        )
        self.ids = None if ids is None else [as_label(name) for name in ids]
        if len(self.tails) != len(self.heads):
            raise InputError(f"there are {len(self.tails)} tails but {len(self.heads)} heads")
        if not len(self.tails):
            raise InputError("the network has no arcs")
        if self.ids is not None and len(self.ids) != len(self.tails):
            raise InputError(f"there are {len(self.tails)} arcs but {len(self.ids)} arc ids")
        self.labels, self.undirected = list(self._numbers), undirected
        self.graph = Graph.of_network(self.tails, self.heads, len(self.labels), undirected)

    def number(self, node: Hashable, role: str) -> int:
        if (name := as_label(node)) in self._numbers:
            return self._numbers[name]
        hint = _nearest(name, self.labels, "labels")
        raise InputError(f"the {role} {name!r} is an unknown node: no arc starts or ends there{hint}")

    def rows(self, arcs: Labels) -> Indices:
        return np.array(sorted({row for arc in _several(arcs) for row in self.rows_of(arc)}), dtype=np.intp)

    def rows_of(self, arc: Hashable) -> list[int]:
        """The rows of the arcs with this id. There may be several, as for the two directions of a street."""
        name = as_label(arc)
        if self.ids is None:
            if name.isdecimal() and int(name) < len(self.tails):
                return [int(name)]
            last = len(self.tails) - 1
            raise InputError(f"there is no arc {name!r}: these arcs have no ids, so name one by its row, 0 to {last}")
        if name not in self._rows_by_id:
            raise InputError(f"there is no arc with the id {name!r}{_nearest(name, self.ids, 'ids')}")
        return self._rows_by_id[name]

    def meet(self, first: int, second: int) -> bool:
        """Whether a route can take the second arc straight after the first."""
        if self.undirected:
            return bool({self.tails[first], self.heads[first]} & {self.tails[second], self.heads[second]})
        return bool(self.heads[first] == self.tails[second])

    @cached_property
    def label_array(self) -> Any:
        return np.array(self.labels, dtype=object)

    @cached_property
    def id_array(self) -> Any:
        return np.array(self.ids, dtype=object)

    @cached_property
    def _rows_by_id(self) -> dict[str, list[int]]:
        rows: dict[str, list[int]] = {}
        for row, name in enumerate(self.ids or ()):
            rows.setdefault(name, []).append(row)
        return rows


def _several(labels: Labels) -> Iterable[Hashable]:
    return labels if isinstance(labels, Iterable) and not isinstance(labels, str | bytes) else [labels]


def _nearest(name: str, names: list[str], noun: str) -> str:
    near = difflib.get_close_matches(name, list(dict.fromkeys(names[:20_000])), n=3)
    return f"; the nearest {noun} are {', '.join(map(repr, near))}" if near else ""
