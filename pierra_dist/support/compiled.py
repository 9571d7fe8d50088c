"""Kernels: functions that Numba compiles when they are first called, and whose machine code later processes load.

A kernel is compiled for each combination of argument types that it meets. To have that done ahead of time, by
`pierra compile` or in the background, some module of the kernel's folder must have a function `warm_up()` that calls
the kernel on a tiny input with each such combination.

The machine code is kept in NUMBA_CACHE_DIR if that is set, and otherwise beside the source. If that place cannot be
written, the user's cache folder is tried, and then the temporary folder.
"""

import importlib
import inspect
import logging
import math
import os
import pkgutil
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cached_property, update_wrapper
from pathlib import Path
from typing import Any, Generic, ParamSpec, TypeVar, cast

import numpy as np

from pierra_dist.support.machine_code import keys, linker
from pierra_dist.support.machine_code.cache import Cache

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")

log = logging.getLogger(__name__)

plain_int = cast(Callable[[int], int], np.intp)
plain_bool = cast(Callable[[bool], bool], np.bool_)
"""Numba compiles a subroutine again for each constant that it is called with. Wrap the constant in one of these."""

_AMPLE_SECONDS = 300
"""A run with this much time left waits for the compiler, which takes a minute or so."""

_kernels: list["Kernel[..., Any]"] = []
_options: dict[Callable[..., Any], dict[str, Any]] = {}
"""Numba's options for each kernel and subroutine."""
_started_packages: set[str] = set()
"""The folders of kernels for which this process has asked for a compilation in the background."""
_ready_packages: set[str] = set()
_clock: ContextVar[Callable[[], float]] = ContextVar("clock", default=lambda: math.inf)


class Kernel(Generic[Arguments, Returned]):
    """A function that runs as machine code without the GIL."""

    def __init__(self, function: Callable[Arguments, Returned], announced: str) -> None:
        update_wrapper(self, function)
        self.interpreted = function
        """The same function in plain Python, for work that is too small to repay compiling."""
        self.name = f"{function.__module__}.{function.__name__}"
        self.package = function.__module__.rpartition(".")[0]
        self.announced = announced
        self.versions: dict[keys.Signature, Callable[..., Returned]] = {}
        """The machine code that this process has loaded, by the types of the arguments."""
        self._count = function.__code__.co_argcount
        self._lock, self._is_saved = threading.Lock(), False

    def __call__(self, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Returned:
        arguments: Sequence[Any] = args
        if kwargs or len(args) != self._count:
            bound = inspect.signature(self.interpreted).bind(*args, **kwargs)
            bound.apply_defaults()
            arguments = bound.args
        return self.version_for(*arguments)(*arguments)

    def version_for(self, *arguments: Any) -> Callable[..., Returned]:
        """The machine code for arguments like these. It does not check their types, and crashes on any others."""
        types = keys.signature(arguments)
        return self.versions.get(types) or self._load(types, arguments)

    def __reduce__(self) -> str:
        return self.interpreted.__name__

    @property
    def cache(self) -> Cache:
        return Cache.near(Path(self.interpreted.__code__.co_filename))

    def is_saved(self) -> bool:
        """Whether the cache has machine code for this kernel."""
        self._is_saved = self._is_saved or self.cache.has_any(self._prefix)
        return self._is_saved

    @cached_property
    def _prefix(self) -> str:
        return f"{self.name}-{keys.code_key(self.interpreted, _options)}"

    def _load(self, types: keys.Signature, arguments: Sequence[Any]) -> Callable[..., Returned]:
        with self._lock:
            if types not in self.versions:
                cache, name = self.cache, f"{self._prefix}-{keys.signature_key(types)}"
                self.versions[types] = self._saved(cache, name) or self._compiled(cache, name, arguments)
            return self.versions[types]

    def _saved(self, cache: Cache, name: str) -> Callable[..., Returned] | None:
        try:
            return None if (code := cache.read(name)) is None else linker.link(code, self.interpreted)
        except Exception:
            log.debug("The saved code of %s cannot be loaded.", self.name, exc_info=True)
            return None

    def _compiled(self, cache: Cache, name: str, arguments: Sequence[Any]) -> Callable[..., Returned]:
        if os.environ.get("NUMBA_DISABLE_JIT", "0") != "0":
            return self.interpreted
        if self.announced:
            log.info("Compiling %s. This can take a minute, and later runs use the saved code.", self.announced)
        with cache.locked(self.name):
            if saved := self._saved(cache, name):  # Another process has compiled it in the meantime.
                return saved
            from pierra_dist.support.machine_code import compiler

            dispatcher: Callable[..., Returned] = compiler.compile_for(self.interpreted, arguments, _options)
            try:
                code = compiler.object_code(dispatcher)
                linked = linker.link(code, self.interpreted)
                cache.write(name, code)
            except Exception as error:
                log.warning("The compiled code of %s cannot be saved for later runs: %s", self.name, error)
                return dispatcher
            return linked


def is_ready(kernel: Kernel[..., Any], seconds_left: float) -> bool:
    """Whether a run with so much time left should call this kernel, and the others of its folder. It never waits.

    If they have yet to be compiled and time is short, the answer is no. A background process then compiles them, and
    the answer turns to yes when it is done. It may outlive this process, so that short runs still fill the cache.
    """
    if seconds_left >= _AMPLE_SECONDS or (package := kernel.package) in _ready_packages:
        return True
    if package in _started_packages and _is_being_compiled(kernel):
        return False
    if all(each.versions or each.is_saved() for each in _kernels if each.package == package):
        _ready_packages.add(package)
    elif package not in _started_packages:
        _started_packages.add(package)
        _compile_in_background(kernel)
    return package in _ready_packages


def wait_until_ready(kernel: Kernel[..., Any], seconds_left: float, stopped: Callable[[], object]) -> bool:
    """Wait for a kernel that a run cannot do without. Returns False if the run is `stopped` first."""
    while not is_ready(kernel, seconds_left) and _is_being_compiled(kernel):
        if stopped():
            return False
        time.sleep(0.05)
    return True


@contextmanager
def within(seconds_left: Callable[[], float]) -> Iterator[None]:
    """Make `time_left` return this run's remaining seconds, for code that has no access to the run's settings."""
    token = _clock.set(seconds_left)
    try:
        yield
    finally:
        _clock.reset(token)


def time_left() -> float:
    return _clock.get()()


def compile_all(package: str) -> list[Kernel[..., Any]]:
    """Import every module of a package and run its `warm_up`, if it has one. Returns the package's kernels."""
    found = pkgutil.walk_packages(importlib.import_module(package).__path__, f"{package}.")
    for module in [importlib.import_module(each.name) for each in found]:
        if (warm_up := getattr(module, "warm_up", None)) and warm_up.__module__ == module.__name__:
            warm_up()
    return [kernel for kernel in _kernels if kernel.name.startswith(f"{package}.")]


def _is_being_compiled(kernel: Kernel[..., Any]) -> bool:
    with kernel.cache.locked(kernel.package, patience=0) as descriptors:
        return descriptors is None


def _compile_in_background(kernel: Kernel[..., Any]) -> None:
    """Start a process that compiles the kernel's folder, and that holds the folder's lock until it ends."""
    cache, package, title = kernel.cache, kernel.package, kernel.announced or kernel.name
    if cache.writable is None:
        log.warning("There is no folder in which to keep the compiled code of %s. Set NUMBA_CACHE_DIR.", title)
        return
    if kernel.announced:
        log.info("Compiling %s in the background, for about a minute. This run goes on without it.", title)
    program = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import compile_all; compile_all({package!r})"
    with cache.locked(package, patience=0) as descriptors:
        if descriptors is None:  # Another run has started that process.
            return
        try:
            process = subprocess.Popen(
                [sys.executable, "-c", program, *map(str, sys.path)],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                pass_fds=descriptors,
                start_new_session=True,
            )
        except OSError as error:
            log.warning("No process could be started to compile %s: %s. Run 'pierra compile'.", title, error)
        else:
            threading.Thread(target=process.wait, name="pierra-compile", daemon=True).start()


def searches_are_enabled() -> bool:
    """PIERRA_SEARCH=0 turns the compiled searches off, for a machine that would compile them anew in every process."""
    return os.environ.get("PIERRA_SEARCH") != "0"


def compiled(
    *, fastmath: Collection[str] = (), announced: str = ""
) -> Callable[[Callable[Arguments, Returned]], Kernel[Arguments, Returned]]:
    """Make a function a kernel that Python calls. `fastmath` names the LLVM flags that may change its rounding.

    Division by zero gives an infinity or NaN, as in NumPy. If compiling takes long, give the name under which it is
    `announced` to the user.
    """

    def decorate(function: Callable[Arguments, Returned]) -> Kernel[Arguments, Returned]:
        _options[function] = {"fastmath": set(fastmath) or False}
        _kernels.append(kernel := Kernel(function, announced))
        return kernel

    return decorate


def subroutine(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Let kernels call this function. Called from Python, it stays plain Python."""
    _options[function] = {"_nrt": True}
    return function


def lean_subroutine(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """A subroutine that neither makes nor returns an array or a list. It counts no references, which is faster."""
    _options[function] = {"_nrt": False}
    return function
