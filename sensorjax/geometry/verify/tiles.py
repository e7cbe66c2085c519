"""Polygons under circles, cut into tiles, so that the check of discs grows only with its input.

A *tile* is what a rectangle holds of one polygon. It knows how many sensors see all of it, and
which circles may cross it. Tiles are halved, all at once, until each is decided or simple.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import shapely
from jaxtyping import Bool, Float, Int

from sensorjax.geometry.arrays import Indices, Mask, Points, Segments
from sensorjax.geometry.regions.density import Density
from sensorjax.geometry.shapes import Shapes, segments_of
from sensorjax.geometry.verify.circles import Circles

_MOST_SIDES = 64
_MOST_CIRCLES = 20
"""A tile with no more sides and circles than these is simple."""
_LEAST_SIZE_IN_RADII = 1 / 8
"""A smaller tile is not halved for the sake of its circles, which may nearly coincide."""
_MOST_HALVINGS = 26
"""Nor is any tile halved more often than this, since many sides may meet in one point."""
_WORK_AT_ONCE = 2**19
"""The squares of the numbers of curves in a batch's tiles add up to no more than this."""


class Cuts(NamedTuple):
    """For each tile, a line on which one coordinate is constant."""

    axis: Int[np.ndarray, " tiles"]
    level: Float[np.ndarray, " tiles"]


class Tiles(NamedTuple):
    """Some tiles. A *member* is one of the circles, in one tile that it may cross."""

    circles: Circles
    halvings: int
    polygon: Int[np.ndarray, " tiles"]
    """The polygon that each is part of."""
    low: Float[np.ndarray, "tiles 2"]
    high: Float[np.ndarray, "tiles 2"]
    """The corners of its bounding box."""
    depth: Int[np.ndarray, "tiles modalities"]
    """How many sensors see all of that box."""
    sides: Float[np.ndarray, "sides 2 2"]
    """They form closed paths, with the inside on their left."""
    side_tile: Int[np.ndarray, " sides"]
    member_circle: Int[np.ndarray, " members"]
    member_tile: Int[np.ndarray, " members"]
    """The members are in order of this."""

    @staticmethod
    def of(polygons: Shapes, circles: Circles, polygon: Indices, circle: Indices) -> "Tiles":
        """A tile for each polygon. Each `circle` counts only in the `polygon` that it goes with."""
        sides, side_tile = segments_of(np.asarray(shapely.orient_polygons(polygons)))
        low, high = _boxes(sides, side_tile, len(polygons))
        order = np.argsort(polygon, kind="stable")
        tiles = Tiles(
            circles=circles,
            halvings=0,
            polygon=np.arange(len(polygons)),
            low=low,
            high=high,
            depth=np.zeros((len(polygons), circles.sensors.shape[1]), int),
            sides=sides,
            side_tile=side_tile,
            member_circle=circle[order],
            member_tile=polygon[order],
        )
        return tiles._tidied()

    @property
    def tile_count(self) -> int:
        return len(self.polygon)

    @property
    def middle(self) -> Points:
        return (self.low + self.high) / 2

    def greatest_depth(self) -> Int[np.ndarray, "tiles modalities"]:
        """How many sensors may see some part of each tile."""
        return self.depth + self._sensors_of(np.ones(len(self.member_tile), bool))

    def areas(self) -> Float[np.ndarray, " tiles"]:
        """Each tile's area, by the trapezoid formula."""
        start, end = self.sides[:, 0], self.sides[:, 1]
        floor = self.low[self.side_tile, 1]
        mean_height = ((start[:, 1] - floor) + (end[:, 1] - floor)) / 2
        below_side = mean_height * (start[:, 0] - end[:, 0])
        return np.bincount(self.side_tile, below_side, self.tile_count).astype(float)

    def are_simple(self) -> Bool[np.ndarray, " tiles"]:
        """Whether halving each tile would save no work."""
        if self.halvings >= _MOST_HALVINGS:
            return np.ones(self.tile_count, bool)
        sides, members = self._counts()
        radii = self.circles.radius[self.member_circle]
        mean_radius = np.bincount(self.member_tile, radii, self.tile_count) / members.clip(1)
        is_small = (self.high - self.low).max(1) < _LEAST_SIZE_IN_RADII * mean_radius
        return (sides <= _MOST_SIDES) & ((members <= _MOST_CIRCLES) | is_small)

    def where(self, kept: Mask) -> "Tiles":
        if kept.all():
            return self
        new_index = kept.cumsum() - 1
        keeps_side = kept[self.side_tile]
        keeps_member = kept[self.member_tile]
        return self._replace(
            polygon=self.polygon[kept],
            low=self.low[kept],
            high=self.high[kept],
            depth=self.depth[kept],
            sides=self.sides[keeps_side],
            side_tile=new_index[self.side_tile[keeps_side]],
            member_circle=self.member_circle[keeps_member],
            member_tile=new_index[self.member_tile[keeps_member]],
        )

    def batches(self) -> Iterator["Tiles"]:
        """The tiles, so few at a time that their slabs take little memory."""
        sides, members = self._counts()
        work = np.sum((sides + 2 * members) ** 2)
        if self.tile_count > 1 and work > _WORK_AT_ONCE:
            is_early = np.arange(self.tile_count) < self.tile_count // 2
            yield from self.where(is_early).batches()
            yield from self.where(~is_early).batches()
        elif self.tile_count:
            yield self

    def middle_cuts(self) -> Cuts:
        """A cut across the longer side of each tile."""
        axis = (self.high - self.low).argmax(1)
        return Cuts(axis, self.middle[np.arange(self.tile_count), axis])

    def cuts_along(self, density: Density) -> tuple[Cuts, Mask]:
        """A cut for each tile, and whether that is a line of the density's grid, as it is if any
        crosses the tile."""
        cuts = self.middle_cuts()
        most_lines = np.zeros(self.tile_count, int)
        for axis, lines in enumerate((density.inner_xs, density.inner_ys)):
            first = np.searchsorted(lines, self.low[:, axis], "right")
            stop = np.searchsorted(lines, self.high[:, axis], "left")
            has_more = stop - first > most_lines
            cuts.axis[has_more] = axis
            cuts.level[has_more] = lines[(first + stop)[has_more] // 2]
            most_lines = np.maximum(most_lines, stop - first)
        return cuts, most_lines > 0

    def halved(self, cuts: Cuts) -> "Tiles":
        """The part of each tile before its cut, and then the part of each beyond it."""
        count = self.tile_count
        if not count:
            return self
        sides, side_tile = _cut_sides(self.sides, self.side_tile, cuts)
        low, high = _boxes(sides, side_tile, 2 * count)
        halves = self._replace(
            halvings=self.halvings + 1,
            polygon=np.tile(self.polygon, 2),
            low=low,
            high=high,
            depth=np.tile(self.depth, (2, 1)),
            sides=sides,
            side_tile=side_tile,
            member_circle=np.tile(self.member_circle, 2),
            member_tile=np.concatenate([self.member_tile, self.member_tile + count]),
        )
        return halves._tidied()

    def _tidied(self) -> "Tiles":
        """Without the tiles that have no area, and the members that hold a whole box or miss it."""
        tiles = self.where(np.all(self.low < self.high, axis=1))
        circles = tiles.circles
        circle = tiles.member_circle
        centre = np.column_stack([circles.x[circle], circles.y[circle]])
        to_low = tiles.low[tiles.member_tile] - centre
        to_high = tiles.high[tiles.member_tile] - centre
        nearest = np.hypot(*np.clip(0, to_low, to_high).T)
        farthest = np.hypot(*np.maximum(-to_low, to_high).T)

        holds = farthest <= circles.radius[circle]
        crosses = ~holds & (nearest < circles.radius[circle])
        return tiles._replace(
            depth=tiles.depth + tiles._sensors_of(holds),
            member_circle=circle[crosses],
            member_tile=tiles.member_tile[crosses],
        )

    def _sensors_of(self, members: Mask) -> Int[np.ndarray, "tiles modalities"]:
        """How many sensors these members have in each tile."""
        sensors = np.zeros_like(self.depth)
        circle = self.member_circle[members]
        np.add.at(sensors, self.member_tile[members], self.circles.sensors[circle])
        return sensors

    def _counts(self) -> tuple[Indices, Indices]:
        """The number of sides of each tile, and of members."""
        sides = np.bincount(self.side_tile, minlength=self.tile_count)
        return sides, np.bincount(self.member_tile, minlength=self.tile_count)


def _boxes(sides: Segments, side_tile: Indices, tiles: int) -> tuple[Points, Points]:
    """The lower left and the upper right corner of each tile. Every corner starts some side."""
    low = np.full((2, tiles), np.inf)
    high = np.full((2, tiles), -np.inf)
    for axis in (0, 1):
        np.minimum.at(low[axis], side_tile, sides[:, 0, axis])
        np.maximum.at(high[axis], side_tile, sides[:, 0, axis])
    return low.T, high.T


def _cut_sides(sides: Segments, tile: Indices, cuts: Cuts) -> tuple[Segments, Indices]:
    """The sides of the halves, and the half of each, as `Tiles.halved` numbers them."""
    count = len(cuts.level)
    on_axis = np.where(cuts.axis[tile, None] == 0, sides[:, :, 0], sides[:, :, 1])
    beyond_cut = on_axis - cuts.level[tile, None]
    half = np.where(beyond_cut >= 0, tile[:, None] + count, tile[:, None])
    start_half, end_half = half.T

    # A side that crosses the cut becomes two.
    crossing = np.flatnonzero(start_half != end_half)
    start, end = sides[crossing, 0], sides[crossing, 1]
    start_offset, end_offset = beyond_cut[crossing].T
    share = start_offset / (start_offset - end_offset)
    meeting = start + share[:, None] * (end - start)
    meeting = meeting.clip(np.minimum(start, end), np.maximum(start, end))
    cut_tile = tile[crossing]
    meeting[np.arange(len(crossing)), cuts.axis[cut_tile]] = cuts.level[cut_tile]
    up_to_cut = sides.copy()
    up_to_cut[crossing, 1] = meeting
    from_cut = np.stack([meeting, end], 1)

    # New sides along the cut join each place where a path goes over to the next where one returns.
    along_cut = meeting[np.arange(len(crossing)), 1 - cuts.axis[cut_tile]]
    order = np.lexsort((along_cut, cut_tile))
    goes_over = order[start_offset[order] < 0]
    returns = order[start_offset[order] >= 0]
    closing = np.stack([meeting[goes_over], meeting[returns]], 1)
    closed_tile = cut_tile[goes_over]

    return (
        np.concatenate([up_to_cut, from_cut, closing, closing[:, ::-1]]),
        np.concatenate([start_half, end_half[crossing], closed_tile, closed_tile + count]),
    )
