"""Writing layers as KML, with a folder for each.

GDAL's own writer rounds coordinates, and takes columns such as `name` and `icon` for styling.
"""

from collections.abc import Mapping
from typing import IO
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from sensorjax.io._messages import printable
from sensorjax.io._write import write_whole
from sensorjax.io.formats.text import FilePath
from sensorjax.io.layers.layer import Layer, distinct_names

_HEAD = '<?xml version="1.0" encoding="UTF-8"?>\n<kml xmlns="http://www.opengis.net/kml/2.2">\n'
_TYPES = {"bool": "bool", "double": "double", "int32": "int", "int64": "int"}
_NOT_XML = {0xFFFE: "\\ufffe", 0xFFFF: "\\uffff"}


def write_kml(
    path: FilePath, layers: Mapping[str, Layer], colours: Mapping[str, str], title: str, about: str
) -> None:
    """The layers' shapes are in longitude and latitude. `colours` has an `#rrggbb` for each."""
    with write_whole(path) as file:
        file.write(f"{_HEAD}<Document>\n")
        _write(file, _text(None, "name", title))
        _write(file, _text(None, "Snippet", about))
        tables = {name: layer.table() for name, layer in layers.items()}
        fields = {n: distinct_names([*map(_plain, t.column_names)]) for n, t in tables.items()}
        for name in layers:
            _write(file, _style(name, colours[name]))
        for name, table in tables.items():
            schema = Element("Schema", name=name, id=name)
            for field, column in zip(fields[name], table.columns, strict=True):
                SubElement(schema, "SimpleField", name=field, type=_type_of(column))
            _write(file, schema)
        for name, layer in layers.items():
            file.write(f"<Folder><name>{name}</name>\n")
            rows = zip(*(column.to_pylist() for column in tables[name].columns), strict=True)
            ids = layer.ids
            for i, row in enumerate(rows):
                cells = dict(zip(fields[name], row, strict=True))
                shape = None if layer.shapes is None else layer.shapes[i]
                _write(file, _placemark(name, ids[i] if ids else None, cells, shape))
            file.write("</Folder>\n")
        file.write("</Document>\n</kml>\n")


def _type_of(column: object) -> str:
    """KML's whole numbers have 32 bits."""
    kind = _TYPES.get(str(column.type), "string")  # pyright: ignore[reportAttributeAccessIssue]
    if kind == "int" and np.abs(np.nan_to_num(np.asarray(column, float))).max(initial=0) >= 2**31:
        return "double"
    return kind


def _write(file: IO[str], element: Element) -> None:
    file.write(tostring(element, "unicode") + "\n")


def _plain(value: object) -> str:
    """XML has no way to hold most control codes."""
    text = str(int(value)) if isinstance(value, bool) else str(value)
    return "\n".join(map(printable, text.split("\n"))).translate(_NOT_XML)


def _text(parent: Element | None, tag: str, value: object, **attributes: str) -> Element:
    element = Element(tag, attributes) if parent is None else SubElement(parent, tag, attributes)
    element.text = _plain(value)
    return element


def _style(name: str, colour: str) -> Element:
    style = Element("Style", id=f"{name}-style")
    bgr = colour[5:7] + colour[3:5] + colour[1:3]
    prominent = name in ("sensors", "base")
    icon = SubElement(style, "IconStyle")
    _text(icon, "color", f"ff{bgr}")
    _text(icon, "scale", 1 if prominent else 0.4)
    _text(SubElement(style, "LabelStyle"), "scale", 0.8 if prominent else 0)
    _text(SubElement(style, "LineStyle"), "color", f"ff{bgr}")
    _text(SubElement(style, "PolyStyle"), "color", f"40{bgr}")
    return style


def _placemark(
    layer: str, name: str | None, cells: Mapping[str, object], shape: BaseGeometry | None
) -> Element:
    mark = Element("Placemark")
    if name is not None:
        _text(mark, "name", name)
    _text(mark, "styleUrl", f"#{layer}-style")
    data = SubElement(SubElement(mark, "ExtendedData"), "SchemaData", schemaUrl=f"#{layer}")
    for field, value in cells.items():
        if value is not None:
            _text(data, "SimpleData", value, name=field)
    if shape is not None and not shape.is_empty:
        _geometry(mark, shape)
    return mark


def _geometry(parent: Element, shape: BaseGeometry) -> None:
    if isinstance(shape, shapely.Polygon):
        polygon = SubElement(parent, "Polygon")
        _geometry(SubElement(polygon, "outerBoundaryIs"), shape.exterior)
        for hole in shape.interiors:
            _geometry(SubElement(polygon, "innerBoundaryIs"), hole)
    elif isinstance(shape, shapely.Point | shapely.LineString):  # a ring is a line string too
        element = SubElement(parent, shape.geom_type)
        if shape.geom_type == "LineString":
            _text(element, "tessellate", 1)  # follow the ground
        places = shapely.get_coordinates(shape).tolist()
        SubElement(element, "coordinates").text = " ".join(
            f"{lon - 360 * round(lon / 360)!r},{lat!r}" for lon, lat in places
        )
    else:
        several = SubElement(parent, "MultiGeometry")
        for part in shapely.get_parts(shape):
            _geometry(several, part)
