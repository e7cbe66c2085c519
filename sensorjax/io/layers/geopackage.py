"""Writing layers as a GeoPackage."""

from __future__ import annotations

import os
import shutil
import tempfile
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING

import shapely

from sensorjax.io._messages import InputError
from sensorjax.io._write import write_whole
from sensorjax.io.formats.text import FilePath
from sensorjax.io.layers.layer import Layer, distinct_names, unused_name

if TYPE_CHECKING:
    from pyproj import CRS

_VERSION = "1.2"
"""Older GIS programs warn of later versions of the format."""


def write_geopackage(
    path: FilePath, layers: Mapping[str, Layer], crs: CRS | None, metadata: Mapping[str, str]
) -> None:
    """Write layers whose shapes are in `crs`. A layer with no shapes becomes a plain table."""
    from pyogrio.errors import DataLayerError, DataSourceError

    with write_whole(path, binary=True) as file, tempfile.TemporaryDirectory() as folder:
        # GDAL reads meaning into some file names, so it writes under a plain one.
        plain_path = os.path.join(folder, "plan.gpkg")
        try:
            for name, layer in layers.items():
                _write_layer(plain_path, name, layer, crs, metadata)
        except (DataLayerError, DataSourceError) as error:
            raise InputError(f"{path} cannot be written: {error}") from None

        with open(plain_path, "rb") as written:
            shutil.copyfileobj(written, file)


def _write_layer(
    path: str, name: str, layer: Layer, crs: CRS | None, metadata: Mapping[str, str]
) -> None:
    import pyarrow as pa
    import pyogrio

    table = layer.table()
    table = table.rename_columns(distinct_names(table.column_names))
    key_column = unused_name("fid", table.column_names)
    geometry_column = unused_name("geom", table.column_names)

    geometry_name = None
    geometry_type = None
    crs_text = None
    if layer.shapes is not None:
        geometry = pa.array(shapely.to_wkb(layer.shapes), pa.binary())
        table = table.append_column(geometry_column, geometry)
        geometry_name = geometry_column
        geometry_type = layer.kind
        if shapely.has_z(layer.shapes).any():
            geometry_type += " Z"
        if crs is not None:
            crs_text = crs.to_wkt()

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")
        pyogrio.write_arrow(
            table,
            path,
            layer=name,
            driver="GPKG",
            geometry_name=geometry_name,
            geometry_type=geometry_type,
            crs=crs_text,
            dataset_metadata=dict(metadata),
            dataset_options={"VERSION": _VERSION},
            layer_options={"FID": key_column, "GEOMETRY_NAME": geometry_column},
        )
