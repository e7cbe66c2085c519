"""Recognising a user's code: its instructions, the values that it reads, and all of the user's
functions and classes that it reaches. Comments, docstrings and layout play no part, and nor does
the code of libraries, so that an upgrade can resume a sweep."""

import collections.abc
import contextlib
import dataclasses
import dis
import enum
import functools
import hashlib
import importlib
import importlib.util
import inspect
import itertools
import numbers
import os
import sys
import types
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy import sparse

from sensorjax.core.importing import is_library
from sensorjax.core.tracing.chunks import is_key
from sensorjax.geometry.arguments import is_shape
from sensorjax.sweep.specs import our_objects
from sensorjax.sweep.specs.encoding import PACKAGES

_PLAIN = (
    *(type(None), numbers.Number, str, bytes, range, slice, type(...)),
    *(np.generic, np.dtype, os.PathLike),
)
_CONTAINERS = (
    collections.abc.MutableSequence,
    collections.abc.MutableMapping,
    collections.abc.MutableSet,
    np.ndarray,
)
_MUTATORS = {"add", "append", "clear", "extend", "insert", "pop", "setdefault", "update"}
_LOADS = ("LOAD_GLOBAL", "LOAD_NAME", "LOAD_DEREF", "LOAD_FAST")
_NO_EFFECT = ("NOP", "EXTENDED_ARG", "RESUME")


class Fingerprint(NamedTuple):
    digest: str
    """It holds for one minor version of Python."""
    modules: frozenset[str]
    """The user's modules that the code is in."""
    names: frozenset[str]
    """Every global and attribute that it mentions."""
    reads_objects: bool
    """Whether it reaches an object that 0.2.0 knew by its inner attributes, and so by another
    digest."""


def fingerprint(value: object, *others: object) -> Fingerprint:
    """Of `value`, whose package counts as the user's even if it is installed, and of `others`."""
    home = str(getattr(innermost(value), "__module__", "")).partition(".")[0]
    home = None if home in (*PACKAGES, *sys.stdlib_module_names) else home
    first = _Walk(home, set())
    first.of([value, *others])  # only now is it known which values the code itself changes
    walk = _Walk(home, first.state)
    digest = walk.of([value, *others])
    return Fingerprint(digest, frozenset(walk.modules), frozenset(walk.names), walk.reads_objects)


def innermost(value: object) -> object:
    """The function inside any decorators and partial applications."""
    while isinstance(
        value := inspect.unwrap(value) if callable(value) else value, functools.partial
    ):
        value = value.func
    return value


class _Walk:
    def __init__(self, home: str | None, state: set[object]) -> None:
        self.home = home
        self.state = state
        """Caches, counters and logs. They differ from run to run, and so are left out."""
        self.modules: set[str] = set()
        self.names: set[str] = set()
        self.reads_objects = False
        self._seen: dict[int, tuple[object, str]] = {}  # an object is kept, so that its id is too

    def of(self, value: object) -> str:
        if isinstance(value, _PLAIN):
            return repr(value.item() if isinstance(value, np.generic) else value)
        if id(value) in self.state:
            return "state"
        if id(value) not in self._seen:
            self._seen[id(value)] = value, "itself"
            digest = hashlib.sha256(repr(self._parts(value)).encode()).hexdigest()[:16]
            self._seen[id(value)] = value, digest
        return self._seen[id(value)][1]

    def _is_own(self, module: object, file: str | None = None) -> bool:
        module = str(module)
        own = module.partition(".")[0] == self.home or not is_library(module, file)
        self.modules |= {module} if own else set()
        return own

    def _parts(self, value: Any) -> object:
        if isinstance(value, types.FunctionType):
            return self._function(value)
        if isinstance(value, types.CodeType):
            return self._instructions(value)
        if isinstance(value, type):
            return self._class(value)
        if isinstance(value, types.ModuleType):
            return value.__name__
        return self._class_of(value), self._contents(value)

    def _class_of(self, value: object) -> str:
        """A library may rename the classes of its arrays and wrappers."""
        return self.of(type(value)) if self._is_own(type(value).__module__) else ""

    def _contents(self, value: Any) -> object:
        if our_objects.is_described(value):
            description = our_objects.description_of(value)
            parts = [(name, self.of(part)) for name, part in description.values.items()]
            if description.lists_fields:
                return parts
            self.reads_objects = True
            return description.name, parts
        if isinstance(value, Mapping):
            return [(self.of(key), self.of(entry)) for key, entry in value.items()]
        if isinstance(value, list | tuple | collections.deque):
            return [self.of(entry) for entry in value]
        if isinstance(value, set | frozenset):
            return sorted(map(self.of, value))
        if isinstance(value, enum.Enum):
            return value.name, self.of(value.value)
        if is_shape(value):
            return value.wkb
        if sparse.issparse(value):
            entries = value.tocoo()
            return self.of([value.shape, entries.data, *entries.coords])
        if isinstance(value, jax.Array) and is_key(value.dtype):
            value = jax.random.key_data(value)
        if hasattr(type(value), "__array__"):
            array = np.asarray(value)
            if array.dtype == object:
                return self.of(array.tolist())
            return array.shape, str(array.dtype), hashlib.sha256(array.tobytes()).hexdigest()
        return [(name, self.of(part)) for name, part in self._attributes(value)]

    def _attributes(self, value: Any) -> Iterator[tuple[str, object]]:
        """Of an object that is no container: what it wraps, and its settings."""
        kind = type(value)
        if isinstance(value, functools.partial):
            names = ["func", "args", "keywords"]
        elif isinstance(value, types.MethodType):
            names = ["__func__", "__self__"]
        elif isinstance(value, property | functools.cached_property):
            names = ["fget", "func"]
        elif dataclasses.is_dataclass(value) and not hasattr(value, "__wrapped__"):
            names = [field.name for field in dataclasses.fields(value)]
        elif self._is_own(kind.__module__) or kind.__name__ in ("SimpleNamespace", "Namespace"):
            names = [*getattr(value, "__dict__", ()), *getattr(kind, "__slots__", ())]
            names = [n for n in names if not _is_cached(kind, n) and n != "__doc__"]
        else:
            names = ["__wrapped__", "pyfunc", "__name__"]
        return ((name, getattr(value, name)) for name in names if hasattr(value, name))

    def _class(self, cls: type) -> object:
        if not self._is_own(cls.__module__):
            return cls.__name__
        members = [(n, self.of(m)) for n, m in vars(cls).items() if _is_written(n, m)]
        if dataclasses.is_dataclass(cls):
            inner = our_objects.inner_fields(cls)
            self.reads_objects |= bool(inner)
            for field in (field for field in dataclasses.fields(cls) if field.name not in inner):
                makers = [field.default_factory, field.metadata.get("converter")]
                members.append((field.name, self.of([m for m in makers if callable(m)])))
        return cls.__name__, [self.of(base) for base in cls.__bases__], sorted(members)

    def _function(self, function: types.FunctionType) -> object:
        code = function.__code__
        outside = _enclosed(function)
        if our_objects.is_our_module(function.__globals__.get("__name__")):
            # What it encloses may change with any release, but not the function that it wraps.
            wrapped = getattr(function, "__wrapped__", None)
            self.reads_objects |= wrapped is not None or bool(outside)
            if our_objects.is_our_module(getattr(wrapped, "__module__", None)):
                wrapped = None
            return function.__name__, self.of(wrapped)
        if not self._is_own(function.__globals__.get("__name__"), code.co_filename):
            if "<locals>" not in getattr(code, "co_qualname", ""):
                return function.__name__, self.of(getattr(function, "__wrapped__", None))
            # A function that a library has made, as `vmap` does, holds what it was made from.
            kept = [v for v in outside.values() if callable(v) or isinstance(v, numbers.Number)]
            return function.__name__, self.of([getattr(function, "__wrapped__", None), *kept])
        codes = [code]
        for each in codes:
            codes += [inner for inner in each.co_consts if isinstance(inner, types.CodeType)]
        steps = [step for each in codes for step in dis.get_instructions(each)]
        names = list(dict.fromkeys(name for each in codes for name in each.co_names))
        self.names.update(names)

        read = [step.argval for step in steps if step.opname in _LOADS[:2]]
        outside |= _defaults(function)
        outside |= {n: function.__globals__[n] for n in read if n in function.__globals__}
        outside |= self._imported(steps, function.__globals__.get("__package__"))
        self._note_state(function, steps, outside)
        values = [
            (name, self._reached(value, names))
            for name, value in outside.items()
            if (id(function.__globals__), name) not in self.state
        ]
        return self.of(code), values

    def _instructions(self, code: types.CodeType) -> object:
        steps = [
            (
                s.opname,
                self.of(code.co_consts[s.arg or 0]) if s.opcode in dis.hasconst else s.argval,
            )
            for s in dis.get_instructions(code)
            if s.opname not in _NO_EFFECT
        ]
        arguments = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
        return arguments, steps, code.co_exceptiontable

    def _reached(self, value: object, names: list[str], within: tuple[object, ...] = ()) -> object:
        """Of a user's module, only the attributes that the code mentions."""
        if not isinstance(value, types.ModuleType) or not self._is_own(value.__name__):
            return self.of(value)
        return [
            (name, self._reached(vars(value)[name], names, (*within, value)))
            for name in names
            if name in vars(value)
            and value not in within
            and (id(vars(value)), name) not in self.state
        ]

    def _imported(self, steps: list[dis.Instruction], package: str | None) -> dict[str, object]:
        """The user's modules that a function imports in its own body."""
        modules = {}
        steps = [step for step in steps if step.opname not in _NO_EFFECT]
        for level, step in zip(steps, steps[2:], strict=False):
            if step.opname != "IMPORT_NAME":
                continue
            with contextlib.suppress(Exception):  # its rows will say what is wrong
                name = importlib.util.resolve_name("." * level.argval + step.argval, package)
                found = importlib.util.find_spec(top := name.partition(".")[0])
                if found is not None and self._is_own(top, found.origin):
                    modules |= {f"import {n}": importlib.import_module(n) for n in (top, name)}
        return modules

    def _note_state(
        self, function: types.FunctionType, steps: list[dis.Instruction], outside: dict[str, object]
    ) -> None:
        """Find the names that the code rebinds, and the containers that it changes."""
        starts = {_start(step) for step in steps if step.opname == "STORE_SUBSCR"} - {None}
        for step, after in itertools.pairwise(steps):
            name = step.argval
            if step.opname == "STORE_GLOBAL" or (
                step.opname == "STORE_DEREF" and name in function.__code__.co_freevars
            ):
                self.state.add((id(function.__globals__), name))
            elif step.opname.startswith(_LOADS) and isinstance(outside.get(name), _CONTAINERS):
                calls = after.opname in ("LOAD_METHOD", "LOAD_ATTR") and after.argval in _MUTATORS
                if calls or _start(step) in starts:  # the target `cache[key]` starts at `cache`
                    self.state.add(id(outside[name]))


def _start(step: dis.Instruction) -> tuple[int | None, int] | None:
    place = step.positions
    return None if place is None or place.col_offset is None else (place.lineno, place.col_offset)


def _enclosed(function: types.FunctionType) -> dict[str, object]:
    values = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with contextlib.suppress(ValueError):  # it is not bound yet
            values[name] = cell.cell_contents
    return values


def _defaults(function: types.FunctionType) -> dict[str, object]:
    code = function.__code__
    given = function.__defaults__ or ()
    positional = zip(code.co_varnames[: code.co_argcount][::-1], given[::-1], strict=False)
    return dict(positional) | (function.__kwdefaults__ or {})


def _is_cached(cls: type, name: str) -> bool:
    return isinstance(getattr(cls, name, None), functools.cached_property)


def _is_written(name: str, member: object) -> bool:
    """Whether a class's member is the user's, and was not added by Python or by a dataclass."""
    if not (name.startswith("__") or name == "_abc_impl"):
        return True
    return callable(member) and not is_generated(member)


def is_generated(function: object) -> bool:
    code = getattr(innermost(function), "__code__", None)
    return code is None or code.co_qualname.startswith("__create_fn__")
