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
import logging
import pickle
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, ParamSpec, TypeVar, cast

from numba.core import caching, compiler, config, serialize
from numba.core.dispatcher import Dispatcher
from numba.core.registry import CPUDispatcher

from sensorjax.core.deadline import clock_paused
from sensorjax.core.kernels import cache
from sensorjax.core.kernels.key import key_of, subroutines_of
from sensorjax.core.kernels.signature import signature_of

P = ParamSpec("P")
R = TypeVar("R")

_OPTIONS: dict[str, Any] = {
    "nopython": True,
    "boundscheck": None,  # it is left to NUMBA_BOUNDSCHECK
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
    return _dispatcher_of(function, no_cpython_wrapper=True, forceinline=True)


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


def _dispatcher_of(function: Callable[..., object], **options: bool) -> Any:
    """Do as `numba.njit` does, except that NUMBA_DISABLE_JIT has no say."""
    return CPUDispatcher(function, locals={}, targetoptions=_OPTIONS | options)


def _load_or_compile(function: Callable[..., object]) -> Dispatcher:
    dispatcher = _dispatcher_of(function)
    path = _entry_path(dispatcher)
    stored = None if path is None else cache.read_entry(path)

    if stored is not None:
        dispatcher._cache = _LoadingCache(stored)
        _compile_once(dispatcher)
        return dispatcher

    _announce_wait(is_kept=path is not None)
    dispatcher._cache = _StoringCache(path)
    with clock_paused(), _without_collection(), _with_jit():
        for callee in subroutines_of(function):
            if not callee.signatures:
                _compile_once(callee)
        _compile_once(dispatcher)
    return dispatcher


def _compile_once(dispatcher: Dispatcher) -> None:
    """Compile the signature that the function's annotations give, and allow no other."""
    dispatcher.compile(signature_of(dispatcher.py_func))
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


@contextlib.contextmanager
def _with_jit() -> Iterator[None]:
    """Lift NUMBA_DISABLE_JIT, which is for debugging a user's code. Kernels are no plain Python."""
    settings: Any = config  # its members are made at run time
    settings.reload_config()  # or the compiler might, and so undo this
    was_disabled = settings.DISABLE_JIT
    settings.DISABLE_JIT = False
    try:
        yield
    finally:
        settings.DISABLE_JIT = was_disabled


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


def _entry_path(dispatcher: Dispatcher) -> Path | None:
    """Return a cache entry whose name changes with anything that the machine code depends on."""
    folder = cache.cache_folder()
    if folder is None or not cache.is_private(folder / "kernels"):
        return None

    try:
        key = key_of(dispatcher)
    except OSError:  # frozen or zipped, so an upgrade could not be told
        return None

    label = dispatcher.py_func.__name__.strip("_")
    return folder / "kernels" / cache.entry_name(label, key)
