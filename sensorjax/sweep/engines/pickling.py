"""Sending a design to another process, with the user's code as it stands in this one.

A worker that imported that code itself would get any edit made since the sweep began.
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
from sensorjax.sweep.specs.design import Design
from sensorjax.sweep.specs.fingerprint import is_generated
from sensorjax.sweep.specs.names import Settings

_REMADE = ("__annotations__", "__dict__", "__weakref__", "__match_args__", "_abc_impl")
_registering = threading.Lock()


def pickled(design: Design) -> bytes:
    modules = {sys.modules.get(name) for name in design.own_modules() if not is_library(name)}
    try:
        return _dumps(design, filter(None, modules))
    except Exception:  # a module may hold what cannot be pickled, and can still be imported
        return _dumps(design, ())


def _dumps(design: Design, by_value: Iterable[types.ModuleType]) -> bytes:
    with _registering:
        known = cloudpickle.list_registry_pickle_by_value()
        added = [module for module in by_value if module.__name__ not in known]
        try:
            for module in added:
                cloudpickle.register_pickle_by_value(module)
            _Pickler(content := io.BytesIO()).dump(design)
            return content.getvalue()
        finally:
            for module in added:
                cloudpickle.unregister_pickle_by_value(module)


class _Pickler(cloudpickle.Pickler):
    """Cloudpickle makes an empty class and then fills it, but an Equinox module must be made with
    its fields."""

    def reducer_override(self, obj: Any) -> Any:
        if not (isinstance(obj, type) and issubclass(obj, eqx.Module) and _goes_by_value(obj)):
            return super().reducer_override(obj)
        own = inspect.get_annotations(obj)
        fields = {
            field.name: {"init": field.init, "kw_only": field.kw_only}
            | {"metadata": dict(field.metadata)}
            | {
                name: getattr(field, name)
                for name in ("default", "default_factory")
                if getattr(field, name) is not dataclasses.MISSING
            }
            for field in dataclasses.fields(obj)
            if field.name in own
        }
        members = {
            name: member
            for name, member in vars(obj).items()
            if name not in (*fields, *_REMADE)
            and not name.startswith(("__dataclass", "__abstract"))
            and not (name == "__init__" and is_generated(member))
        }
        parts = (obj.__name__, obj.__bases__, fields, "__init__" in members)
        return _empty_class, parts, members, None, None, _fill_class


def _goes_by_value(cls: type) -> bool:
    module = cls.__module__
    importable = module != "__main__" and module in sys.modules and "<" not in cls.__qualname__
    return not importable or module in cloudpickle.list_registry_pickle_by_value()


def _empty_class(
    name: str, bases: tuple[type, ...], fields: dict[str, Settings], has_init: bool
) -> type:
    members: Settings = {key: dataclasses.field(**options) for key, options in fields.items()}
    members["__annotations__"] = dict.fromkeys(fields, object)
    if has_init:  # the true one may refer to the class, and so comes later
        members["__init__"] = lambda self: None
    return types.new_class(name, bases, exec_body=lambda namespace: namespace.update(members))


def _fill_class(cls: type, members: Settings) -> None:
    for name, member in members.items():
        setattr(cls, name, member)
    abc.update_abstractmethods(cls)
