"""Rows that lie where a slip would put them."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float, Int

from sensorjax.io._messages import note
from sensorjax.io._points import Points

_EARTH_RADIUS_KM = 6371.0


@dataclass(frozen=True)
class _Thresholds:
    """What makes a point a stray. Distances are from the middle of all the points."""

    gap_on_a_map: float = 20
    """In degrees, a stray is this many times as far out as any of the rest."""
    gap_on_a_plane: float = 100
    """On a plane, a stray is this many times as far out as any of the rest."""
    least_km: float = 50
    """In degrees, a stray is also at least this far out."""
    one_in: int = 10
    """At most one point in this many is a stray, so that the rest are most rows."""
    fewest_points: int = 3
    """Among fewer points than this, there is no telling which is the stray."""


_THRESHOLDS = _Thresholds()


def note_strays(points: Points) -> None:
    """Name the rows at (0, 0) on a map, and those far from all the rest."""
    if not points.coordinates.size:
        return

    rows = np.arange(len(points))
    if points.geographic or points.crs is not None:
        at_zero = ~points.coordinates[:, :2].any(axis=1)
        _note_rows(points, rows[at_zero], "lies at (0, 0), which often stands for an unknown place")
        rows = rows[~at_zero]
    if len(rows) < _THRESHOLDS.fewest_points:
        return

    distance = _distance_from_middle(points.coordinates[rows, :2], points.geographic)
    strays = _find_strays(distance, points.geographic)
    if len(strays):
        rounded = float(f"{distance[strays[0]]:.3g}")
        problem = f"lies about {rounded:,.12g} {_distance_unit(points)} from the rest"
        _note_rows(points, rows[strays], problem)


def on_sphere(degrees: Float[np.ndarray, "points 2"]) -> Float[np.ndarray, "points 3"]:
    """Convert longitude and latitude to points on the unit sphere."""
    lon, lat = np.radians(degrees).T
    x = np.cos(lat) * np.cos(lon)
    y = np.cos(lat) * np.sin(lon)
    z = np.sin(lat)
    return np.column_stack([x, y, z])


def _distance_from_middle(
    plane: Float[np.ndarray, "points 2"], geographic: bool
) -> Float[np.ndarray, " points"]:
    """Measure from the median of the points: in kilometres for degrees, or else in their unit."""
    if not geographic:
        offsets = plane - np.median(plane, axis=0, keepdims=True)
        return np.hypot(offsets[:, 0], offsets[:, 1])

    sphere = on_sphere(plane)
    middle = np.median(sphere, axis=0, keepdims=True)
    chord = np.linalg.norm(sphere - middle, axis=1)
    # On the unit sphere, a chord of length c spans the angle 2 arcsin(c / 2).
    return 2 * _EARTH_RADIUS_KM * np.arcsin(np.minimum(chord / 2, 1))


def _find_strays(
    distance: Float[np.ndarray, " points"], geographic: bool
) -> Int[np.ndarray, " strays"]:
    """Find the points beyond the first wide gap among the largest distances."""
    most_strays = max(len(distance) // _THRESHOLDS.one_in, 1)
    farthest = np.argsort(distance)[-1 - most_strays :]
    inner = distance[farthest[:-1]]
    outer = distance[farthest[1:]]

    if geographic:
        is_gap = (outer > _THRESHOLDS.gap_on_a_map * inner) & (outer > _THRESHOLDS.least_km)
    else:
        is_gap = (outer / _THRESHOLDS.gap_on_a_plane > inner) & (inner > 0)

    if not is_gap.any():
        return np.zeros(0, int)
    return np.sort(farthest[is_gap.argmax() + 1 :])


def _distance_unit(points: Points) -> str:
    if points.geographic:
        return "km"
    if points.crs is not None:
        return "m"
    if points.unit is not None:
        return points.unit.name
    return "units"


def _note_rows(points: Points, rows: Int[np.ndarray, " some"], problem: str) -> None:
    """Give the problem of the first of these rows, if there are any, and name the others."""
    if not len(rows):
        return

    message = f"{points.where(rows[0])} {problem}. Check its coordinates."
    if len(rows) > 1:
        message += f" See also {points.table.name_rows(rows[1:])}."
    note(message)
