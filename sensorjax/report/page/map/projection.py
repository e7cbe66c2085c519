"""The plane of the page's map, in which circles stay round."""

import numpy as np
import shapely

from sensorjax.geometry.arrays import Points, Values
from sensorjax.geometry.shapes import Shapes
from sensorjax.report.system import System, degrees

MERCATOR_RADIUS = 6_378_137.0
"""The radius of the Earth in Web Mercator (EPSG:3857), in metres."""

_POLAR_LATITUDE = 75
"""A map that lies wholly beyond this latitude is drawn round the pole."""
_LAST_LATITUDE = 89
"""Mercator's map has no pole, so it is cut off here."""
_LEAST_EMPTY_DEGREES = 60
"""Unless so wide a band of longitudes is empty, the map is cut at the date line as usual."""


class Projection:
    """Takes shapes from the field's coordinates to the map's.

    Plain and projected coordinates stay as they are. Degrees, and anything over a background map,
    become Web Mercator. Round a pole, degrees become a stereographic map.
    """

    def __init__(self, system: System, shapes: Shapes, *, has_tiles: bool) -> None:
        """The `shapes` say where on Earth the map is."""
        self.system = system
        self.is_plain = not (has_tiles or system.is_in_degrees)
        self.central_longitude = 0.0
        self.pole = 0
        """1 for a map round the north pole, -1 for the south pole, and 0 for any other map."""
        if self.is_plain:
            return

        lon, lat = shapely.get_coordinates(self._in_degrees(shapes)).T
        if len(lon):
            self.central_longitude = _central_longitude(lon)
            if not has_tiles:
                self.pole = _pole_near(lat)

    @property
    def is_mercator(self) -> bool:
        return not self.is_plain and not self.pole

    def shapes(self, shapes: Shapes) -> Shapes:
        """Project shapes. Each stays whole, even where the map is cut."""
        if self.is_plain:
            return shapely.force_2d(shapes)
        shapes = shapely.force_2d(self._in_degrees(shapes))
        corners, owner = shapely.get_coordinates(shapes, return_index=True)
        lon, lat = corners.T

        # A shape's first corner decides on which side of the cut all of it lies.
        first_corner = np.searchsorted(owner, owner)
        turns = np.round((lon[first_corner] - self.central_longitude) / 360)
        lon = np.radians(lon - 360 * turns)
        lat = np.radians(lat)

        projected = _stereographic(lon, lat, self.pole) if self.pole else _mercator(lon, lat)
        return shapely.set_coordinates(shapes.copy(), MERCATOR_RADIUS * projected)

    def corners(self, shapes: Shapes) -> Points:
        """Project shapes, and list their corners. A point is its own one corner."""
        return shapely.get_coordinates(self.shapes(shapes))

    def to_field(self, points: Points) -> Points:
        """Take points back to the field's coordinates, from a map with no tiles and no pole."""
        if self.is_plain:
            return points
        x, y = points.T / MERCATOR_RADIUS
        lat = np.arctan(np.sinh(y))
        return np.degrees(np.column_stack([x, lat]))

    def _in_degrees(self, shapes: Shapes) -> Shapes:
        return self.system.moved(shapes, degrees())


def _central_longitude(lon: Values) -> float:
    """The longitude opposite the widest empty band, so that the map is cut in that band."""
    ring = np.sort(lon % 360)
    empty_before = np.diff(ring, prepend=ring[-1] - 360)
    widest = empty_before.argmax()
    if empty_before[widest] <= _LEAST_EMPTY_DEGREES:
        return 0.0
    cut = ring[widest] - empty_before[widest] / 2
    return float(cut % 360 - 180)


def _pole_near(lat: Values) -> int:
    if lat.min() > _POLAR_LATITUDE:
        return 1
    if lat.max() < -_POLAR_LATITUDE:
        return -1
    return 0


def _mercator(lon: Values, lat: Values) -> Points:
    """Mercator's projection of the unit sphere, from radians: y = asinh(tan(lat))."""
    limit = np.radians(_LAST_LATITUDE)
    y = np.arcsinh(np.tan(lat.clip(-limit, limit)))
    return np.column_stack([lon, y])


def _stereographic(lon: Values, lat: Values, pole: int) -> Points:
    """The polar stereographic projection of the unit sphere, from radians.

    A point at an angle c from the pole lies 2 tan(c / 2) from the centre of the map.
    """
    from_centre = 2 * np.tan(np.pi / 4 - pole * lat / 2)
    x = from_centre * np.sin(lon)
    y = -pole * from_centre * np.cos(lon)
    return np.column_stack([x, y])
