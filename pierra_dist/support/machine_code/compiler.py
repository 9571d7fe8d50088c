"""The only module that imports Numba."""

import threading
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numba.extending

from pierra_dist.support.machine_code.linker import ObjectCode

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}

_lock = threading.Lock()
_registered: set[Callable[..., Any]] = set()


def compile_for(
    kernel: Callable[..., Any], arguments: Sequence[Any], options: Mapping[Callable[..., Any], Mapping[str, Any]]
) -> Any:
    """Numba's dispatcher for the kernel, compiled for the types of these arguments.

    `options` holds Numba's options for each kernel and each subroutine.
    """
    with _lock:
        for function in set(options) - _registered:
            numba.extending.register_jitable(**_OPTIONS, **options[function])(function)
            _registered.add(function)
    dispatcher: Any = numba.njit(**_OPTIONS, **options[kernel])(kernel)
    dispatcher.compile(tuple(numba.typeof(argument) for argument in arguments))
    return dispatcher


def object_code(dispatcher: Any) -> ObjectCode:
    (compiled,) = dispatcher.overloads.values()
    if compiled.library.has_dynamic_globals:
        raise ValueError("it holds an address in this process, such as that of a large global array")
    _, _, (image, _) = compiled.library.serialize_using_object_code()
    names = compiled.fndesc.llvm_cpython_wrapper_name, compiled.fndesc.env_name
    return ObjectCode(image, *names, list(compiled.environment.consts))
