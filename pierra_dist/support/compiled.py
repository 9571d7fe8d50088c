"""Compile loops with Numba when they are first called, and keep the machine code for later processes.

Numba keeps it in the folder NUMBA_CACHE_DIR if that is set, or else beside the source, or in the user's cache folder
if the installation is read-only. A kernel and the subroutines that it calls must lie in one folder.
"""

import hashlib
import logging
import os
import threading
from collections.abc import Callable, Collection
from functools import update_wrapper
from pathlib import Path
from typing import Any, Generic, ParamSpec, TypeVar, cast

import numpy as np

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")

log = logging.getLogger(__name__)

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}

plain_int = cast(Callable[[int], int], np.intp)
plain_bool = cast(Callable[[bool], bool], np.bool_)
"""Numba compiles a subroutine again for each constant that it is called with. These two make a constant a variable."""

_lock = threading.Lock()
_unregistered: list[tuple[Callable[..., Any], bool]] = []
_subroutine_files: set[Path] = set()


class Kernel(Generic[Arguments, Returned]):
    """A function that runs as machine code without the GIL. Numba is imported only at its first call."""

    def __init__(self, function: Callable[Arguments, Returned], fastmath: Collection[str], announced: str) -> None:
        update_wrapper(self, function)
        self.interpreted = function
        """The same function in plain Python, for work that is too small to repay loading Numba."""
        self._fastmath, self._announced = set(fastmath), announced
        self._machine_code: Callable[Arguments, Returned] | None = None

    def __call__(self, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Returned:
        return (self._machine_code or self._load())(*args, **kwargs)

    def __reduce__(self) -> str:
        return self.interpreted.__name__

    def _load(self) -> Callable[Arguments, Returned]:
        import numba.extending

        options: dict[str, Any] = _OPTIONS | {"fastmath": self._fastmath or False}
        with _lock:
            while _unregistered:
                function, allocates = _unregistered.pop()
                numba.extending.register_jitable(**_OPTIONS, _nrt=allocates)(function)
            if self._machine_code is None:
                # Numba would miss a change to a subroutine in another file, but it files machine code by this name.
                self.interpreted.__qualname__ += f"_{self._digest()}"
                try:
                    self._machine_code = numba.njit(cache=True, **options)(self.interpreted)
                except RuntimeError:  # No folder at all can be written, so each process compiles for itself.
                    self._machine_code = numba.njit(**options)(self.interpreted)
                if self._announced:
                    _announce_compiling(self._machine_code, self._announced)
            return self._machine_code

    def _digest(self) -> str:
        folder = Path(self.interpreted.__code__.co_filename).parent
        files = sorted(file for file in _subroutine_files if file.parent == folder and file.is_file())
        return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:16]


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
    return lambda function: Kernel(function, fastmath, announced)


def subroutine(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Let kernels call this function. Called from Python, it stays plain Python."""
    return _note(function, allocates=True)


def lean_subroutine(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """A subroutine that neither makes nor returns an array or a list. It counts no references, which is faster."""
    return _note(function, allocates=False)


def _note(function: Callable[Arguments, Returned], allocates: bool) -> Callable[Arguments, Returned]:
    with _lock:
        _unregistered.append((function, allocates))
        _subroutine_files.add(Path(function.__code__.co_filename))
    return function


def _announce_compiling(dispatcher: object, name: str) -> None:
    from numba.core import event

    class Announcer(event.Listener):
        def on_start(self, started: Any) -> None:
            if started.data["dispatcher"] is dispatcher:
                log.info("Compiling %s. This can take half a minute, and later runs use the saved code.", name)

        def on_end(self, ended: Any) -> None:
            pass

    event.register("numba:compile", Announcer())
