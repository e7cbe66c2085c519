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
from sensorjax.io.columns.units import Unit, length_unit_sized

if TYPE_CHECKING:
    from pyproj import CRS

Coordinates = Float64[np.ndarray, "points axes"]

Declared: TypeAlias = "CRS | str | None"
"""A coordinate system, as a file or the user gives it."""
Place = Callable[[int], str]
"""A function that names the place of a point in its file, for a message."""

Metres = float | Float64[np.ndarray, "1 _"]
"""The length of a unit: one for all axes, or one for each."""

WGS84 = "OGC:CRS84"
"""The system of degrees that a format or a column's name implies. `--crs` may overrule it."""
PLANAR = "planar"
"""The user's word for coordinates that are in no system."""
LARGEST = 1e150
"""Within this size, squares stay finite."""

_KNOWN_DEGREES = (WGS84, "EPSG:4326")
"""These are recognised without loading PROJ."""
_NAMES_A_FILE = re.compile(r"init=(?!epsg:)|(?:grids|file)=(?!@null)|PARAMETERFILE", re.IGNORECASE)
_STAND_IN = re.compile("undefined.(geographic.|cartesian.)?srs", re.IGNORECASE)
"""The names of a GeoPackage's systems 0, -1 and 99999, which live on in files made from it."""
_MOST_DISTORTION = 0.005
"""A projection whose lengths are out by more than this share is given up for degrees.

UTM and national grids are within 0.1%. Web Mercator is out by half at 48 degrees north.
"""
_SAME_UNIT_TOLERANCE = 1e-5
"""Units that differ by less than this share are one. So a header's "ft" stands for whichever foot
the map has: they differ by 2 in a million."""
_UNIT_STEPS = ((1.0, 0.0), (0.0, 1.0), (0.6, 0.8))
"""Distortion is measured in these directions: along each axis, and between them."""


@dataclass(frozen=True)
class Settled:
    """Coordinates in WGS 84 degrees, in the metres of the projection `crs`, or in unknown units."""

    coordinates: Coordinates
    geographic: bool
    crs: CRS | None = None


def given_crs(value: object) -> Declared:
    """Read the system that the user gave, as `None`, `PLANAR` or a `pyproj.CRS`."""
    if value is None:
        return None
    if isinstance(value, str) and value.strip().lower() == PLANAR:
        return PLANAR

    crs = parsed(value)
    if crs is None or not (crs.is_geographic or crs.is_projected):
        raise InputError(
            f"--crs {quote(value)} is no known system.{suggestion(str(value), [PLANAR])} Give a "
            f"code such as EPSG:2263, or {PLANAR}."
        )
    return crs


def parsed(value: object) -> CRS | None:
    """Parse any description of a system, or return None if it is unknown or unsafe."""
    import pyproj
    from pyproj.exceptions import ProjError

    # PROJ strings can name files of definitions and grids, and grids can be addresses.
    if isinstance(value, str) and _NAMES_A_FILE.search(value):
        return None

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of older spellings, which still work
            return pyproj.CRS.from_user_input(value)
    except (ProjError, ValueError):
        return None


def parsed_projection(value: object) -> CRS | None:
    """Parse a description of a projection, or return None if it is anything else."""
    crs = parsed(value)
    if crs is None or not crs.is_projected:
        return None
    return crs


def parsed_off_earth(declared: Declared) -> CRS | None:
    """Parse a system that has no place on Earth, or return None if it is anything else.

    That is a building's own grid, or the stand-in that GDAL gives a file which has no system.
    """
    if is_plain(declared) or _is_named(declared, *_KNOWN_DEGREES):
        return None

    crs = parsed(declared)
    if crs is not None and (crs.is_engineering or _is_stand_in(crs)):
        return crs
    return None


def local_unit(crs: CRS) -> Unit | None:
    """Give the unit of a system that has no place on Earth. A stand-in's means nothing."""
    axis = crs.axis_info[0]
    if _is_stand_in(crs) or axis.unit_name == "unknown":
        return None
    return length_unit_sized(axis.unit_conversion_factor, axis.unit_name)


def _is_stand_in(crs: CRS) -> bool:
    return _STAND_IN.search(crs.name) is not None


def is_plain(declared: Declared) -> bool:
    """Whether coordinates that are declared so have no system."""
    return declared is None or _is_named(declared, PLANAR)


def in_degrees(declared: Declared) -> bool:
    """Whether coordinates that are declared so are degrees of longitude and latitude."""
    if is_plain(declared):
        return False
    if _is_named(declared, *_KNOWN_DEGREES):
        return True

    crs = parsed(declared)
    if crs is None or not crs.is_geographic:
        return False
    return crs.axis_info[0].unit_name == "degree"


def _is_named(declared: Declared, *names: str) -> bool:
    """Whether a system is given as one of these words. A `CRS` would parse them to compare."""
    return isinstance(declared, str) and declared in names


def fits_degrees(coordinates: Coordinates) -> Bool[np.ndarray, " points"]:
    """Mark the points that could be a longitude and a latitude."""
    return (np.abs(coordinates[:, 0]) <= 360) & (np.abs(coordinates[:, 1]) <= 90)


def overrules(given: Declared, own: Declared, coordinates: Coordinates) -> bool:
    """Whether the user's system applies to a file: it has no other, or only implies degrees."""
    if given is None:
        return False
    if own is None:
        return True

    if not _is_named(own, WGS84):
        return not isinstance(given, str) and given.equals(parsed(own), ignore_axis_order=True)
    if isinstance(given, str) or given.is_geographic:
        return True

    # A projection overrules implied degrees only where most points cannot be degrees.
    known = coordinates[np.isfinite(coordinates).all(axis=1)]
    return bool(fits_degrees(known).sum() < len(known) / 2)


def metres_per_unit(crs: CRS) -> float:
    """Give the length of a projection's unit."""
    return crs.axis_info[0].unit_conversion_factor


def scales_to(
    sizes: Float64[np.ndarray, "*units"], metres: Metres
) -> Float64[np.ndarray, "*units"]:
    """Give the factors that bring units of these `sizes` to one of so many `metres`."""
    scales = sizes / metres
    return np.where(np.abs(scales - 1) < _SAME_UNIT_TOLERANCE, 1.0, scales)


def metres_by_axis(crs: CRS, axes: int = 3) -> Float64[np.ndarray, "1 axes"]:
    """Give the length of a unit of x, of y and of heights, which may have one of their own."""
    metres = [axis.unit_conversion_factor for axis in crs.axis_info]
    metres.append(metres_per_unit(crs))
    return np.array([metres[:axes]])


def note_unit(source: str, crs: CRS | None) -> None:
    """Tell the user if a file was converted from a projection that is not in metres."""
    if crs is not None and metres_per_unit(crs) != 1:
        unit = crs.axis_info[0].unit_name.replace("foot", "feet")
        note(f"{source} is in {unit}. It is converted, so a length without a unit is in metres.")


def to_degrees(metres: Coordinates, crs: CRS) -> Float64[np.ndarray, "points 2"]:
    """Convert coordinates that `settle` left in the projection `crs` to longitude and latitude."""
    return transformed(metres[:, :2] / metres_per_unit(crs), crs)


def from_degrees(degrees: Coordinates, crs: CRS) -> Float64[np.ndarray, "points 2"]:
    """Convert longitude and latitude to coordinates in `crs`, in its own unit."""
    return transformed(degrees, WGS84, crs)


def transformed(
    coordinates: Coordinates, crs: Declared, to: Declared = WGS84
) -> Float64[np.ndarray, "points 2"]:
    """Convert coordinates from one system to another, and drop any heights."""
    import pyproj

    transformer = pyproj.Transformer.from_crs(crs, to, always_xy=True)
    # As lists, because pyproj mistakes an array of one element for a scalar.
    by_axis = transformer.transform(*coordinates.T.tolist())
    return np.column_stack(by_axis[:2])


def settle(coordinates: Coordinates, declared: Declared, where: Place) -> Settled:
    """Bring coordinates from the declared system, if any, to one in which lengths are true."""
    usable = (np.abs(coordinates) < LARGEST).all(axis=1)
    _refuse(~usable, where, "a coordinate is missing, or is too large")

    if _is_named(declared, *_KNOWN_DEGREES):
        _check_degrees(coordinates, where)
        return Settled(coordinates[:, :2], geographic=True)
    if is_plain(declared) or not len(coordinates):
        return Settled(coordinates, geographic=False)
    return _settle_with_proj(coordinates, declared, where)


def _settle_with_proj(coordinates: Coordinates, declared: Declared, where: Place) -> Settled:
    """Keep a projection that is true to scale, and convert any other system to degrees."""
    from pyproj.exceptions import ProjError

    crs = parsed(declared)
    if crs is None:
        raise _unknown_system(declared, where)

    try:
        is_on_earth = crs.is_geographic or crs.is_projected or crs.is_geocentric
        if not is_on_earth:
            return Settled(coordinates, geographic=False)
        if in_degrees(crs):
            _check_degrees(coordinates, where)
        degrees = transformed(coordinates, crs)
    except ProjError:
        raise _unknown_system(declared, where) from None
    _refuse(~np.isfinite(degrees).all(axis=1), where, f"it lies outside {crs.name}")

    if not crs.is_projected or _distorts(coordinates, crs):
        return Settled(degrees, geographic=True)

    scales = metres_by_axis(crs, coordinates.shape[1])
    return Settled(coordinates * scales, geographic=False, crs=crs)


def _distorts(coordinates: Coordinates, crs: CRS) -> bool:
    """Whether a metre on the map differs from a metre on the ground, at the outermost points."""
    import pyproj

    plane = coordinates[:, :2]
    outermost = plane[np.concatenate([plane.argmin(axis=0), plane.argmax(axis=0)])]
    starts = np.repeat(outermost, len(_UNIT_STEPS), axis=0)
    steps = np.tile(_UNIT_STEPS, (len(outermost), 1)) / metres_per_unit(crs)

    start_lon, start_lat = transformed(starts, crs).T
    end_lon, end_lat = transformed(starts + steps, crs).T
    _, _, ground_metres = pyproj.Geod(ellps="WGS84").inv(start_lon, start_lat, end_lon, end_lat)
    return not np.all(np.abs(ground_metres - 1) <= _MOST_DISTORTION)


def _check_degrees(degrees: Coordinates, where: Place) -> None:
    """Raise for the first latitude, or else the first longitude, that is out of range."""
    lon = degrees[:, 0]
    lat = degrees[:, 1]

    past_pole = np.abs(lat) > 90
    if past_pole.any():
        i = int(past_pole.argmax())
        if abs(lon[i]) <= 90 and abs(lat[i]) <= 180:
            fix = "Are longitude and latitude swapped? --lon and --lat name the columns."
        else:
            fix = (
                "If these are metres, --crs declares their system. If they are packed degrees, "
                "such as 271000 for 27°10′00″, convert them."
            )
        raise InputError(f"{where(i)}: latitude {lat[i]:.10g} is not between -90 and 90. {fix}")

    # Both -180 to 180 and 0 to 360 are in use, and maps of the Pacific run past either end.
    past_full_turn = np.abs(lon) > 360
    if past_full_turn.any():
        i = int(past_full_turn.argmax())
        raise InputError(f"{where(i)}: longitude {lon[i]:.10g} is not between -360 and 360.")


def _refuse(bad: Bool[np.ndarray, " points"] | np.bool, where: Place, problem: str) -> None:
    """Raise for the first point at which `bad` holds, if there is one."""
    if bad.any():
        raise InputError(f"{where(int(bad.argmax()))}: {problem}.")


def _unknown_system(declared: Declared, where: Place) -> InputError:
    return InputError(f"{where(0)}: {quote(declared)} is no known system on Earth.")
