"""The check of discs over a polygon. It shares no code with the faces.

Vertical lines through every corner, crossing and end of a circle cut the polygon into *slabs*. No
two curves cross within a slab, so the depth of cover along its middle line is the depth all across
it. The polygon is first cut into horizontal *strips*. Those keep each slab short, and the whole
check linear in the area.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import shapely
from jaxtyping import Float, Int
from scipy.spatial import KDTree
from shapely.geometry.base import BaseGeometry

from sensorjax.geometry.arrays import Indices, Point, Points, Values
from sensorjax.geometry.regions.density import Density
from sensorjax.geometry.verify.circles import Circles, Demand

_Sides = Float[np.ndarray, "_ 4"]
"""A polygon's edges, each as the x and y of its start, and those of its end."""

_DISCS_PER_STRIP = 6
"""A strip is about as high as so many typical discs."""
_CELLS_TO_MEASURE = 64
"""In each strip, so many of the thickest cells that seem to be holes are measured directly."""
_STRIP_SLACK = 1e-9
"""A crossing that is this share of the polygon's height beyond a strip still cuts it."""
_SEARCH_MARGIN = 1.001
_SHORTEST_SIDE = 1e-300


class _SlabCells(NamedTuple):
    """The parts of slabs, in the polygon, between one curve and the next above it."""

    middle: Float[np.ndarray, "cells 2"]
    thickness: Float[np.ndarray, " cells"]
    weight: Float[np.ndarray, " cells"]
    depth: Int[np.ndarray, "cells modalities"]


class _Curves(NamedTuple):
    """Edges or arcs, each of which runs right across one slab."""

    slab: Int[np.ndarray, " curves"]
    y: Float[np.ndarray, " curves"]
    """Its height on the slab's middle line."""
    area_below: Float[np.ndarray, " curves"]
    """The area between it and the x axis."""
    change: Int[np.ndarray, "curves modalities"]
    """What a step up across it adds to the depth."""


def widest_hole(outline: BaseGeometry, circles: Circles, q: Demand) -> Point | None:
    """The middle of the thickest cell that too few sensors see, if there is one."""
    hole = None
    thickness = 0.0
    for cells in _cells_by_strip(outline, circles, None):
        suspects = np.flatnonzero((cells.depth < q).any(1) & (cells.thickness > thickness))
        thickest_first = suspects[np.argsort(-cells.thickness[suspects], kind="stable")]
        for cell in thickest_first[:_CELLS_TO_MEASURE]:
            # A cell as thin as rounding may be no hole.
            if (_depth_at(circles, cells.middle[cell]) < q).any():
                hole = cells.middle[cell]
                thickness = cells.thickness[cell]
                break
    return hole


def weight_in(outline: BaseGeometry, density: Density, circles: Circles, q: Demand) -> float:
    """The weight of all within an outline that enough sensors see."""
    by_strip = []
    for cells in _cells_by_strip(outline, circles, density):
        is_covered = (cells.depth >= q).all(1)
        by_strip.append(float(cells.weight[is_covered].sum()))
    return max(sum(by_strip), 0.0)


def _depth_at(circles: Circles, point: Point) -> Int[np.ndarray, " modalities"]:
    x, y = point
    holds_point = np.hypot(circles.x - x, circles.y - y) <= circles.radius
    return circles.sensors[holds_point].sum(0)


def _cells_by_strip(
    outline: BaseGeometry, circles: Circles, density: Density | None
) -> Iterator[_SlabCells]:
    """The cells of each strip. No cell crosses a line of the density's grid."""
    if outline.is_empty:
        return
    left, bottom, right, top = outline.bounds
    if density is None:
        density = Density.unit(np.reshape(outline.bounds, (2, 2)))
    levels = np.union1d(_even_levels(bottom, top, circles), density.inner_ys.clip(bottom, top))
    crossing_x, crossing_y = _circle_crossings(circles).T
    circle_bottoms = circles.y - circles.radius
    circle_tops = circles.y + circles.radius
    slack = _STRIP_SLACK * (top - bottom)

    for low, high in itertools.pairwise(levels):
        strip = outline
        if len(levels) > 2:
            strip = outline.intersection(shapely.box(2 * left - right, low, 2 * right - left, high))
        sides = _sides_of(strip)
        if not len(sides):
            continue

        near = circles.take((circle_tops > low) & (circle_bottoms < high))
        is_in_strip = (crossing_y >= low - slack) & (crossing_y <= high + slack)
        verticals = [
            sides[:, 0],
            crossing_x[is_in_strip],
            _side_crossings(sides, near),
            near.x - near.radius,
            near.x + near.radius,
            density.inner_xs,
        ]
        cells = _slab_cells(np.unique(np.concatenate(verticals).clip(left, right)), sides, near)

        column = np.searchsorted(density.inner_xs, cells.middle[:, 0])
        row = np.searchsorted(density.inner_ys, (low + high) / 2)
        yield cells._replace(weight=cells.weight * density.values[column, row])


def _even_levels(bottom: float, top: float, circles: Circles) -> Values:
    """The lines between strips, of which there are no more than the root of the circles' number."""
    strips = 1
    if len(circles.radius):
        strip_height = _DISCS_PER_STRIP * 2 * np.median(circles.radius)
        strips = int(np.clip((top - bottom) / strip_height, 1, len(circles.radius) ** 0.5))
    return np.linspace(bottom, top, strips + 1)


def _sides_of(polygons: BaseGeometry) -> _Sides:
    rings = shapely.get_rings(shapely.get_parts(polygons))
    corners, ring = shapely.get_coordinates(rings, return_index=True)
    return np.hstack([corners[:-1], corners[1:]])[ring[:-1] == ring[1:]]


def _circle_crossings(circles: Circles) -> Points:
    """The points where two circles cross: the ends of the chord that they share."""
    centres = np.column_stack([circles.x, circles.y])
    small, large = _crossing_pairs(centres, circles.radius)
    radius = circles.radius[small]
    other_radius = circles.radius[large]
    offset = centres[large] - centres[small]
    gap = np.linalg.norm(offset, axis=1)
    ahead = offset / gap[:, None]
    leftward = ahead[:, ::-1] * [-1, 1]

    to_chord = (gap + (radius - other_radius) * (radius + other_radius) / gap) / 2
    middle = centres[small] + to_chord[:, None] * ahead
    to_end = _other_leg(radius, to_chord)[:, None] * leftward
    return np.vstack([middle - to_end, middle + to_end])


def _crossing_pairs(centres: Points, radii: Values) -> tuple[Indices, Indices]:
    """The smaller and the larger of every two circles that cross, once each."""
    lists = KDTree(centres).query_ball_point(centres, 2 * radii)
    large = np.repeat(np.arange(len(centres)), [len(near) for near in lists])
    small = np.concatenate([np.zeros(0, int), *lists]).astype(int)

    gap = np.linalg.norm(centres[large] - centres[small], axis=1)
    excess = radii[large] - radii[small]
    are_in_order = (excess > 0) | ((excess == 0) & (small < large))
    do_cross = are_in_order & (gap > excess) & (gap < radii[small] + radii[large])
    return small[do_cross], large[do_cross]


def _side_crossings(sides: _Sides, circles: Circles) -> Values:
    """The x of each point where a circle meets a side."""
    tree = shapely.STRtree(np.asarray(shapely.linestrings(sides.reshape(-1, 2, 2))))
    centres = shapely.points(circles.x, circles.y)
    circle, side = tree.query(centres, "dwithin", circles.radius * _SEARCH_MARGIN)
    x0, y0, x1, y1 = sides[side].T
    length = np.hypot(x1 - x0, y1 - y0).clip(_SHORTEST_SIDE)
    cosine = (x1 - x0) / length
    sine = (y1 - y0) / length

    # Where the centre is, as measured along the side and across it.
    east = circles.x[circle] - x0
    north = circles.y[circle] - y0
    along = east * cosine + north * sine
    across = east * sine - north * cosine

    half_chord = _other_leg(circles.radius[circle], across)
    distances = np.stack([along - half_chord, along + half_chord])
    return (x0 + distances * cosine)[(distances > 0) & (distances < length)]


def _slab_cells(verticals: Values, sides: _Sides, circles: Circles) -> _SlabCells:
    """The cells of the slabs between these verticals. Their weights are their areas."""
    edges = _edges_by_slab(verticals, sides, modalities=circles.sensors.shape[1])
    lower_arcs, upper_arcs = _arcs_by_slab(verticals, circles)
    curves = _Curves(*map(np.concatenate, zip(edges, lower_arcs, upper_arcs, strict=True)))
    order = np.lexsort((curves.y, curves.slab))

    # A cell is in the polygon if it is above an odd number of edges.
    is_edge = order < len(edges.slab)
    position = np.flatnonzero(is_edge.cumsum() % 2)
    below = order[position]
    above = order[position + 1]
    slab = curves.slab[below]
    middle_y = (curves.y[below] + curves.y[above]) / 2
    return _SlabCells(
        middle=np.column_stack([_middles(verticals)[slab], middle_y]),
        thickness=np.minimum(np.diff(verticals)[slab], curves.y[above] - curves.y[below]),
        weight=curves.area_below[above] - curves.area_below[below],
        depth=curves.change[order].cumsum(0)[position],
    )


def _edges_by_slab(verticals: Values, sides: _Sides, modalities: int) -> _Curves:
    leftmost, rightmost = np.sort(sides[:, [0, 2]], axis=1).T
    side, slab = _slabs_spanned(verticals, leftmost, rightmost)
    x0, y0, x1, y1 = sides[side].T
    y = y0 + (_middles(verticals)[slab] - x0) / (x1 - x0) * (y1 - y0)
    no_change = np.zeros((len(slab), modalities), int)
    return _Curves(slab, y, y * np.diff(verticals)[slab], no_change)


def _arcs_by_slab(verticals: Values, circles: Circles) -> tuple[_Curves, _Curves]:
    """The lower and the upper arc of each circle, in each slab that it spans."""
    circle, slab = _slabs_spanned(verticals, circles.x - circles.radius, circles.x + circles.radius)
    radius = circles.radius[circle]
    centre_x = circles.x[circle]
    centre_y = circles.y[circle]
    left = verticals[slab] - centre_x
    right = verticals[slab + 1] - centre_x
    left_rise = _other_leg(radius, left)
    right_rise = _other_leg(radius, right)
    middle_rise = _other_leg(radius, _middles(verticals)[slab] - centre_x)

    # Between an arc and the level of its centre lie a trapezoid, and a segment of the circle.
    width = np.diff(verticals)[slab]
    angle = np.abs(np.arctan2(right, right_rise) - np.arctan2(left, left_rise))
    bulge = (width * (left_rise + right_rise) + radius**2 * (angle - np.sin(angle))) / 2
    below_centre = centre_y * width

    sensors = circles.sensors[circle]
    lower = _Curves(slab, centre_y - middle_rise, below_centre - bulge, sensors)
    upper = _Curves(slab, centre_y + middle_rise, below_centre + bulge, -sensors)
    return lower, upper


def _slabs_spanned(verticals: Values, left: Values, right: Values) -> tuple[Indices, Indices]:
    """Each curve, with each slab between its `left` and its `right` end."""
    first = np.searchsorted(verticals, left.clip(verticals[0], verticals[-1]))
    stop = np.searchsorted(verticals, right.clip(verticals[0], verticals[-1]))
    count = stop - first
    curve = np.repeat(np.arange(len(count)), count)
    return curve, np.arange(len(curve)) + (stop - count.cumsum())[curve]


def _middles(verticals: Values) -> Values:
    return (verticals[:-1] + verticals[1:]) / 2


def _other_leg(hypotenuse: Values, leg: Values) -> Values:
    """The third side of each right triangle, or 0 if there is no such triangle."""
    return np.sqrt(((hypotenuse - leg) * (hypotenuse + leg)).clip(0))
