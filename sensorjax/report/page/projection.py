"""The plane of the page's map, in which circles stay round."""

import numpy as np
import shapely
from jaxtyping import Float

from sensorjax.geometry.shapes import Shapes
from sensorjax.report.case import Case
from sensorjax.report.system import degrees

Points = Float[np.ndarray, "n 2"]

MERCATOR_RADIUS = 6_378_137.0
_POLAR_DEGREES = 75
_LAST_LATITUDE = 89


class Projection:
    """Plain and projected coordinates stay as they are. Degrees, and anything over a background
    map, become Web Mercator. Round a pole, degrees become a stereographic map."""

    def __init__(self, case: Case, shapes: Shapes, *, tiles: bool) -> None:
        """The `shapes` say where on Earth the map is."""
        self.system = case.system
        self.middle = 0.0
        self.pole = 0.0
        self.curved = tiles or (
            self.system.working is not None and self.system.working.is_geographic
        )
        if self.curved and len(places := shapely.get_coordinates(self._in_degrees(shapes))):
            lon, lat = places.T
            ring = np.sort(lon % 360)
            spaces = np.diff(ring, prepend=ring[-1] - 360)  # the map is cut in the widest
            if spaces.max() > 60:
                self.middle = (ring[spaces.argmax()] - spaces.max() / 2) % 360 - 180
            if not tiles and max(lat.min(), -lat.max()) > _POLAR_DEGREES:
                self.pole = float(np.sign(lat[0]))

    @property
    def mercator(self) -> bool:
        return self.curved and not self.pole

    def shapes(self, shapes: Shapes) -> Shapes:
        """Each stays whole, even where the map is cut."""
        if not self.curved:
            return shapely.force_2d(shapes)
        shapes = shapely.force_2d(self._in_degrees(shapes))
        places, owner = shapely.get_coordinates(shapes, return_index=True)
        first = places[np.searchsorted(owner, owner), 0]
        lon = np.radians(places[:, 0] - 360 * np.round((first - self.middle) / 360))
        lat = np.radians(places[:, 1])
        if self.pole:
            away = 2 * np.tan(np.pi / 4 - self.pole * lat / 2)
            x = away * np.sin(lon)
            y = -self.pole * away * np.cos(lon)
        else:
            limit = np.radians(_LAST_LATITUDE)
            x, y = lon, np.arcsinh(np.tan(lat.clip(-limit, limit)))
        return shapely.set_coordinates(shapes.copy(), MERCATOR_RADIUS * np.c_[x, y])

    def points(self, points: Shapes) -> Points:
        return shapely.get_coordinates(self.shapes(points))

    def to_field(self, points: Points) -> Points:
        """The inverse of `points`, for a map with no background and no pole."""
        if not self.curved:
            return points
        x, y = points.T / MERCATOR_RADIUS
        return np.degrees(np.c_[x, np.arctan(np.sinh(y))])

    def _in_degrees(self, shapes: Shapes) -> Shapes:
        return self.system.moved(shapes, degrees())
