"""What a piece of machine code depends on: the kernel's source, the types of its arguments, and the platform."""

import hashlib
import os
import sys
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from functools import cache
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from pierra_dist.support.machine_code import linker

_C_ORDER, _F_ORDER, _WRITABLE = 0x1, 0x2, 0x400
_LAYOUTS = [flags & (_WRITABLE | (_C_ORDER if flags & _C_ORDER else _F_ORDER)) for flags in range(0x800)]
"""For each value of an array's flags, those that Numba tells apart."""
_SCALARS: dict[type, np.dtype[Any]] = {kind: np.dtype(kind) for kind in (bool, int, float, complex)}
_NUMBA_SETTINGS = ("CPU_NAME", "CPU_FEATURES", "ENABLE_AVX", "OPT", "BOUNDSCHECK", "DEBUGINFO")

Signature = tuple[Hashable, ...]


def signature(values: Iterable[Any]) -> Signature:
    """The types of these values, as exactly as Numba sees them. Machine code trusts its arguments to match."""
    return tuple(
        [
            (value.dtype, value.ndim, _LAYOUTS[value.flags.num & 0x7FF])
            if type(value) is np.ndarray
            else _SCALARS[type(value)]
            if type(value) in _SCALARS
            else _type_of(value)
            for value in values
        ]
    )


def _type_of(value: Any) -> Hashable:
    if isinstance(value, tuple):
        return type(value), signature(value)
    if isinstance(value, np.ndarray):
        return signature([value.view(np.ndarray)])[0]
    if isinstance(value, np.generic):
        return value.dtype
    if isinstance(value, list):
        return list, signature(value[:1])
    if value is None:
        return "none"
    raise TypeError(f"a kernel takes numbers, arrays, tuples and lists, but not {type(value).__name__}")


def signature_key(types: Signature) -> str:
    return _digest(_describe_types(types))[:8]


def code_key(kernel: Callable[..., Any], options: Mapping[Callable[..., Any], Mapping[str, Any]]) -> str:
    """A digest of the platform, the kernel, and all the subroutines and constants that the kernel can reach.

    `options` holds the compiler's options for the kernel and for each subroutine.
    """
    parts, functions = [_platform()], [kernel]
    for function in functions:  # The list grows as subroutines are met.
        assert isinstance(function, FunctionType)
        codes = list(_nested(function.__code__))
        parts += [_describe(tuple(options[function].items())), *(repr(_instructions(code)) for code in codes)]
        for value in _referenced(function, sorted({name for code in codes for name in code.co_names})):
            parts.append(_describe(value))
            if isinstance(value, FunctionType) and value in options and value not in functions:
                functions.append(value)
    return _digest("\n".join(parts))[:20]


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _instructions(code: CodeType) -> object:
    return code.co_code, code.co_argcount, code.co_names, [_describe(constant) for constant in code.co_consts]


def _referenced(function: FunctionType, names: list[str]) -> Iterator[object]:
    """The values that Numba freezes into the function. A name may also be an attribute of a module that it uses."""
    yield from function.__defaults__ or ()
    yield from (cell.cell_contents for cell in function.__closure__ or ())
    for value in (function.__globals__[name] for name in names if name in function.__globals__):
        yield value
        if isinstance(value, ModuleType) and value is not np:
            yield from (vars(value)[name] for name in names if name in vars(value))


def _describe(value: Any) -> str:
    """Text that changes with the value, but not from one process to the next."""
    if isinstance(value, np.ndarray):
        return f"{value.dtype} {value.shape} {value.tobytes().hex()}"
    if isinstance(value, tuple):
        return str([_describe(each) for each in value])
    if isinstance(value, set | frozenset):
        return str(sorted(_describe(each) for each in value))
    if isinstance(value, CodeType):
        return value.co_name
    if hasattr(value, "__name__"):
        fields = getattr(value, "_fields", None), getattr(value, "_field_defaults", None)
        return f"{getattr(value, '__module__', None)} {value.__name__} {fields}"
    return repr(value)


def _describe_types(types: Any) -> str:
    return str([_describe_types(each) for each in types]) if isinstance(types, tuple) else _describe(types)


@cache
def _platform() -> str:
    numba_version = (linker.numba_folder() / "_version.py").read_text()
    settings = [os.environ.get(f"NUMBA_{name}") for name in _NUMBA_SETTINGS]
    versions = linker.FORMAT, sys.implementation.cache_tag, getattr(sys, "abiflags", ""), np.__version__, numba_version
    return repr([versions, settings, linker.processor()])


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()
