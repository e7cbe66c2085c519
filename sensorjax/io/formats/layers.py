"""Sources that are already columns: Shapefiles, GeoPackages, and pandas or GeoPandas frames."""

import os
from typing import Any

import numpy as np

from sensorjax.io._cells import as_text
from sensorjax.io._messages import InputError
from sensorjax.io._parts import Selection, choose_part
from sensorjax.io._table import Table, name_columns
from sensorjax.io.formats import limits
from sensorjax.io.formats.text import open_bytes

GIS_SUFFIXES = (".shp", ".gpkg")


def read_gis(source: str, layer: Selection, encoding: str | None) -> Table:
    with open_bytes(source):  # for the same messages as other formats give
        path = os.path.abspath(source)  # GDAL gives some prefixes of relative names a meaning
    try:
        import pyogrio  # pyright: ignore[reportMissingImports]
        from pyogrio import raw  # pyright: ignore[reportMissingImports]
    except ImportError:
        raise InputError(
            f"{source}: Shapefile and GeoPackage need the 'gis' extra. In your clone of "
            'sensorjax, run: pip install ".[gis]"'
        ) from None
    import shapely
    from shapely.errors import ShapelyError

    try:
        kinds = dict(pyogrio.list_layers(path).tolist())
        mapped = [name for name, kind in kinds.items() if kind]
        name = choose_part(layer, list(kinds), lambda: mapped or list(kinds), source, "layer")
        info = pyogrio.read_info(path, layer=name)
        limits.check_shape(info["features"], len(info["fields"]), source)
        # A GeoPackage is always UTF-8.
        encoding = encoding if source.lower().endswith(".shp") else None
        meta, _, shapes, fields = raw.read(path, name, encoding, datetime_as_string=True)
        geometry = None if shapes is None else np.asarray(shapely.from_wkb(shapes))
    except (RuntimeError, UnicodeError, LookupError, ShapelyError) as error:
        raise InputError(f"{source} cannot be read: {error}") from None
    cells = [map(as_text, values.tolist()) for values in fields]
    return Table(
        f"{source}, layer {name}" if len(kinds) > 1 else source,
        name_columns(zip(meta["fields"], cells, strict=True)),
        range(1, (info["features"] if geometry is None else len(geometry)) + 1),
        row_word="feature",
        geometry=geometry,
        crs=meta["crs"],
    )


def read_frame(frame: Any) -> Table:
    """Frames are known by their attributes, so that neither library is imported."""
    if not all(hasattr(frame, name) for name in ("index", "items", "isna")):
        raise InputError(f"Expected a path or a pandas data frame, not {type(frame).__name__}.")
    if frame.ndim == 1:
        frame = frame.to_frame()
    shapes = getattr(frame, "geometry", None) if hasattr(frame, "set_geometry") else None
    series = [(name, cells) for name, cells in frame.items()]
    if shapes is not None:
        series = [(name, cells) for name, cells in series if name != shapes.name]
    if frame.index.name is not None and frame.index.name not in frame.columns:
        series.append((frame.index.name, frame.index))
    return Table(
        "the data frame",
        name_columns((as_text(name), _texts(cells)) for name, cells in series),
        frame.index.tolist(),
        row_word="index",
        geometry=None if shapes is None else np.asarray(shapes, dtype=object),
        crs=None if shapes is None else shapes.crs,
    )


def _texts(series: Any) -> list[str]:
    cells = zip(series.tolist(), series.isna().tolist(), strict=True)
    return ["" if missing else as_text(value) for value, missing in cells]
