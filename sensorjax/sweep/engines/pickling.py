"""Sending a design to another process, with the user's code as it stands in this one.

The code goes by value. A worker that imported it would get any edit made since the sweep began.
"""

import abc
import dataclasses
import inspect
import io
import sys
import threading
import types
from collections.abc import Iterable
from typing import Any

import cloudpickle
import equinox as eqx

from sensorjax.core.importing import is_library
from sensorjax.sweep.specs.bytecode import is_generated
from sensorjax.sweep.specs.design import Design
from sensorjax.sweep.specs.names import Settings
from sensorjax.sweep.specs.own_code import own_modules

# The members that a class gets anew when it is made.
_REMADE = ("__annotations__", "__dict__", "__weakref__", "__match_args__", "_abc_impl")
_REMADE_PREFIXES = ("__dataclass", "__abstract")

_registry_lock = threading.Lock()
"""Cloudpickle has one list, for all threads, of the modules that go by value."""


def pickled(design: Design) -> bytes:
    names = [name for name in own_modules(design) if not is_library(name)]
    modules = {sys.modules[name] for name in names if name in sys.modules}
    try:
        return _dumps(design, by_value=modules)
    except Exception:  # a module may hold what cannot be pickled, and can still be imported
        return _dumps(design, by_value=())


def _dumps(design: Design, by_value: Iterable[types.ModuleType]) -> bytes:
    content = io.BytesIO()
    with _registry_lock:
        registered = cloudpickle.list_registry_pickle_by_value()
        added = [module for module in by_value if module.__name__ not in registered]
        try:
            for module in added:
                cloudpickle.register_pickle_by_value(module)
            _Pickler(content).dump(design)
        finally:
            for module in added:
                cloudpickle.unregister_pickle_by_value(module)
    return content.getvalue()


class _Pickler(cloudpickle.Pickler):
    """A pickler that can also send a subclass of `equinox.Module` by value.

    Cloudpickle makes an empty class and then fills it, but a module must be made with its fields.
    """

    def reducer_override(self, obj: Any) -> Any:
        if not (isinstance(obj, type) and issubclass(obj, eqx.Module) and _goes_by_value(obj)):
            return super().reducer_override(obj)

        declared = inspect.get_annotations(obj)
        fields = {
            field.name: _arguments_of(field)
            for field in dataclasses.fields(obj)
            if field.name in declared
        }
        members = {
            name: member
            for name, member in vars(obj).items()
            if name not in fields and not _is_remade(name, member)
        }
        arguments = (obj.__name__, obj.__bases__, fields, "__init__" in members)
        # As for `__reduce__`: a constructor, its arguments, a state, no items, and a state setter.
        return _class_with_fields, arguments, members, None, None, _fill_class


def _goes_by_value(cls: type) -> bool:
    module = cls.__module__
    is_local = "<" in cls.__qualname__
    if is_local or module == "__main__" or module not in sys.modules:
        return True
    return module in cloudpickle.list_registry_pickle_by_value()


def _arguments_of(field: dataclasses.Field[object]) -> Settings:
    """The arguments of `dataclasses.field` that make this field again."""
    arguments = {"init": field.init, "kw_only": field.kw_only, "metadata": dict(field.metadata)}
    if field.default is not dataclasses.MISSING:
        arguments["default"] = field.default
    if field.default_factory is not dataclasses.MISSING:
        arguments["default_factory"] = field.default_factory
    return arguments


def _is_remade(name: str, member: object) -> bool:
    if name == "__init__":
        return is_generated(member)
    return name in _REMADE or name.startswith(_REMADE_PREFIXES)


def _class_with_fields(
    name: str, bases: tuple[type, ...], fields: dict[str, Settings], has_init: bool
) -> type:
    members: Settings = {key: dataclasses.field(**arguments) for key, arguments in fields.items()}
    members["__annotations__"] = dict.fromkeys(fields, object)
    if has_init:  # the true one may refer to the class, and so comes later
        members["__init__"] = lambda self: None
    return types.new_class(name, bases, exec_body=lambda namespace: namespace.update(members))


def _fill_class(cls: type, members: Settings) -> None:
    for name, member in members.items():
        setattr(cls, name, member)
    abc.update_abstractmethods(cls)
