"""GeoJSON, read into a table with a geometry per row."""

import json
import re
from contextlib import suppress
from typing import Any

import numpy as np
from jaxtyping import Shaped

from sensorjax.io._messages import InputError, quote
from sensorjax.io._table import Table, name_columns
from sensorjax.io.columns.cells import as_text, key
from sensorjax.io.formats import limits
from sensorjax.io.frames.crs import WGS84

_ESCAPE = re.compile(rb"\\.", re.DOTALL)
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'"[]{}'))


def read_geojson(document: Any, source: str) -> Table:
    features = _features(document, source)
    properties = [feature.get("properties") or {} for feature in features]
    names = list(dict.fromkeys(name for row in properties for name in row))
    limits.check_shape(len(features), len(names), source)
    columns = [(name.strip(), [as_text(row.get(name)) for row in properties]) for name in names]
    if "id" not in map(key, names) and any("id" in feature for feature in features):
        columns.insert(0, ("id", [as_text(feature.get("id")) for feature in features]))
    geometry, faults = read_geometries([feature.get("geometry") for feature in features])
    return Table(
        source,
        name_columns(columns),
        range(1, len(features) + 1),
        row_word="feature",
        geometry=geometry,
        faults=faults,
        crs=_crs(document, source),
    )


def parse_json(text: str, source: str) -> Any:
    # Depth is measured first, because the parser recurses.
    plain = _ESCAPE.sub(b"", text.encode(errors="replace")).translate(None, _NOT_STRUCTURE)
    marks = np.frombuffer(plain, np.uint8)
    quotes = marks == ord('"')
    brackets = marks[~(np.logical_xor.accumulate(quotes) | quotes)]
    steps = np.where(np.isin(brackets, list(b"[{")), np.int8(1), np.int8(-1))
    depth = int(steps.cumsum(dtype=np.int32).max(initial=0))
    limits.check(depth, limits.NESTING, "levels of nesting", source)
    limits.check_memory(limits.CELL_BYTES * (len(marks) // 2) + 3 * len(text), source)
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{source}, line {error.lineno}, column {error.colno} is not valid JSON: {error.msg}."
        ) from None
    except ValueError:
        raise InputError(f"{source} holds a number with thousands of digits.") from None


def _features(document: object, source: str) -> list[dict[str, Any]]:
    features: list[Any]
    match document:
        case {"features": list(features)}:
            pass
        case {"type": "Feature"}:
            features = [document]
        case {"type": "GeometryCollection", "geometries": list(geometries)}:
            features = [{"geometry": geometry} for geometry in geometries]
        case {"type": str(), "coordinates": _}:
            features = [{"geometry": document}]
        case _:
            raise InputError(f"{source} is JSON but not GeoJSON: it has no list of 'features'.")
    for number, feature in enumerate(features, start=1):
        if not isinstance(feature, dict) or not isinstance(feature.get("properties") or {}, dict):
            raise InputError(f"{source}, feature {number} is not a GeoJSON feature.")
    return features


def read_geometries(members: list[Any]) -> tuple[Shaped[np.ndarray, " rows"], dict[object, str]]:
    """A shape or None for each, and what is wrong with those that are malformed."""
    import shapely
    from shapely.errors import ShapelyError
    from shapely.geometry import shape

    malformed = (ShapelyError, ArithmeticError, AttributeError, LookupError, TypeError, ValueError)
    geometries = np.full(len(members), None, dtype=object)
    faults: dict[object, str] = {}
    with np.errstate(invalid="ignore"):  # a NaN is reported later, with its feature
        with suppress(*malformed):  # all points at once is ten times faster than the loop
            if all(member["type"] == "Point" for member in members):
                points = np.array([member["coordinates"] for member in members], dtype=np.float64)
                if points.ndim == 2:
                    return np.asarray(shapely.points(points[:, :3])), {}
        for i, member in enumerate(members):
            if member is None:
                continue
            try:
                geometries[i] = shape(member)
            except malformed as error:
                faults[i + 1] = f"has a malformed geometry: {quote(error)}"
                with suppress(*malformed):
                    geometries[i] = shape(member | {"coordinates": _flat(member["coordinates"])})
    return geometries, faults


def _flat(coordinates: list[Any]) -> list[Any]:
    """Positions may hold a measure or a time after the height, and only some may have a height."""
    return list(map(_flat, coordinates)) if isinstance(coordinates[0], list) else coordinates[:2]


def _crs(document: dict[str, Any], source: str) -> str:
    """The standard fixes longitude and latitude, but GIS programs still write the older member."""
    match document.get("crs"):
        case None:
            return WGS84
        case {"properties": {"name": str(name)}} | str(name):
            return name
        case {"properties": {"code": code}}:
            return f"EPSG:{code}"
        case _:
            raise InputError(f"{source} has a 'crs' that names no coordinate system.")
