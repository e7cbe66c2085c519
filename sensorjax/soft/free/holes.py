"""The points at which a cover is tightest, found exactly, and how they move with the sensors.

A point's *power* from a sensor is distance² − range², so the sensor sees it if that is at most 0.
The q-th least power is convex wherever the sensors keep their order, so on a polygon it peaks at a
corner, where an edge crosses a line of equal power, or where three powers are equal. With equal
ranges and q = 1, these last are the vertices of the Voronoi diagram.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.spatial import KDTree

from sensorjax.geometry.regions.arcs import runs
from sensorjax.soft.free.feasible_region import Outline, Points

_Peaks = tuple[Points, np.ndarray, np.ndarray]
"""Points, the three sensors that fix each, and those sensors' Lagrange multipliers."""


class Holes(NamedTuple):
    power: Float[np.ndarray, " holes"]
    sensors: Int[np.ndarray, "holes 3"]
    slopes: Float[np.ndarray, "holes 3 dimensions"]
    """Of the power, as each of those sensors moves and the point follows."""


class Powers:
    """Lifting each sensor by √(greatest range² − its own²) turns powers into plain distances."""

    def __init__(self, centres: Points, ranges: Float[np.ndarray, " sensors"]) -> None:
        self.centres = centres
        self.squares = ranges**2
        self.most = self.squares.max()
        self.tree = KDTree(np.c_[centres, np.sqrt(self.most - self.squares)])

    def nearest(self, points: Points, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The least `count` powers at each point, and their sensors. Absent ones are infinite."""
        lifted = np.c_[points, np.zeros(len(points))]
        ranks: Any = list(range(1, count + 1))
        distance, sensor = self.tree.query(lifted, ranks)
        return np.asarray(distance) ** 2 - self.most, np.asarray(sensor)


def at_points(powers: Powers, points: Points, q: np.ndarray | int) -> Holes:
    """A hole for each point and each of the `q` sensors that serve it."""
    most = max(int(np.max(q, initial=1)), 1)
    power, sensor = powers.nearest(points, most)
    point, rank = np.nonzero(np.arange(most) < np.broadcast_to(q, len(points))[:, None])
    sensors = sensor[point, rank, None].repeat(3, 1)
    return _holes(powers, points[point], sensors, np.array([[1.0, 0, 0]]), power[point, rank])


def in_shape(powers: Powers, shape: Outline, q: int, reach: float) -> Holes:
    """`reach` is at least the lifted distance from any point of the shape to its q-th sensor."""
    pairs = powers.tree.query_pairs(2 * reach, output_type="ndarray")
    pairs = pairs[np.lexsort(pairs.T[::-1])]
    found = [at_points(powers, shape.starts, q)]
    peaks = _among_three(powers, shape, pairs), _on_edges(powers, shape, pairs, reach)
    for points, sensors, shares in peaks:
        first = sensors[:, 0]
        own = ((points - powers.centres[first]) ** 2).sum(1) - powers.squares[first]
        close = np.flatnonzero(own + powers.most <= reach**2)
        true = powers.nearest(points[close], q)[0][:, -1]
        real = np.abs(true - own[close]) <= 1e-9 * reach**2
        kept = close[real]
        found.append(_holes(powers, points[kept], sensors[kept], shares[kept], true[real]))
    return joined(found)


def joined(parts: list[Holes]) -> Holes:
    return Holes(*map(np.concatenate, zip(*parts, strict=True)))


def _holes(
    powers: Powers, points: Points, sensors: np.ndarray, shares: np.ndarray, power: np.ndarray
) -> Holes:
    """The `shares` are Lagrange multipliers: so weighted, the gradients at the point cancel."""
    slopes = 2 * shares[:, :, None] * (powers.centres[sensors] - points[:, None])
    return Holes(power, sensors, slopes)


def _equal_line(powers: Powers, first: np.ndarray, second: np.ndarray) -> tuple[Points, np.ndarray]:
    """Two powers are equal where `normal` · (point − the first centre) = `level`."""
    normal = powers.centres[second] - powers.centres[first]
    return normal, ((normal**2).sum(1) + powers.squares[first] - powers.squares[second]) / 2


def _among_three(powers: Powers, shape: Outline, pairs: np.ndarray) -> _Peaks:
    stops = np.searchsorted(pairs[:, 0], pairs[:, 0], side="right")
    one, other = runs(np.arange(len(pairs)) + 1, stops)
    sensors = np.c_[pairs[one], pairs[other, 1]]
    (a, u), (b, v) = (_equal_line(powers, sensors[:, 0], sensors[:, k]) for k in (1, 2))
    turn = _cross(a, b)
    real = np.abs(turn) > 1e-14
    turn = np.where(real, turn, 1)[:, None]
    offset = (u[:, None] * b - v[:, None] * a)[:, ::-1] * [1, -1] / turn
    shares = np.c_[_cross(offset, b), _cross(a, offset)] / turn
    points = powers.centres[sensors[:, 0]] + offset
    real &= shape.holds(points)
    return points[real], sensors[real], np.c_[1 - shares.sum(1), shares][real]


def _on_edges(powers: Powers, shape: Outline, pairs: np.ndarray, reach: float) -> _Peaks:
    sensor, edge = shape.edges_near(powers.centres, reach)
    firsts = pairs[:, 0]
    near, pair = runs(np.searchsorted(firsts, sensor), np.searchsorted(firsts, sensor, "right"))
    sensors = pairs[pair][:, [0, 1, 1]]
    start = shape.starts[edge[near]]
    along = shape.ends[edge[near]] - start
    centre = powers.centres[sensors[:, 0]]
    normal, level = _equal_line(powers, sensors[:, 0], sensors[:, 1])
    rate = (normal * along).sum(1)
    rate = np.where(np.abs(rate) > 1e-14, rate, np.nan)
    place = (level - (normal * (start - centre)).sum(1)) / rate
    points = start + place[:, None] * along
    share = ((points - centre) * along).sum(1) / rate
    real = (place >= 0) & (place <= 1)
    return points[real], sensors[real], np.c_[1 - share, share, 0 * share][real]


def _cross(a: Points, b: Points) -> np.ndarray:
    return a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]
