"""A scheduler and workers as real processes on loopback, which a test may kill, and the job that they are given."""

import json
import os
import signal
import subprocess
import sys
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import pytest
from distributed import Client

from pierra_dist import grid_problem, solve, verify
from tests.waiting import PATIENCE, until

GRID = ["--grid", "4", "--seed", "2", "--omega", "10", "--no-compiled-search"]
"""Some 70 steps, the first 50 on all arcs: time to strike in mid-run. A quicker solver needs another seed."""
IN_BLOCKS = {"block_rows": 25, "checkpoint_every": 0}
IN_BLOCKS_FLAGS = ["--block-rows", "25", "--checkpoint-every", "0"]
PIERRA = [sys.executable, "-m", "pierra_dist"]


@cache
def problem():
    return grid_problem(4, seed=2, omega=10)


@cache
def optimum():
    return solve(problem())


def endless():
    """Arguments of `submit` for a job that runs until it is cancelled."""
    one_sdp = {"screening": False, "branching": False, "gap": 0}
    return {"problem": grid_problem(7, omega=30), "block_rows": 90, "checkpoint_every": 1} | one_sdp


def assert_optimal(result):
    assert (result.status, result.route) == ("optimal", optimum().route)
    bounds = [moment.lower_bound for moment in result.history]
    assert bounds == sorted(bounds)
    assert verify(result).lower_bound == pytest.approx(result.lower_bound)


class Watcher:
    """Follows a job's status, and fails if its bound ever falls or a checkpoint is ever taken back."""

    def __init__(self, job):
        self.job, self.status = job, job.status()

    def look(self):
        before, self.status = self.status, self.job.status()
        assert self.status.lower_bound >= before.lower_bound
        assert self.status.checkpoint_iterations >= before.checkpoint_iterations
        assert self.status.state != "failed", self.status.error
        return self.status

    def reach(self, state):
        until(lambda: self.look().state == state, f"the state {state}")

    def progress(self):
        """Wait for one more checkpoint in mid-run."""
        steps = self.look().checkpoint_iterations
        until(lambda: self.look().checkpoint_iterations > steps or self.status.state == "done", "a checkpoint")
        assert self.status.state == "running"

    def result(self):
        self.reach("done")
        return self.job.result()


class Cluster:
    def __init__(self, folder: Path, workers: int, *, environment=None, dashboard=False, security=None, memory="1GiB"):
        """`security` is this process's own; the others find theirs in `environment`."""
        self._folder, self._environment = folder, os.environ | (environment or {})
        self._processes, self.workers, self.client, self._memory = [], [], None, memory
        self._file = file = folder / "scheduler.json"
        file.unlink(missing_ok=True)
        self._common = ["--scheduler-file", file, "--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"]
        self._common += ["--protocol", "tls" if security else "tcp"]
        try:
            self.scheduler = self._start("scheduler", "--port", "0", "--dashboard" if dashboard else "--no-dashboard")
            for _ in range(workers):
                self.add_worker()
            until(lambda: file.exists() and file.read_text().endswith("}"), "the scheduler")
            self.address = json.loads(file.read_text())["address"]
            self.client = Client(self.address, set_as_default=False, security=security, timeout=PATIENCE)
            self.fill(workers)
        except BaseException:
            self.__exit__()
            raise

    def __enter__(self):
        return self

    def __exit__(self, *_):
        if self.client is not None:
            self.client.close()
        for process in self._processes:
            kill(process)

    def add_worker(self, **environment):
        options = ["--no-nanny", "--no-dashboard", "--nthreads", "1", "--memory-limit", self._memory]
        self.workers.append(self._start("worker", *options, "--local-directory", self._folder, **environment))

    def restart_scheduler(self):
        """Kill it with its workers, and start a new one at the same address. The client finds that by itself."""
        for process in self._processes:
            kill(process)
        self._file.unlink()
        self.scheduler = self._start("scheduler", "--port", self.address.rpartition(":")[2], "--no-dashboard")
        until(lambda: self._file.exists() and self.client.status == "running", "the new scheduler")

    def process_of(self, address):
        pid = self.client.run(os.getpid, workers=[address])[address]
        return next(worker for worker in self.workers if worker.pid == pid)

    def live_workers(self):
        return [worker for worker in self.workers if worker.poll() is None]

    def fill(self, count):
        """Bring the live workers up to `count`."""
        while len(self.live_workers()) < count:
            self.add_worker()
        until(lambda: len(self.client.nthreads()) == count, f"{count} workers")

    def logs(self):
        return "".join(log.read_text() for log in self._folder.glob("*.log"))

    def _start(self, role, *options, **environment):
        with (self._folder / f"{role}-{len(self._processes)}.log").open("w") as log:
            command = [sys.executable, "-m", "dask", role, *self._common, *options]
            process = subprocess.Popen(
                command, env=self._environment | environment, cwd=self._folder, stdout=log, stderr=log
            )
        self._processes.append(process)
        return process


@contextmanager
def frozen(process):
    process.send_signal(signal.SIGSTOP)
    try:
        yield
    finally:
        process.send_signal(signal.SIGCONT)


def kill(process):
    process.kill()
    process.wait()
