"""The plane in which free sensors move, whose unit is about one sensor's range."""

import functools

import numpy as np
import shapely
from jaxtyping import Bool, Float, Int

from sensorjax.core.arrays import Scalar
from sensorjax.geometry.regions.candidates import uniform_points
from sensorjax.geometry.regions.region import PlanarShapes, edges_of

Points = Float[np.ndarray, "_ dimensions"]

_INSET = 1e-8
"""Sensors stay so many units inside a polygon, so that rounding puts none outside."""
_ROW_HEIGHT = 0.75**0.5
"""The distance between the rows of a hexagonal lattice of spacing 1."""
_SPARE_LINES = 4
"""A lattice has so many more rows and columns than its bounds hold, for its random offset."""
_SPACING_FACTORS = (0.97, 1.1)
"""The range of a regular start's spacing, beside that which gives each point its share of area."""
_SQUEEZES = (0.88, 1.12)
"""The range by which a regular start's lattice is stretched along its rows."""


class Plane:
    """The way between a field's coordinates and those in which sensors move.

    On the Earth it is the stereographic plane of the `frame`. That only ever stretches lengths, so
    a disc in the plane lies within the sensor's true range.
    """

    def __init__(self, unit: float, frame: PlanarShapes | None, origin: Scalar = 0.0) -> None:
        self.unit = unit
        self.frame = frame
        self.origin = origin

    def inward(self, points: Points) -> Points:
        """Points in the field's coordinates, as points of the plane."""
        if self.frame is None or not len(points):
            return (points - self.origin) / self.unit
        return self.frame.to_plane(points) / self.unit

    def outward(self, points: Points) -> Points:
        """Points of the plane, in the field's coordinates."""
        if self.frame is None or not len(points):
            return points * self.unit + self.origin
        return self.frame.from_plane(points * self.unit)

    def stretched(self, length: float) -> float:
        """A length in the plane that is truly at least `length`, wherever it lies."""
        if self.frame is not None and (earth_radius := self.frame.space.earth_radius):
            corner = float(np.hypot(*np.abs(self.frame.bounds).max(0)))
            farthest = corner + 2 * (self.unit + length)
            # At a distance r from its centre, a stereographic plane's scale is 1 + (r / 2R)².
            length *= 1 + (farthest / (2 * earth_radius)) ** 2
        return length / self.unit


class Outline:
    """A region's outline in a plane that is framed by that region, or by another.

    With `inset` it is shrunk a little, so that whatever stands in it is truly in the region.
    """

    def __init__(self, region: PlanarShapes, plane: Plane, *, inset: bool = False) -> None:
        self.region = region
        self.plane = plane
        polygon = shapely.transform(region.outline, self._from_region)
        if inset:
            polygon = polygon.buffer(-self._inset_depth(), join_style="mitre")
            if polygon.is_empty:
                raise ValueError("The polygon has no room for a sensor: give one with some area.")
        self.polygon = shapely.orient_polygons(polygon)
        shapely.prepare(self.polygon)
        self.starts, self.ends = edges_of(self.polygon)
        self.bounds = np.reshape(self.polygon.bounds, (2, 2))

    def _inset_depth(self) -> float:
        """Enough to undo the region's margin, and the rounding of coordinates far from 0."""
        margin = 3 * self.region.margin
        rounding = 8 * np.spacing(np.abs(self.region.polygon.bounds).max())
        return _INSET + margin / self.plane.unit + rounding / self.plane.unit

    def _from_region(self, points: Points) -> Points:
        if self.region is self.plane.frame:
            return points / self.plane.unit
        return self.plane.inward(self.region.from_plane(points))

    @functools.cached_property
    def _edge_tree(self) -> shapely.STRtree:
        lines = shapely.linestrings(np.stack([self.starts, self.ends], 1))
        return shapely.STRtree(np.asarray(lines))

    def holds(self, points: Points) -> Bool[np.ndarray, " points"]:
        """Whether each point is inside, or on the boundary."""
        return np.asarray(shapely.intersects_xy(self.polygon, *points.T))

    def edges_near(self, points: Points, reach: float) -> Int[np.ndarray, "2 pairs"]:
        """Each point and edge that are within `reach`, in the order of the points."""
        return self._edge_tree.query(shapely.points(points), "dwithin", distance=reach)

    def feet_and_normals(
        self, points: Points, edge: Int[np.ndarray, " points"] | None = None
    ) -> tuple[Points, Points]:
        """The closest point of each point's `edge`, and the unit vector from there to the point.

        By default the edge is the nearest one. For a point on its edge, the vector leads inwards.
        """
        if edge is None:
            edge = np.asarray(self._edge_tree.nearest(shapely.points(points)))
        start = self.starts[edge]
        along = self.ends[edge] - start
        share = ((points - start) * along).sum(1) / (along * along).sum(1)
        foot = start + share.clip(0, 1)[:, None] * along
        is_off_edge = np.hypot(*(points - foot).T)[:, None] > _INSET / 10
        normal = np.where(is_off_edge, points - foot, turned_left(along))
        return foot, normal / np.hypot(*normal.T)[:, None]

    def pulled_in(self, points: Points) -> Points:
        """The points, with each one that is outside moved to the nearest point of the boundary."""
        outside = ~self.holds(points)
        feet, _ = self.feet_and_normals(points[outside])
        points = points.copy()
        points[outside] = feet
        return points

    def rim(self, spacing: float) -> Points:
        """Points of the boundary, with none of it further than `spacing` from them."""
        coarse = shapely.simplify(self.polygon, spacing / 4)
        return np.unique(shapely.get_coordinates(shapely.segmentize(coarse, spacing)), axis=0)

    def sample(self, spacing: float, random: np.random.Generator) -> Points:
        """The points of a random lattice that are inside."""
        points = self._lattice(spacing, random)
        return points[self.holds(points)]

    def scattered(self, count: int, random: np.random.Generator) -> Points:
        """Uniform random points."""
        return self.pulled_in(self._from_region(uniform_points(self.region, count, random)))

    def regular(self, count: int, random: np.random.Generator) -> Points:
        """The `count` points of a random lattice that lie deepest inside."""
        even_spacing = (self.polygon.area / count / _ROW_HEIGHT) ** 0.5
        spacing = even_spacing * random.uniform(*_SPACING_FACTORS)
        lattice_size = np.prod(np.ptp(self.bounds, axis=0) / spacing + _SPARE_LINES)
        is_thin = lattice_size > 64 * count + 4096  # it would be lost in its bounding box
        if is_thin:
            return self.scattered(count, random)

        points = self._lattice(spacing, random, random.uniform(*_SQUEEZES))
        feet, _ = self.feet_and_normals(points)
        to_boundary = np.hypot(*(points - feet).T)
        depth = np.where(self.holds(points), to_boundary, -to_boundary)
        return self.pulled_in(np.resize(points[np.argsort(-depth)], (count, 2)))

    def _lattice(self, spacing: float, random: np.random.Generator, squeeze: float = 1) -> Points:
        """A hexagonal lattice over the bounds, at a random offset. Its rows run along x or y."""
        steps = spacing * np.array([squeeze, _ROW_HEIGHT / squeeze])
        axes = slice(None, None, random.choice([1, -1]))
        low, high = self.bounds[:, axes]
        shape = np.ceil((high - low) / steps).astype(int) + _SPARE_LINES
        column, row = np.indices(shape).reshape(2, -1)
        places = np.column_stack([column + row % 2 / 2, row]) - 1 - random.random(2)
        return (low + places * steps)[:, axes]


def turned_left(vectors: Float[np.ndarray, "n 2"]) -> Float[np.ndarray, "n 2"]:
    """Each vector, turned anticlockwise by a right angle."""
    return vectors[:, ::-1] * [-1, 1]
