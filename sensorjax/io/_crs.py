"""Coordinate systems. Whatever a file declares becomes either degrees or true metres."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float64

from sensorjax.io._messages import InputError, quote

if TYPE_CHECKING:
    from pyproj import CRS

Coordinates = Float64[np.ndarray, "points axes"]

WGS84 = "OGC:CRS84"
# UTM and national grids are within 0.1%. Web Mercator is out by half at 48 degrees north.
_MOST_DISTORTION = 0.005


@dataclass(frozen=True)
class Settled:
    """Coordinates in WGS 84 degrees, in the metres of the projection `crs`, or in unknown units."""

    coordinates: Coordinates
    geographic: bool
    crs: CRS | None = None


def settle(coordinates: Coordinates, declared: object, where: Callable[[int], str]) -> Settled:
    """Bring coordinates from the declared system, if any, to one in which lengths are true."""
    _refuse(~np.isfinite(coordinates).all(axis=1), where, lambda _: "a coordinate is missing")
    if declared is None:
        return Settled(coordinates, False)
    if isinstance(declared, str) and declared in (WGS84, "EPSG:4326"):  # no need to load PROJ
        return Settled(_checked_degrees(coordinates[:, :2], where), True)
    if not len(coordinates):
        return Settled(coordinates, False)
    import pyproj
    from pyproj.exceptions import ProjError

    try:
        crs = pyproj.CRS.from_user_input(declared)
        if not (crs.is_geographic or crs.is_projected or crs.is_geocentric):
            return Settled(coordinates, False)
        if crs.is_geographic and crs.axis_info[0].unit_name == "degree":
            _checked_degrees(coordinates[:, :2], where)
        degrees = _transform(coordinates, crs)
    except ProjError:
        raise InputError(f"{where(0)}: {quote(declared)} is no known system on Earth.") from None
    _refuse(~np.isfinite(degrees).all(axis=1), where, lambda _: f"it lies outside {crs.name}")
    if not crs.is_projected or _distorts(coordinates, crs):
        return Settled(degrees, True)
    units = [axis.unit_conversion_factor for axis in crs.axis_info]
    units = [*units, units[0]][: coordinates.shape[1]]  # heights may have a unit of their own
    return Settled(coordinates * np.array(units), False, crs)


def metres_per_unit(crs: CRS) -> float:
    return crs.axis_info[0].unit_conversion_factor


def to_degrees(metres: Coordinates, crs: CRS) -> Coordinates:
    """Longitude and latitude of coordinates that `settle` left in the projection `crs`."""
    return _transform(metres[:, :2] / metres_per_unit(crs), crs)


def _transform(coordinates: Coordinates, crs: CRS) -> Coordinates:
    import pyproj

    transformer = pyproj.Transformer.from_crs(crs, WGS84, always_xy=True)
    # As lists, because pyproj mistakes an array of one element for a scalar.
    return np.column_stack(transformer.transform(*coordinates.T.tolist())[:2])


def _distorts(coordinates: Coordinates, crs: CRS) -> bool:
    """Whether a short step on the map differs from its length on the ground, at the extremes."""
    import pyproj

    plane = coordinates[:, :2]
    start = np.repeat(plane[[*plane.argmin(axis=0), *plane.argmax(axis=0)]], 3, axis=0)
    step = np.tile([[1.0, 0.0], [0.0, 1.0], [0.6, 0.8]], (4, 1)) / metres_per_unit(crs)
    ends = (*_transform(start, crs).T, *_transform(start + step, crs).T)
    ground = pyproj.Geod(ellps="WGS84").inv(*ends)[2]
    return not np.all(np.abs(ground - 1) <= _MOST_DISTORTION)


def _checked_degrees(degrees: Coordinates, where: Callable[[int], str]) -> Coordinates:
    lon, lat = degrees.T

    def past_pole(i: int) -> str:
        swapped = abs(lon[i]) <= 90 and abs(lat[i]) <= 180
        fix = "Are longitude and latitude swapped" if swapped else "Are these metres, not degrees"
        return f"latitude {lat[i]:.10g} is not between -90 and 90. {fix}? Check the columns"

    _refuse(np.abs(lat) > 90, where, past_pole)
    # Both -180 to 180 and 0 to 360 are in use, and maps of the Pacific run past either end.
    _refuse(
        np.abs(lon) > 360, where, lambda i: f"longitude {lon[i]:.10g} is not between -360 and 360"
    )
    return degrees


def _refuse(
    bad: np.ndarray | np.bool, where: Callable[[int], str], problem: Callable[[int], str]
) -> None:
    if bad.any():
        i = int(bad.argmax())
        raise InputError(f"{where(i)}: {problem(i)}.")
