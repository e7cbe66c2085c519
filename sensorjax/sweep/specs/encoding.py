"""Settings as JSON holds them, for the record of a sweep and for its columns."""

from __future__ import annotations

import dataclasses
import functools
import hashlib
import inspect
import json
import types
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from sensorjax.geometry.arguments import is_shape
from sensorjax.geometry.part import Part
from sensorjax.geometry.sensor import Sensor
from sensorjax.sweep.specs import our_objects

if TYPE_CHECKING:
    from shapely.geometry.base import BaseGeometry

PYTHON = "python"
"""The key that marks an object which the record can recognise, but not rebuild."""
DIGEST = "digest"
"""The key for the mark of a function's code, which holds for one minor version of Python."""
BY_VALUES = "by public values"
"""The key that marks an object of sensorjax's which 0.2.0 recorded by its inner attributes, or a
function whose digest depends on one."""
PART = "is a part"
"""The key that marks a metric or a filter."""
PACKAGES = ("sensorjax", "jax", "jaxlib", "numpy", "scipy", "cvxpy", "highspy", "shapely")
"""Those whose versions the record keeps."""


def encode(value: Any) -> Any:
    if hasattr(value, "tolist"):
        return encode(value.tolist())
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if our_objects.is_described(value) and not isinstance(value, Sensor):
        return _encoded_object(value)
    if isinstance(value, Mapping):
        return {str(key): encode(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple | range):
        return [encode(entry) for entry in value]
    if isinstance(value, set | frozenset):
        return sorted(map(encode, value), key=repr)
    if isinstance(value, Sensor):
        wedge = {} if value.fov is None else {"fov": value.fov, "azimuths": value.azimuths}
        return encode({"radius": value.radius, "cost": value.cost, "name": value.name} | wedge)
    if is_shape(value):
        return _well_known_text(value)
    if isinstance(value, functools.partial):
        return encode({PYTHON: value.func, "args": value.args, "keywords": value.keywords})
    function = inspect.unwrap(value) if callable(value) else value
    if isinstance(function, types.FunctionType):
        if str(function.__module__).partition(".")[0] in PACKAGES:  # it changes with an upgrade
            return {PYTHON: function.__name__}
        return _encoded_function(function)
    name = {PYTHON: getattr(value, "__qualname__", type(value).__qualname__)}
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return name | {f.name: encode(getattr(value, f.name)) for f in dataclasses.fields(value)}
    return name


def text(value: object) -> str:
    """A short name for a value, as a column or a label shows it."""
    value = encode(value)
    if isinstance(value, dict) and {"name", "wkt"} <= value.keys():  # a region from a file
        return value["name"]
    if _is_part(value):
        return _part_text(value)
    if isinstance(value, list) and value and all(map(_is_part, value)):
        return " + ".join(map(_part_text, value))
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def _is_part(encoded: object) -> bool:
    return isinstance(encoded, dict) and PART in encoded


def _part_text(encoded: Any) -> str:
    """A metric or a filter, as in `Stretched(stretch=2)`."""
    names = [name for name in encoded if name not in (PYTHON, PART, BY_VALUES)]
    if not names:
        return encoded[PYTHON]
    settings = ", ".join(f"{name}={text(encoded[name])}" for name in names)
    return f"{encoded[PYTHON]}({settings})"


def holds_python(value: object) -> bool:
    """Whether an encoded value stands for an object that only its program can supply."""
    if isinstance(value, dict):
        return PYTHON in value or any(map(holds_python, value.values()))
    return isinstance(value, list) and any(map(holds_python, value))


def holds_our_objects(value: object) -> bool:
    """Whether any part of an encoded value has the mark `BY_VALUES`."""
    if isinstance(value, dict):
        return BY_VALUES in value or any(map(holds_our_objects, value.values()))
    return isinstance(value, list) and any(map(holds_our_objects, value))


def _encoded_object(value: object) -> dict[str, Any]:
    description = our_objects.description_of(value)
    encoded: dict[str, Any] = {PYTHON: description.name}
    if isinstance(value, Part):
        encoded = {PYTHON: type(value).__name__, PART: True}
    if not description.lists_fields:
        encoded[BY_VALUES] = True
    return encoded | encode(description.values)


def _well_known_text(shape: BaseGeometry) -> str:
    """Shapely's own drops digits, and which it drops depends on its version."""

    def nested(part: Any) -> str:
        if part and isinstance(part[0], float):
            return " ".join(map(repr, part))
        return f"({', '.join(map(nested, part))})" if part else "EMPTY"

    if shape.geom_type not in ("Polygon", "MultiPolygon"):
        return shape.wkt
    return f"{shape.geom_type.upper()} {nested(shape.__geo_interface__['coordinates'])}"


def _encoded_function(function: types.FunctionType) -> dict[str, Any]:
    """Of the code, and of the numbers, text and arrays that it reads from outside. Comments and
    layout play no part, and the functions that it calls are not followed."""
    codes = [function.__code__]
    for code in codes:
        codes += [inner for inner in code.co_consts if isinstance(inner, types.CodeType)]
    outside = [cell.cell_contents for cell in function.__closure__ or ()]
    outside += [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]
    outside += [function.__globals__.get(name) for code in codes for name in code.co_names]
    inside = [constant for code in codes for constant in code.co_consts]
    fixed = int | float | str | tuple | frozenset | np.ndarray | np.generic | jax.Array
    values = [encode(value) for value in inside + outside if isinstance(value, fixed)]
    parts = [values, [(code.co_code.hex(), code.co_names) for code in codes]]
    digest = hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:16]
    encoded: dict[str, Any] = {PYTHON: function.__name__, DIGEST: digest}
    if holds_our_objects(values):
        encoded[BY_VALUES] = True
    return encoded
