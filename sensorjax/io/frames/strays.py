"""Rows that lie where a slip would put them."""

import numpy as np

from sensorjax.io._messages import note
from sensorjax.io._points import Points

_EARTH_RADIUS_KM = 6371.0
# A stray lies this many times as far from the middle as any of the rest, which are most rows.
_GAP_ON_A_MAP = 20
_GAP_ON_A_PLANE = 100
_LEAST_KM = 50


def note_strays(points: Points) -> None:
    """Name the rows at (0, 0) on a map, and those far from all the rest."""
    if not points.coordinates.size:
        return
    rows = np.arange(len(points))
    if points.geographic or points.crs is not None:
        zero = ~points.coordinates[:, :2].any(axis=1)
        _note(points, rows[zero], "lies at (0, 0), which often stands for an unknown place")
        rows = rows[~zero]
    if len(rows) < 3:
        return
    distance = _from_middle(points.coordinates[rows, :2], points.geographic)
    order = np.argsort(distance)[-1 - max(len(rows) // 10, 1) :]
    inner = distance[order[:-1]]
    outer = distance[order[1:]]
    if points.geographic:
        gaps = (outer > _GAP_ON_A_MAP * inner) & (outer > _LEAST_KM)
    else:
        gaps = (outer / _GAP_ON_A_PLANE > inner) & (inner > 0)
    if gaps.any():
        strays = np.sort(order[gaps.argmax() + 1 :])
        unit = (
            "km" if points.geographic else "m" if points.crs else points.unit and points.unit.name
        )
        far = f"{float(f'{distance[strays[0]]:.3g}'):,.12g} {unit or 'units'}"
        _note(points, rows[strays], f"lies about {far} from the rest")


def on_sphere(degrees: np.ndarray) -> np.ndarray:
    lon, lat = np.radians(degrees).T
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def _from_middle(plane: np.ndarray, geographic: bool) -> np.ndarray:
    if not geographic:
        return np.hypot(*(plane - np.median(plane, axis=0, keepdims=True)).T)
    sphere = on_sphere(plane)
    chord = np.linalg.norm(sphere - np.median(sphere, axis=0, keepdims=True), axis=1)
    return 2 * _EARTH_RADIUS_KM * np.arcsin(np.minimum(chord / 2, 1))


def _note(points: Points, rows: np.ndarray, problem: str) -> None:
    if len(rows):
        others = f" See also {points.table.name_rows(rows[1:])}." if len(rows) > 1 else ""
        note(f"{points.where(rows[0])} {problem}. Check its coordinates.{others}")
