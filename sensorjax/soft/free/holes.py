"""The points at which a cover is tightest, found exactly, and how they move with the sensors.

A point's *power* from a sensor is distance² − range², so the sensor sees it if that is at most 0.
The q-th least power is convex wherever the sensors keep their order, so on a polygon it peaks at a
corner, where an edge crosses a line of equal power, or where three powers are equal. With equal
ranges and q = 1, these last are the vertices of the Voronoi diagram.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.spatial import KDTree

from sensorjax.geometry.joins import runs
from sensorjax.soft.free.plane import Outline, Points, turned_left

_PARALLEL = 1e-14
"""Two lines whose determinant is no larger than this do not cross."""
_SAME_POWER = 1e-9
"""Two powers are equal if they differ by at most this share of the greatest squared distance."""

SensorPairs = Int[np.ndarray, "pairs 2"]


class Holes(NamedTuple):
    """Points at which the power may peak. Only those whose power is above 0 are truly unseen."""

    power: Float[np.ndarray, " holes"]
    sensors: Int[np.ndarray, "holes 3"]
    """The sensors that fix each point. Where fewer than three do, the last is repeated."""
    slopes: Float[np.ndarray, "holes 3 dimensions"]
    """The gradient of the power, as each of those sensors moves and the point follows."""

    @staticmethod
    def none(dimensions: int) -> "Holes":
        return Holes(np.zeros(0), np.zeros((0, 3), int), np.zeros((0, 3, dimensions)))

    @staticmethod
    def joined(parts: list["Holes"]) -> "Holes":
        return Holes(*map(np.concatenate, zip(*parts, strict=True)))

    @property
    def worst(self) -> float:
        """The greatest power, or 0 if there are no holes."""
        return float(self.power.max()) if len(self.power) else 0.0


class Powers:
    """An index of some sensors, by their powers at any point.

    Lifting each sensor out of the plane by √(greatest range² − its own²) turns a power into a
    squared distance less a constant, which a k-d tree can search.
    """

    def __init__(self, centres: Points, ranges: Float[np.ndarray, " sensors"]) -> None:
        self.centres = centres
        self.squared_ranges = ranges**2
        self.greatest_square = self.squared_ranges.max()
        lifts = np.sqrt(self.greatest_square - self.squared_ranges)
        self.tree = KDTree(np.c_[centres, lifts])

    def nearest(
        self, points: Points, count: int
    ) -> tuple[Float[np.ndarray, "points count"], Int[np.ndarray, "points count"]]:
        """The least `count` powers at each point, and their sensors. Absent ones are infinite."""
        in_plane = np.c_[points, np.zeros(len(points))]
        ranks: Any = list(range(1, count + 1))
        distance, sensor = self.tree.query(in_plane, ranks)
        return np.asarray(distance) ** 2 - self.greatest_square, np.asarray(sensor)

    def equal_line(
        self, first: Int[np.ndarray, " pairs"], second: Int[np.ndarray, " pairs"]
    ) -> tuple[Points, Float[np.ndarray, " pairs"]]:
        """The radical axis of each pair, on which normal · (point − the first centre) = level."""
        normal = self.centres[second] - self.centres[first]
        level = ((normal**2).sum(1) + self.squared_ranges[first] - self.squared_ranges[second]) / 2
        return normal, level


class _Peaks(NamedTuple):
    """Points at which the powers of up to three sensors are equal."""

    points: Points
    sensors: Int[np.ndarray, "peaks 3"]
    multipliers: Float[np.ndarray, "#peaks 3"]
    """The Lagrange multipliers: so weighted, the gradients of the powers at the point cancel."""

    def take(self, chosen: Bool[np.ndarray, " peaks"] | Int[np.ndarray, " some"]) -> "_Peaks":
        return _Peaks(self.points[chosen], self.sensors[chosen], self.multipliers[chosen])

    def as_holes(self, powers: Powers, power: Float[np.ndarray, " peaks"]) -> Holes:
        # By the envelope theorem, a slope is the multiplier times that of the sensor's own power.
        offsets = powers.centres[self.sensors] - self.points[:, None]
        return Holes(power, self.sensors, 2 * self.multipliers[:, :, None] * offsets)


def holes_at_points(powers: Powers, points: Points, q: Int[np.ndarray, " #points"] | int) -> Holes:
    """A hole for each point and each of the `q` sensors that serve it."""
    most_q = max(int(np.max(q, initial=1)), 1)
    power, sensor = powers.nearest(points, most_q)
    serves = np.arange(most_q) < np.broadcast_to(q, len(points))[:, None]
    point, rank = np.nonzero(serves)
    sensors = sensor[point, rank, None].repeat(3, 1)
    peaks = _Peaks(points[point], sensors, np.array([[1.0, 0, 0]]))
    return peaks.as_holes(powers, power[point, rank])


def holes_in_outline(powers: Powers, outline: Outline, q: int, reach: float) -> Holes:
    """The holes of a polygon, no point of which is over `reach` from its q-th lifted sensor."""
    pairs = powers.tree.query_pairs(2 * reach, output_type="ndarray")
    pairs = pairs[np.lexsort(pairs.T[::-1])]
    at_corners = holes_at_points(powers, outline.starts, q)
    inside = _of_rank(powers, _among_three(powers, outline, pairs), q, reach)
    on_edges = _of_rank(powers, _on_edges(powers, outline, pairs, reach), q, reach)
    return Holes.joined([at_corners, inside, on_edges])


def _of_rank(powers: Powers, peaks: _Peaks, q: int, reach: float) -> Holes:
    """Those peaks whose equal power is the q-th least at their point."""
    first = peaks.sensors[:, 0]
    squared_distance = ((peaks.points - powers.centres[first]) ** 2).sum(1)
    equal_power = squared_distance - powers.squared_ranges[first]
    in_reach = np.flatnonzero(equal_power + powers.greatest_square <= reach**2)

    least_powers, _ = powers.nearest(peaks.points[in_reach], q)
    qth_power = least_powers[:, -1]
    is_qth = np.abs(qth_power - equal_power[in_reach]) <= _SAME_POWER * reach**2
    return peaks.take(in_reach[is_qth]).as_holes(powers, qth_power[is_qth])


def _among_three(powers: Powers, outline: Outline, pairs: SensorPairs) -> _Peaks:
    """The points inside at which three powers are equal. The `pairs` are in order."""
    # A triple is two pairs with the same first sensor.
    stops = np.searchsorted(pairs[:, 0], pairs[:, 0], side="right")
    pair, later_pair = runs(np.arange(len(pairs)) + 1, stops)
    sensors = np.c_[pairs[pair], pairs[later_pair, 1]]

    # Cramer's rule gives where the two lines cross, and then that offset in terms of their normals.
    normal, level = powers.equal_line(sensors[:, 0], sensors[:, 1])
    other_normal, other_level = powers.equal_line(sensors[:, 0], sensors[:, 2])
    determinant = _cross(normal, other_normal)
    do_cross = np.abs(determinant) > _PARALLEL
    determinant = np.where(do_cross, determinant, 1)[:, None]
    combined = level[:, None] * other_normal - other_level[:, None] * normal
    offset = -turned_left(combined) / determinant
    shares = np.c_[_cross(offset, other_normal), _cross(normal, offset)] / determinant

    points = powers.centres[sensors[:, 0]] + offset
    peaks = _Peaks(points, sensors, np.c_[1 - shares.sum(1), shares])
    return peaks.take(do_cross & outline.holds(points))


def _on_edges(powers: Powers, outline: Outline, pairs: SensorPairs, reach: float) -> _Peaks:
    """The points of the boundary at which two powers are equal. The `pairs` are in order."""
    # Each pair is tried on the edges that are near its first sensor.
    sensor, edge = outline.edges_near(powers.centres, reach)
    firsts = pairs[:, 0]
    near, pair = runs(np.searchsorted(firsts, sensor), np.searchsorted(firsts, sensor, "right"))
    sensors = pairs[pair][:, [0, 1, 1]]
    start = outline.starts[edge[near]]
    along = outline.ends[edge[near]] - start

    centre = powers.centres[sensors[:, 0]]
    normal, level = powers.equal_line(sensors[:, 0], sensors[:, 1])
    rate = (normal * along).sum(1)
    rate = np.where(np.abs(rate) > _PARALLEL, rate, np.nan)
    fraction = (level - (normal * (start - centre)).sum(1)) / rate
    points = start + fraction[:, None] * along

    # Only along the edge must the gradients cancel.
    share = ((points - centre) * along).sum(1) / rate
    peaks = _Peaks(points, sensors, np.c_[1 - share, share, np.zeros_like(share)])
    return peaks.take((fraction >= 0) & (fraction <= 1))


def _cross(first: Points, second: Points) -> Float[np.ndarray, " n"]:
    return first[:, 0] * second[:, 1] - first[:, 1] * second[:, 0]
