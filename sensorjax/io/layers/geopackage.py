"""Writing layers as a GeoPackage."""

from __future__ import annotations

import os
import shutil
import tempfile
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import shapely

from sensorjax.io._messages import InputError
from sensorjax.io._write import write_whole
from sensorjax.io.formats.text import FilePath
from sensorjax.io.layers.layer import Layer, distinct_names, unused_name

if TYPE_CHECKING:
    from pyproj import CRS


def write_geopackage(
    path: FilePath, layers: Mapping[str, Layer], crs: CRS | None, metadata: Mapping[str, str]
) -> None:
    """The layers' shapes are in `crs`. A layer with no shapes becomes a plain table."""
    from pyogrio.errors import DataLayerError, DataSourceError

    # GDAL reads meaning into some file names, so it writes under a plain one.
    with write_whole(path, binary=True) as file, tempfile.TemporaryDirectory() as folder:
        plain = os.path.join(folder, "plan.gpkg")
        try:
            for name, layer in layers.items():
                _write_layer(plain, name, layer, crs, metadata)
        except (DataLayerError, DataSourceError) as error:
            raise InputError(f"{path} cannot be written: {error}") from None
        with open(plain, "rb") as written:
            shutil.copyfileobj(written, file)


def _write_layer(
    path: str, name: str, layer: Layer, crs: CRS | None, metadata: Mapping[str, str]
) -> None:
    import pyarrow as pa
    import pyogrio

    table = layer.table()
    table = table.rename_columns(distinct_names(table.column_names))
    key, geometry = (unused_name(own, table.column_names) for own in ("fid", "geom"))
    options: dict[str, Any] = {"layer_options": {"FID": key, "GEOMETRY_NAME": geometry}}
    if layer.shapes is not None:
        table = table.append_column(geometry, pa.array(shapely.to_wkb(layer.shapes), pa.binary()))
        options |= {
            "geometry_name": geometry,
            "geometry_type": layer.kind + " Z" * bool(shapely.has_z(layer.shapes).any()),
            "crs": None if crs is None else crs.to_wkt(),
        }
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")
        pyogrio.write_arrow(
            table,
            path,
            layer=name,
            driver="GPKG",
            dataset_metadata=dict(metadata),
            dataset_options={"VERSION": "1.2"},  # older GIS programs warn of later versions
            **options,
        )
