"""A trapezoidal decomposition of overlapping outlines.

Horizontal lines cut the plane into *strips*, and vertical lines through every end and crossing of
an edge cut each strip into *slabs*. Edges do not cross within a slab, so they bound *cells*.
Edges that coincide, as the outlines of all who see one wall do, only add cells of no height.

To find the outlines that hold a cell, walk right along the floor of its strip and then up its slab.
Each edge on the way leads into its outline, or out of it.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int, Integer
from scipy import sparse

from sensorjax.core.arrays import Scalar
from sensorjax.geometry.arrays import Bounds, Indices, Values
from sensorjax.geometry.joins import (
    Keys,
    batched_runs,
    batches,
    distinct,
    groups_of,
    runs,
    sort_keys,
    sort_order,
    values_of,
)
from sensorjax.geometry.regions.density import Density
from sensorjax.geometry.scenes.edges import Edges, X, Y, crossings
from sensorjax.geometry.vectors import OFF_MIDDLE, half_chord, norm

_EDGES_PER_SLAB = 6
"""Strips are made so low that about so many edges cross a slab. Fewer would need more strips, and
so more pieces of edges."""
_PIECES_AT_ONCE = 2**14
"""Strips are taken in batches with about so many pieces of edges, which bounds the memory."""


def decompose(edges: Edges, bounds: Bounds, density: Density | None) -> Iterator["Trapezoids"]:
    """The cells within `bounds`, some strips at a time. Given a density, they have weights."""
    (left, bottom), (right, top) = bounds
    if not (left < right and bottom < top):
        return
    low, high = edges.extent(Y)
    edges = edges.where((high > bottom) & (low <= top))

    levels = np.unique(_levels(edges, bounds))
    if density is not None:
        levels = np.union1d(levels, density.inner_ys)
    low, high = edges.extent(Y)
    begun = np.searchsorted(np.sort(low), levels[1:])
    ended = np.searchsorted(np.sort(high), levels[:-1])
    for first, stop in batches(begun - ended, _PIECES_AT_ONCE):
        in_batch = edges.where((high > levels[first]) & (low <= levels[stop]))
        yield Trapezoids(in_batch, levels[first : stop + 1], left, right, density)


def _levels(edges: Edges, bounds: Bounds) -> Values:
    """The y of the lines between strips. Each strip gets an equal share of the edges' widths."""
    (left, bottom), (right, top) = bounds
    low, high = np.clip(edges.extent(X), left, right)
    widths = high - low
    edges_per_vertical = widths.sum() / (_length_of_union(low, high) or 1)
    strips = int(edges_per_vertical / _EDGES_PER_SLAB)
    if strips < 2:
        return np.array([bottom, top])

    heights = (edges.start[:, Y] + OFF_MIDDLE * edges.step[:, Y]).clip(bottom, top)
    order = np.argsort(heights)
    width_below = widths[order].cumsum()
    equal_shares = np.arange(1, strips) / strips * width_below[-1]
    inner = np.interp(equal_shares, width_below, heights[order])
    return np.concatenate([[bottom], inner, [top]])


def _length_of_union(low: Values, high: Values) -> float:
    """The length of all that lies in at least one of these intervals."""
    order = np.argsort(low)
    reached = np.maximum.accumulate(high[order])
    reached_before = np.concatenate([[-np.inf], reached])[:-1]
    added = reached - np.maximum(low[order], reached_before)
    return float(added.clip(0).sum())


class _Pieces(NamedTuple):
    """The part of each edge that is in each strip. Its x is clipped to the strip's sides."""

    edges: Edges
    """The whole edge of each piece."""
    strip: Int[np.ndarray, " pieces"]
    left: Float[np.ndarray, " pieces"]
    right: Float[np.ndarray, " pieces"]
    lowest_x: Float[np.ndarray, " pieces"]
    """The x of the piece's lower end."""
    meets_floor: Bool[np.ndarray, " pieces"]


class _FloorCrossings(NamedTuple):
    """Where edges meet the floors of the strips."""

    owner: Int[np.ndarray, " crossings"]
    slab: Int[np.ndarray, " crossings"]
    """The slab just to the right."""
    way: Int[np.ndarray, " crossings"]
    """1 if a step to the right leads into the owner's outline, and -1 if it leads out."""


class _Slabs(NamedTuple):
    """Slab `k` runs from cut `k` to the next. The last cut of a strip starts no real slab."""

    is_real: Bool[np.ndarray, " slabs"]
    left: Float[np.ndarray, " slabs"]
    right: Float[np.ndarray, " slabs"]
    floor: Float[np.ndarray, " slabs"]
    ceiling: Float[np.ndarray, " slabs"]

    @staticmethod
    def between(cuts: Keys, levels: Values) -> "_Slabs":
        strip = groups_of(cuts)
        x = np.ascontiguousarray(values_of(cuts))
        own_strip = strip[:-1]
        return _Slabs(np.diff(strip) == 0, x[:-1], x[1:], levels[own_strip], levels[own_strip + 1])


class Trapezoids:
    """The cells of some strips, slab by slab, and from the floor of each slab to its ceiling.

    There is a cell above each floor and each edge. For simplicity, each ceiling has one too.

    Attributes:
        slab: Each cell's slab.
        middle: A point in each cell.
        thickness: About how wide it is at its narrowest. Above a ceiling, it is 0.
        weight: Its area times the density, if there is one.
        owner: Whose edge is under it.
        way: 1 if it is inside that edge's outline, -1 if it is outside, and 0 if there is no edge.
    """

    def __init__(
        self, edges: Edges, levels: Values, left: float, right: float, density: Density | None
    ) -> None:
        pieces = _cut_by_strips(edges, levels, left, right)
        verticals = np.array([left, right])
        if density is not None:
            verticals = np.concatenate([verticals, density.inner_xs])
        cuts = _slab_cuts(pieces, len(levels) - 1, verticals)
        self._cut_count = len(cuts)

        def cut_at(x: Values) -> Indices:
            return np.searchsorted(cuts, sort_keys(pieces.strip, x))

        on_floor = pieces.meets_floor
        self._on_floor = _FloorCrossings(
            owner=pieces.edges.owner[on_floor],
            slab=cut_at(pieces.lowest_x)[on_floor],
            way=-pieces.edges.way(Y)[on_floor],
        )
        piece, slab = runs(cut_at(pieces.left), cut_at(pieces.right))
        self._stack(pieces.edges.take(piece), slab, _Slabs.between(cuts, levels), density)

    def _stack(self, edges: Edges, slab: Indices, slabs: _Slabs, density: Density | None) -> None:
        """Set the cells' attributes. Each of these edges runs right across its `slab`."""
        real = np.flatnonzero(slabs.is_real)
        width = slabs.right - slabs.left
        middle_x = slabs.left + width / 2
        y = edges.y_at(middle_x[slab]).clip(slabs.floor[slab], slabs.ceiling[slab])

        def listed(of_edges: np.ndarray, of_floors: Scalar, of_ceilings: Scalar) -> np.ndarray:
            floors = np.broadcast_to(of_floors, len(real))
            ceilings = np.broadcast_to(of_ceilings, len(real))
            return np.concatenate([of_edges, floors, ceilings])

        # List what is under each cell, and then sort that up each slab.
        listed_slab = listed(slab, real, real)
        order = sort_order(listed_slab, listed(y, -np.inf, np.inf))
        self.slab = listed_slab[order]
        self.owner = listed(edges.owner, 0, 0)[order]
        self.way = listed(edges.way(X), 0, 0)[order]
        is_ceiling = order >= len(slab) + len(real)
        floors = np.flatnonzero((order >= len(slab)) & ~is_ceiling)
        self._lowest_in_slab = floors.repeat(np.diff(floors, append=len(order)))

        def rise_to_next(values: Values) -> Values:
            rise = np.diff(values, append=0)
            rise[is_ceiling] = 0
            return rise

        bottom = listed(y, slabs.floor[real], slabs.ceiling[real])[order]
        height = rise_to_next(bottom)
        self.middle = np.column_stack([middle_x[self.slab], bottom + height / 2])

        # Between steep edges, a cell is thinner than it is high.
        cosine = listed(_cosines_of_slope(edges, middle_x[slab]), 1, 1)[order]
        across = height * np.minimum(cosine, np.roll(cosine, -1))
        self.thickness = np.minimum(width[self.slab], across)

        self.weight = np.zeros(0)
        if density is not None:
            under_edges = _areas_below(edges, slab, slabs, y)
            whole_slabs = (width * (slabs.ceiling - slabs.floor))[real]
            area = rise_to_next(listed(under_edges, 0, whole_slabs)[order])
            self.weight = area * density.at(self.middle)

    def sums(self, values: Integer[np.ndarray, " owners"]) -> Integer[np.ndarray, " cells"]:
        """For each cell, the sum of the values of the owners that hold it. It may wrap round."""
        on_floor = self._on_floor
        change = np.zeros(self._cut_count, values.dtype)
        np.add.at(change, on_floor.slab, values[on_floor.owner] * on_floor.way.astype(values.dtype))
        at_floor = change.cumsum()

        running = (values[self.owner] * self.way.astype(values.dtype)).cumsum()
        above_floor = running - running[self._lowest_in_slab]
        return at_floor[self.slab] + above_floor

    def holders(self, cells: Indices, owners: int) -> sparse.csr_array:
        """These cells, which are in order, × the owners: the owner holds the cell.

        The matrix adds up each owner's winding number at the floor, and its edges above that.
        """
        floor_row, floor_owner, floor_winding = self._windings_at_floor(cells)
        row, below = runs(self._lowest_in_slab[cells] + 1, cells + 1)

        rows = np.concatenate([floor_row, row])
        columns = np.concatenate([floor_owner, self.owner[below]])
        terms = np.concatenate([floor_winding, self.way[below]]).astype(np.int8)
        winding = sparse.csr_array((terms, (rows, columns)), (len(cells), owners))
        return sparse.csr_array(winding > 0)

    def _windings_at_floor(self, cells: Indices) -> tuple[Indices, Indices, Indices]:
        """A position in `cells`, an owner that winds round the floor under it, and how often."""
        on_floor = self._on_floor
        order = np.lexsort((on_floor.slab, on_floor.owner))
        winding = on_floor.way[order].cumsum()  # it is back at 0 after each owner
        first_row = np.searchsorted(self.slab[cells], on_floor.slab[order])

        inside = np.flatnonzero(winding)
        run, row = runs(first_row[inside], first_row[inside + 1])
        return row, on_floor.owner[order[inside]][run], winding[inside][run]


def _cut_by_strips(edges: Edges, levels: Values, left: float, right: float) -> _Pieces:
    """Cut the edges at these levels. What lies on the line between two strips counts as below."""
    low, high = edges.extent(Y)
    stop = np.searchsorted(levels, high)
    first = np.where(low == high, stop, np.searchsorted(levels, low, "right")) - 1
    edge, strip = runs(first.clip(0), stop.clip(max=len(levels) - 1))
    edges = edges.take(edge)
    low = low[edge]
    high = high[edge]

    lowest_x = edges.x_at(np.maximum(low, levels[strip]))
    highest_x = edges.x_at(np.minimum(high, levels[strip + 1]))
    slanted_extent = np.sort([lowest_x, highest_x], axis=0)
    extent = np.where(low == high, edges.extent(X), slanted_extent).clip(left, right)
    meets_floor = low <= levels[strip]
    return _Pieces(edges, strip, extent[0], extent[1], lowest_x.clip(left, right), meets_floor)


def _slab_cuts(pieces: _Pieces, strips: int, verticals: Values) -> Keys:
    """The strip and the x of each cut: these verticals, and the pieces' ends and crossings."""
    cuts = [
        sort_keys(np.arange(strips).repeat(len(verticals)), np.tile(verticals, strips)),
        sort_keys(pieces.strip, pieces.left),
        sort_keys(pieces.strip, pieces.right),
    ]
    cuts.extend(_crossing_cuts(pieces))
    return distinct(np.concatenate(cuts))


def _crossing_cuts(pieces: _Pieces) -> Iterator[Keys]:
    """The strip and the x of at least every point where two pieces cross.

    With the pieces in order of their left ends, each is tried with those that start before it ends.
    """
    wide = np.flatnonzero(pieces.left < pieces.right)
    order = wide[sort_order(pieces.strip[wide], pieces.left[wide])]
    edges = pieces.edges.take(order)
    strip = pieces.strip[order]
    left = pieces.left[order]
    right = pieces.right[order]
    low, high = edges.extent(Y)

    next_piece = np.arange(1, len(order) + 1)
    first_beyond = np.searchsorted(sort_keys(strip, left), sort_keys(strip, right))
    for earlier, later in batched_runs(next_piece, first_beyond):
        are_level = (low[earlier] < high[later]) & (low[later] < high[earlier])
        may_cross = are_level & (edges.owner[earlier] != edges.owner[later])
        earlier = earlier[may_cross]
        later = later[may_cross]

        pair, x = crossings(edges.take(earlier), edges.take(later))
        earlier = earlier[pair]
        later = later[pair]
        is_on_both = (x > left[later]) & (x < right[earlier]) & (x < right[later])
        yield sort_keys(strip[earlier[is_on_both]], x[is_on_both])


def _cosines_of_slope(edges: Edges, x: Values) -> Values:
    """The cosine of the angle between each edge and the horizontal, at its `x`."""
    step = edges.step
    above_centre = half_chord(edges.radius, x - edges.centre[:, X])
    adjacent = np.where(edges.is_arc, above_centre, np.abs(step[:, X]))
    hypotenuse = np.where(edges.is_arc, edges.radius, norm(step))
    return adjacent / hypotenuse


def _areas_below(edges: Edges, slab: Indices, slabs: _Slabs, middle_y: Values) -> Values:
    """The area between each edge and the floor of its slab. `middle_y` is its height halfway."""
    left = slabs.left[slab]
    right = slabs.right[slab]
    floor = slabs.floor[slab]
    area = (middle_y - floor) * (right - left)

    # Between an arc and the level of its centre lie a trapezoid, and a segment of the circle.
    arc = np.flatnonzero(edges.is_arc)
    arcs = edges.take(arc)
    width = right[arc] - left[arc]
    x = np.stack([left[arc], right[arc]]) - arcs.centre[None, :, X]
    rise = half_chord(arcs.radius[None], x)
    left_angle, right_angle = np.arctan2(x, rise)
    angle = np.abs(right_angle - left_angle)
    to_centre_level = (width * rise.sum(0) + arcs.radius**2 * (angle - np.sin(angle))) / 2
    below_centre_level = (arcs.centre[:, Y] - floor[arc]) * width
    area[arc] = below_centre_level + arcs.side_of_centre(Y) * to_centre_level
    return area
