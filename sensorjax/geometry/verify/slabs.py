"""The depth of cover all over some tiles.

Vertical lines through every corner, crossing and end of a circle cut each tile into *slabs*. No two
curves cross within a slab, so the depth along its middle line is the depth all across it. As the
complex number tile + i · x, the verticals sort along one tile after another.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from sensorjax.geometry.arrays import Indices, Points, Values
from sensorjax.geometry.verify.complex_plane import ComplexPoints
from sensorjax.geometry.verify.searches import ranges
from sensorjax.geometry.verify.tiles import Tiles

_SLACK = 0.01
"""A crossing that is this share of a tile's height above or below it still cuts it."""
_SHORTEST_SIDE = 1e-300


class Cells(NamedTuple):
    """The parts of slabs, in a polygon, between one curve and the next above it."""

    tile: Int[np.ndarray, " cells"]
    middle: Float[np.ndarray, "cells 2"]
    thickness: Float[np.ndarray, " cells"]
    area: Float[np.ndarray, " cells"]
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


class _Slabs:
    """Slab `k` runs from vertical `k` to the next. No curve spans one between two tiles."""

    def __init__(self, tiles: Tiles) -> None:
        self.tiles = tiles
        members = tiles.circles.take(tiles.member_circle)
        verticals = [
            self._verticals_at(tiles.side_tile, tiles.sides[:, 0, 0]),
            self._verticals_at(tiles.member_tile, members.x - members.radius),
            self._verticals_at(tiles.member_tile, members.x + members.radius),
            self._verticals_at(*_circle_crossings(tiles)),
            self._verticals_at(*_side_crossings(tiles)),
        ]
        in_order = np.sort(np.concatenate(verticals))
        self._verticals = in_order[np.diff(in_order, prepend=-1) != 0]

        x = np.imag(self._verticals)
        self.tile = np.real(self._verticals[:-1]).astype(int)
        self.left = x[:-1]
        self.right = x[1:]
        self.width = self.right - self.left
        self.middle = (self.left + self.right) / 2

    def spanned(self, tile: Indices, left: Values, right: Values) -> tuple[Indices, Indices]:
        """Each curve, with each slab of its tile between its `left` and its `right` end."""
        first = np.searchsorted(self._verticals, self._verticals_at(tile, left))
        stop = np.searchsorted(self._verticals, self._verticals_at(tile, right))
        return ranges(first, stop)

    def _verticals_at(self, tile: Indices, x: Values) -> ComplexPoints:
        return tile + 1j * x.clip(self.tiles.low[tile, 0], self.tiles.high[tile, 0])


def cells_of(tiles: Tiles) -> Cells:
    slabs = _Slabs(tiles)
    edges = _edges_by_slab(tiles, slabs)
    lower_arcs, upper_arcs = _arcs_by_slab(tiles, slabs)
    curves = _Curves(*map(np.concatenate, zip(edges, lower_arcs, upper_arcs, strict=True)))
    order = np.lexsort((curves.y, curves.slab))

    # A cell is in the polygon if it is above an odd number of edges.
    is_edge = order < len(edges.slab)
    position = np.flatnonzero(is_edge.cumsum() % 2)
    below = order[position]
    above = order[position + 1]
    slab = curves.slab[below]
    tile = slabs.tile[slab]
    middle_y = (curves.y[below] + curves.y[above]) / 2
    return Cells(
        tile=tile,
        middle=np.column_stack([slabs.middle[slab], middle_y]),
        thickness=np.minimum(slabs.width[slab], curves.y[above] - curves.y[below]),
        area=curves.area_below[above] - curves.area_below[below],
        depth=tiles.depth[tile] + curves.change[order].cumsum(0)[position],
    )


def depths_at(tiles: Tiles, tile: Indices, points: Points) -> Int[np.ndarray, "points modalities"]:
    """How many sensors see each point of some tile, by a direct test of each circle."""
    point, member = _with_members(tiles, tile)
    circles = tiles.circles.take(tiles.member_circle[member])
    x, y = points[point].T
    holds_point = np.hypot(circles.x - x, circles.y - y) <= circles.radius
    depth = tiles.depth[tile]
    np.add.at(depth, point[holds_point], circles.sensors[holds_point])
    return depth


def _circle_crossings(tiles: Tiles) -> tuple[Indices, Values]:
    """The tile and the x of each point where two circles cross: an end of the chord they share."""
    members = tiles.circles.take(tiles.member_circle)
    centres = np.column_stack([members.x, members.y])
    small, large = _crossing_members(tiles, centres, members.radius)
    radius = members.radius[small]
    other_radius = members.radius[large]
    offset = centres[large] - centres[small]
    gap = np.linalg.norm(offset, axis=1)
    ahead = offset / gap[:, None]
    leftward = ahead[:, ::-1] * np.array([[-1, 1]])

    to_chord = (gap + (radius - other_radius) * (radius + other_radius) / gap) / 2
    middle = centres[small] + to_chord[:, None] * ahead
    to_end = _other_leg(radius, to_chord)[:, None] * leftward
    x, y = np.vstack([middle - to_end, middle + to_end]).T

    tile = np.tile(tiles.member_tile[small], 2)
    bottom = tiles.low[tile, 1]
    top = tiles.high[tile, 1]
    slack = _SLACK * (top - bottom)
    is_level = (y >= bottom - slack) & (y <= top + slack)
    return tile[is_level], x[is_level]


def _crossing_members(tiles: Tiles, centres: Points, radii: Values) -> tuple[Indices, Indices]:
    """The smaller and the larger of every two members of a tile that cross, once each."""
    small, large = _with_members(tiles, tiles.member_tile)
    gap = np.linalg.norm(centres[large] - centres[small], axis=1)
    excess = radii[large] - radii[small]
    are_in_order = (excess > 0) | ((excess == 0) & (small < large))
    do_cross = are_in_order & (gap > excess) & (gap < radii[small] + radii[large])
    return small[do_cross], large[do_cross]


def _side_crossings(tiles: Tiles) -> tuple[Indices, Values]:
    """The tile and the x of each point where a circle meets a side."""
    side, member = _with_members(tiles, tiles.side_tile)
    circle = tiles.member_circle[member]
    x0, y0, x1, y1 = tiles.sides[side].reshape(-1, 4).T
    length = np.hypot(x1 - x0, y1 - y0).clip(_SHORTEST_SIDE)
    cosine = (x1 - x0) / length
    sine = (y1 - y0) / length

    # Where the centre is, as measured along the side and across it.
    east = tiles.circles.x[circle] - x0
    north = tiles.circles.y[circle] - y0
    along = east * cosine + north * sine
    across = east * sine - north * cosine

    # A side that only nearly touches is cut too, where it is nearest.
    half_chord = _other_leg(tiles.circles.radius[circle], across)
    distances = np.stack([along - half_chord, along + half_chord])
    end, pair = np.nonzero((distances > 0) & (distances < length[None]))
    return tiles.side_tile[side[pair]], x0[pair] + distances[end, pair] * cosine[pair]


def _edges_by_slab(tiles: Tiles, slabs: _Slabs) -> _Curves:
    leftmost, rightmost = np.sort(tiles.sides[:, :, 0], axis=1).T
    side, slab = slabs.spanned(tiles.side_tile, leftmost, rightmost)
    x0, y0, x1, y1 = tiles.sides[side].reshape(-1, 4).T
    y = y0 + (slabs.middle[slab] - x0) / (x1 - x0) * (y1 - y0)
    no_change = np.zeros((len(slab), tiles.depth.shape[1]), int)
    return _Curves(slab, y, y * slabs.width[slab], no_change)


def _arcs_by_slab(tiles: Tiles, slabs: _Slabs) -> tuple[_Curves, _Curves]:
    """The lower and the upper arc of each circle, in each slab that it spans."""
    circles = tiles.circles.take(tiles.member_circle)
    circle, slab = slabs.spanned(
        tiles.member_tile, circles.x - circles.radius, circles.x + circles.radius
    )
    radius = circles.radius[circle]
    centre_x = circles.x[circle]
    centre_y = circles.y[circle]
    left = slabs.left[slab] - centre_x
    right = slabs.right[slab] - centre_x
    left_rise = _other_leg(radius, left)
    right_rise = _other_leg(radius, right)
    middle_rise = _other_leg(radius, slabs.middle[slab] - centre_x)

    # Between an arc and the level of its centre lie a trapezoid, and a segment of the circle.
    width = slabs.width[slab]
    angle = np.abs(np.arctan2(right, right_rise) - np.arctan2(left, left_rise))
    bulge = (width * (left_rise + right_rise) + radius**2 * (angle - np.sin(angle))) / 2
    below_centre = centre_y * width

    sensors = circles.sensors[circle]
    lower = _Curves(slab, centre_y - middle_rise, below_centre - bulge, sensors)
    upper = _Curves(slab, centre_y + middle_rise, below_centre + bulge, -sensors)
    return lower, upper


def _with_members(tiles: Tiles, tile: Indices) -> tuple[Indices, Indices]:
    """Each position in `tile`, with each member of the tile that is there."""
    members_before = np.searchsorted(tiles.member_tile, np.arange(tiles.tile_count + 1))
    return ranges(members_before[tile], members_before[tile + 1])


def _other_leg(hypotenuse: Values, leg: Values) -> Values:
    """The third side of each right triangle, or 0 if there is no such triangle."""
    return np.sqrt(((hypotenuse - leg) * (hypotenuse + leg)).clip(0))
