"""GeoJSON, read into a table with a geometry per row."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from sensorjax.io._messages import InputError, quote
from sensorjax.io._table import Table, name_columns
from sensorjax.io.columns.cells import as_text, key
from sensorjax.io.formats import limits
from sensorjax.io.formats.json_text import JsonObject
from sensorjax.io.frames.crs import WGS84
from sensorjax.io.frames.shapes import Shapes


def read_geojson(document: Any, source: str) -> Table:
    """Read parsed GeoJSON: a collection of features, one feature, or bare geometry."""
    features = _features(document, source)
    for number, feature in enumerate(features, start=1):
        if not isinstance(feature, dict) or not isinstance(feature.get("properties") or {}, dict):
            raise InputError(f"{source}, feature {number} is not a GeoJSON feature.")

    columns = _columns(features, source)
    geometry, faults = read_geometries([feature.get("geometry") for feature in features])
    return Table(
        source,
        columns,
        rows=range(1, len(features) + 1),
        row_word="feature",
        geometry=geometry,
        faults=faults,
        crs=_crs(document, source),
    )


def read_geometries(geometries: Sequence[Any]) -> tuple[Shapes, dict[object, str]]:
    """Convert GeoJSON geometries to shapes.

    Returns:
        A shape or None for each, and what is wrong with the malformed ones, by their number from 1.
    """
    from shapely.errors import ShapelyError
    from shapely.geometry import shape

    malformed = (ShapelyError, ArithmeticError, AttributeError, LookupError, TypeError, ValueError)

    with np.errstate(invalid="ignore"):  # a NaN is reported later, with its feature
        with suppress(*malformed):
            points = _all_points(geometries)
            if points is not None:
                return points, {}

        shapes = np.full(len(geometries), None, dtype=object)
        faults: dict[object, str] = {}
        for i, geometry in enumerate(geometries):
            if geometry is None:
                continue
            try:
                shapes[i] = shape(geometry)
            except malformed as error:
                faults[i + 1] = f"has a malformed geometry: {quote(error)}"
                with suppress(*malformed):
                    flat = _only_x_and_y(geometry["coordinates"])
                    shapes[i] = shape(geometry | {"coordinates": flat})
    return shapes, faults


def _features(document: object, source: str) -> list[Any]:
    """List a document's features, and make a feature of each bare geometry."""
    match document:
        case {"features": list(features)}:
            return features
        case {"type": "Feature"}:
            return [document]
        case {"type": "GeometryCollection", "geometries": list(geometries)}:
            return [{"geometry": geometry} for geometry in geometries]
        case {"type": str(), "coordinates": _}:
            return [{"geometry": document}]
        case _:
            raise InputError(f"{source} is JSON but not GeoJSON: it has no list of 'features'.")


def _columns(features: Sequence[JsonObject], source: str) -> dict[str, tuple[str, ...]]:
    """Make a column of each property, and one of the features' ids unless a property has those."""
    properties = [feature.get("properties") or {} for feature in features]
    names = list(dict.fromkeys(name for row in properties for name in row))
    limits.check_shape(len(features), len(names), source)

    columns = []
    if "id" not in map(key, names) and any("id" in feature for feature in features):
        ids = [as_text(feature.get("id")) for feature in features]
        columns.append(("id", ids))
    for name in names:
        cells = [as_text(row.get(name)) for row in properties]
        columns.append((name.strip(), cells))
    return name_columns(columns)


def _all_points(geometries: Sequence[Any]) -> Shapes | None:
    """Convert geometries all at once if they are points, which is ten times faster than a loop."""
    import shapely

    if not all(geometry["type"] == "Point" for geometry in geometries):
        return None

    positions = np.array([geometry["coordinates"] for geometry in geometries], dtype=np.float64)
    if positions.ndim != 2:
        return None
    return np.asarray(shapely.points(positions[:, :3]))


def _only_x_and_y(coordinates: list[Any]) -> list[Any]:
    """Cut each position in nested lists down to two numbers.

    Positions may hold a measure or a time after the height, and only some may have a height.
    """
    if isinstance(coordinates[0], list):
        return [_only_x_and_y(part) for part in coordinates]
    return coordinates[:2]


def _crs(document: JsonObject, source: str) -> str:
    """Read a document's system. The standard fixes degrees, but GIS programs still name others."""
    match document.get("crs"):
        case None:
            return WGS84
        case {"properties": {"name": str(name)}} | str(name):
            return name
        case {"properties": {"code": code}}:
            return f"EPSG:{code}"
        case _:
            raise InputError(f"{source} has a 'crs' that names no coordinate system.")
