"""Sequential code, compiled by Numba once for an installation and for all sizes.

Mark a function `@kernel` if Python calls it, and `@subroutine` if only compiled code does. Its
annotations give its one signature: `int`, `float`, `bool`, a NumPy scalar type, a jaxtyping array
of one dtype (C-contiguous and writable), or a `NamedTuple` of those.

Compiled code may not allocate, recurse or call NumPy: the caller passes every array. That keeps
compiling short. It runs without Python's lock and hears no signal, so give it a bounded piece of
work. Indices are checked only under `NUMBA_BOUNDSCHECK=1`, as in the tests.
"""

import contextlib
import functools
import gc
import hashlib
import inspect
import logging
import pickle
import sys
import threading
import typing
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, ParamSpec, TypeVar, cast

import numba
import numpy as np
from numba.core import caching, compiler, config, serialize, types
from numba.core.dispatcher import Dispatcher

from sensorjax.core.deadline import clock_paused
from sensorjax.core.kernels import cache

P = ParamSpec("P")
R = TypeVar("R")

# Without reference counts (`_nrt`), kernels compile and run about twice as fast.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "_nrt": False,
    "no_cfunc_wrapper": True,
}

KERNELS: list["Kernel"] = []
"""Those of every module that has been imported."""
_compiling = threading.Lock()


def subroutine(function: Callable[P, R]) -> Callable[P, R]:
    """Compile `function` into each kernel that calls it. Each call adds to the compile time."""
    njit: Any = numba.njit  # its stub lacks these options
    return njit(**_OPTIONS, no_cpython_wrapper=True, forceinline=True)(function)


def kernel(function: Callable[P, R]) -> Callable[P, R]:
    """On its first call, load `function` from the cache, or compile it and store it there."""
    KERNELS.append(compiled := Kernel(function))
    return cast("Callable[P, R]", compiled)


class Kernel:
    def __init__(self, function: Callable[..., object]) -> None:
        functools.update_wrapper(self, function)
        self.function = function
        self._dispatcher: Dispatcher | None = None

    def __call__(self, *arguments: object) -> object:
        return (self._dispatcher or self.prepare())(*arguments)

    def prepare(self) -> Dispatcher:
        with _compiling:
            if self._dispatcher is None:
                self._dispatcher = _load_or_compile(self.function)
        return self._dispatcher


def _load_or_compile(function: Callable[..., object]) -> Dispatcher:
    dispatcher: Any = numba.njit(**_OPTIONS)(function)
    callees = _callees(function)
    signature = _signature(function)
    path = _entry_path(dispatcher, [function, *(callee.py_func for callee in callees)])
    if (stored := None if path is None else cache.read_entry(path)) is not None:
        dispatcher._cache = _Stored(stored)
        dispatcher.compile(signature)
    else:
        _announce(path is not None)
        with clock_paused(), _without_collection():
            for callee in callees:
                if not callee.signatures:
                    callee.compile(_signature(callee.py_func))
                    callee.disable_compile()
            dispatcher._cache = _Storing(path)
            dispatcher.compile(signature)
    dispatcher.disable_compile()
    return dispatcher


@contextlib.contextmanager
def _without_collection() -> Iterator[None]:
    """Compiling makes many objects, on which Python's collector would spend a fifth of the time."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


# Numba's own cache is placed by a global setting, misses edits to subroutines in other files, and
# crashes on a damaged file. These two take its place, through the same two methods.
class _Stored(caching.NullCache):
    def __init__(self, content: bytes) -> None:
        self.content = content

    def load_overload(self, sig: object, target_context: object) -> Any:
        return compiler.CompileResult._rebuild(target_context, *pickle.loads(self.content))


class _Storing(caching.NullCache):
    def __init__(self, path: Path | None) -> None:
        self.path = path

    def save_overload(self, sig: object, cres: compiler.CompileResult) -> None:
        if self.path is not None:
            cache.write_entry(self.path, serialize.dumps(cres._reduce()))


def _entry_path(dispatcher: Any, functions: list[Callable[..., object]]) -> Path | None:
    """A name that changes with anything that the machine code depends on."""
    if (folder := cache.cache_folder()) is None or not cache.is_private(folder / "kernels"):
        return None
    digest = hashlib.sha256()
    try:
        for name in sorted({__file__, *map(inspect.getfile, functions)}):
            digest.update(Path(name).read_bytes())
    except OSError:  # frozen or zipped, so an upgrade could not be told
        return None
    settings: Any = config
    facts = (
        [_layout(hint) for hint in _parameters(functions[0])],
        dispatcher.targetctx.codegen().magic_tuple(),
        (sys.version, numba.__version__, np.__version__, settings.BOUNDSCHECK),
    )
    digest.update(repr(facts).encode())
    return folder / "kernels" / f"{functions[0].__name__.strip('_')}-{digest.hexdigest()[:24]}"


@functools.cache
def _announce(cached: bool) -> None:
    logging.getLogger("sensorjax").warning(
        "sensorjax is compiling its solver, which takes some seconds outside any time limit. %s",
        "Later runs will not wait."
        if cached
        else "To keep it for later runs, set SENSORJAX_CACHE to a folder that only you can write.",
    )


def _callees(function: Callable[..., object]) -> list[Dispatcher]:
    """The subroutines that `function` reaches, each after those that it calls."""
    found = []
    for name in function.__code__.co_names:
        if isinstance(callee := function.__globals__.get(name), Dispatcher):
            found += [*_callees(callee.py_func), callee]
    return found


def _parameters(function: Callable[..., object]) -> list[type]:
    return [hint for name, hint in typing.get_type_hints(function).items() if name != "return"]


def _signature(function: Callable[..., object]) -> tuple[types.Type, ...]:
    return tuple(map(_numba_type, _parameters(function)))


def _numba_type(hint: Any) -> Any:
    if hasattr(hint, "_fields"):
        return types.BaseTuple.from_types([_numba_type(h) for h in _parameters(hint)], hint)
    if hasattr(hint, "dims"):
        return types.Array(numba.from_dtype(np.dtype(hint.dtypes[0])), len(hint.dims), "C")
    return numba.from_dtype(np.dtype(hint))


def _layout(hint: Any) -> object:
    if hasattr(hint, "_fields"):
        return hint.__module__, hint.__name__, hint._fields, list(map(_layout, _parameters(hint)))
    return str(_numba_type(hint))
