"""Coordinate systems. Whatever a file declares becomes either degrees or true metres."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from jaxtyping import Bool, Float64

from sensorjax.io._messages import InputError, note, quote, suggestion

if TYPE_CHECKING:
    from pyproj import CRS

Coordinates = Float64[np.ndarray, "points axes"]

Declared: TypeAlias = "CRS | str | None"
"""A coordinate system, as a file or the user gives it."""

WGS84 = "OGC:CRS84"
"""For degrees that a format or a column's name implies. `--crs` may overrule those."""
PLANAR = "planar"
LARGEST = 1e150
"""Within this size, squares stay finite."""
_DEGREES = (WGS84, "EPSG:4326")
_NAMES_FILE = re.compile(r"init=(?!epsg:)|(?:grids|file)=(?!@null)|PARAMETERFILE", re.IGNORECASE)
# UTM and national grids are within 0.1%. Web Mercator is out by half at 48 degrees north.
_MOST_DISTORTION = 0.005


@dataclass(frozen=True)
class Settled:
    """Coordinates in WGS 84 degrees, in the metres of the projection `crs`, or in unknown units."""

    coordinates: Coordinates
    geographic: bool
    crs: CRS | None = None


def given_crs(value: object) -> Declared:
    """The system that the user gave: `None`, `PLANAR` or a `pyproj.CRS`."""
    if value is None:
        return None
    if isinstance(value, str) and value.strip().lower() == PLANAR:
        return PLANAR
    if (crs := parsed(value)) is None or not (crs.is_geographic or crs.is_projected):
        raise InputError(
            f"--crs {quote(value)} is no known system.{suggestion(str(value), [PLANAR])} Give a "
            f"code such as EPSG:2263, or {PLANAR}."
        )
    return crs


def parsed(value: object) -> CRS | None:
    import pyproj
    from pyproj.exceptions import ProjError

    # PROJ strings can name files of definitions and grids, and grids can be addresses.
    if isinstance(value, str) and _NAMES_FILE.search(value):
        return None
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of older spellings, which still work
            return pyproj.CRS.from_user_input(value)
    except (ProjError, ValueError):
        return None


def overrules(given: Declared, own: Declared, coordinates: Coordinates) -> bool:
    """Whether the user's system applies to a file: it has no other, or only implies degrees."""
    if given is None or own is None:
        return given is not None
    if isinstance(own, str) and own == WGS84:
        known = coordinates[np.isfinite(coordinates).all(axis=1)]
        projected = 2 * fits_degrees(known).sum() < len(known)
        return isinstance(given, str) or given.is_geographic or bool(projected)
    return not isinstance(given, str) and given.equals(parsed(own), ignore_axis_order=True)


def in_degrees(declared: Declared) -> bool:
    if isinstance(declared, str) and declared in (*_DEGREES, PLANAR):
        return declared != PLANAR
    crs = None if declared is None else parsed(declared)
    return crs is not None and crs.is_geographic and crs.axis_info[0].unit_name == "degree"


def fits_degrees(coordinates: Coordinates) -> Bool[np.ndarray, " points"]:
    return (np.abs(coordinates[:, 0]) <= 360) & (np.abs(coordinates[:, 1]) <= 90)


def note_unit(source: str, crs: CRS | None) -> None:
    if crs is not None and metres_per_unit(crs) != 1:
        unit = crs.axis_info[0].unit_name.replace("foot", "feet")
        note(f"{source} is in {unit}. It is converted, so a length without a unit is in metres.")


def settle(coordinates: Coordinates, declared: Declared, where: Callable[[int], str]) -> Settled:
    """Bring coordinates from the declared system, if any, to one in which lengths are true."""
    sound = (np.abs(coordinates) < LARGEST).all(axis=1)
    _refuse(~sound, where, lambda _: "a coordinate is missing, or is too large")
    if declared is None or (isinstance(declared, str) and declared == PLANAR):
        return Settled(coordinates, False)
    if isinstance(declared, str) and declared in _DEGREES:  # no need to load PROJ
        return Settled(_checked_degrees(coordinates[:, :2], where), True)
    if not len(coordinates):
        return Settled(coordinates, False)
    from pyproj.exceptions import ProjError

    try:
        if (crs := parsed(declared)) is None:
            raise ProjError("unknown")
        if not (crs.is_geographic or crs.is_projected or crs.is_geocentric):
            return Settled(coordinates, False)
        if in_degrees(crs):
            _checked_degrees(coordinates[:, :2], where)
        degrees = transformed(coordinates, crs)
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
    return transformed(metres[:, :2] / metres_per_unit(crs), crs)


def from_degrees(degrees: Coordinates, crs: CRS) -> Coordinates:
    """Coordinates in `crs`, in its own unit."""
    return transformed(degrees, WGS84, crs)


def transformed(coordinates: Coordinates, crs: Declared, to: Declared = WGS84) -> Coordinates:
    import pyproj

    transformer = pyproj.Transformer.from_crs(crs, to, always_xy=True)
    # As lists, because pyproj mistakes an array of one element for a scalar.
    return np.column_stack(transformer.transform(*coordinates.T.tolist())[:2])


def _distorts(coordinates: Coordinates, crs: CRS) -> bool:
    """Whether a short step on the map differs from its length on the ground, at the extremes."""
    import pyproj

    plane = coordinates[:, :2]
    start = np.repeat(plane[[*plane.argmin(axis=0), *plane.argmax(axis=0)]], 3, axis=0)
    step = np.tile([[1.0, 0.0], [0.0, 1.0], [0.6, 0.8]], (4, 1)) / metres_per_unit(crs)
    ends = (*transformed(start, crs).T, *transformed(start + step, crs).T)
    ground = pyproj.Geod(ellps="WGS84").inv(*ends)[2]
    return not np.all(np.abs(ground - 1) <= _MOST_DISTORTION)


def _checked_degrees(degrees: Coordinates, where: Callable[[int], str]) -> Coordinates:
    lon, lat = degrees.T

    def past_pole(i: int) -> str:
        swapped = abs(lon[i]) <= 90 and abs(lat[i]) <= 180
        fix = (
            "Are longitude and latitude swapped? --lon and --lat name the columns"
            if swapped
            else "Are these metres, not degrees? --crs declares their system"
        )
        return f"latitude {lat[i]:.10g} is not between -90 and 90. {fix}"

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
