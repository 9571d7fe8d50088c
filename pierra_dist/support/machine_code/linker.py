"""Turn object code that Numba made into a Python function, without importing Numba.

The code calls Python's C interface and the helpers in three of Numba's extension modules, which load in a millisecond
on their own. This module gives it the same symbols as Numba would. If a release of Numba moves them, `link` raises an
error, and kernels then run through Numba itself.
"""

import builtins
import ctypes
import itertools
import pickle
import sys
import threading
from collections.abc import Callable
from functools import cache
from importlib import machinery, util
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

FORMAT = 1
"""Raise this when `ObjectCode` or its meaning changes, so that older files are passed over."""

_FOR_UNPICKLING = {"loads": cache(pickle.loads), "new_tuple": tuple.__new__, "type": type, "tuple": tuple}
"""The objects that unpickle.ll uses."""

_lock, _numbers = threading.Lock(), itertools.count()


class ObjectCode(NamedTuple):
    """A kernel that is compiled for one signature."""

    image: bytes
    entry: str
    """The symbol of the function that takes and returns Python objects."""
    environment: str
    """The symbol of the variable through which that function finds its `constants`."""
    constants: list[Any]


def link(code: ObjectCode, function: Callable[..., Any]) -> Callable[..., Any]:
    """The compiled form of `function`. It stays in memory until the process ends."""
    with _lock:
        llvm, dynfunc = _llvm(), _extension("_dynfunc")
        builder = llvm.JITLibraryBuilder().add_object_img(code.image).add_current_process()
        builder.add_ir(Path(__file__).with_name("unpickle.ll").read_text("ascii"))
        for name, address in _symbols().items():
            builder.import_symbol(name, address)
        library = builder.export_symbol(code.entry).export_symbol(code.environment).link(_jit(), f"k{next(_numbers)}")
        library.detach()
    environment = dynfunc.Environment(function.__globals__)
    environment.consts.extend(code.constants)
    ctypes.c_void_p.from_address(library[code.environment]).value = id(environment)
    module, entry = sys.modules[function.__module__], library[code.entry]
    linked: Callable[..., Any] = dynfunc.make_function(module, function.__name__, "", entry, environment, ())
    return linked


def processor() -> tuple[str, str, str]:
    llvm = _llvm()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot list them on every system.
        features = ""
    return llvm.get_process_triple(), llvm.get_host_cpu_name(), features


@cache
def numba_folder() -> Path:
    spec = util.find_spec("numba")
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError("No module named 'numba'", name="numba")
    return Path(spec.origin).parent


def _llvm() -> Any:
    import llvmlite.binding

    return llvmlite.binding


@cache
def _jit() -> Any:
    llvm = _llvm()
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm.create_lljit_compiler(suppress_errors=True)


@cache
def _symbols() -> dict[str, int]:
    runtime = _extension("core.runtime._nrt_python")
    runtime.memsys_use_cpython_allocator()
    helpers = _extension("_helperlib").c_helpers | _extension("_dynfunc").c_helpers
    symbols = {f"numba_{name}": address for name, address in helpers.items() if name != "unpickle"}
    symbols |= {name if name[0] == "_" else f"NRT_{name}": address for name, address in runtime.c_helpers.items()}
    symbols |= {f"pierra_{name}": id(value) for name, value in _FOR_UNPICKLING.items()}
    # To Numba's code, such a symbol is the class itself. To C it is a pointer to the class.
    errors = (kind for kind in vars(builtins).values() if isinstance(kind, type) and issubclass(kind, BaseException))
    return symbols | {f"PyExc_{kind.__name__}": id(kind) for kind in errors} | {"_Py_NoneStruct": id(None)}


@cache
def _extension(name: str) -> ModuleType:
    """Load one of Numba's extension modules, but not the packages that hold it."""
    full_name = f"numba.{name}"
    if "numba" in sys.modules:
        return __import__(full_name, fromlist=["*"])
    spec = machinery.PathFinder.find_spec(full_name, [str(numba_folder().joinpath(*name.split(".")[:-1]))])
    if spec is None or spec.loader is None:
        raise ImportError(f"this release of Numba has no module {full_name}")
    module = util.module_from_spec(spec)
    spec.loader.exec_module(module)
    sys.modules.pop(full_name, None)  # A later import of Numba must still make it an attribute of its package.
    return module
