"""The check of walls."""

import functools
import math

import numpy as np
import shapely
from jaxtyping import Bool, Float, Int
from shapely.geometry.base import BaseGeometry

Points = Float[np.ndarray, "_ 2"]
Values = Float[np.ndarray, " _"]
Indices = Int[np.ndarray, " _"]
Mask = Bool[np.ndarray, " _"]

_PAIRS_AT_ONCE = 2**16


def hits_wall(
    a: Points,
    b: Points,
    thin: Float[np.ndarray, "walls 2 2"],
    solid: BaseGeometry | None,
    tolerance: float,
) -> Mask:
    """Whether each line from `a` to `b` goes deeper than `tolerance` into a polygon, or passes from
    one side of the thin walls to the other."""
    origin, core = _shrunken(solid, tolerance)
    thin = thin[(thin[:, 0] != thin[:, 1]).any(1)] - origin[None, None]
    tree = shapely.STRtree(np.asarray(shapely.linestrings(thin)) if len(thin) else [])
    hit = np.zeros(len(a), bool)
    for start in range(0, len(a), _PAIRS_AT_ONCE):
        some = slice(start, start + _PAIRS_AT_ONCE)
        ends = np.stack([a[some], b[some]], 1) - origin[None, None]
        lines = np.asarray(shapely.linestrings(ends))
        hit[some] = shapely.intersects(core, lines)
        if len(thin):
            low = ends.min(1) - tolerance
            high = ends.max(1) + tolerance
            line, wall = tree.query(np.asarray(shapely.box(*low.T, *high.T)))
            hit[start + _crossing(ends, line, thin[wall], tolerance)] = True
    return hit


@functools.lru_cache(maxsize=2)
def _shrunken(solid: BaseGeometry | None, tolerance: float) -> tuple[np.ndarray, BaseGeometry]:
    """About an origin of its own, where so small a step is not lost to rounding."""
    if not solid:
        return np.zeros(2), shapely.Polygon()
    origin = np.array(solid.bounds[:2])
    core = shapely.transform(solid, lambda xy: xy - origin[None]).buffer(-tolerance)
    shapely.prepare(core)
    return origin, core


def _crossing(ends: np.ndarray, line: Indices, walls: np.ndarray, tolerance: float) -> Indices:
    """The lines that these walls stop. As complex numbers, each line is turned onto the x axis."""
    start, end = (ends[line] @ np.array([1, 1j])).T
    length = np.abs(end - start)
    kept = end != start
    turn = np.conj(end - start)[kept] / length[kept]
    line = line[kept]
    length = length[kept]
    p, q = (walls[kept] @ np.array([1, 1j]) - start[kept, None]).T * turn[None]
    upright = np.conj(q - p) / np.abs(q - p).clip(1e-300)

    def apart(first: Values, second: Values) -> Mask:
        return (np.minimum(first, second) < -tolerance) & (np.maximum(first, second) > tolerance)

    crosses = apart(p.imag, q.imag) & apart((-p * upright).imag, ((length - p) * upright).imag)
    stopped = set(line[crosses].tolist())
    contacts = {}
    p, q = np.where(np.abs(p.imag) <= np.abs(q.imag), [p, q], [q, p])  # p is nearer to the line
    far = np.where(np.abs(q.imag) <= tolerance, q.real, p.real)
    low = np.minimum(p.real, far)
    high = np.maximum(p.real, far)
    touches = (np.abs(p.imag) <= tolerance) & (high > tolerance) & (low < length - tolerance)
    for index, *contact in zip(
        *(v[touches].tolist() for v in (line, low, high, q.imag)), strict=True
    ):
        contacts.setdefault(index, []).append(contact)
    for index in contacts.keys() - stopped:
        reached = -math.inf
        sides = set()
        for begin, finish, offset in sorted(contacts[index]):
            sides = sides if begin <= reached + 2 * tolerance else set()
            sides |= {offset > 0} if abs(offset) > tolerance else set()
            reached = max(reached, finish)
            if len(sides) == 2:
                stopped.add(index)
    return np.array(sorted(stopped), int)
