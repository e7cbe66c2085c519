"""Data frames of pandas and GeoPandas.

Frames are known by their attributes, so that neither library is imported.
"""

from typing import Any

import numpy as np

from sensorjax.io._messages import InputError
from sensorjax.io._table import Table, name_columns
from sensorjax.io.columns.cells import as_text


def read_frame(frame: Any) -> Table:
    """Read a data frame or a series. An index that has a name becomes a column too."""
    if not all(hasattr(frame, name) for name in ("index", "items", "isna")):
        raise InputError(f"Expected a path or a pandas data frame, not {type(frame).__name__}.")
    if frame.ndim == 1:
        frame = frame.to_frame()

    columns = list(frame.items())
    geometry = None
    crs = None
    if hasattr(frame, "set_geometry") and hasattr(frame, "geometry"):
        shapes = frame.geometry
        columns = [(name, series) for name, series in columns if name != shapes.name]
        geometry = np.asarray(shapes, dtype=object)
        crs = shapes.crs

    index = frame.index
    if index.name is not None and index.name not in frame.columns:
        columns.append((index.name, index))

    texts = name_columns((as_text(name), _texts(series)) for name, series in columns)
    return Table(
        "the data frame", texts, index.tolist(), row_word="index", geometry=geometry, crs=crs
    )


def _texts(series: Any) -> list[str]:
    cells = zip(series.tolist(), series.isna().tolist(), strict=True)
    return ["" if is_missing else as_text(value) for value, is_missing in cells]
