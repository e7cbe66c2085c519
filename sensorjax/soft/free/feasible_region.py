"""Where free sensors may stand, in a plane whose unit is about one sensor's range."""

import functools

import numpy as np
import shapely
from jaxtyping import Float, Int

from sensorjax.core.arrays import Scalar
from sensorjax.geometry.regions.candidates import uniform_points
from sensorjax.geometry.regions.region import PlanarShapes, edges_of

Points = Float[np.ndarray, "n dimensions"]

_INSET = 1e-8  # units: rounding must not put a sensor outside


class Plane:
    """On the Earth it is a region's stereographic plane. That only ever stretches lengths, so a
    disc in the plane lies within the sensor's true range."""

    def __init__(self, unit: float, frame: PlanarShapes | None, origin: Scalar = 0.0) -> None:
        self.unit = unit
        self.frame = frame
        self.origin = origin

    def inward(self, points: Points) -> Points:
        if self.frame is None or not len(points):
            return (points - self.origin) / self.unit
        return self.frame.to_plane(points) / self.unit

    def outward(self, points: Points) -> Points:
        if self.frame is None or not len(points):
            return points * self.unit + self.origin
        return self.frame.from_plane(points * self.unit)

    def separation(self, length: float) -> float:
        """A length in the plane that is at least `length` wherever it lies."""
        if self.frame is not None and (sphere := self.frame.space.earth_radius):
            furthest = float(np.hypot(*np.abs(self.frame.bounds).max(0))) + 2 * (self.unit + length)
            length *= 1 + (furthest / (2 * sphere)) ** 2
        return length / self.unit


class Outline:
    """A region's outline in a plane that is framed by that region, or by another."""

    def __init__(self, region: PlanarShapes, plane: Plane, *, inset: bool = False) -> None:
        self.region = region
        self.plane = plane
        outline = shapely.transform(region.outline, self._from_region)
        if inset:
            depth = _INSET + 3 * region.margin / plane.unit
            depth += 8 * np.spacing(np.abs(region.polygon.bounds).max()) / plane.unit
            outline = outline.buffer(-depth, join_style="mitre")
            if outline.is_empty:
                raise ValueError("The polygon has no room for a sensor: give one with some area.")
        self.outline = shapely.orient_polygons(outline)
        shapely.prepare(self.outline)
        self.starts, self.ends = edges_of(self.outline)
        self.bounds = np.reshape(self.outline.bounds, (2, 2))

    def _from_region(self, points: Points) -> Points:
        if self.region is self.plane.frame:
            return points / self.plane.unit
        return self.plane.inward(self.region.from_plane(points))

    @functools.cached_property
    def _tree(self) -> shapely.STRtree:
        lines = shapely.linestrings(np.stack([self.starts, self.ends], 1))
        return shapely.STRtree(np.asarray(lines))

    def holds(self, points: Points) -> np.ndarray:
        return np.asarray(shapely.intersects_xy(self.outline, *points.T))

    def edges_near(self, points: Points, reach: float) -> Int[np.ndarray, "2 pairs"]:
        """Each point and edge that are within `reach`, in the order of the points."""
        return self._tree.query(shapely.points(points), "dwithin", distance=reach)

    def walls(self, points: Points, edge: np.ndarray | None = None) -> tuple[Points, Points]:
        """The closest point of each point's `edge`, or of its nearest one, and the unit vector that
        leads from there towards the point, or inwards if the point is on that edge."""
        if edge is None:
            edge = np.asarray(self._tree.nearest(shapely.points(points)))
        start = self.starts[edge]
        along = self.ends[edge] - self.starts[edge]
        share = ((points - start) * along).sum(1) / (along * along).sum(1)
        foot = start + share.clip(0, 1)[:, None] * along
        apart = np.hypot(*(points - foot).T)[:, None] > _INSET / 10
        normal = np.where(apart, points - foot, along[:, ::-1] * [-1, 1])
        return foot, normal / np.hypot(*normal.T)[:, None]

    def pulled_in(self, points: Points) -> Points:
        points, outside = points.copy(), ~self.holds(points)
        points[outside] = self.walls(points[outside])[0]
        return points

    def rim(self, spacing: float) -> Points:
        """Points of the boundary, with none of it further than `spacing` from them."""
        coarse = shapely.simplify(self.outline, spacing / 4)
        return np.unique(shapely.get_coordinates(shapely.segmentize(coarse, spacing)), axis=0)

    def lattice(self, spacing: float, random: np.random.Generator, squeeze: float = 1) -> Points:
        """Hexagonal, at a random offset, and one row past the bounds. The rows run along x or y."""
        steps = spacing * np.array([squeeze, 0.75**0.5 / squeeze])
        axes = slice(None, None, random.choice([1, -1]))
        low, high = self.bounds[:, axes]
        column, row = np.indices(np.ceil((high - low) / steps).astype(int) + 4).reshape(2, -1)
        places = np.column_stack([column + row % 2 / 2, row]) - 1 - random.random(2)
        return (low + places * steps)[:, axes]

    def sample(self, spacing: float, random: np.random.Generator) -> Points:
        points = self.lattice(spacing, random)
        return points[self.holds(points)]

    def scattered(self, count: int, random: np.random.Generator) -> Points:
        return self.pulled_in(self._from_region(uniform_points(self.region, count, random)))

    def regular(self, count: int, random: np.random.Generator) -> Points:
        """The `count` points of a random lattice that lie deepest inside."""
        spacing = (self.outline.area / count / 0.75**0.5) ** 0.5 * random.uniform(0.97, 1.1)
        if np.prod(np.ptp(self.bounds, axis=0) / spacing + 4) > 64 * count + 4096:
            return self.scattered(count, random)  # a thin shape would be lost in its bounding box
        points = self.lattice(spacing, random, random.uniform(0.88, 1.12))
        depth = np.hypot(*(points - self.walls(points)[0]).T) * np.where(self.holds(points), 1, -1)
        return self.pulled_in(np.resize(points[np.argsort(-depth)], (count, 2)))
