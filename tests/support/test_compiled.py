"""Compiling, keeping and loading machine code. Most tests use a toy package, because the real kernels take long."""

import os
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from pierra_dist.support.compiled import compile_all
from pierra_dist.support.machine_code.keys import signature

_PARTS = """
from pierra_dist.support.compiled import subroutine
FACTOR = 2

@subroutine
def scaled(value):
    return FACTOR * value
"""
_KERNEL = """
from typing import NamedTuple
import numpy as np
from pierra_dist.support.compiled import compiled
from toy.parts import scaled

class Pair(NamedTuple):
    values: np.ndarray
    length: int

@compiled(announced="the toy")
def kernel(values, place=0):
    if place < 0:
        raise IndexError("before the start")
    made = np.empty(1)
    made[0] = scaled(values[place])
    return [Pair(made, len(values)), Pair(made, 0)]

def warm_up():
    kernel(np.ones(1))
"""
_START = """
import logging, math, sys
import numpy as np
from pierra_dist.support.compiled import is_ready, wait_until_ready
from toy.main import kernel
logging.basicConfig(level="INFO")
"""
_CALL = "print(kernel(np.array([3.0]))[0].values[0], 'numba' in sys.modules)"
LOADED, COMPILED = "6.0 False", "6.0 True"


class Toy:
    """An installed package with one kernel, and a home and a temporary folder of its own."""

    def __init__(self, root):
        self.root, self.beside = root, root / "toy" / "__pycache__"
        self.environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
        self.environment |= {"XDG_CACHE_HOME": str(root / "home"), "TMPDIR": str(root)}
        self.environment["PYTHONPATH"] = str(Path(__file__).parents[2])

    def run(self, program=_CALL, **variables):
        command, environment = [sys.executable, "-B", "-c", _START + program], self.environment | variables
        done = subprocess.run(command, capture_output=True, text=True, cwd=self.root, env=environment, timeout=120)
        assert done.returncode == 0, done.stderr
        self.log = done.stderr
        return done.stdout.strip()

    @property
    def files(self):
        return list(self.root.rglob("*.kernel"))


@pytest.fixture(scope="module")
def compiled_toy(tmp_path_factory):
    toy = Toy(tmp_path_factory.mktemp("compiled"))
    (toy.root / "toy").mkdir()
    for name, text in {"__init__": "", "parts": _PARTS, "main": _KERNEL}.items():
        (toy.root / "toy" / f"{name}.py").write_text(text)
    assert toy.run() == COMPILED
    assert "Compiling the toy" in toy.log
    return toy


@pytest.fixture
def toy(compiled_toy, tmp_path):
    shutil.copytree(compiled_toy.root / "toy", tmp_path / "toy")
    return Toy(tmp_path)


def test_a_later_process_needs_no_numba_but_may_use_it(toy):
    program = """
values = np.array([3.0, 4.0])
pair, _ = kernel(values, place=1)
print(type(pair).__name__, *pair, is_ready(kernel, 0), sys.getrefcount(values))
try:
    kernel(values, -1)
except IndexError as error:
    print(error, "numba" in sys.modules)
print(kernel(np.array([5, 1, 7], np.int64)[::2], 1)[0].values, kernel(values)[0].values, pair.values)
"""
    assert toy.run(program).splitlines() == ["Pair [8.] 2 True 2", "before the start False", "[14.] [6.] [8.]"]
    assert len(toy.files) == 2


def test_a_changed_constant_of_a_subroutine_is_noticed(toy):
    (toy.root / "toy" / "parts.py").write_text("# A comment changes nothing.\n" + _PARTS)
    assert toy.run("print(kernel.is_saved())") == "True"
    for changed in (_PARTS.replace("= 2", "= 20"), _PARTS.replace("* value", "+ value")):
        (toy.root / "toy" / "parts.py").write_text(changed)
        assert toy.run("print(kernel.is_saved())") == "False"


def test_a_damaged_file_is_replaced(toy):
    (file,) = toy.files
    sound = file.read_bytes()
    for damaged in (b"", sound[:-100], sound[:2000] + bytes([sound[2000] ^ 1]) + sound[2001:]):
        file.write_bytes(damaged)
        assert toy.run("print(kernel.is_saved())") == "False"
    assert [toy.run(), toy.run()] == [COMPILED, LOADED]


def test_folders_that_cannot_be_written_are_passed_over(toy):
    def block(folder):  # A file in its place keeps even the superuser from writing there.
        shutil.rmtree(folder, ignore_errors=True)
        folder.touch()

    where = "print(kernel.cache.writable)"
    assert toy.run(where, NUMBA_CACHE_DIR="chosen") == str(toy.root / "chosen" / "pierra")
    block(toy.beside)
    assert toy.run(where) == str(toy.root / "home" / "pierra")
    block(toy.root / "home")
    temporary = Path(toy.run(where))
    assert temporary.parent == toy.root
    temporary.chmod(0o777)  # Now anyone could have put code there.
    assert toy.run(f"print(is_ready(kernel, 5)); {_CALL}").splitlines() == ["False", COMPILED]
    assert "none of these folders can be written" in toy.log


def test_a_run_that_is_short_of_time_leaves_compiling_to_a_process_that_outlives_it(toy):
    shutil.rmtree(toy.beside)
    assert (
        toy.run("print(is_ready(kernel, math.inf), is_ready(kernel, 3), 'numba' in sys.modules)") == "True False False"
    )
    assert "in the background" in toy.log
    assert toy.run(f"assert wait_until_ready(kernel, 3, bool) and is_ready(kernel, 3)\n{_CALL}") == LOADED


def test_a_time_limit_is_kept_by_the_other_methods_while_the_searches_are_being_compiled(toy):
    """The test holds the locks of the processes that would compile, so none starts and none ever finishes."""
    program = """
from contextlib import ExitStack
from pierra_dist import *
from pierra_dist.kernels import depth_first, quadratic_tree, sdp
grid, random = grid_problem(6, 1, 2), np.random.default_rng(0)
sizes, factor = random.uniform(10, 99, 30), random.uniform(0, 9, (30, 3))
knapsack = Problem(Knapsack(sizes, 700), Ellipsoid.from_factor(sizes + 9, factor, np.ones(30)))
with ExitStack() as locks:
    for package in (depth_first, quadratic_tree, sdp):
        locks.enter_context(kernel.cache.locked(package.__name__))
    results = [solve(grid, time_limit=100), PreparedNetwork(grid).solve(0, 35, time_limit=100)]
    results.append(solve(knapsack, time_limit=100, callback=lambda progress: progress.iterations))
    results.append(solve(grid_problem(15, 1, 9), screening=False, time_limit=2))
print([result.status for result in results[:2]], results[3].status, results[3].iterations, "numba" in sys.modules)
assert not any({"search", "quadratic_tree"} & verify(result).steps.keys() for result in results)
"""
    found = toy.run(program, NUMBA_CACHE_DIR="empty", PIERRA_SEARCH="1")
    assert found == "['optimal', 'optimal'] time_limit 0 False"
    assert "Compiling the search for routes in the background" in toy.log
    assert "Compiling the search for 0/1 programs in the background" in toy.log


def test_an_interrupt_at_any_moment_of_a_kernel_is_only_an_interrupt(toy):
    program = """
import signal
values, caught = np.ones(1), 0
kernel(values)
signal.signal(signal.SIGALRM, signal.default_int_handler)
for microseconds in range(1, 500):
    try:
        signal.setitimer(signal.ITIMER_REAL, microseconds / 1e6)
        while True:
            kernel(values)
    except KeyboardInterrupt:
        caught += 1
print(caught)
"""
    assert toy.run(program) == "499"


def test_signatures_tell_apart_exactly_what_numba_does():
    from numba import typeof

    matrix, frozen = np.zeros((3, 3)), np.zeros(3)
    frozen.flags.writeable = False
    unaligned = np.zeros(25, np.uint8)[1:].view(float)
    records = [np.zeros(1, [(name, float)])[0] for name in "ab"]
    values = [matrix, matrix.T, matrix[:1], matrix[:, :2], matrix[0], matrix[:, 0], frozen, unaligned, *records]
    values += [np.zeros(3, kind) for kind in (float, np.float32, int, np.int32, np.uint32, bool)]
    values += [1, np.int64(1), np.int32(1), 1.0, np.float64(1), np.float32(1), True, np.True_, None]
    values += [(1, 2), (1, 2.0), (frozen, 1), (matrix[0], 1), [1], [1.0]]
    for one in values:
        for other in values:
            assert (signature([one]) == signature([other])) == (typeof(one) == typeof(other)), (one, other)


def test_pierra_compile_readies_every_kernel_for_real_problems(pierra):
    """If this fails, a folder of kernels lacks a `warm_up`, or that uses other types than a solve does."""
    assert "kernels ready" in pierra("compile").out
    kernels = compile_all("pierra_dist.kernels")
    package = Path(__file__).parents[2] / "pierra_dist"
    assert len(kernels) == sum(file.read_text().count("\n@compiled(") for file in package.rglob("*.py"))
    before = [set(kernel.versions) for kernel in kernels]
    assert pierra("solve --grid 12 --omega 3 --json").result["status"] == "optimal"
    assert pierra("kmedian distances.csv --k 3 --cv 0.3 --json").result["status"] == "optimal"
    assert [set(kernel.versions) for kernel in kernels] == before


def test_a_file_that_ends_too_soon_is_not_reported_as_an_interrupt(pierra, monkeypatch):
    monkeypatch.setattr("pierra_dist.cli.commands.compile.compile_all", lambda package: pickle.loads(b""))
    outcome = pierra("compile")
    assert (outcome.status, "EOFError" in outcome.err) == (1, True)
