"""Recognising a user's code, so that a sweep can tell when it has been edited.

A fingerprint covers the code's instructions, the values that it reads, and all of the user's
functions and classes that it reaches. Comments, docstrings and layout play no part. Nor does the
code of libraries, so that a sweep can resume after an upgrade.

Folders store these digests. So whatever is hashed here must keep its order and its `repr`.
"""

import collections
import contextlib
import dataclasses
import dis
import enum
import functools
import hashlib
import importlib
import importlib.util
import numbers
import os
import sys
import types
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy import sparse

from sensorjax.core.importing import is_library
from sensorjax.core.tracing.chunks import is_key
from sensorjax.geometry.arguments import is_shape
from sensorjax.sweep.specs import bytecode, our_objects
from sensorjax.sweep.specs.encoding import PACKAGES, short_digest

_KNOWN_BY_REPR = (
    types.NoneType,
    types.EllipsisType,
    numbers.Number,
    str,
    bytes,
    range,
    slice,
    np.generic,
    np.dtype,
    os.PathLike,
)


class Fingerprint(NamedTuple):
    digest: str
    """It holds for one minor version of Python."""
    modules: frozenset[str]
    """The user's modules that the code is in."""
    names: frozenset[str]
    """Every global and attribute that the code mentions."""
    reads_objects: bool
    """Whether the code reaches an object that 0.2.0 knew by its inner attributes, in which case
    that release gave it another digest."""


def fingerprint(value: object, *others: object) -> Fingerprint:
    """Fingerprint some values. The package of the first is the user's, even if it is installed."""
    home = _package_of(bytecode.innermost(value))

    # Only a whole walk finds which values the code itself changes. A second leaves those out.
    scout = _Walk(home, state=set())
    scout.digest([value, *others])
    walk = _Walk(home, scout.state)
    digest = walk.digest([value, *others])
    return Fingerprint(digest, frozenset(walk.modules), frozenset(walk.names), walk.reads_objects)


def _package_of(value: object) -> str | None:
    """The package that a value comes from, unless that is Python's or one that sensorjax uses."""
    package = str(getattr(value, "__module__", "")).partition(".")[0]
    if package in PACKAGES or package in sys.stdlib_module_names:
        return None
    return package


class _Walk:
    """A depth-first walk over all that a value reaches, with a digest for each object on the way.

    Attributes:
        home: A package that counts as the user's.
        state: Caches, counters and logs, which differ from run to run and so are left out. A
            container is listed by its id, and a variable by its scope's id and its name.
        modules, names, reads_objects: What has been found, as in a `Fingerprint`.
    """

    def __init__(self, home: str | None, state: set[int | tuple[int, str]]) -> None:
        self.home = home
        self.state = state
        self.modules: set[str] = set()
        self.names: set[str] = set()
        self.reads_objects = False
        self._digests: dict[int, str] = {}
        self._kept_alive: list[object] = []  # or a new object might take the id of an old one

    def digest(self, value: object) -> str:
        if isinstance(value, np.generic):
            return repr(value.item())
        if isinstance(value, _KNOWN_BY_REPR):
            return repr(value)
        if id(value) in self.state:
            return "state"
        if id(value) not in self._digests:
            self._kept_alive.append(value)
            self._digests[id(value)] = "itself"  # what it is called from inside itself
            self._digests[id(value)] = short_digest(repr(self._parts(value)))
        return self._digests[id(value)]

    def _is_own(self, module: object, file: str | None = None) -> bool:
        """Whether a module is the user's. If so, it is added to `modules`."""
        name = str(module)
        is_own = name.partition(".")[0] == self.home or not is_library(name, file)
        if is_own:
            self.modules.add(name)
        return is_own

    def _is_state(self, scope: Mapping[str, object], name: str) -> bool:
        return (id(scope), name) in self.state

    def _parts(self, value: object) -> object:
        """What is hashed for a value."""
        if isinstance(value, types.FunctionType):
            return self._function(value)
        if isinstance(value, types.CodeType):
            return self._instructions(value)
        if isinstance(value, type):
            return self._class(value)
        if isinstance(value, types.ModuleType):
            return value.__name__

        # A library's class is left out, since it may rename those of its arrays and wrappers.
        class_digest = ""
        if self._is_own(type(value).__module__):
            class_digest = self.digest(type(value))
        return class_digest, self._contents(value)

    # Data

    def _contents(self, value: Any) -> object:
        if our_objects.is_described(value):
            return self._description(our_objects.description_of(value))
        if isinstance(value, Mapping):
            return [(self.digest(key), self.digest(entry)) for key, entry in value.items()]
        if isinstance(value, list | tuple | collections.deque):
            return [self.digest(entry) for entry in value]
        if isinstance(value, set | frozenset):
            return sorted(map(self.digest, value))
        if isinstance(value, enum.Enum):
            return value.name, self.digest(value.value)
        if is_shape(value):
            return value.wkb
        if sparse.issparse(value):
            entries = value.tocoo()
            return self.digest([value.shape, entries.data, *entries.coords])
        if isinstance(value, jax.Array) or hasattr(type(value), "__array__"):
            return self._array(value)
        names = [name for name in self._attribute_names(value) if hasattr(value, name)]
        return [(name, self.digest(getattr(value, name))) for name in names]

    def _description(self, description: our_objects.Description) -> object:
        parts = [(name, self.digest(value)) for name, value in description.values.items()]
        if description.lists_fields:
            return parts
        self.reads_objects = True
        return description.name, parts

    def _array(self, value: object) -> object:
        if isinstance(value, jax.Array) and is_key(value.dtype):
            value = jax.random.key_data(value)
        array = np.asarray(value)
        if array.dtype == object:
            return self.digest(array.tolist())
        return array.shape, str(array.dtype), hashlib.sha256(array.tobytes()).hexdigest()

    def _attribute_names(self, value: object) -> list[str]:
        """The attributes in which an object may hold its settings, or the function it wraps."""
        cls = type(value)
        if isinstance(value, functools.partial):
            return ["func", "args", "keywords"]
        if isinstance(value, types.MethodType):
            return ["__func__", "__self__"]
        if isinstance(value, property | functools.cached_property):
            return ["fget", "func"]
        if dataclasses.is_dataclass(value) and not hasattr(value, "__wrapped__"):
            return [field.name for field in dataclasses.fields(value)]
        if self._is_own(cls.__module__) or cls.__name__ in ("SimpleNamespace", "Namespace"):
            names = [*getattr(value, "__dict__", ()), *getattr(cls, "__slots__", ())]
            return [name for name in names if name != "__doc__" and not _is_cached(cls, name)]
        return ["__wrapped__", "pyfunc", "__name__"]

    # Classes

    def _class(self, cls: type) -> object:
        if not self._is_own(cls.__module__):
            return cls.__name__
        members = [
            (name, self.digest(member))
            for name, member in vars(cls).items()
            if _is_written_by_hand(name, member)
        ]
        if dataclasses.is_dataclass(cls):
            members += self._fields(cls)
        bases = [self.digest(base) for base in cls.__bases__]
        return cls.__name__, bases, sorted(members)

    def _fields(self, cls: Any) -> list[tuple[str, str]]:
        """Each field of a dataclass, with the functions that make or convert its value."""
        fields = []
        inner_fields = our_objects.inner_fields(cls)
        for field in dataclasses.fields(cls):
            if field.name in inner_fields:
                self.reads_objects = True
                continue
            makers = (field.default_factory, field.metadata.get("converter"))
            functions = [maker for maker in makers if callable(maker)]
            fields.append((field.name, self.digest(functions)))
        return fields

    # Functions

    def _function(self, function: types.FunctionType) -> object:
        module = function.__globals__.get("__name__")
        if our_objects.is_our_module(module):
            return function.__name__, self._our_function(function)
        if self._is_own(module, function.__code__.co_filename):
            return self._users_function(function)
        return function.__name__, self._library_function(function)

    def _our_function(self, function: types.FunctionType) -> str:
        """A digest of the function that one of sensorjax's wraps, as that of `batched` does.

        Whatever else it encloses may change with any release.
        """
        wrapped = getattr(function, "__wrapped__", None)
        if wrapped is not None or function.__closure__:
            self.reads_objects = True
        if our_objects.is_our_module(getattr(wrapped, "__module__", None)):
            return self.digest(None)
        return self.digest(wrapped)

    def _library_function(self, function: types.FunctionType) -> str:
        """A digest of what a library's function was made from, if it was made as `vmap` does."""
        wrapped = getattr(function, "__wrapped__", None)
        if "<locals>" not in function.__code__.co_qualname:
            return self.digest(wrapped)
        enclosed = bytecode.enclosed_values(function).values()
        sources = [one for one in enclosed if callable(one) or isinstance(one, numbers.Number)]
        return self.digest([wrapped, *sources])

    def _users_function(self, function: types.FunctionType) -> object:
        body = bytecode.Body.of(function)
        self.names.update(body.names)

        outside = bytecode.enclosed_values(function)
        outside |= bytecode.default_values(function)
        outside |= body.globals_read()
        outside |= self._imported_modules(body)

        self.state.update((id(body.scope), name) for name in body.rebound_names())
        self.state.update(map(id, body.changed_containers(outside)))
        values = [
            (name, self._used_part(value, body.names))
            for name, value in outside.items()
            if not self._is_state(body.scope, name)
        ]
        return self.digest(function.__code__), values

    def _instructions(self, code: types.CodeType) -> object:
        steps = []
        for step in bytecode.with_effect(list(dis.get_instructions(code))):
            argument = step.argval
            if step.opcode in dis.hasconst:
                argument = self.digest(code.co_consts[step.arg or 0])
            steps.append((step.opname, argument))
        parameters = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
        return parameters, steps, code.co_exceptiontable

    def _used_part(
        self, value: object, names: list[str], parents: tuple[types.ModuleType, ...] = ()
    ) -> object:
        """A value's digest. Of a user's module, only the attributes among `names` are taken."""
        if not isinstance(value, types.ModuleType) or not self._is_own(value.__name__):
            return self.digest(value)
        if value in parents:
            return []
        scope = vars(value)
        return [
            (name, self._used_part(scope[name], names, (*parents, value)))
            for name in names
            if name in scope and not self._is_state(scope, name)
        ]

    def _imported_modules(self, body: bytecode.Body) -> dict[str, object]:
        """The user's modules that a function imports in its own body."""
        package = body.scope.get("__package__")
        modules = {}
        for dots, relative_name in body.imports():
            with contextlib.suppress(Exception):  # the function's rows will say what is wrong
                name = importlib.util.resolve_name("." * dots + relative_name, package)
                top = name.partition(".")[0]
                found = importlib.util.find_spec(top)
                if found is not None and self._is_own(top, found.origin):
                    modules |= {f"import {n}": importlib.import_module(n) for n in (top, name)}
        return modules


def _is_cached(cls: type, name: str) -> bool:
    return isinstance(getattr(cls, name, None), functools.cached_property)


def _is_written_by_hand(name: str, member: object) -> bool:
    """Whether a class's member is the user's, and was not added by Python or by a dataclass."""
    if name.startswith("__") or name == "_abc_impl":
        return callable(member) and not bytecode.is_generated(member)
    return True
