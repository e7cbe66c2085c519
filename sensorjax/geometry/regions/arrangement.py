"""The faces into which circles cut a region, found from the pieces of curve that bound them.

A face is known by the set of discs that hold it, and a set by the sum of its discs' random tags.
Walking along a curve adds a tag on entering a disc and takes it off on leaving, so one sort and one
running sum name the faces on both sides of every piece.
"""

import numpy as np
import shapely
from jaxtyping import Bool, Float
from scipy import sparse

from sensorjax.geometry.joins import Indices, Values, random_tags, runs, sorting
from sensorjax.geometry.regions.arcs import Curves, Cuts, Spans
from sensorjax.geometry.regions.region import PlanarRegion, Points

_SHORTEST = 1e-11  # of a radius. A shorter piece is rounding, where three curves meet in a point.


class Arrangement:
    """A *side* is a piece of curve with the face next to it: outside or inside an arc, or inside an
    edge. Faces that the same discs hold count as one, even if they lie apart."""

    def __init__(
        self, centres: Points, radii: Values, region: PlanarRegion, *, weighted: bool = False
    ) -> None:
        self.curves = curves = Curves(centres, radii, region)
        self.region = region
        self.scale = float(radii.min(initial=np.ptp(region.bounds)))
        on_edges, crossings = curves.edge_spans()
        spans = Spans(*map(np.concatenate, zip(curves.circle_spans(), on_edges, strict=True)))
        spans = Spans(*(part[spans.low < spans.high] for part in spans))
        every = np.arange(len(curves.lengths))
        marks = [crossings, Cuts(every, np.zeros(len(every))), Cuts(every, np.ones(len(every)))]
        events = [Cuts(spans.curve, spans.low), Cuts(spans.curve, spans.high), *marks]
        if weighted:
            events.append(curves.raster_cuts(region.density))
        curve, at = map(np.concatenate, zip(*events, strict=True))
        order = sorting(curve, at)
        self.curve = curve[order]
        self.at = at[order]
        count = len(spans.curve)
        position = np.empty_like(order)
        position[order] = np.arange(len(order))
        self._spans = position[:count], position[count : 2 * count], spans.disc

        tags = random_tags(len(radii))
        change = np.zeros(len(order), np.uint64)
        change[self._spans[0]] = tags[spans.disc]
        change[self._spans[1]] = -tags[spans.disc]
        marked = (order >= 2 * count) & (order < 2 * count + sum(len(m.at) for m in marks))
        pieces = self._pieces_in_region(marked)
        arcs = pieces[self.curve[pieces] < curves.circles]
        outer = change.cumsum()
        self.piece = np.r_[pieces, arcs]
        """For each side. Piece `k` runs from event `k` to event `k + 1`."""
        self.inner = np.arange(len(self.piece)) >= len(pieces)
        names = np.r_[outer[pieces], outer[arcs] + tags[self.curve[arcs]]]
        names, self.face = np.unique(names, return_inverse=True)
        self.faces = len(names)
        self.length = np.diff(self.at)[self.piece] * curves.lengths[self.curve[self.piece]]
        self.real = self.length > _SHORTEST * self.scale

    def _pieces_in_region(self, marked: Bool[np.ndarray, " events"]) -> Indices:
        """A circle enters or leaves the region only at a mark, so one test lasts to the next."""
        marks = np.flatnonzero(marked)
        curve = self.curve[marks]
        at = self.at[marks]
        points, _ = self.curves.at(curve, at + 0.4321 * np.diff(at, append=0))
        within = shapely.contains_xy(self.region.outline, *points.T)
        within |= curve >= self.curves.circles
        pieces = np.flatnonzero((np.diff(self.curve) == 0) & (np.diff(self.at) > 0))
        return pieces[within[marked.cumsum()[pieces] - 1]]

    def longest_sides(self, *, lowest: bool = False) -> Indices:
        """One side for each face. With `lowest`, not for a face that lies inside one of its own
        arcs: a step across that arc loses a disc and gains none, so it asks nothing more."""
        longest = np.zeros(self.faces)
        side = np.full(self.faces, -1)
        np.maximum.at(longest, self.face, self.length)
        best = np.flatnonzero(self.real & (self.length == longest[self.face]))
        np.maximum.at(side, self.face[best], best)
        if lowest:
            side[self.face[self.inner & self.real]] = -1
        side = side[side >= 0]
        return side[np.argsort(self.piece[side], kind="stable")]

    def members(self, sides: Indices) -> sparse.csr_array:
        """Sides × discs: the discs that hold each side's face. `sides` is in order of piece."""
        enters, leaves, disc = self._spans
        before = np.bincount(self.piece[sides] + 1, minlength=len(self.at) + 1).cumsum()
        span, row = runs(before[enters], before[leaves])
        own = np.flatnonzero(self.inner[sides])
        rows = np.r_[row, own].astype(np.int32)
        discs = np.r_[disc[span], self.curve[self.piece[sides[own]]]].astype(np.int32)
        shape = (len(sides), self.curves.circles)
        return sparse.csr_array((np.ones(len(rows), bool), (rows, discs)), shape=shape)

    def depths(self, sides: Indices) -> Indices:
        """How many discs hold each side's face."""
        enters, leaves, _ = self._spans
        change = np.bincount(enters, minlength=len(self.at))
        change[leaves] -= 1
        return change.cumsum()[self.piece[sides]] + self.inner[sides]

    def weights(self) -> Float[np.ndarray, " faces"]:
        """Each face's area, or its share of the density. It needs `weighted=True`.

        By Green's theorem it is ∫ F dy around the face, where ∂F/∂x is the density. F includes all
        that lies to the left, so densities of each size are summed apart: the rounding of the large
        ones would swamp the small.
        """
        raster = self.region.density
        outer = self.piece[~self.inner]
        ends = self.at[outer], self.at[outer + 1]
        cell, rise, moment = self.curves.integrals(self.curve[outer], *ends, raster)
        side = np.r_[: len(outer), np.flatnonzero(self.curve[outer] < self.curves.circles)]
        on_left = self.inner | (self.curve[self.piece] >= self.curves.circles)
        weights = np.zeros(self.faces)
        area = np.diff(raster.xs).min() * np.diff(raster.ys).min()
        for values in raster.bands():
            base = (values * np.diff(raster.xs)[:, None]).cumsum(0) - values * raster.xs[1:, None]
            integrals = (base[cell] * rise + values[cell] * moment)[side]
            part = np.bincount(self.face, np.where(on_left, integrals, -integrals), self.faces)
            # A face with any of this band has a side in one of its cells, or holds a whole cell.
            touches = np.bincount(self.face, values[cell][side] > 0, self.faces) > 0
            weights += np.where(touches | (part > area * values[values > 0].min() / 2), part, 0)
        return weights

    def beside(self, sides: Indices, nudge: float, along: float = 0.5) -> tuple[Points, Points]:
        """Points `nudge` radii off each side, and the directions on into the faces."""
        piece = self.piece[sides]
        curve = self.curve[piece]
        low = self.at[piece]
        high = self.at[piece + 1]
        points, normals = self.curves.at(curve, low + along * (high - low))
        normals[self.inner[sides]] *= -1
        radius = np.r_[self.curves.radii, self.scale][curve.clip(max=self.curves.circles)]
        return points + nudge * radius[:, None] * normals, normals

    def well_inside(self, sides: Indices, nudge: float) -> Points:
        """Points halfway across each side's face."""
        points, normals = self.beside(sides, nudge)
        return points + self.curves.clear_run(points, normals, self.scale)[:, None] / 2 * normals
