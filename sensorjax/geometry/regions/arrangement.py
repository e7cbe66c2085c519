"""The faces into which circles cut a region, found from the pieces of curve that bound them.

A face is known by the set of discs that hold it, and a set by the sum of its discs' random tags.
Walking along a curve adds a tag on entering a disc and takes it off on leaving, so one sort and one
running sum name the faces on both sides of every piece. Faces that the same discs hold count as
one, even if they lie apart.
"""

from typing import NamedTuple

import numpy as np
import shapely
from jaxtyping import Bool, Float, Int
from scipy import sparse

from sensorjax.geometry.arrays import Indices, Points, Values
from sensorjax.geometry.joins import runs, sort_order
from sensorjax.geometry.neighbours import matrix_of
from sensorjax.geometry.regions.arcs import Curves, Cuts
from sensorjax.geometry.regions.density import Density
from sensorjax.geometry.regions.region import PlanarShapes
from sensorjax.geometry.tags import Names, random_tags
from sensorjax.geometry.vectors import OFF_MIDDLE

_SHORTEST = 1e-11
"""A piece under this share of a radius is only rounding, where three curves meet in a point."""


class _Events(NamedTuple):
    """The places where curves are cut, by curve and then along it.

    *Piece* `k` runs from event `k` to event `k + 1`, and nothing crosses it.
    """

    curve: Int[np.ndarray, " events"]
    parameter: Float[np.ndarray, " events"]
    is_mark: Bool[np.ndarray, " events"]
    """Whether it is an end of the curve, or is where a circle crosses the region's outline."""
    disc: Int[np.ndarray, " spans"]
    enters: Int[np.ndarray, " spans"]
    leaves: Int[np.ndarray, " spans"]
    """The events at which a curve enters that disc, and leaves it."""


class Arrangement:
    """The faces of a region among discs. If it is `weighted`, they can be weighed.

    A *side* is a piece of curve with the face next to it. A piece of an edge has one side, in the
    region. An arc has an outer side and an inner one. All the inner sides come last.

    Attributes:
        scale: The shortest radius, or the region's extent if that is less.
        face_count: The number of faces.
        piece, face, length: Those of each side.
        is_inner: Whether each side is inside its arc.
        is_real: Whether each side is longer than rounding.
    """

    def __init__(
        self, centres: Points, radii: Values, region: PlanarShapes, *, weighted: bool = False
    ) -> None:
        self.region = region
        self.scale = float(radii.min(initial=np.ptp(region.bounds)))
        self._curves = Curves(centres, radii, region.outline)
        self._events = _events_along(self._curves, region.density if weighted else None)
        curve = self._events.curve

        pieces = self._pieces_in_region()
        arcs = pieces[self._curves.is_circle(curve[pieces])]
        self.piece = np.concatenate([pieces, arcs])
        self.is_inner = np.arange(len(self.piece)) >= len(pieces)

        names, self.face = np.unique(self._face_names(pieces, arcs), return_inverse=True)
        self.face_count = len(names)

        share_of_curve = np.diff(self._events.parameter)[self.piece]
        self.length = share_of_curve * self._curves.lengths[curve[self.piece]]
        self.is_real = self.length > _SHORTEST * self.scale

    def _pieces_in_region(self) -> Indices:
        """The pieces that have some length, and lie in the region or on its outline.

        A circle enters or leaves the region only at a mark, so one test lasts to the next mark.
        """
        events = self._events
        curve = events.curve[events.is_mark]
        parameter = events.parameter[events.is_mark]
        to_next_mark = np.diff(parameter, append=0)
        points, _ = self._curves.at(curve, parameter + OFF_MIDDLE * to_next_mark)
        is_circle = self._curves.is_circle(curve)
        leads_inside = ~is_circle
        leads_inside[is_circle] = shapely.contains_xy(self.region.outline, *points[is_circle].T)

        pieces = np.flatnonzero((np.diff(events.curve) == 0) & (np.diff(events.parameter) > 0))
        last_mark = events.is_mark.cumsum()[pieces] - 1
        return pieces[leads_inside[last_mark]]

    def _face_names(self, pieces: Indices, arcs: Indices) -> Names:
        """The sum of the tags of the discs that hold each side's face."""
        events = self._events
        tags = random_tags(self._curves.circles)
        change = np.zeros(len(events.curve), np.uint64)
        change[events.enters] = tags[events.disc]
        change[events.leaves] = -tags[events.disc]
        outer_name = change.cumsum()
        inner_names = outer_name[arcs] + tags[events.curve[arcs]]
        return np.concatenate([outer_name[pieces], inner_names])

    def longest_sides(self, *, lowest: bool = False) -> Indices:
        """The longest side of each face, in order of piece.

        With `lowest`, a face that lies inside one of its own arcs is left out. A step across that
        arc loses a disc and gains none, so a plan that covers the face there covers this one too.
        """
        longest = np.zeros(self.face_count)
        np.maximum.at(longest, self.face, self.length)
        candidates = np.flatnonzero(self.is_real & (self.length == longest[self.face]))
        side_of_face = np.full(self.face_count, -1)
        np.maximum.at(side_of_face, self.face[candidates], candidates)
        if lowest:
            side_of_face[self.face[self.is_inner & self.is_real]] = -1

        sides = side_of_face[side_of_face >= 0]
        return sides[np.argsort(self.piece[sides], kind="stable")]

    def holders(self, sides: Indices) -> sparse.csr_array:
        """Sides × discs: the disc holds the side's face. `sides` must be in order of piece.

        A disc holds the run of sides from where a curve enters it to where that leaves, and the
        inner sides of its own circle.
        """
        events = self._events
        sides_before = np.bincount(self.piece[sides] + 1, minlength=len(events.curve) + 1).cumsum()
        span, in_span = runs(sides_before[events.enters], sides_before[events.leaves])
        inner = np.flatnonzero(self.is_inner[sides])
        own_disc = events.curve[self.piece[sides[inner]]]

        row = np.concatenate([in_span, inner]).astype(np.int32)
        disc = np.concatenate([events.disc[span], own_disc]).astype(np.int32)
        return matrix_of(row, disc, (len(sides), self._curves.circles))

    def depths(self, sides: Indices) -> Indices:
        """How many discs hold each side's face."""
        change = np.zeros(len(self._events.curve), int)
        change[self._events.enters] += 1
        change[self._events.leaves] -= 1
        depths = change.cumsum()[self.piece[sides]]
        depths[self.is_inner[sides]] += 1
        return depths

    def weights(self) -> Float[np.ndarray, " faces"]:
        """Each face's area, or its share of the density. The arrangement must be `weighted`.

        By Green's theorem it is ∫ F dy anticlockwise round the face, where F(x, y) is the integral
        of the density from the far left up to x. F includes all that lies to the left, so densities
        of each size are summed apart: the rounding of the large ones would swamp the small.
        """
        density = self.region.density
        cell, rise, moment = self._side_integrals()
        has_face_on_left = self.is_inner | ~self._curves.is_circle(self._events.curve[self.piece])
        cell_widths = np.diff(density.xs)
        cell_area = cell_widths.min() * np.diff(density.ys).min()

        weights = np.zeros(self.face_count)
        for values in density.bands():
            # Within one cell, F = intercept + value · x.
            at_right_edge = (values * cell_widths[:, None]).cumsum(0)
            intercept = at_right_edge - values * density.xs[1:, None]
            value = values.ravel()[cell]
            integral = intercept.ravel()[cell] * rise + value * moment
            signed = np.where(has_face_on_left, integral, -integral)
            in_band = np.bincount(self.face, signed, self.face_count)

            # A face with any of this band has a side in one of its cells, or holds a whole cell.
            has_side_in_band = np.bincount(self.face, value > 0, self.face_count) > 0
            holds_a_cell = in_band > cell_area * values[values > 0].min() / 2
            weights += np.where(has_side_in_band | holds_a_cell, in_band, 0)
        return weights

    def _side_integrals(self) -> tuple[Indices, Values, Values]:
        """For each side: the flat index of the density's cell that it is in, ∫ dy and ∫ x dy."""
        density = self.region.density
        pieces = self.piece[~self.is_inner]
        curve, low, high = self._extents(pieces)
        rise, moment = self._curves.integrals(curve, low, high)
        cell = np.zeros(len(pieces), int)
        if density.values.size > 1:
            points, _ = self._curves.at(curve, low + OFF_MIDDLE * (high - low))
            cell = np.ravel_multi_index(density.cells(points), density.values.shape)

        arcs = np.flatnonzero(self._curves.is_circle(curve))
        by_side = np.concatenate([np.arange(len(pieces)), arcs])
        return cell[by_side], rise[by_side], moment[by_side]

    def beside(self, sides: Indices, nudge: float, along: float = 0.5) -> tuple[Points, Points]:
        """A point `nudge` radii off each side, and the direction on into its face.

        The point is a share `along` of the way along the side.
        """
        curve, low, high = self._extents(self.piece[sides])
        points, normals = self._curves.at(curve, low + along * (high - low))
        normals[self.is_inner[sides]] *= -1

        radius = np.full(len(sides), self.scale)
        is_arc = self._curves.is_circle(curve)
        radius[is_arc] = self._curves.radii[curve[is_arc]]
        return points + nudge * radius[:, None] * normals, normals

    def well_inside(self, sides: Indices, nudge: float) -> Points:
        """A point halfway across each side's face."""
        points, normals = self.beside(sides, nudge)
        across = self._curves.clear_run(points, normals, self.scale)
        return points + across[:, None] / 2 * normals

    def _extents(self, pieces: Indices) -> tuple[Indices, Values, Values]:
        """The curve of each piece, and the parameters at which the piece starts and ends."""
        events = self._events
        return events.curve[pieces], events.parameter[pieces], events.parameter[pieces + 1]


def _events_along(curves: Curves, density: Density | None) -> _Events:
    """Cut the curves where they cross each other and, given a density, the lines of its grid."""
    on_edges, on_outline = curves.edge_spans()
    spans = curves.circle_spans().joined(on_edges)
    spans = spans.where(spans.low < spans.high)
    every_curve = np.arange(len(curves.lengths))
    starts = Cuts(every_curve, np.zeros(len(every_curve)))
    ends = Cuts(every_curve, np.ones(len(every_curve)))
    marks = Cuts.joined([on_outline, starts, ends])

    groups = [Cuts(spans.curve, spans.low), Cuts(spans.curve, spans.high), marks]
    if density is not None:
        groups.append(curves.cell_cuts(density))
    cuts = Cuts.joined(groups)
    order = sort_order(cuts.curve, cuts.parameter)

    # Where the cuts of each group have gone in that order.
    position = np.empty_like(order)
    position[order] = np.arange(len(order))
    group_ends = np.cumsum([len(group.curve) for group in groups])
    enters, leaves, marked = np.split(position, group_ends)[:3]
    is_mark = np.zeros(len(order), bool)
    is_mark[marked] = True
    return _Events(cuts.curve[order], cuts.parameter[order], is_mark, spans.disc, enters, leaves)
