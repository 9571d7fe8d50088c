"""What a step costs each of 1 to 16 workers, a model of that, and what the model projects for a large cluster.

The workers may outnumber the cores, so their CPU time is measured, and not the time that passes. The model counts a
step's operations, messages and bytes from the layout of the tiles. Its prices come from the run on one worker and from
exchanges between two. The other runs only check it.
"""

import argparse
import math
import pickle
import time
from collections import Counter
from dataclasses import dataclass
from functools import partial
from unittest.mock import patch

import numpy as np
from distributed import Client
from threadpoolctl import threadpool_limits

from benchmarks.common import print_table
from benchmarks.scaling import running_cluster
from pierra_dist import Problem, grid_problem, solve
from pierra_dist.cluster.choice import ClusterChoice
from pierra_dist.kernels.sdp import splitting
from pierra_dist.kernels.sdp.face import solver_count
from pierra_dist.kernels.sdp.relaxation import Relaxation
from pierra_dist.parallel.crew import Member
from pierra_dist.parallel.placement import tile_rows
from pierra_dist.parallel.tiles import Layout, Share, length

_EQUATIONS_PER_ROW = 0.25
"""A grid has a node for every four arcs."""
_TREE_BYTES = 34
"""A step sends 11 square float32 matrices of the basis's width up the tree, and 6 or 7 down. This is for one way."""


def start_counting() -> None:
    """On a worker: count what its member sends, the width of the basis, and the time of the small eigenproblem."""
    counts = splitting.counts = Counter()
    send, exchange, decide, ritz = Member.send, Member.exchange, Member.decide, splitting.rayleigh_ritz

    def counted_send(member, rank, tag, value):
        if rank != member.rank:
            buffers = []
            size = len(pickle.dumps(value, 5, buffer_callback=buffers.append)) + sum(b.raw().nbytes for b in buffers)
            counts.update(messages=1, bytes=size)
        send(member, rank, tag, value)

    def timed_ritz(products, *arguments):
        started, width = time.thread_time(), len(products.dd)
        found = ritz(products, *arguments)
        counts.update(serial=time.thread_time() - started, width=width)
        return found

    Member.send, splitting.rayleigh_ritz = counted_send, timed_ritz
    Member.exchange = lambda *arguments: counts.update(exchanges=1) or exchange(*arguments)
    Member.decide = lambda *arguments: counts.update(exchanges=2) or decide(*arguments)


def read_counts() -> Counter:
    return splitting.counts + Counter(cpu=time.process_time())


@dataclass
class Run:
    """Figures for one step."""

    workers: list[dict[str, float]]
    order: int
    seconds: float
    caller: float
    """The CPU time of the caller and the scheduler, for the call and for the look after it."""

    def mean(self, name: str) -> float:
        return float(np.mean([worker.get(name, 0) for worker in self.workers]))

    def total(self, name: str) -> float:
        return self.mean(name) * len(self.workers)


def measure(problem: Problem, client: Client) -> Run:
    """Steps 11 to 20, with the look that follows them."""
    marks, advance = [], Relaxation.advance

    def marked(relaxation, *arguments):
        marks.append((client.run(read_counts), time.perf_counter(), time.thread_time()))
        return advance(relaxation, *arguments)

    client.run(start_counting)
    with (
        patch.object(Relaxation, "advance", marked),
        patch("pierra_dist.bounds.sdp.sdp_run.SdpRun.certify", lambda *_: None),
    ):
        result = solve(problem, client=client, screening=False, branching=False, max_iterations=21)
    (before, began, began_cpu), (after, ended, ended_cpu) = marks[1:3]
    workers = [{name: count / 10 for name, count in (after[worker] - before[worker]).items()} for worker in after]
    crew = ClusterChoice(client=client).crew(10**6)
    crew.run("nothing", bool)
    started = time.process_time()
    for _ in range(10):
        crew.run("nothing", bool)
    caller = (time.process_time() - started) / 10 + ended_cpu - began_cpu
    return Run(workers, result.history[0].arcs_left + 2, (ended - began) / 10, caller / 10)


def exchange_cpu(size: int, member: Member) -> float:
    """The CPU time to send one message and to receive one."""
    array, other, started = np.ones(size, np.uint8), 1 - member.rank, time.process_time()
    for _ in range(100):
        member.exchange({other: array}, [other])
    return (time.process_time() - started) / 100


def eigenproblem_seconds(width: int) -> float:
    random = np.random.default_rng(0)
    basis = np.linalg.qr(random.standard_normal((4 * width, 3 * width)))[0].astype(np.float32)
    both, m, d = basis[:, : 2 * width], basis[:, width : 2 * width], basis[:, 2 * width :]
    images = -d * random.uniform(1, 5, (4 * width, 1)).astype(np.float32)
    xwx = np.diag(np.linspace(5, 0, width, dtype=np.float32))
    products = splitting.Products(xwx, both.T @ both, both.T @ d, d.T @ d, m.T @ images, d.T @ images)
    values, times = np.linspace(5, -5, 2 * width, dtype=np.float32), []
    with threadpool_limits(1):
        for _ in range(5):
            started = time.thread_time()
            splitting.rayleigh_ritz(products, values, 10**6)
            times.append(time.thread_time() - started)
    return float(np.median(times))


@dataclass
class Model:
    operation: float
    message: float
    """The CPU seconds to send a message and to receive one."""
    byte: float

    def parts(self, order: int, width: int, count: int) -> list[dict[str, float]]:
        """For each member, a step's operations, and the messages and bytes that it sends apart from the tree's."""
        layout, solvers, found = Layout.of(order, tile_rows(order, count, None), count), solver_count(width, count), []
        shares, equations = [Share(layout, rank) for rank in range(count)], _EQUATIONS_PER_ROW * order
        rows = np.array([np.histogram(s.near_rows, [0, *(own.stop for own in layout.owned)])[0] for s in shares])
        np.fill_diagonal(rows, 0)
        for rank, share in enumerate(shares):
            entries = sum(math.prod(tile.shape) * (1 if tile.on_diagonal else 2) for tile in share.tiles)
            solves = rank < solvers
            messages = 2 * np.count_nonzero(rows[rank]) + 2 * np.count_nonzero(rows[:, rank])
            messages += solvers - solves + solves * (count - 1)
            numbers = 2 * (rows[rank].sum() + rows[:, rank].sum())
            numbers += 2 * equations / count * (solvers - solves + solves * (count - 1)) / solvers
            operations = 5 * width * entries + 30 * width**2 * length(share.own)
            found.append({"operations": operations, "messages": messages, "bytes": 4 * width * numbers})
        return found

    def cpu(self, order: int, width: int, count: int, serial: float) -> tuple[float, float, float]:
        """The mean CPU seconds, bytes and messages of a member."""
        parts, tree = self.parts(order, width, count), 2 * (count - 1) / count
        operations, messages, size = (np.mean([part[name] for part in parts]) for name in parts[0])
        messages, size = messages + 2 * tree, size + tree * _TREE_BYTES * width**2
        return operations * self.operation + serial / count + messages * self.message + size * self.byte, size, messages

    def step(self, order: int, width: int, count: int, bandwidth: float, latency: float) -> dict[str, float]:
        """The parallel seconds of a step, if the busiest member overlaps none of its messages with its work."""
        parts, per_byte = self.parts(order, width, count), self.byte + 1 / bandwidth
        tree = 2 * math.ceil(math.log2(count)) * (2 * (self.message + latency) + _TREE_BYTES * width**2 * per_byte)
        exchanges = max(part["messages"] * self.message + part["bytes"] * per_byte for part in parts)
        work = max(part["operations"] for part in parts) * self.operation
        return {"work": work, "exchanges": exchanges + 6 * latency * (count > 1), "tree": tree}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--side", type=int, default=40)
    parser.add_argument("--seed", type=int, default=5)
    parser.add_argument("--order", type=int, default=30_000, help="of the projection")
    parser.add_argument("--widths", type=int, nargs="+", default=[250, 400], help="of the basis, in the projection")
    options = parser.parse_args()
    problem, runs = grid_problem(options.side, options.seed, 3), {}
    for count in (1, 2, 4, 8, 16):
        with running_cluster(count) as client:
            runs[count] = measure(problem, client)
            if count == 2:
                crew = ClusterChoice(client=client).crew(10**6)
                small, large = (np.mean(crew.run("ping", partial(exchange_cpu, size))) for size in (8, 4_000_000))
    one, model = runs[1], Model(1, small, (large - small) / 4e6)
    width, serial = round(one.total("width")), one.total("serial")
    model.operation = (one.total("cpu") - serial) / model.parts(one.order, width, 1)[0]["operations"]
    print(
        f"N = {one.order}, width {width}, {1e-9 / model.operation:.0f} GFLOP/s, {1e3 * small:.2f} ms a message,", end=""
    )
    print(f" {1e9 * model.byte:.2f} ms a MB, {1e3 * serial:.0f} ms for the eigenproblem.\n")
    rows = []
    for count, run in runs.items():
        cpu, size, messages = model.cpu(run.order, width, count, serial)
        measured = [
            1e3 * run.mean("cpu"),
            1e3 * cpu,
            run.mean("bytes") / 1e6,
            size / 1e6,
            run.mean("messages"),
            messages,
        ]
        rows.append([count, *measured, run.mean("exchanges") * (count > 1), 1e3 * run.caller, 1e3 * run.seconds])
    header = ["Workers", "CPU (ms)", "Model", "MB sent", "Model", "Messages", "Model", "Exchanges", "Caller (ms)"]
    print_table([*header, "Step (ms)"], rows)

    per_worker, fixed = np.polyfit(list(runs), [run.caller for run in runs.values()], 1)
    rows = []
    for width in options.widths:
        serial, times = eigenproblem_seconds(width), {}
        for count in (1, 8, 16, 32, 64):
            parts = model.step(options.order, width, count, bandwidth=1.25e9, latency=1e-4)
            parts |= {"serial": serial, "caller": fixed * options.order / one.order + per_worker * count}
            times[count] = sum(parts.values())
            rows.append([width, count, *(1e3 * part for part in parts.values()), 100 * times[1] / times[count] / count])
    print(f"A projection, for the order {options.order:,} over 10 Gbit/s. The times are milliseconds a step.\n")
    print_table(["Width", "Workers", "Work", "Exchanges", "Tree", "Eigenproblem", "Caller", "Efficiency (%)"], rows)


if __name__ == "__main__":
    main()
