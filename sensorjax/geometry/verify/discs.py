"""What `verify` knows of discs over a polygon. It shares no code with the faces.

Vertical lines through every corner, crossing and end of a circle cut the region into slabs. No two
curves cross within a slab, so the depth of cover along its middle line is the depth all across it.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import shapely
from jaxtyping import Float, Int
from scipy.spatial import KDTree
from shapely.geometry.base import BaseGeometry

from sensorjax.core.arrays import AnyArray
from sensorjax.geometry.field import Field
from sensorjax.geometry.regions.region import PlanarRegion, Raster

_TOLERANCE = 1e-9
_CANDIDATES = 64
_DISCS_PER_STRIP = 6  # in height: strips keep each slab short, and the whole check linear in area


class Circles(NamedTuple):
    x: Float[np.ndarray, " discs"]
    y: Float[np.ndarray, " discs"]
    radius: Float[np.ndarray, " discs"]
    site: Int[np.ndarray, " discs"]
    kind: Int[np.ndarray, " discs"]
    sensors: Int[np.ndarray, "discs modalities"]

    def take(self, index: np.ndarray) -> "Circles":
        return Circles(*(part[index] for part in self))


class _Cells(NamedTuple):
    """The parts of slabs, in the region, between one curve and the next above it."""

    middle: Float[np.ndarray, "cells 2"]
    girth: Float[np.ndarray, " cells"]
    weight: Float[np.ndarray, " cells"]
    depth: Int[np.ndarray, "cells modalities"]


def widest_hole(
    outline: BaseGeometry, discs: Circles, q: Int[np.ndarray, "1 modalities"]
) -> Float[np.ndarray, " 2"] | None:
    found = None
    widest = 0.0
    for cells in _cells(outline, discs, None):
        holes = np.flatnonzero((cells.depth < q).any(1) & (cells.girth > widest))
        for hole in holes[np.argsort(-cells.girth[holes], kind="stable")[:_CANDIDATES]]:
            x, y = cells.middle[hole]  # a cell as thin as rounding may be no hole, so measure
            seen = np.hypot(discs.x - x, discs.y - y) <= discs.radius
            if (discs.sensors[seen].sum(0) < q).any():
                found = cells.middle[hole]
                widest = cells.girth[hole]
                break
    return found


def weight_in(
    outline: BaseGeometry, density: Raster, discs: Circles, q: Int[np.ndarray, "1 modalities"]
) -> float:
    strips = _cells(outline, discs, density)
    return max(sum(float(cells.weight[(cells.depth >= q).all(1)].sum()) for cells in strips), 0.0)


def circles_of(
    field: Field, region: PlanarRegion, counts: AnyArray, sites: np.ndarray | None = None
) -> Circles:
    """The ranges of a plan's sensors, in the plane. `sites` are there too, if they are given."""
    counts = np.asarray(counts, int).reshape(field.n_sites, len(field.sensors))
    rows = [np.zeros((0, 5 + len(field.modalities)))]
    for kind, (sensor, column) in enumerate(zip(field.sensors, counts.T, strict=True)):
        held = np.flatnonzero(column > 0)
        for name, radius in zip(sensor.modalities, sensor.ranges, strict=True):
            reach = np.broadcast_to(np.asarray(radius, float), field.n_sites)[held]
            number = column[held, None] * (np.array(field.modalities) == name)[None]
            given = np.asarray(field.sites, float)[held]
            centres = region.to_plane(given) if sites is None else sites[held]
            rows.append(np.c_[centres, reach, held, np.full(len(held), kind), number])
    table = np.vstack(rows)
    x = table[:, 0]
    y = table[:, 1]
    reach = table[:, 2] * (1 + _TOLERANCE)
    away = np.hypot(x, y)
    extent = np.linalg.norm(np.abs(region.bounds).max(0))
    near = away - reach
    far = away + reach
    if (sphere := field.space.earth_radius) is not None:
        # A circle stays a circle, so its nearest and furthest points from the origin fix it.
        angle = 2 * np.arctan(away / 2 / sphere)
        ends = np.clip([angle - reach / sphere, angle + reach / sphere], -3.14, 3.14)
        near, far = 2 * sphere * np.tan(ends / 2)
        heading = np.arctan2(y, x)
        reach = (far - near) / 2
        x = (near + far) / 2 * np.cos(heading)
        y = (near + far) / 2 * np.sin(heading)
    everywhere = near < -extent
    useful = (near < extent) & (reach > 0)
    x, y = np.where(everywhere, 0, [x, y])
    reach = np.where(everywhere, 2 * extent, reach)
    whole = table[:, 3:].astype(int)
    return Circles(x, y, reach, whole[:, 0], whole[:, 1], whole[:, 2:]).take(useful)


def _cells(outline: BaseGeometry, discs: Circles, density: Raster | None) -> Iterator[_Cells]:
    if outline.is_empty:
        return
    left, bottom, right, top = outline.bounds
    xs, ys, values = density or (np.zeros(2), np.zeros(2), np.ones((1, 1)))
    height = _DISCS_PER_STRIP * 2 * np.median(discs.radius) if len(discs.x) else np.inf
    strips = int(np.clip((top - bottom) / height, 1, max(len(discs.x) ** 0.5, 1)))
    lines = np.union1d(np.linspace(bottom, top, strips + 1), ys[1:-1].clip(bottom, top))
    crossings = _crossings(discs)
    for low, high in itertools.pairwise(lines):
        strip = outline
        if len(lines) > 2:
            strip = strip.intersection(shapely.box(2 * left - right, low, 2 * right - left, high))
        rings = shapely.get_rings(shapely.get_parts(strip))
        corners, ring = shapely.get_coordinates(rings, return_index=True)
        edges = np.hstack([corners[:-1], corners[1:]])[ring[:-1] == ring[1:]]
        if not len(edges):
            continue
        near = discs.take((discs.y + discs.radius > low) & (discs.y - discs.radius < high))
        slack = 1e-9 * (top - bottom)
        inside = (crossings[:, 1] >= low - slack) & (crossings[:, 1] <= high + slack)
        walls = [corners[:, 0], crossings[inside, 0], _edge_crossings(edges, near)]
        walls += [near.x - near.radius, near.x + near.radius, xs[1:-1]]
        cells = _slab_cells(np.unique(np.concatenate(walls).clip(left, right)), edges, near)
        column = np.searchsorted(xs[1:-1], cells.middle[:, 0])
        row = np.searchsorted(ys[1:-1], (low + high) / 2)
        yield cells._replace(weight=cells.weight * values[column, row])


def _crossings(discs: Circles) -> Float[np.ndarray, "crossings 2"]:
    centres = np.c_[discs.x, discs.y]
    lists = KDTree(centres).query_ball_point(centres, 2 * discs.radius)
    big = np.repeat(np.arange(len(centres)), [len(near) for near in lists])
    small = np.concatenate([np.zeros(0, int), *lists]).astype(int)
    offset = centres[big] - centres[small]
    r = discs.radius[small]
    s = discs.radius[big]
    gap = np.linalg.norm(offset, axis=1)
    cross = (gap < r + s) & (gap > np.abs(r - s)) & ((r < s) | ((r == s) & (small < big)))
    start = centres[small[cross]]
    unit = offset[cross] / gap[cross, None]
    r = r[cross]
    foot = (gap[cross] + (r - s[cross]) * (r + s[cross]) / gap[cross]) / 2
    aside = np.sqrt(((r - foot) * (r + foot)).clip(0))[:, None] * unit[:, ::-1] * [-1, 1]
    return np.vstack([start + foot[:, None] * unit + sign * aside for sign in (-1, 1)])


def _edge_crossings(edges: Float[np.ndarray, "edges 4"], discs: Circles) -> np.ndarray:
    """The x of each point where a circle meets an edge."""
    tree = shapely.STRtree(np.asarray(shapely.linestrings(edges.reshape(-1, 2, 2))))
    disc, edge = tree.query(shapely.points(discs.x, discs.y), "dwithin", discs.radius * 1.001)
    x0, y0, x1, y1 = edges[edge].T
    length = np.hypot(x1 - x0, y1 - y0).clip(1e-300)
    ux = (x1 - x0) / length
    uy = (y1 - y0) / length
    dx = discs.x[disc] - x0
    dy = discs.y[disc] - y0
    aside = dx * uy - dy * ux
    radius = discs.radius[disc]
    half = np.sqrt(((radius - aside) * (radius + aside)).clip(0))
    along = dx * ux + dy * uy + np.stack([-half, half])
    return (x0 + along * ux)[(along > 0) & (along < length)]


def _slab_cells(walls: np.ndarray, edges: Float[np.ndarray, "edges 4"], discs: Circles) -> _Cells:
    middles = (walls[:-1] + walls[1:]) / 2
    widths = np.diff(walls)

    def slabs_between(lows: np.ndarray, highs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        first, last = np.searchsorted(walls, np.clip([lows, highs], walls[0], walls[-1]))
        curve = np.repeat(np.arange(len(lows)), last - first)
        return curve, np.arange(len(curve)) + (last - np.cumsum(last - first))[curve]

    edge, edge_slab = slabs_between(*np.sort(edges[:, ::2], axis=1).T)
    x0, y0, x1, y1 = edges[edge].T
    edge_y = y0 + (middles[edge_slab] - x0) / (x1 - x0) * (y1 - y0)
    disc, disc_slab = slabs_between(discs.x - discs.radius, discs.x + discs.radius)
    radius = discs.radius[disc]
    level = discs.y[disc]
    u = np.stack([walls[disc_slab], middles[disc_slab], walls[disc_slab + 1]]) - discs.x[disc]
    rise = np.sqrt(((radius - u) * (radius + u)).clip(0))
    angle = np.abs(np.arctan2(u[2], rise[2]) - np.arctan2(u[0], rise[0]))
    bulge = (widths[disc_slab] * (rise[0] + rise[2]) + radius**2 * (angle - np.sin(angle))) / 2
    base = level * widths[disc_slab]

    slab = np.r_[edge_slab, disc_slab, disc_slab]
    y = np.r_[edge_y, level - rise[1], level + rise[1]]
    area_below = np.r_[edge_y * widths[edge_slab], base - bulge, base + bulge]
    no_change = np.zeros((len(edge), discs.sensors.shape[1]), int)
    change = np.vstack([no_change, discs.sensors[disc], -discs.sensors[disc]])
    order = np.lexsort((y, slab))
    slab = slab[order]
    y = y[order]
    area_below = area_below[order]
    cell = np.flatnonzero(np.cumsum(order < len(edge)) % 2)  # above an odd number of edges
    return _Cells(
        middle=np.c_[middles[slab[cell]], (y[cell] + y[cell + 1]) / 2],
        girth=np.minimum(widths[slab[cell]], y[cell + 1] - y[cell]),
        weight=area_below[cell + 1] - area_below[cell],
        depth=change[order].cumsum(0)[cell],
    )
