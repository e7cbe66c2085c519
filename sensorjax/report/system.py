"""From the coordinates that a field computes in, back to those of the user's files."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import shapely

from sensorjax.geometry.shapes import Shapes
from sensorjax.io import Points, Region
from sensorjax.io.frames.crs import WGS84, metres_per_unit, parsed, transformed

if TYPE_CHECKING:
    from pyproj import CRS


@dataclasses.dataclass(frozen=True)
class System:
    """Both systems are `None` for plain x and y, whose place on Earth is not known."""

    working: CRS | None = None
    """That of the field."""
    original: CRS | None = None
    """That of the files."""
    scale: float = 1.0
    """A unit of `working`, in the field's coordinates. Files in feet are read as metres."""

    @staticmethod
    def of(files: Sequence[Points | Region], geographic: bool) -> System:
        """The first of the `files` that has a system of its own gives the `original`."""
        projection = next((file.crs for file in files if file.crs is not None), None)
        if geographic or any(file.geographic for file in files):
            working = degrees()
            scale = 1.0
        elif projection is not None:
            working = projection
            scale = metres_per_unit(projection)
        else:
            return System()
        declared = (file.declared or (file.table and file.table.crs) for file in files)
        return System(working, next(filter(None, map(on_earth, declared)), working), scale)

    def moved(self, shapes: Shapes, to: CRS | None) -> Shapes:
        """Shapes of the field, in the system `to`. Heights stay as they are, but for the unit."""
        if to is None or self.working is None:
            return shapes
        same = to.equals(self.working, ignore_axis_order=True)
        if same and self.scale == 1:
            return shapes

        def move(places: np.ndarray) -> np.ndarray:
            places = places / self.scale
            if not same and len(places):
                places[:, :2] = transformed(places[:, :2], self.working, to)
            return places

        return shapely.transform(shapes, move, include_z=bool(shapely.has_z(shapes).any()))


def degrees() -> CRS:
    import pyproj

    return pyproj.CRS.from_epsg(4326)


def on_earth(declared: object) -> CRS | None:
    """A declared system, unless it is none that a map can be in."""
    if isinstance(declared, str) and declared == WGS84:
        return degrees()
    crs = parsed(declared) if declared else None
    return crs if crs is not None and (crs.is_geographic or crs.is_projected) else None
