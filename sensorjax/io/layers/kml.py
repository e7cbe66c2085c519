"""Writing layers as KML, with a folder for each.

GDAL's own writer rounds coordinates, and takes columns such as `name` and `icon` for styling.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import IO, TYPE_CHECKING, NamedTuple
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from sensorjax.io._messages import printable
from sensorjax.io._write import write_whole
from sensorjax.io.formats.text import FilePath
from sensorjax.io.layers.layer import Layer, distinct_names

if TYPE_CHECKING:
    import pyarrow as pa

_HEAD = '<?xml version="1.0" encoding="UTF-8"?>\n<kml xmlns="http://www.opengis.net/kml/2.2">\n'
_FIELD_TYPES = {"bool": "bool", "double": "double", "int32": "int", "int64": "int"}
"""KML's type for each of Arrow's. Any other is a string."""
_INT_LIMIT = 2**31
"""KML's whole numbers have 32 bits."""
_NOT_XML = {0xFFFE: "\\ufffe", 0xFFFF: "\\uffff"}


class _Scales(NamedTuple):
    """How large a layer's icons and labels are drawn."""

    icon: float
    label: float


_PROMINENT_LAYERS = ("sensors", "base")
_PROMINENT = _Scales(icon=1, label=0.8)
_BACKGROUND = _Scales(icon=0.4, label=0)
_OPAQUE = "ff"
_TRANSLUCENT = "40"


def write_kml(
    path: FilePath, layers: Mapping[str, Layer], colours: Mapping[str, str], title: str, about: str
) -> None:
    """Write layers whose shapes are in degrees. `colours` has an `#rrggbb` for each layer."""
    with write_whole(path) as file:
        tables = {name: _attribute_table(layer) for name, layer in layers.items()}

        file.write(f"{_HEAD}<Document>\n")
        _write(file, _text_element("name", title))
        _write(file, _text_element("Snippet", about))
        for name in layers:
            _write(file, _style(name, colours[name]))
        for name in layers:
            _write(file, _schema(name, tables[name]))

        for name, layer in layers.items():
            file.write(f"<Folder><name>{name}</name>\n")
            for placemark in _placemarks(name, layer, tables[name]):
                _write(file, placemark)
            file.write("</Folder>\n")
        file.write("</Document>\n</kml>\n")


def _write(file: IO[str], element: Element) -> None:
    file.write(tostring(element, "unicode") + "\n")


def _attribute_table(layer: Layer) -> pa.Table:
    """Get a layer's columns, under names that KML can hold and tell apart."""
    table = layer.table()
    names = [_xml_text(name) for name in table.column_names]
    return table.rename_columns(distinct_names(names))


def _xml_text(value: object) -> str:
    """Spell a value for XML, which has no way to hold most control codes."""
    if isinstance(value, bool):
        value = int(value)
    lines = map(printable, str(value).split("\n"))
    return "\n".join(lines).translate(_NOT_XML)


def _text_element(tag: str, value: object, **attributes: str) -> Element:
    element = Element(tag, attributes)
    element.text = _xml_text(value)
    return element


def _style(layer_name: str, colour: str) -> Element:
    """Make the style of a layer. KML spells a colour as alpha, blue, green and red."""
    red = colour[1:3]
    green = colour[3:5]
    blue = colour[5:7]
    solid = _OPAQUE + blue + green + red
    fill = _TRANSLUCENT + blue + green + red
    scales = _PROMINENT if layer_name in _PROMINENT_LAYERS else _BACKGROUND

    style = Element("Style", id=f"{layer_name}-style")
    icon = SubElement(style, "IconStyle")
    icon.append(_text_element("color", solid))
    icon.append(_text_element("scale", scales.icon))
    SubElement(style, "LabelStyle").append(_text_element("scale", scales.label))
    SubElement(style, "LineStyle").append(_text_element("color", solid))
    SubElement(style, "PolyStyle").append(_text_element("color", fill))
    return style


def _schema(layer_name: str, table: pa.Table) -> Element:
    schema = Element("Schema", name=layer_name, id=layer_name)
    for field, column in zip(table.column_names, table.columns, strict=True):
        SubElement(schema, "SimpleField", name=field, type=_field_type(column))
    return schema


def _field_type(column: pa.ChunkedArray) -> str:
    field_type = _FIELD_TYPES.get(str(column.type), "string")
    if field_type == "int":
        values = np.nan_to_num(np.asarray(column, float))
        if np.abs(values).max(initial=0) >= _INT_LIMIT:
            return "double"
    return field_type


def _placemarks(layer_name: str, layer: Layer, table: pa.Table) -> Iterator[Element]:
    """Yield a placemark for each feature, with its id, its values and its shape."""
    ids = layer.ids
    columns = table.to_pydict()

    for i in range(len(table)):
        placemark = Element("Placemark")
        if ids:
            placemark.append(_text_element("name", ids[i]))
        placemark.append(_text_element("styleUrl", f"#{layer_name}-style"))

        extended = SubElement(placemark, "ExtendedData")
        data = SubElement(extended, "SchemaData", schemaUrl=f"#{layer_name}")
        for field, values in columns.items():
            if values[i] is not None:
                data.append(_text_element("SimpleData", values[i], name=field))

        shape = None if layer.shapes is None else layer.shapes[i]
        if shape is not None and not shape.is_empty:
            placemark.append(_geometry(shape))
        yield placemark


def _geometry(shape: BaseGeometry) -> Element:
    if isinstance(shape, shapely.Polygon):
        element = Element("Polygon")
        SubElement(element, "outerBoundaryIs").append(_geometry(shape.exterior))
        for hole in shape.interiors:
            SubElement(element, "innerBoundaryIs").append(_geometry(hole))
        return element

    if isinstance(shape, shapely.Point | shapely.LineString):  # a ring is a line string too
        element = Element(shape.geom_type)
        if shape.geom_type == "LineString":
            element.append(_text_element("tessellate", 1))  # follow the ground
        SubElement(element, "coordinates").text = _coordinates(shape)
        return element

    element = Element("MultiGeometry")
    for part in shapely.get_parts(shape):
        element.append(_geometry(part))
    return element


def _coordinates(shape: BaseGeometry) -> str:
    """Spell a shape's corners without rounding, and with longitudes from -180 to 180."""
    corners = []
    for lon, lat in shapely.get_coordinates(shape).tolist():
        turns = round(lon / 360)
        corners.append(f"{lon - 360 * turns!r},{lat!r}")
    return " ".join(corners)
