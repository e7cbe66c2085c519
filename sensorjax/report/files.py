"""The layers as a GeoPackage, as KML, and as data frames."""

from __future__ import annotations

import dataclasses
import importlib
import json
from collections.abc import Mapping
from types import ModuleType
from typing import TYPE_CHECKING

import shapely

from sensorjax.io import InputError
from sensorjax.io.formats.gis import ABOUT_PLAN
from sensorjax.io.formats.text import FilePath
from sensorjax.io.layers.geopackage import write_geopackage
from sensorjax.io.layers.kml import write_kml
from sensorjax.io.layers.layer import Column, Layer, unused_name
from sensorjax.report import colours
from sensorjax.report.case import Case
from sensorjax.report.system import System, degrees, has_heights

if TYPE_CHECKING:
    import geopandas
    import pandas
    from pyproj import CRS


def write_layers(path: FilePath, case: Case, settings: Mapping[str, object] | None = None) -> None:
    """Write a GeoPackage or KML, as the extension says.

    `settings` are the flags that define the problem, which a GeoPackage keeps for `verify`.
    """
    if case.on_field is None:
        raise InputError(f"{path}: {case.why_no_layers}. Write an .html page instead.")
    if str(path).lower().endswith(".gpkg"):
        _write_geopackage(path, case, settings or {})
    else:
        _write_kml(path, case)


def data_frame(layer: Layer, system: System) -> pandas.DataFrame:
    """Convert a layer to pandas. Points get columns for their coordinates."""
    _library("pandas")
    frame = layer.table().to_pandas()
    if layer.kind == "Point":
        for axis, values in coordinates_of(layer, system).items():
            frame[unused_name(axis, frame.columns)] = values
    return frame


def geo_data_frame(name: str, layer: Layer, system: System) -> geopandas.GeoDataFrame:
    """Convert a layer to GeoPandas, in the files' system."""
    geopandas = _library("geopandas")
    if layer.shapes is None:
        raise ValueError(f"The layer {name!r} has no coordinates: use to_pandas({name!r}).")
    frame = layer.table().to_pandas()
    column = unused_name("geometry", frame.columns)
    frame[column] = geopandas.array.from_shapely(system.moved(layer.shapes, system.original))
    return geopandas.GeoDataFrame(frame, geometry=column, crs=system.original)


def coordinates_of(layer: Layer, system: System) -> dict[str, Column]:
    """Give a point on each shape, in the files' system, unless the user's own columns do."""
    has_own_columns = layer.records is not None and layer.records.coordinate_columns
    if layer.shapes is None or has_own_columns:
        return {}

    points = layer.shapes
    if layer.kind != "Point":
        points = shapely.point_on_surface(points)
    points = system.moved(points, system.original)
    places = shapely.get_coordinates(points, include_z=has_heights(points))

    is_in_degrees = system.original is not None and system.original.is_geographic
    axes = ("lon", "lat") if is_in_degrees else ("x", "y", "z")
    return dict(zip(axes, places.T, strict=False))


def _write_geopackage(path: FilePath, case: Case, settings: Mapping[str, object]) -> None:
    crs = case.files.system.original
    about = {"id_column": case.site_records.id_name, "settings": settings}
    if crs is None and case.files.length_unit:  # the format has no unit without a system
        about["unit"] = case.files.length_unit
    metadata = {"DESCRIPTION": case.description.headline(), ABOUT_PLAN: json.dumps(about)}
    write_geopackage(path, _layers_in(crs, case), crs, metadata)


def _write_kml(path: FilePath, case: Case) -> None:
    if case.schedule is not None:
        raise InputError(f"{path}: KML has no place for a timetable. Write a .gpkg instead.")
    if not case.is_on_earth:
        raise InputError(f"{path}: KML needs longitude and latitude. Write a .gpkg instead.")

    # Of the layers that have no shapes, only the targets are of use in a KML viewer.
    layers = {
        name: layer
        for name, layer in _layers_in(degrees(), case).items()
        if layer.shapes is not None or name == "targets"
    }
    write_kml(path, layers, colours.LAYERS, "Sensor plan", case.description.headline())


def _layers_in(crs: CRS | None, case: Case) -> dict[str, Layer]:
    moved = {}
    for name, layer in case.layers().items():
        if layer.shapes is not None:
            layer = dataclasses.replace(layer, shapes=case.files.system.moved(layer.shapes, crs))
        moved[name] = layer
    return moved


def _library(name: str) -> ModuleType:
    """Import a library that sensorjax does not install."""
    try:
        return importlib.import_module(name)
    except ImportError:
        raise ImportError(f"This needs {name}: install it with `pip install {name}`.") from None
