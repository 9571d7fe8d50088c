"""The compiled search against enumeration, on very many small seeded instances.

An instance is a query on a random network of 5 to 8 nodes, with parallel arcs, self-loops and zero times. Σ takes each
form in turn, and is often singular. Its entries are multiples of 1/64, so the enumeration's variances are exact.
"""

import sys
from collections import Counter
from dataclasses import dataclass, replace
from functools import cache
from unittest import mock

import numpy as np
import scipy.sparse as sp

from pierra_dist import CertificateError, Ellipsoid, PreparedNetwork, Problem, Result, Routes, verify
from pierra_dist.kernels.depth_first import searcher
from tests.known.small_graphs import Instance

FORMS = ("dense", "sparse", "factor", "sparse factor", "independent", "node shocks", "node shocks, as a matrix")
FORMS += ("nearly diagonal",)
_SHAPES = 2003


@dataclass(frozen=True)
class Shape:
    routes: Routes
    tails: np.ndarray
    heads: np.ndarray
    incidence: dict[int, np.ndarray]
    """For each target, a row of zeros and ones for each route from node 0."""


@cache
def shape(seed: int) -> Shape:
    random = np.random.default_rng([0, seed])
    nodes, undirected = int(random.integers(5, 9)), seed % 4 == 0
    extra = random.integers(nodes, size=(2, nodes + 2 if undirected else 3 * nodes))
    tails, heads = np.append(np.arange(nodes - 1), extra[0]), np.append(np.arange(1, nodes), extra[1])
    zones = (0, nodes - 1) if seed % 3 == 0 else ()
    graph, incidence = Instance(tails, heads, 0, None, None, None, 0, undirected=undirected, no_through=zones), {}
    for target in range(nodes - 4, nodes):
        incidence[target] = np.zeros((len(listed := list(replace(graph, target=target).routes())), len(tails)))
        for row, arcs in zip(incidence[target], listed, strict=True):
            row[arcs] = 1
    return Shape(Routes(tails, heads, 0, 1, undirected=undirected, no_through=zones), tails, heads, incidence)


def costs(graph: Shape, form: str, random: np.random.Generator) -> tuple[Ellipsoid, np.ndarray]:
    """The costs in the given form, and Σ as a dense matrix."""
    count = len(graph.tails)
    mean = random.uniform(0, random.choice([0.5, 4]), count) * (random.random(count) < 0.85)
    own = random.integers(0, 200, count) / 64 * (form == "independent" or random.random() < 0.5)
    factor = random.integers(-16, 17, (count, 0 if form == "independent" else random.integers(1, 5))) / 8
    if form.startswith("node shocks"):
        factor, sizes = np.zeros((count, 8)), random.integers(0, 17, count) / 8
        factor[np.arange(count), graph.tails] = factor[np.arange(count), graph.heads] = sizes
    elif form.startswith("sparse"):
        factor *= random.random(factor.shape) < 0.6
    elif form == "nearly diagonal":
        factor, own = random.integers(-8, 9, (count, 8)) / 8 * (random.random((count, 8)) < 0.12), own + 1
    matrix = factor @ factor.T + np.diag(own)
    if form in ("dense", "sparse", "node shocks, as a matrix", "nearly diagonal"):
        return Ellipsoid(mean, matrix if form == "dense" else sp.csr_array(matrix)), matrix
    is_sparse = form in ("sparse factor", "node shocks")
    return Ellipsoid.from_factor(mean, sp.csr_array(factor) if is_sparse else factor, own), matrix


def instances(seed: int):
    """The twelve queries on one network, each with its true optimum."""
    random, graph = np.random.default_rng([1, seed]), shape(seed % _SHAPES)
    uncertainty, matrix = costs(graph, FORMS[seed % len(FORMS)], random)
    network = PreparedNetwork(Problem(graph.routes, uncertainty))
    for target, incidence in graph.incidence.items():
        means, stds = incidence @ uncertainty.mean, np.sqrt(((incidence @ matrix) * incidence).sum(axis=1))
        for omega in random.uniform([0, 1, 3], [1, 3, 10]).tolist():
            yield network.solve(0, target, omega), float((means + omega * stds).min())


def gates_forced():
    """The compiled search then splits every network that it can, however small, before it lists any routes."""
    return mock.patch.object(searcher, "EFFORT", searcher.Effort(listing=0.0))


def agrees(result: Result, optimum: float) -> bool:
    """The bound is judged before it is capped at the route's cost, which would hide a bound that is too high."""
    bound = min(max(step["value"] for step in node["steps"]) for node in result.certificate["tree"] if node["steps"])
    is_close = optimum * (1 - 1e-14) <= result.cost <= optimum * (1 + 1e-4) + 1e-9
    return result.status == "optimal" and is_close and bound <= optimum * (1 + 1e-14)


def with_step(certificate: dict, **changes) -> dict:
    (root,) = certificate["tree"]
    return certificate | {"tree": [root | {"steps": [root["steps"][0] | changes]}]}


def with_raised_bound(result: Result) -> dict:
    """A false claim that only the replay can expose: the nominal route is called the best, and its cost the bound.

    If the nominal route is the best, the bound is simply raised above its cost.
    """
    claim = {"lower_bound": result.cost * (1 + 1e-9) + 1e-9}
    if result.nominal.cost > claim["lower_bound"] and not result.certificate["problem"]["feasible"]["undirected"]:
        claim |= {"solution": np.array(result.nominal.arcs), "cost": result.nominal.cost}
    return with_step(result.certificate | claim, level=claim["lower_bound"], visits=10**6)


def without_tangent(certificate: dict, position: int, thoroughly: bool = False) -> dict:
    """If `thoroughly`, its entries in the step's arrays go too. What is left may then still be a proof."""
    step = certificate["tree"][0]["steps"][0]
    changes = {"tangents": step["tangents"][:position] + step["tangents"][position + 1 :]}
    for key in ("shares", "slopes", "windows") if thoroughly else ():
        changes[key] = step[key][np.arange(len(step[key])) != position]
    return with_step(certificate, **changes)


def is_accepted(certificate: dict) -> bool:
    try:
        verify(certificate)
    except CertificateError:
        return False
    return True


def judge(seeds: range, check_every: int = 1, tamper_every: int = 1) -> Counter[str]:
    """The keys that count faults start with "FAULT"."""
    counts = Counter[str]()
    for seed in seeds:
        for result, optimum in instances(seed):
            number, found = counts["instances"], ["instances"]
            step = result.certificate["tree"][0]["steps"][0]
            if step["kind"] != "search" or result.certificate["tree"][0]["items"] is not None:
                found.append("left to the ordinary solve")
            elif any(len(tangent["multipliers"]["rows"]) for tangent in step["tangents"]):
                found.append("with negative tangent costs")
            found += ["split at gates"] * ("branches" in step)
            found += ["bounded by arcs and turns"] * bool(step.get("local"))
            found += ["FAULT: differs from enumeration"] * (not agrees(result, optimum))
            if number % check_every == 0:
                found.append("certificates accepted" if is_accepted(result.certificate) else "FAULT: rejected")
            if number % tamper_every == 0 and "left to the ordinary solve" not in found:
                raised = is_accepted(with_raised_bound(result))
                found.append("FAULT: raised bound accepted" if raised else "raised bounds rejected")
                if count := len(step["tangents"]):
                    removed = is_accepted(without_tangent(result.certificate, seed % count))
                    found.append("FAULT: accepted without a tangent" if removed else "removed tangents rejected")
            counts.update(found)
            for fault in (key for key in found if key.startswith("FAULT")):
                print(f"seed {seed}: {fault}", file=sys.stderr)
    return counts
