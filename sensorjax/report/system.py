"""From the coordinates that a field computes in, back to those of the user's files."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import shapely
from jaxtyping import Float

from sensorjax.geometry.shapes import Shapes
from sensorjax.io import Points, Region
from sensorjax.io.frames.crs import (
    WGS84,
    Declared,
    metres_by_axis,
    metres_per_unit,
    parsed,
    transformed,
)

if TYPE_CHECKING:
    from pyproj import CRS

Coordinates = Float[np.ndarray, "points dimensions"]


@dataclasses.dataclass(frozen=True)
class System:
    """Two coordinate systems. Both are `None` for plain x and y, which have no place on Earth."""

    working: CRS | None = None
    """The system that the field computes in."""
    original: CRS | None = None
    """The system of the user's files, in which the layers are written."""
    scale: float = 1.0
    """A unit of `working`, in the field's coordinates. Files in feet are read as metres."""
    height_scale: float = 1.0
    """The same for heights, which may have a unit of their own."""

    @staticmethod
    def of(files: Sequence[Points | Region], geographic: bool) -> System:
        """Find the systems of a field that was built from these files."""
        projections = [file.crs for file in files if file.crs is not None]
        if geographic or any(file.geographic for file in files):
            working = degrees()
            scale = 1.0
        elif projections:
            working = projections[0]
            scale = metres_per_unit(working)
        else:
            return System()
        return System(working, _first_declared(files) or working, scale, height_unit(working))

    @property
    def is_on_earth(self) -> bool:
        return self.working is not None

    @property
    def is_in_degrees(self) -> bool:
        """Whether the field's coordinates are longitude and latitude."""
        return self.working is not None and self.working.is_geographic

    def moved(self, shapes: Shapes, to: CRS | None) -> Shapes:
        """Convert shapes of the field to the system `to`. Heights change only their unit."""
        if to is None or self.working is None:
            return shapes
        is_same_system = to.equals(self.working, ignore_axis_order=True)
        height_scale = self.height_scale / height_unit(self.working) * height_unit(to)
        if is_same_system and self.scale == height_scale == 1:
            return shapes

        def move(places: Coordinates) -> Coordinates:
            scales = np.array([[self.scale, self.scale, height_scale]])
            places = places / scales[:, : places.shape[1]]
            if not is_same_system and len(places):
                places[:, :2] = transformed(places[:, :2], self.working, to)
            return places

        return shapely.transform(shapes, move, include_z=has_heights(shapes))


def degrees() -> CRS:
    """The system of longitude and latitude that KML and web maps use."""
    import pyproj  # it is slow to load

    return pyproj.CRS.from_epsg(4326)


def height_unit(crs: CRS) -> float:
    """The metres in a system's unit of height. Beside degrees it is 1, unless it names another."""
    if crs.is_geographic and len(crs.axis_info) < 3:
        return 1.0
    return float(metres_by_axis(crs)[0, 2])


def on_earth(declared: Declared) -> CRS | None:
    """Parse a declared system, or give `None` if no map can be in it."""
    if not declared:
        return None
    if isinstance(declared, str) and declared == WGS84:
        return degrees()
    crs = parsed(declared)
    if crs is not None and (crs.is_geographic or crs.is_projected):
        return crs
    return None


def has_heights(shapes: Shapes) -> bool:
    return bool(shapely.has_z(shapes).any())


def _first_declared(files: Sequence[Points | Region]) -> CRS | None:
    """The first system that the user gave for a file, or that a file gives for itself."""
    for file in files:
        declared = file.declared
        if not declared and file.table:
            declared = file.table.crs
        crs = on_earth(declared)
        if crs is not None:
            return crs
    return None
