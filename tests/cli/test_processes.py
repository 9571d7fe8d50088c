"""What only a real process shows: its imports, its terminal, its signals and what it leaves behind."""

import json
import os
import pty
import re
import signal
import subprocess
import sys
import threading
from contextlib import contextmanager, suppress

import psutil
import pytest

from pierra_dist import grid_problem, solve
from tests.waiting import until

HARD = "--grid 14 --seed 1 --omega 6 --gap 0 --json"


@pytest.fixture(scope="module")
def some_cost():
    """Of a route in HARD, which no bound may exceed."""
    return solve(grid_problem(14, 1, omega=6), max_iterations=0).cost


@contextmanager
def running(line, folder, stderr=subprocess.PIPE):
    """In a process group of its own, as a shell starts it. Afterwards nothing of it may be left."""
    command = [sys.executable, "-m", "pierra_dist", "solve", *line.split()]
    environment = os.environ | {"TMPDIR": str(folder), "TERM": "xterm", "COLUMNS": "120"}
    options = {"stdout": subprocess.PIPE, "stderr": stderr, "text": True, "env": environment}
    with subprocess.Popen(command, start_new_session=True, **options) as process:
        try:
            yield process
            until(lambda: not members(process.pid), "every process to end")
            assert not list(folder.glob("pierra*"))
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def members(group):
    """The command lines of the group's live processes."""
    found = []
    for process in psutil.process_iter():
        with suppress(psutil.Error, ProcessLookupError):
            if os.getpgid(process.pid) == group and process.status() != psutil.STATUS_ZOMBIE:
                found.append(" ".join(process.cmdline()))
    return found


def check_stopped(process, exit_status, status, some_cost):
    out, err = process.communicate(timeout=120)
    assert process.returncode == exit_status, err
    assert "Traceback" not in (err or "")
    result = json.loads(out)
    assert (result["status"], result["route"][-1]) == (status, "195")
    assert 0 < result["lower_bound"] < result["cost"] <= some_cost
    return result


@contextmanager
def on_a_terminal(line, folder, pattern):
    """Yields once the terminal has shown the text, with all that it has shown."""
    screen, terminal = pty.openpty()
    shown = bytearray()
    with running(line, folder, terminal) as process, open(screen, "rb", buffering=0) as reader:
        os.close(terminal)
        while not re.search(pattern, shown):
            shown += reader.read(4096)
        threading.Thread(target=drain, args=(reader,), daemon=True).start()
        yield process, shown.decode(errors="ignore")


def drain(reader):
    with suppress(OSError, ValueError):
        while reader.read(4096):
            pass


@pytest.mark.parametrize(("workers", "number"), [(0, signal.SIGINT), (0, signal.SIGTERM), (2, signal.SIGINT)])
def test_live_progress_and_a_signal(tmp_path, some_cost, workers, number):
    line = f"{HARD} --workers {workers} --block-rows 400"
    with on_a_terminal(line, tmp_path, rb"SDP steps [1-9](?s:.*)Ctrl-C") as (process, shown):
        os.killpg(process.pid, number)
        assert check_stopped(process, 128 + number, "cancelled", some_cost)["iterations"] > 0
    assert re.search(r"best [\d.]+, bound [\d.]+, gap [\d.]+ %(?s:.*)arcs left \d", shown)
    assert ("Dashboard: http://127.0.0.1:" in shown) == bool(workers)


def test_ctrl_c_while_the_workers_start(tmp_path, some_cost):
    with running(f"{HARD} --workers 2 --block-rows 400", tmp_path) as process:
        until(lambda: any("spawn_main" in member for member in members(process.pid)), "a worker")
        os.killpg(process.pid, signal.SIGINT)
        check_stopped(process, 130, "cancelled", some_cost)


def test_time_limit_with_workers(tmp_path, some_cost):
    with running(f"{HARD} --workers 2 --block-rows 400 --time-limit 1", tmp_path) as process:
        check_stopped(process, 0, "time_limit", some_cost)


def test_a_small_query_loads_no_heavy_library_and_suits_any_locale(town):
    line = "-X importtime -m pierra_dist solve roads.csv --samples times.csv --source Harbour --target Airport"
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    command = [sys.executable, *line.split(), "--no-compiled-search"]
    process = subprocess.run(command, capture_output=True, text=True, env=environment)
    assert "Harbour -> Marsh" in process.stdout
    assert "SDP steps: 0" not in process.stdout
    imported = set(re.findall(r"(?m)\| +(\w+)$", process.stderr))
    assert "scipy" in imported
    assert not imported & {"dask", "distributed", "zarr", "cvxpy", "networkx", "numba", "matplotlib", "rich", "pandas"}


def test_looking_at_jobs_loads_no_solver(tmp_path):
    job = solve(grid_problem(2), store=tmp_path).job
    for command in (["jobs"], ["status", job]):
        line = [sys.executable, "-X", "importtime", "-m", "pierra_dist", *command, "--store", tmp_path]
        process = subprocess.run(line, capture_output=True, text=True, check=True)
        assert job in process.stdout
        imported = set(re.findall(r"(?m)\| +(\w+)$", process.stderr))
        assert "click" in imported
        assert not imported & {"scipy", "zarr", "distributed", "polars", "numba"}


def test_ctrl_c_while_the_libraries_load():
    command = [sys.executable, "-X", "importtime", "-m", "pierra_dist", "solve", *HARD.split()]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        next(line for line in process.stderr if "numpy" in line)
        process.send_signal(signal.SIGINT)
        said = process.stderr.read()
    assert (process.returncode, said.splitlines()[-1]) == (130, "Interrupted.")
    assert "Traceback" not in said


def test_a_dash_reads_a_pipe():
    command = [sys.executable, "-m", "pierra_dist", "solve", "-", "--source", "A", "--target", "C", "--json"]
    arcs = "from,to,mean,std\nA,B,1,3\nB,C,2,4\nA,C,5,4\n"
    result = json.loads(subprocess.run(command, input=arcs, capture_output=True, text=True, check=True).stdout)
    assert (result["route"], result["cost"]) == (["A", "B", "C"], 8)
