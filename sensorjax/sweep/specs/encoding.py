"""Settings as JSON holds them, for the record of a sweep and for its columns.

An object that JSON cannot hold becomes a dictionary with the key `PYTHON`. The record can then
recognise it, but cannot rebuild it.
"""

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
from sensorjax.sweep.specs import bytecode, our_objects
from sensorjax.sweep.specs.names import Settings

if TYPE_CHECKING:  # Shapely is slow to load
    from shapely.geometry.base import BaseGeometry

Json = Any
"""A number, text, a boolean, `None`, or a list or a dictionary of these."""

PYTHON = "python"
"""The key for the name of an object that only a program can supply."""
DIGEST = "digest"
"""The key for the digest of a function's body, which holds for one minor version of Python."""
BY_VALUES = "by public values"
"""The key that marks an object of sensorjax's which 0.2.0 recorded by its inner attributes, or a
function whose digest depends on one."""
PART = "is a part"
"""The key that marks a metric or a filter."""

PACKAGES = ("sensorjax", "jax", "jaxlib", "numpy", "scipy", "cvxpy", "highspy", "shapely")
"""The libraries whose versions the record keeps."""

_IMMUTABLE = int | float | str | tuple | frozenset | np.ndarray | np.generic | jax.Array
"""The values outside a function that its digest takes in. Arrays are seldom changed in place."""


def encode(value: Any) -> Json:
    if hasattr(value, "tolist"):
        return encode(value.tolist())
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, Sensor):
        return _encoded_sensor(value)
    if our_objects.is_described(value):
        return _encoded_description(value)
    if isinstance(value, Mapping):
        return {str(key): encode(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple | range):
        return [encode(entry) for entry in value]
    if isinstance(value, set | frozenset):
        return sorted(map(encode, value), key=repr)
    if is_shape(value):
        return _well_known_text(value)
    return _encoded_object(value)


def label_of(value: object) -> str:
    """Short text for a value, as a column or a method's label shows it."""
    encoded = encode(value)
    if isinstance(encoded, str):
        return encoded
    if _is_part(encoded):
        return _label_of_part(encoded)
    if isinstance(encoded, list) and encoded and all(map(_is_part, encoded)):
        return " + ".join(map(_label_of_part, encoded))
    if isinstance(encoded, dict) and {"name", "wkt"} <= encoded.keys():  # a region from a file
        return encoded["name"]
    return json.dumps(encoded, ensure_ascii=False)


def short_digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def holds_python(encoded: Json) -> bool:
    """Whether any of an encoded value stands for an object that only a program can supply."""
    return _holds_key(encoded, PYTHON)


def holds_our_objects(encoded: Json) -> bool:
    """Whether any of an encoded value has the mark `BY_VALUES`."""
    return _holds_key(encoded, BY_VALUES)


def _holds_key(encoded: Json, key: str) -> bool:
    if isinstance(encoded, dict):
        return key in encoded or any(_holds_key(entry, key) for entry in encoded.values())
    if isinstance(encoded, list):
        return any(_holds_key(entry, key) for entry in encoded)
    return False


def _is_part(encoded: Json) -> bool:
    return isinstance(encoded, dict) and PART in encoded


def _label_of_part(encoded: Settings) -> str:
    """Name a metric or a filter with its settings, as in `Stretched(stretch=2)`."""
    names = [name for name in encoded if name not in (PYTHON, PART, BY_VALUES)]
    if not names:
        return encoded[PYTHON]
    settings = ", ".join(f"{name}={label_of(encoded[name])}" for name in names)
    return f"{encoded[PYTHON]}({settings})"


def _encoded_sensor(sensor: Sensor) -> Settings:
    """The arguments that make this sensor again."""
    arguments = {"radius": sensor.radius, "cost": sensor.cost, "name": sensor.name}
    if sensor.fov is not None:
        arguments |= {"fov": sensor.fov, "azimuths": sensor.azimuths}
    if sensor.north is not None:
        arguments["north"] = sensor.north
    if sensor.mirrored:
        arguments["mirrored"] = True
    return encode(arguments)


def _encoded_description(value: object) -> Settings:
    """Encode one of sensorjax's objects, or a user's that extends one."""
    description = our_objects.description_of(value)
    marks: Settings = {PYTHON: description.name}
    if isinstance(value, Part):
        marks = {PYTHON: type(value).__name__, PART: True}
    if not description.lists_fields:
        marks[BY_VALUES] = True
    return marks | encode(description.values)


def _encoded_object(value: Any) -> Settings:
    """Encode a function, a class or any other object, by its name and what more is known of it."""
    if isinstance(value, functools.partial):
        return encode({PYTHON: value.func, "args": value.args, "keywords": value.keywords})
    if callable(value):
        unwrapped = inspect.unwrap(value)
        if isinstance(unwrapped, types.FunctionType):
            return _encoded_function(unwrapped)

    encoded = {PYTHON: getattr(value, "__qualname__", type(value).__qualname__)}
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        for field in dataclasses.fields(value):
            encoded[field.name] = encode(getattr(value, field.name))
    return encoded


def _encoded_function(function: types.FunctionType) -> Settings:
    """A function's name, and a digest of its body and of the numbers, text and arrays that it
    reads. Unlike a fingerprint, the digest does not follow the functions that it calls."""
    encoded: Settings = {PYTHON: function.__name__}
    package = str(function.__module__).partition(".")[0]
    if package in PACKAGES:  # its code changes with an upgrade
        return encoded

    codes = bytecode.nested_codes(function.__code__)
    read = [constant for code in codes for constant in code.co_consts]
    read += [cell.cell_contents for cell in function.__closure__ or ()]
    read += function.__defaults__ or ()
    read += (function.__kwdefaults__ or {}).values()
    read += [function.__globals__.get(name) for code in codes for name in code.co_names]
    values = [encode(value) for value in read if isinstance(value, _IMMUTABLE)]
    instructions = [(code.co_code.hex(), code.co_names) for code in codes]

    encoded[DIGEST] = short_digest(json.dumps([values, instructions]))
    if holds_our_objects(values):
        encoded[BY_VALUES] = True
    return encoded


def _well_known_text(shape: BaseGeometry) -> str:
    """Write a polygon in full. Shapely drops digits, and which it drops depends on its version."""
    if shape.geom_type not in ("Polygon", "MultiPolygon"):
        return shape.wkt
    coordinates = _bracketed(shape.__geo_interface__["coordinates"])
    return f"{shape.geom_type.upper()} {coordinates}"


def _bracketed(coordinates: Any) -> str:
    """Write a point, or nested lists of points, as well-known text has them."""
    if not coordinates:
        return "EMPTY"
    if isinstance(coordinates[0], float):
        return " ".join(map(repr, coordinates))
    return f"({', '.join(map(_bracketed, coordinates))})"
