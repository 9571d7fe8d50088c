"""Compile loops with Numba when they are first called, and keep the machine code for later processes.

Numba keeps it in the folder NUMBA_CACHE_DIR if that is set, or else beside the source, or in the user's cache folder
if the installation is read-only. It notices changes only to the file of the compiled function itself, so a function
and the subroutines that it calls must share a file.
"""

import threading
from collections.abc import Callable, Collection
from functools import update_wrapper
from typing import Any, Generic, ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")

_lock = threading.Lock()
_unregistered: list[Callable[..., Any]] = []


class Kernel(Generic[Arguments, Returned]):
    """A function that runs as machine code without the GIL. Numba is imported only at its first call."""

    def __init__(self, function: Callable[Arguments, Returned], fastmath: Collection[str]) -> None:
        update_wrapper(self, function)
        self.interpreted = function
        """The same function in plain Python, for work that is too small to repay loading Numba."""
        self._fastmath = set(fastmath)
        self._machine_code: Callable[Arguments, Returned] | None = None

    def __call__(self, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Returned:
        return (self._machine_code or self._load())(*args, **kwargs)

    def __reduce__(self) -> str:
        return self.interpreted.__name__

    def _load(self) -> Callable[Arguments, Returned]:
        import numba.extending

        options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": self._fastmath or False}
        with _lock:
            while _unregistered:
                numba.extending.register_jitable(error_model="numpy")(_unregistered.pop())
            if self._machine_code is None:
                try:
                    self._machine_code = numba.njit(cache=True, **options)(self.interpreted)
                except RuntimeError:  # No folder at all can be written, so each process compiles for itself.
                    self._machine_code = numba.njit(**options)(self.interpreted)
            return self._machine_code


def compiled(
    *, fastmath: Collection[str] = ()
) -> Callable[[Callable[Arguments, Returned]], Kernel[Arguments, Returned]]:
    """Make a function a kernel that Python calls. `fastmath` names the LLVM flags that may change its rounding.

    Division by zero gives an infinity or NaN, as in NumPy.
    """
    return lambda function: Kernel(function, fastmath)


def subroutine(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Let kernels call this function. Called from Python, it stays plain Python."""
    with _lock:
        _unregistered.append(function)
    return function
