"""What `verify` knows of walls, wedges and terrain. It shares no code with the relation."""

import functools
import math

import numpy as np
import shapely
from jaxtyping import Bool, Float, Int
from shapely.geometry.base import BaseGeometry

from sensorjax.geometry.field import Field
from sensorjax.geometry.sight.obstacles import tolerance_for
from sensorjax.geometry.sight.terrain import Terrain

Points = Float[np.ndarray, "n 2"]
Values = Float[np.ndarray, " n"]
Indices = Int[np.ndarray, " n"]
Mask = Bool[np.ndarray, " n"]

_PAIRS_AT_ONCE = 2**16
_REFRACTION = 0.85714
_EARTH_DIAMETER = 12_756_274
_GRAZING = 1e-6


def in_sight(field: Field, kind: int, target: Indices, site: Indices) -> Mask:
    """For pairs that are in range: whether a sensor of this type at the site sees the target."""
    sensor = field.sensors[kind]
    obstacles = field.obstacles
    seen = np.ones(len(site), bool)
    a = np.asarray(field.sites, float)[site, :2]
    b = np.asarray(field.targets, float)[target, :2]
    if sensor.fov is not None:
        fov = np.broadcast_to(sensor.fov, field.n_sites)
        azimuth = np.asarray(field.azimuths)[:, kind]
        bearing = _bearings(a, b, field.geographic)
        seen = (a == b).all(1) | within_angle(bearing, azimuth[site], fov[site], 0)
    if obstacles is None:
        return seen
    if obstacles.footprints is not None:
        polygons = shapely.get_parts(obstacles.footprints)
        shapely.prepare(polygons)
        turns = (-360, 0, 360) if field.geographic else (0,)
        x, y = b.T
        seen &= np.any([shapely.intersects_xy(polygons[site], x + turn, y) for turn in turns], 0)
    if obstacles.terrain is not None:
        masts = np.broadcast_to(np.asarray(obstacles.height), field.n_sites)
        above = float(np.asarray(obstacles.target_height))
        pairs = np.flatnonzero(seen)[np.argsort(site[seen], kind="stable")]
        for some in np.split(pairs, np.flatnonzero(np.diff(site[pairs])) + 1) if len(pairs) else ():
            seen[some] = _over_ground(
                obstacles.terrain, a[some[0]], float(masts[site[some[0]]]), b[some], above
            )
    if obstacles.segments is not None:
        a, b = (np.asarray(obstacles.beside_walls(field.space, ends[seen])) for ends in (a, b))
        thin = np.asarray(obstacles.segments, float)
        tolerance = tolerance_for(obstacles.corners())
        seen[seen] = ~hits_wall(a, b, thin, obstacles.solid, tolerance)
    return seen


def within_angle(bearing: Values, azimuth: Values, fov: Values, slack: Values | float) -> Mask:
    """All in degrees."""
    return np.abs((bearing - azimuth + 180) % 360 - 180) <= fov / 2 + math.degrees(1e-9) + slack


def _bearings(a: Points, b: Points, geographic: bool) -> Values:
    if not geographic:
        return np.degrees(np.arctan2(*(b - a).T))
    import pyproj

    return np.array(pyproj.Geod(a=1e6, f=0).inv(*a.T.tolist(), *b.T.tolist())[0])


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


def _over_ground(
    terrain: Terrain, site: np.ndarray, mast: float, targets: Points, above: float
) -> Mask:
    """Each quadrant is swept by rows for the cells that are further down than across, and by
    columns for the others."""
    tower = terrain.cells(site[None])
    cells = terrain.cells(targets)
    low = np.minimum(cells.min(0), tower[0])
    ground = terrain.heights(low, np.maximum(cells.max(0), tower[0]) + 1)
    (row, column) = tower[0] - low
    offsets = cells - tower
    (down, across) = terrain.cell_sizes(tower)[0]
    seen = np.zeros(len(cells), bool)
    rows, columns = np.ogrid[-row : len(ground) - row, -column : ground.shape[1] - column]
    drop = _REFRACTION * ((rows * down) ** 2 + (columns * across) ** 2) / _EARTH_DIAMETER
    ground = ground - (ground[row, column] + mast) - drop
    size = np.abs(offsets).max() + 1
    for south, east in ((1, 1), (1, -1), (-1, 1), (-1, -1)):
        quadrant = ground[row::south, column::east]
        (i, j) = (offsets * [[south, east]]).T
        here = np.flatnonzero((i >= 0) & (j >= 0))
        if len(here):
            i = i[here]
            j = j[here]
            both = np.full((2, size, size), np.nan)
            both[0, : len(quadrant), : quadrant.shape[1]] = quadrant
            both[1] = both[0].T
            horizon = _horizon(both)[(j > i).astype(int), np.maximum(i, j), np.minimum(i, j)]
            seen[here] = quadrant[i, j] + above + _GRAZING >= horizon
    return seen


def _horizon(ground: Float[np.ndarray, "2 size size"]) -> Float[np.ndarray, "2 size size"]:
    """How high a point must be to be seen from an eye at height 0 in the corner, for the cells on
    and below the diagonal."""
    horizon = np.full(ground.shape, -1e9)
    steps = np.arange(ground.shape[1])[None]
    for k in range(2, ground.shape[1]):
        before = np.fmax(horizon[:, k - 1, :k], ground[:, k - 1, :k])
        horizon[:, k, :k] = before * (k - steps[:, :k])
        horizon[:, k, k] = 0
        horizon[:, k, 1 : k + 1] += before * steps[:, 1 : k + 1]
        horizon[:, k, : k + 1] /= k - 1
    return horizon
