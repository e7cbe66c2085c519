"""The layers as a GeoPackage, as KML, and as data frames."""

import dataclasses
import importlib
import json
from collections.abc import Mapping
from types import ModuleType
from typing import Any

import shapely

from sensorjax.io import InputError
from sensorjax.io.formats.gis import ABOUT_PLAN
from sensorjax.io.formats.text import FilePath
from sensorjax.io.layers.geopackage import write_geopackage
from sensorjax.io.layers.kml import write_kml
from sensorjax.io.layers.layer import Column, Layer, unused_name
from sensorjax.report import colours
from sensorjax.report.answer import headline
from sensorjax.report.case import Case
from sensorjax.report.layers import BUILDERS
from sensorjax.report.system import degrees


def layers_of(case: Case) -> dict[str, Layer]:
    built = {name: build(case) for name, build in BUILDERS.items()}
    return {name: layer for name, layer in built.items() if layer is not None}


def write_layers(path: FilePath, case: Case, settings: Mapping[str, object] | None = None) -> None:
    """`settings` are the flags that define the problem, which a GeoPackage keeps for `verify`."""
    if str(path).lower().endswith(".gpkg"):
        crs = case.system.original
        layers = {name: _moved(layer, case, crs) for name, layer in layers_of(case).items()}
        about = {"id_column": case.site_records.id_name, "settings": settings or {}}
        metadata = {"DESCRIPTION": headline(case), ABOUT_PLAN: json.dumps(about)}
        return write_geopackage(path, layers, crs, metadata)
    if case.scheduled:
        raise InputError(f"{path}: KML has no place for a timetable. Write a .gpkg instead.")
    if case.system.working is None or case.site_places is None:
        raise InputError(f"{path}: KML needs longitude and latitude. Write a .gpkg instead.")
    layers = {name: _moved(layer, case, degrees()) for name, layer in layers_of(case).items()}
    layers = {n: layer for n, layer in layers.items() if n == "targets" or layer.shapes is not None}
    return write_kml(path, layers, colours.LAYERS, "Sensor plan", headline(case))


def data_frame(case: Case, layer: Layer) -> Any:
    _library("pandas")
    frame = layer.table().to_pandas()
    for axis, values in coordinates_of(case, layer).items() if layer.kind == "Point" else ():
        frame[unused_name(axis, frame.columns)] = values
    return frame


def coordinates_of(case: Case, layer: Layer) -> dict[str, Column]:
    """A point on each shape, in the files' system, unless the user's own columns give one."""
    if layer.shapes is None or (layer.records is not None and layer.records.coordinate_columns):
        return {}
    crs = case.system.original
    points = layer.shapes if layer.kind == "Point" else shapely.point_on_surface(layer.shapes)
    points = case.system.moved(points, crs)
    places = shapely.get_coordinates(points, include_z=bool(shapely.has_z(points).any()))
    axes = ("lon", "lat") if crs is not None and crs.is_geographic else "xyz"
    return dict(zip(axes, places.T, strict=False))


def geo_data_frame(case: Case, layer: Layer, name: str) -> Any:
    geopandas = _library("geopandas")
    crs = case.system.original
    if layer.shapes is None:
        raise ValueError(f"The layer {name!r} has no coordinates: use to_pandas({name!r}).")
    frame = layer.table().to_pandas()
    column = unused_name("geometry", frame.columns)
    frame[column] = geopandas.array.from_shapely(case.system.moved(layer.shapes, crs))
    return geopandas.GeoDataFrame(frame, geometry=column, crs=crs)


def _moved(layer: Layer, case: Case, crs: Any) -> Layer:
    shapes = None if layer.shapes is None else case.system.moved(layer.shapes, crs)
    return dataclasses.replace(layer, shapes=shapes)


def _library(name: str) -> ModuleType:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise ImportError(f"This needs {name}: install it with `pip install {name}`.") from None
