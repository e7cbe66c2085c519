"""A trapezoidal decomposition of overlapping outlines.

Horizontal lines cut the plane into *strips*, and vertical lines through every end and crossing of
an edge cut each strip into *slabs*. Edges do not cross within a slab, so they bound *cells*.
Edges that coincide, as the outlines of all who see one wall do, only add cells of no height.
"""

import itertools
from collections.abc import Iterator

import numpy as np
from jaxtyping import Float, Shaped
from scipy import sparse

from sensorjax.geometry.joins import Indices, Values, batched_runs, keys, runs, sorting
from sensorjax.geometry.regions.region import Raster
from sensorjax.geometry.scenes.edges import Edges, crossings, half_chord
from sensorjax.geometry.vectors import norm

_EDGES_PER_SLAB = 6  # fewer need more strips, and so more pieces of edges
_PIECES_AT_ONCE = 2**14


def decompose(
    edges: Edges, bounds: Float[np.ndarray, "2 2"], density: Raster | None
) -> Iterator["Trapezoids"]:
    """The box `bounds`, some strips at a time. Given a density, the cells have weights."""
    (left, bottom), (right, top) = bounds
    if not (left < right and bottom < top):
        return
    edges = edges.take((edges.span(1)[1] > bottom) & (edges.span(1)[0] <= top))
    levels = np.union1d(_levels(edges, bounds), [] if density is None else density.ys[1:-1])
    low, high = edges.span(1)
    pieces = np.searchsorted(np.sort(low), levels[1:]) - np.searchsorted(np.sort(high), levels[:-1])
    ends = np.flatnonzero(np.diff(pieces.cumsum() // _PIECES_AT_ONCE)) + 1
    for first, last in itertools.pairwise([0, *ends, len(pieces)]):
        near = edges.take((high > levels[first]) & (low <= levels[last]))
        yield Trapezoids(near, levels[first : last + 1], (left, right), density)


def _levels(edges: Edges, bounds: Float[np.ndarray, "2 2"]) -> Values:
    """The lines between strips, closer where the edges are denser."""
    (left, bottom), (right, top) = bounds
    low, high = (ends.clip(left, right) for ends in edges.span(0))
    order = np.argsort(low)
    reached = np.r_[left, np.maximum.accumulate(high[order])]
    occupied = (reached[1:] - np.maximum(low[order], reached[:-1])).clip(0).sum() or 1
    strips = int((high - low).sum() / occupied / _EDGES_PER_SLAB)
    if strips < 2:
        return np.array([bottom, top])
    heights = (edges.start[:, 1] + 0.4321 * (edges.end - edges.start)[:, 1]).clip(bottom, top)
    order = np.argsort(heights)
    filled = (high - low)[order].cumsum()
    inner = np.interp(np.arange(1, strips) / strips * filled[-1], filled, heights[order])
    return np.r_[bottom, inner, top]


class Trapezoids:
    """The cells of some strips, from the bottom of each slab to its top.

    Attributes:
        middle: A point in each cell.
        girth: About how wide it is at its narrowest. The last of each slab is no cell, and has 0.
        weight: Its area times the density, if there is one.
        owner, way: Whose edge is under it, and 1 if the cell is inside that, or -1 if outside. At
            the bottom of a strip there is no edge, and `way` is 0.
    """

    def __init__(
        self, edges: Edges, levels: Values, sides: tuple[float, float], density: Raster | None
    ) -> None:
        (low, high) = edges.span(1)
        strips = np.arange(len(levels) - 1)
        # What lies on the line between two strips counts as below it.
        stop = np.searchsorted(levels, high)
        first = np.where(low == high, stop, np.searchsorted(levels, low, "right")) - 1
        edge, strip = runs(first.clip(0), stop.clip(max=len(strips)))
        pieces = edges.take(edge)
        low = low[edge]
        high = high[edge]
        at_bottom = pieces.across(1, np.maximum(low, levels[strip]))
        at_top = pieces.across(1, np.minimum(high, levels[strip + 1]))
        ends = np.where(low == high, pieces.span(0), np.sort([at_bottom, at_top], axis=0))
        left, right = ends.clip(*sides)

        verticals = np.r_[sides, [] if density is None else density.xs[1:-1]]
        cuts = [keys(strips.repeat(len(verticals)), np.tile(verticals, len(strips)))]
        cuts += [keys(strip, left), keys(strip, right), *_crossings(pieces, strip, left, right)]
        cuts = np.unique(np.concatenate(cuts))
        entering = low <= levels[strip]
        at = np.searchsorted(cuts, keys(strip, at_bottom.clip(*sides))[entering])
        self._base = pieces.owner[entering], at, -pieces.way(1)[entering], len(cuts)
        piece, slab = runs(*np.searchsorted(cuts, [keys(strip, left), keys(strip, right)]))
        self._stack(pieces.take(piece), slab, cuts, levels, density)

    def _stack(
        self, pieces: Edges, slab: Indices, cuts: np.ndarray, levels: Values, density: Raster | None
    ) -> None:
        every = np.flatnonzero(np.diff(np.real(cuts)) == 0)
        xs = np.ascontiguousarray(np.imag(cuts))
        strip = np.real(cuts)[:-1].astype(int)
        count = len(every)
        floor = levels[strip]
        ceiling = levels[strip + 1]
        width = np.diff(xs)
        middle = xs[:-1]
        middle = middle + width / 2
        y = pieces.across(0, middle[slab]).clip(floor[slab], ceiling[slab])
        step = pieces.end - pieces.start
        rise = half_chord(pieces.radius, middle[slab] - pieces.centre[:, 0])
        cosine = np.where(pieces.radius, rise, np.abs(step[:, 0]))
        cosine /= np.where(pieces.radius, pieces.radius, norm(step))

        every_slab = np.r_[slab, every, every]
        order = sorting(every_slab, np.r_[y, np.repeat([-np.inf, np.inf], count)])
        self.slab = every_slab[order]
        top = order >= len(slab) + count
        self._floor = np.flatnonzero((order >= len(slab)) & ~top)
        self._floor = self._floor.repeat(np.diff(self._floor, append=len(order)))
        self.owner = np.r_[pieces.owner, np.zeros(2 * count, int)][order]
        self.way = np.r_[pieces.way(0), np.zeros(2 * count, int)][order]
        heights = np.r_[y, floor[every], ceiling[every]][order]
        gap = np.diff(heights, append=0) * ~top
        cosine = np.r_[cosine, np.ones(2 * count)][order]
        self.middle = np.column_stack([middle[self.slab], heights + gap / 2])
        self.girth = np.minimum(width[self.slab], gap * np.minimum(cosine, np.roll(cosine, -1)))
        self.weight = np.zeros(0)
        if density is not None:
            below = _area_below(pieces, xs[slab], xs[slab + 1], y, floor[slab])
            below = np.r_[below, np.zeros(count), (width * (ceiling - floor))[every]][order]
            self.weight = np.diff(below, append=0) * ~top * density.at(self.middle)

    def sums(self, values: Shaped[np.ndarray, " owners"]) -> Shaped[np.ndarray, " cells"]:
        """Over the owners that hold each cell. The values are integers, and may wrap round."""
        owner, at, way, cuts = self._base
        base = np.zeros(cuts, values.dtype)
        np.add.at(base, at, values[owner] * way.astype(values.dtype))
        running = (values[self.owner] * self.way.astype(values.dtype)).cumsum()
        return base.cumsum()[self.slab] + (running - running[self._floor])

    def members(self, cells: Indices, owners: int) -> sparse.csr_array:
        """These cells, which are in order, × the owners that hold them."""
        owner, at, way, _ = self._base
        order = np.lexsort((at, owner))
        owner = owner[order]
        first = np.searchsorted(self.slab[cells], at[order])
        winding = way[order]
        winding = winding.cumsum()
        spans = np.flatnonzero(winding)
        span, row = runs(first[spans], first[spans + 1])
        cell, under = runs(self._floor[cells] + 1, cells + 1)
        entries = np.r_[row, cell], np.r_[owner[spans][span], self.owner[under]]
        values = np.r_[winding[spans][span], self.way[under]].astype(np.int8)
        return sparse.csr_array(sparse.csr_array((values, entries), (len(cells), owners)) > 0)


def _crossings(pieces: Edges, strip: Indices, left: Values, right: Values) -> Iterator[np.ndarray]:
    """The strip and the x of at least every point where two pieces cross."""
    wide = np.flatnonzero(left < right)
    order = wide[sorting(strip[wide], left[wide])]
    pieces = pieces.take(order)
    strip = strip[order]
    left = left[order]
    right = right[order]
    stops = np.searchsorted(keys(strip, left), keys(strip, right))
    (low, high) = pieces.span(1)
    for a, b in batched_runs(np.arange(1, len(order) + 1), stops):
        near = (low[a] < high[b]) & (low[b] < high[a]) & (pieces.owner[a] != pieces.owner[b])
        a, b = a[near], b[near]
        pair, x = crossings(pieces.take(a), pieces.take(b))
        a, b = a[pair], b[pair]
        yield keys(strip[a], x)[(x > left[b]) & (x < right[a]) & (x < right[b])]


def _area_below(
    pieces: Edges, left: Values, right: Values, middle: Values, floor: Values
) -> Values:
    """Between each piece and `floor`, from `left` to `right`. `middle` is its height halfway."""
    area = (middle - floor) * (right - left)
    arc = np.flatnonzero(pieces.radius)
    arcs = pieces.take(arc)
    width = (right - left)[arc]
    x = np.stack([left[arc], right[arc]]) - arcs.centre[None, :, 0]
    rise = half_chord(arcs.radius[None], x)
    angle = np.abs(np.diff(np.arctan2(x, rise), axis=0)[0])
    bulge = (width * rise.sum(0) + arcs.radius**2 * (angle - np.sin(angle))) / 2
    area[arc] = (arcs.centre[:, 1] - floor[arc]) * width + arcs.bulge(1) * bulge
    return area
