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

_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "_nrt": False,  # without reference counts, kernels compile and run about twice as fast
    "no_cfunc_wrapper": True,
}

KERNELS: list["Kernel"] = []
"""The kernels of every module that has been imported."""

_compile_lock = threading.Lock()


def kernel(function: Callable[P, R]) -> Callable[P, R]:
    """On its first call, load `function` from the cache, or compile it and store it there."""
    compiled = Kernel(function)
    KERNELS.append(compiled)
    return cast("Callable[P, R]", compiled)


def subroutine(function: Callable[P, R]) -> Callable[P, R]:
    """Compile `function` into each kernel that calls it. Each call adds to the compile time."""
    njit: Any = numba.njit  # its stub lacks these options
    return njit(**_OPTIONS, no_cpython_wrapper=True, forceinline=True)(function)


class Kernel:
    """A function that gets its machine code when it is first needed."""

    def __init__(self, function: Callable[..., object]) -> None:
        functools.update_wrapper(self, function)
        self.function = function
        self._dispatcher: Dispatcher | None = None

    def __call__(self, *arguments: object) -> object:
        dispatcher = self._dispatcher or self.prepare()
        return dispatcher(*arguments)

    def prepare(self) -> Dispatcher:
        """Load or compile the machine code, unless that has been done."""
        with _compile_lock:
            if self._dispatcher is None:
                self._dispatcher = _load_or_compile(self.function)
        return self._dispatcher


def _load_or_compile(function: Callable[..., object]) -> Dispatcher:
    dispatcher: Any = numba.njit(**_OPTIONS)(function)
    subroutines = _subroutines_of(function)
    path = _entry_path(dispatcher, subroutines)
    stored = None if path is None else cache.read_entry(path)

    if stored is not None:
        dispatcher._cache = _LoadingCache(stored)
        _compile_once(dispatcher)
        return dispatcher

    _announce_wait(is_kept=path is not None)
    dispatcher._cache = _StoringCache(path)
    with clock_paused(), _without_collection():
        for callee in subroutines:
            if not callee.signatures:
                _compile_once(callee)
        _compile_once(dispatcher)
    return dispatcher


def _compile_once(dispatcher: Dispatcher) -> None:
    """Compile the signature that the function's annotations give, and allow no other."""
    signature = tuple(_numba_type(hint) for hint in _annotations(dispatcher.py_func))
    dispatcher.compile(signature)
    dispatcher.disable_compile()


@contextlib.contextmanager
def _without_collection() -> Iterator[None]:
    """Pause Python's collector, which would spend a fifth of the time on the compiler's objects."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@functools.cache
def _announce_wait(is_kept: bool) -> None:
    """Tell the user, once, why nothing seems to happen."""
    if is_kept:
        advice = "Later runs will not wait."
    else:
        advice = (
            "To keep it for later runs, set SENSORJAX_CACHE to a folder that only you can write."
        )
    logging.getLogger("sensorjax").warning(
        "sensorjax is compiling its solver, which takes some seconds outside any time limit. %s",
        advice,
    )


# Numba's own cache is placed by a global setting, misses edits to subroutines in other files, and
# crashes on a damaged file. These two classes take its place, through the same two methods.


class _LoadingCache(caching.NullCache):
    """A cache that hands Numba the machine code of an entry that has been read."""

    def __init__(self, content: bytes) -> None:
        self.content = content

    def load_overload(self, sig: object, target_context: object) -> Any:
        return compiler.CompileResult._rebuild(target_context, *pickle.loads(self.content))


class _StoringCache(caching.NullCache):
    """A cache that holds nothing yet, and writes what Numba compiles to `path`, if there is one."""

    def __init__(self, path: Path | None) -> None:
        self.path = path

    def save_overload(self, sig: object, cres: compiler.CompileResult) -> None:
        if self.path is not None:
            cache.write_entry(self.path, serialize.dumps(cres._reduce()))


def _entry_path(dispatcher: Any, subroutines: list[Dispatcher]) -> Path | None:
    """Return a cache entry whose name changes with anything that the machine code depends on."""
    folder = cache.cache_folder()
    if folder is None or not cache.is_private(folder / "kernels"):
        return None

    function = dispatcher.py_func
    source_files = {__file__, inspect.getfile(function)}
    source_files.update(inspect.getfile(callee.py_func) for callee in subroutines)

    digest = hashlib.sha256()
    try:
        for source_file in sorted(source_files):
            digest.update(Path(source_file).read_bytes())
    except OSError:  # frozen or zipped, so an upgrade could not be told
        return None

    settings: Any = config  # its members are made at run time
    argument_types = [_description(hint) for hint in _annotations(function)]
    processor = dispatcher.targetctx.codegen().magic_tuple()
    versions = (sys.version, numba.__version__, np.__version__)
    digest.update(repr((argument_types, processor, versions, settings.BOUNDSCHECK)).encode())

    label = function.__name__.strip("_")
    return folder / "kernels" / cache.entry_name(label, digest.hexdigest())


def _subroutines_of(function: Callable[..., object]) -> list[Dispatcher]:
    """List the subroutines that `function` reaches, each after those that it calls."""
    subroutines = []
    for name in function.__code__.co_names:
        callee = function.__globals__.get(name)
        if isinstance(callee, Dispatcher):
            subroutines.extend(_subroutines_of(callee.py_func))
            subroutines.append(callee)
    return subroutines


def _annotations(owner: Callable[..., object]) -> list[type]:
    """List the types of a function's parameters, or of a `NamedTuple`'s fields."""
    hints = typing.get_type_hints(owner)
    return [hint for name, hint in hints.items() if name != "return"]


def _is_named_tuple(hint: object) -> bool:
    return hasattr(hint, "_fields")


def _numba_type(hint: Any) -> Any:
    """Translate an annotation into Numba's type."""
    if _is_named_tuple(hint):
        field_types = [_numba_type(field) for field in _annotations(hint)]
        return types.BaseTuple.from_types(field_types, hint)

    is_jaxtyping_array = hasattr(hint, "dims")
    if is_jaxtyping_array:
        element_type = numba.from_dtype(np.dtype(hint.dtypes[0]))
        return types.Array(element_type, ndim=len(hint.dims), layout="C")

    return numba.from_dtype(np.dtype(hint))


def _description(hint: Any) -> object:
    """Describe an annotation in full, since a `NamedTuple` may be defined in any other file."""
    if _is_named_tuple(hint):
        fields = [_description(field) for field in _annotations(hint)]
        return hint.__module__, hint.__name__, hint._fields, fields
    return str(_numba_type(hint))
