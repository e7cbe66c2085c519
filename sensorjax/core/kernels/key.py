"""The key of a kernel in the cache: a digest of everything that its machine code depends on.

Numba freezes each global that compiled code reads. Such a constant may come from any file, or be
worked out from others, so the key holds its value.
"""

import functools
import hashlib
import importlib.metadata
import inspect
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import config
from numba.core.dispatcher import Dispatcher

from sensorjax.core.kernels.signature import annotations, in_full, is_named_tuple

_COMPILER_FILES = ("compiled.py", "intrinsics.py", "signature.py")
"""The files in this folder that shape the code of every kernel."""

_NUMBA_SETTINGS = ("BOUNDSCHECK", "OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT")


def key_of(dispatcher: Any) -> str:
    """Return the key as hexadecimal digits. It raises `OSError` if a source cannot be read."""
    kernel = dispatcher.py_func
    functions = [kernel, *(callee.py_func for callee in subroutines_of(kernel))]

    digest = hashlib.sha256()
    source_files = {Path(__file__).with_name(name) for name in _COMPILER_FILES}
    source_files.update(Path(inspect.getfile(function)) for function in functions)
    for source_file in sorted(source_files):
        digest.update(source_file.read_bytes())

    for function in dict.fromkeys(functions):
        argument_types = [in_full(hint) for hint in annotations(function)]
        constants = [(name, _frozen(value)) for name, value in _globals_of(function)]
        digest.update(repr((function.__qualname__, argument_types, constants)).encode())

    processor = dispatcher.targetctx.codegen().magic_tuple()
    settings = [getattr(config, name, None) for name in _NUMBA_SETTINGS]
    digest.update(repr((processor, settings, _versions())).encode())
    return digest.hexdigest()


def subroutines_of(function: Callable[..., object]) -> list[Dispatcher]:
    """List the subroutines that `function` reaches, each after those that it calls."""
    subroutines = []
    for _, callee in _globals_of(function):
        if isinstance(callee, Dispatcher):
            subroutines.extend(subroutines_of(callee.py_func))
            subroutines.append(callee)
    return subroutines


def _globals_of(function: Callable[..., object]) -> Iterator[tuple[str, object]]:
    """Yield each global that `function` may read, also through a module, as in `bits.WORD`."""
    names = _names_in(function.__code__)
    for name in names:
        if name not in function.__globals__:
            continue
        value = function.__globals__[name]
        if not isinstance(value, ModuleType):
            yield name, value
        elif _is_ours(value, function):
            members = vars(value)
            yield from ((member, members[member]) for member in names if member in members)


def _is_ours(module: ModuleType, function: Callable[..., object]) -> bool:
    """Whether a module is in the function's own package. The others are known by their versions."""
    return module.__name__.partition(".")[0] == function.__module__.partition(".")[0]


def _names_in(code: CodeType) -> list[str]:
    """List the globals and attributes that some code names, with those of its inner functions."""
    names = list(code.co_names)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            names += _names_in(constant)
    return names


def _frozen(value: Any) -> object:
    """Describe a global in a way that is exact, and the same in every process."""
    if isinstance(value, np.ndarray):
        return value.dtype.str, value.shape, value.tobytes()
    if isinstance(value, tuple):
        return getattr(value, "_fields", None), [_frozen(member) for member in value]
    if isinstance(value, type) and is_named_tuple(value):
        return in_full(value)
    if callable(value):  # a subroutine, an intrinsic, or a conversion such as `np.int64`
        return getattr(value, "__name__", None)
    return repr(value)


@functools.cache
def _versions() -> tuple[str, ...]:
    try:
        own_version = importlib.metadata.version("sensorjax")
    except importlib.metadata.PackageNotFoundError:  # it runs from a folder of sources
        own_version = "unknown"
    return own_version, sys.version, numba.__version__, llvmlite.__version__, np.__version__
