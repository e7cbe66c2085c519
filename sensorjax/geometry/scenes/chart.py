"""The chart: the map on which walls and lines of sight are straight.

They are straight in a field's own coordinates, for shapes as for points. So on the Earth, what
walls hide is worked out in longitude and latitude. The result then moves to the `LocalPlane`, where
ranges are discs and where those straight lines bend. On flat ground, the chart is that plane.
"""

import math

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from sensorjax.geometry.arrays import Bounds, Indices, Points, Values
from sensorjax.geometry.joins import runs
from sensorjax.geometry.regions.plane import ROUNDING_METRES, LocalPlane, bounds_of
from sensorjax.geometry.scenes.edges import Rings, X, Y
from sensorjax.geometry.scenes.visibility import Sectors, within_sectors
from sensorjax.geometry.shapes import Shapes, of_dimension, repaired, segmentized, single_parts
from sensorjax.geometry.vectors import QUARTER_TURN, TURN, norm, tolerance_for

_BORDER = 0.01
"""The box in which views matter is this share of the targets' width larger on each side."""
_SPARE_RADIANS = 0.01
"""A sector on the chart is wider than it need be by so much on each side."""
_MOST_BEND = 1.2
"""Over all directions α, the length of (cos² α, sin 2α) stays below this."""


class Chart:
    """The plane itself. What is within `tolerance` of a wall is on it."""

    def __init__(self, plane: LocalPlane, tolerance: float) -> None:
        self.plane = plane
        self.tolerance = tolerance

    def of_points(self, points: Points) -> Points:
        """Points in the field's coordinates, as points of the chart."""
        return self.plane.to_plane(points)

    def of_shapes(self, shapes: Shapes) -> Shapes:
        """Shapes in the field's coordinates, on the chart."""
        return mended(shapely.transform(shapes, self.of_points))

    def to_field(self, points: Points) -> Points:
        """Points of the chart, in the field's coordinates."""
        return self.plane.from_plane(points)

    def to_plane(self, points: Points) -> Points:
        """Points of the chart, as points of the plane."""
        return points

    def in_pieces(self, shapes: Shapes) -> Shapes:
        """The shapes, with edges so short that they stay straight in the plane."""
        return shapes

    def shapes_in_plane(self, shapes: Shapes) -> Shapes:
        """Shapes of the chart that lie among the targets, in the plane."""
        return shapes

    def area_in_plane(self, area: BaseGeometry) -> BaseGeometry:
        """An area of the chart, in the plane. What is far from the targets may be left out."""
        return area

    def sectors_holding(self, sectors: Sectors, sites: Points, north: Values) -> Sectors:
        """Sectors of the chart that hold all the targets in some sectors of the plane.

        Args:
            sectors: Those of the plane.
            sites: Their eyes, on the chart.
            north: The angle of north in the plane, at each eye.
        """
        return sectors

    def rings_in_plane(self, rings: Rings, sectors: Sectors) -> Rings:
        """A ring within each of `sectors_holding`, as a ring within that sector of the plane."""
        return rings


class ChartOfDegrees(Chart):
    """Longitude and latitude, scaled so that they are metres in the middle of the `targets`.

    In the plane, no point of an edge is put further than `allowed_bend` from its true place.
    """

    def __init__(self, plane: LocalPlane, targets: BaseGeometry, allowed_bend: float) -> None:
        assert plane.space.earth_radius is not None
        self._earth_radius = plane.space.earth_radius
        degrees = bounds_of(targets)
        self._origin = degrees.mean(0)
        self._middle_cosine = math.cos(math.radians(self._origin[Y]))
        self._scale = math.radians(self._earth_radius) * np.array([self._middle_cosine, 1])

        bounds = self._scaled(degrees)
        super().__init__(plane, max(tolerance_for(bounds), ROUNDING_METRES))
        self._box = self._with_border(bounds)
        self._longest_piece = math.sqrt(8 * allowed_bend / self._most_curvature())

    def _scaled(self, degrees: Points) -> Points:
        return (degrees - self._origin[None]) * self._scale[None]

    def _with_border(self, bounds: Bounds) -> Bounds:
        """A larger box, which passes neither pole and does not overlap itself."""
        border = _BORDER * np.ptp(bounds, axis=0).max() + self.tolerance
        longitude = self._origin[X]
        low, high = self._scaled(np.array([[longitude - 180, -90], [longitude + 180, 90]]))
        return np.stack([np.maximum(bounds[0] - border, low), np.minimum(bounds[1] + border, high)])

    def _most_curvature(self) -> float:
        """A bound on the second derivative, in the plane, of any straight line in the box.

        On the ground, a step of λ and φ radians curves by R sin(lat) (2λφ, λ² cos(lat)). The
        projection's own scale grows outwards, which bends it further.
        """
        south, north = np.radians(self.to_field(self._box)[:, Y])
        sine = math.sin(max(-south, north))
        widest = math.cos(np.clip(0, south, north)) / self._middle_cosine
        on_ground = _MOST_BEND * sine * widest / self._middle_cosine / self._earth_radius

        corners = self.to_plane(shapely.get_coordinates(shapely.box(*self._box.ravel())))
        by_projection = widest**2 * norm(corners).max() / (2 * self._earth_radius**2)
        return float((on_ground + by_projection) * self.plane.stretch(corners).max())

    def of_points(self, points: Points) -> Points:
        return self._scaled(np.asarray(self.plane.space.unwrapped(points, self._origin[X])))

    def of_shapes(self, shapes: Shapes) -> Shapes:
        """Each line and polygon crosses the date line as a whole, so that none is torn."""
        parts, _ = single_parts(shapes)
        middles = shapely.bounds(parts)[:, ::2].mean(1)
        turns = np.round((middles - self._origin[X]) / 360)
        corners = shapely.get_coordinates(shapes)
        corners[:, X] -= 360 * turns.repeat(shapely.get_num_coordinates(parts))
        return mended(shapely.set_coordinates(shapes.copy(), self._scaled(corners)))

    def to_field(self, points: Points) -> Points:
        degrees = points / self._scale[None] + self._origin[None]
        degrees[:, Y] = degrees[:, Y].clip(-90, 90)  # rounding may pass a pole
        return degrees

    def to_plane(self, points: Points) -> Points:
        return self.plane.to_plane(self.to_field(points))

    def in_pieces(self, shapes: Shapes) -> Shapes:
        return segmentized(shapes, self._longest_piece)

    def shapes_in_plane(self, shapes: Shapes) -> Shapes:
        return mended(shapely.transform(self.in_pieces(shapes), self.to_plane))

    def area_in_plane(self, area: BaseGeometry) -> BaseGeometry:
        near = of_dimension(area.intersection(shapely.box(*self._box.ravel())), 2)
        return self.shapes_in_plane(np.array([shapely.MultiPolygon(list(near))]))[0]

    def sectors_holding(self, sectors: Sectors, sites: Points, north: Values) -> Sectors:
        # No length on the ground is longer than in the plane. The chart swells towards the poles.
        arc = sectors.reach / self._earth_radius
        latitude = np.radians(self.to_field(sites)[:, Y])
        least_cosine = np.cos(np.minimum(np.abs(latitude) + arc, QUARTER_TURN))
        swollen = sectors.reach * np.maximum(self._middle_cosine / least_cosine, 1)
        to_far_corner = norm(np.abs(self._box[None] - sites[:, None]).max(1))

        # The chart changes a direction by its own shape, and by as much as the meridians converge.
        by_shape = np.abs(np.log(np.cos(latitude) / self._middle_cosine))
        spare = by_shape + 2 * arc / least_cosine + _SPARE_RADIANS
        width = np.minimum(sectors.width + 2 * spare, TURN)
        start = np.where(width < TURN, sectors.start - north + QUARTER_TURN - spare, 0)
        return Sectors(sites, np.minimum(swollen, to_far_corner), start, width)

    def rings_in_plane(self, rings: Rings, sectors: Sectors) -> Rings:
        """What lies beyond the box is moved in to its sides.

        All rings are cut by one grid. Those that run along the same wall then have the same pieces,
        which would otherwise cross each other over and over.
        """
        x_side, x_share = self._grid_crossings(rings, X)
        y_side, y_share = self._grid_crossings(rings, Y)
        cut = rings.cut(np.concatenate([x_side, y_side]), np.concatenate([x_share, y_share]))
        corners = cut.corners.clip(self._box[:1], self._box[1:])
        return within_sectors(Rings(self.to_plane(corners), cut.ring), sectors)

    def _grid_crossings(self, rings: Rings, axis: int) -> tuple[Indices, Values]:
        """Each side that crosses a line of the grid on this axis, and the share of it before."""
        low, high = self._box[:, axis]
        cell_side = self._longest_piece / math.sqrt(2)
        lines = np.linspace(low, high, math.ceil((high - low) / cell_side) + 1)

        start = rings.corners[:, axis]
        end = rings.following()[:, axis]
        first = np.searchsorted(lines, np.minimum(start, end), "right")
        side, line = runs(first, np.searchsorted(lines, np.maximum(start, end)))
        return side, (lines[line] - start[side]) / (end - start)[side]


def mended(shapes: Shapes) -> Shapes:
    """Repair, in place, the polygons that a move has made invalid."""
    is_broken = (shapely.get_dimensions(shapes) == 2) & ~shapely.is_valid(shapes)
    shapes[is_broken] = repaired(shapes[is_broken])
    return shapes
