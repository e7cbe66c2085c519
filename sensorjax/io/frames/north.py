"""Where true north is on a map grid. Its +y may be degrees away from that, or even point south."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float64

from sensorjax.io.frames.crs import Coordinates, metres_per_unit, transformed

if TYPE_CHECKING:
    from pyproj import CRS

_STEP = 1e-3
"""A direction is found by projecting a step of so many degrees, about 100 m, to each side."""


def north_in(crs: CRS, metres: Coordinates) -> Float64[np.ndarray, " points"]:
    """Find true north at points of a projection, in degrees from +y towards +x."""
    x, y = _steps(crs, metres, east=0, north=_STEP).T
    return np.degrees(np.arctan2(x, y))


def is_mirror_image(crs: CRS, metres: Coordinates) -> bool:
    """Whether east is anticlockwise from north at these points, as with x south and y west."""
    east = _steps(crs, metres, east=_STEP, north=0)
    north = _steps(crs, metres, east=0, north=_STEP)
    return bool(np.sum(east[:, 0] * north[:, 1] - east[:, 1] * north[:, 0]) < 0)


def _steps(
    crs: CRS, metres: Coordinates, *, east: float, north: float
) -> Float64[np.ndarray, "points 2"]:
    """Project a step in longitude and latitude across each point."""
    # The projection's own datum needs no shift, which could jump between two nearby points.
    globe = crs.geodetic_crs
    assert globe is not None
    pole = np.pi / 2 / globe.axis_info[0].unit_conversion_factor
    angles = transformed(metres[:, :2] / metres_per_unit(crs), crs, globe)

    def moved(way: int) -> Float64[np.ndarray, "points 2"]:
        longitude = angles[:, 0] + way * east
        latitude = np.clip(angles[:, 1] + way * north, -pole, pole)
        return transformed(np.column_stack([longitude, latitude]), globe, crs)

    return moved(1) - moved(-1)
