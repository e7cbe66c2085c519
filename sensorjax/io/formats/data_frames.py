"""Data frames of pandas and GeoPandas."""

from typing import Any

import numpy as np

from sensorjax.io._messages import InputError
from sensorjax.io._table import Table, name_columns
from sensorjax.io.columns.cells import as_text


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
