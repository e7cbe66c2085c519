"""Where circles, and a polygon's edges, cross each other.

A *curve* is a circle or an edge, with a parameter that runs from 0 to 1 along it. Circles come
first, and run anticlockwise from the east. Edges have the polygon on their left.
"""

from typing import NamedTuple

import numpy as np
import shapely
from jaxtyping import Float, Int
from shapely.geometry.base import BaseGeometry

from sensorjax.geometry.arrays import Indices, Mask, Points, Values
from sensorjax.geometry.joins import runs
from sensorjax.geometry.neighbours import pairs_within
from sensorjax.geometry.regions.density import Density
from sensorjax.geometry.shapes import (
    Shapes,
    boxes_between,
    chain_bounds,
    chain_starts,
    lines_between,
    lines_of,
    segments_of,
)
from sensorjax.geometry.space import Space
from sensorjax.geometry.vectors import (
    TINY,
    TURN,
    angle_of,
    cross,
    direction,
    distances_to_circle,
    dot,
    norm,
    turned_left,
)

_CHAIN_LENGTH = 16
"""The index of an outline has one box for up to so many edges."""
_BEYOND_CORNER = 1e-9
"""A crossing so far beyond an edge's end, as a share of the edge, still cuts the circle. A cut too
many does no harm, and one too few at a corner would."""


class Spans(NamedTuple):
    """`disc` holds `curve` from the parameter `low` to `high`."""

    curve: Int[np.ndarray, " spans"]
    disc: Int[np.ndarray, " spans"]
    low: Float[np.ndarray, " spans"]
    high: Float[np.ndarray, " spans"]

    def joined(self, other: "Spans") -> "Spans":
        return Spans(*(np.concatenate(both) for both in zip(self, other, strict=True)))

    def where(self, kept: Mask) -> "Spans":
        return Spans(self.curve[kept], self.disc[kept], self.low[kept], self.high[kept])


class Cuts(NamedTuple):
    """Places on curves."""

    curve: Int[np.ndarray, " cuts"]
    parameter: Float[np.ndarray, " cuts"]

    @staticmethod
    def joined(several: "list[Cuts]") -> "Cuts":
        return Cuts(
            np.concatenate([cuts.curve for cuts in several]),
            np.concatenate([cuts.parameter for cuts in several]),
        )


class Curves:
    """Distinct circles, and the edges of an outline. Edge `i` is the curve `circles + i`."""

    def __init__(self, centres: Points, radii: Values, outline: BaseGeometry) -> None:
        self.centres = centres
        self.radii = radii
        self.circles = len(radii)
        self.edges, _ = segments_of(outline)
        self.starts = self.edges[:, 0]
        self.steps = self.edges[:, 1] - self.starts
        self._chain_starts = chain_starts(self.edges, _CHAIN_LENGTH)
        chain_boxes = boxes_between(*chain_bounds(self.edges, self._chain_starts))
        self._chain_tree = shapely.STRtree(chain_boxes)
        self.lengths = np.concatenate([TURN * radii, norm(self.steps)])

    def _edges_near(self, shapes: Shapes) -> tuple[Indices, Indices]:
        """Each shape, with at least each edge that it meets."""
        shape, chain = self._chain_tree.query(shapes, "intersects")
        pair, edge = runs(self._chain_starts[chain], self._chain_starts[chain + 1])
        return shape[pair], edge

    def is_circle(self, curve: Indices) -> Mask:
        return curve < self.circles

    def at(self, curve: Indices, parameter: Values) -> tuple[Points, Points]:
        """Points on curves, and the unit normals there: out of a circle, or into the polygon."""
        points = np.empty((len(curve), 2))
        normals = np.empty((len(curve), 2))

        on_circle = self.is_circle(curve)
        circle = curve[on_circle]
        outward = direction(TURN * parameter[on_circle])
        points[on_circle] = self.centres[circle] + self.radii[circle, None] * outward
        normals[on_circle] = outward

        on_edge = ~on_circle
        edge = curve[on_edge] - self.circles
        points[on_edge] = self.starts[edge] + parameter[on_edge, None] * self.steps[edge]
        normals[on_edge] = turned_left(self.steps[edge]) / self.lengths[curve[on_edge], None]
        return points, normals

    def circle_spans(self) -> Spans:
        """Where each disc holds each other circle: all of it, if they are nested.

        The span is an arc that faces the other centre, and reaches as far to either side.
        """
        small, large = self._close_circles()
        offset = self.centres[large] - self.centres[small]
        heading = angle_of(offset)
        on_small, on_large = _half_angles(norm(offset), self.radii[small], self.radii[large])

        half_angle = np.concatenate([on_small, on_large])
        is_held = half_angle > 0
        half_angle = half_angle[is_held]
        circle = np.concatenate([small, large])[is_held]
        disc = np.concatenate([large, small])[is_held]
        middle = np.concatenate([heading, heading + np.pi])[is_held]

        low = (middle - half_angle) / TURN % 1
        low[half_angle >= np.pi] = 0  # the whole circle
        high = low + half_angle / np.pi

        # A span that passes the east, where the parameter starts again, becomes two.
        wraps = high > 1
        beyond_east = Spans(circle[wraps], disc[wraps], np.zeros(wraps.sum()), high[wraps] - 1)
        return Spans(circle, disc, low, high.clip(max=1)).joined(beyond_east)

    def _close_circles(self) -> tuple[Indices, Indices]:
        """The smaller and the larger of at least every two discs that overlap, once each."""
        radii = self.radii
        first, second = pairs_within(Space(), self.centres, self.centres, 2 * radii, np.less)
        is_smaller = radii[first] < radii[second]
        is_equal_and_earlier = (radii[first] == radii[second]) & (first < second)
        is_in_order = is_smaller | is_equal_and_earlier
        return first[is_in_order], second[is_in_order]

    def edge_spans(self) -> tuple[Spans, Cuts]:
        """Where each disc holds each edge, and where the edges cut the circles."""
        reach = self.radii[:, None]
        disc, edge = self._edges_near(boxes_between(self.centres - reach, self.centres + reach))
        curve = self.circles + edge
        length = self.lengths[curve]
        unit = self.steps[edge] / length[:, None]
        start = self.starts[edge] - self.centres[disc]

        distances = distances_to_circle(start, unit, self.radii[disc])
        shares = distances / length
        enters, leaves = shares
        spans = Spans(curve, disc, enters.clip(0), leaves.clip(max=1))

        line_crosses = np.abs(cross(start, unit)) < self.radii[disc]
        is_on_edge = (shares > -_BEYOND_CORNER) & (shares < 1 + _BEYOND_CORNER)
        end, pair = np.nonzero(line_crosses & is_on_edge)
        crossings = start[pair] + distances[end, pair, None] * unit[pair]
        return spans, Cuts(disc[pair], angle_of(crossings) / TURN % 1)

    def cell_cuts(self, density: Density) -> Cuts:
        """Where the curves pass from one cell of a density to another."""
        cuts = []
        for axis, lines in enumerate((density.inner_xs, density.inner_ys)):
            cuts += self._circles_across(lines, axis)
            cuts.append(self._edges_across(lines, axis))
        return Cuts.joined(cuts)

    def _circles_across(self, lines: Values, axis: int) -> list[Cuts]:
        """The two places where each circle has each of these values of one coordinate."""
        centre = self.centres[:, axis]
        first = np.searchsorted(lines, centre - self.radii)
        stop = np.searchsorted(lines, centre + self.radii)
        circle, line = runs(first, stop)
        cosine = (lines[line] - centre[circle]) / self.radii[circle]
        from_axis = np.arccos(cosine.clip(-1, 1)) / TURN
        on_axis = axis / 4  # the y axis is a quarter of the way round
        return [Cuts(circle, (on_axis - from_axis) % 1), Cuts(circle, (on_axis + from_axis) % 1)]

    def _edges_across(self, lines: Values, axis: int) -> Cuts:
        """The place where each edge has each of these values of one coordinate."""
        start = self.starts[:, axis]
        step = self.steps[:, axis]
        first = np.searchsorted(lines, np.minimum(start, start + step))
        stop = np.searchsorted(lines, np.maximum(start, start + step))
        edge, line = runs(first, stop)
        share = (lines[line] - start[edge]) / step[edge]
        return Cuts(self.circles + edge, share.clip(0, 1))

    def integrals(self, curve: Indices, low: Values, high: Values) -> tuple[Values, Values]:
        """∫ dy and ∫ x dy along each curve, from the parameter `low` to `high`."""
        x0, y0 = self.at(curve, low)[0].T
        x1, y1 = self.at(curve, high)[0].T
        rise = y1 - y0
        moment = (x0 + x1) / 2 * rise

        # That is the integral along the chord. An arc adds the area between itself and its chord.
        is_arc = self.is_circle(curve)
        angle = TURN * (high - low)[is_arc]
        moment[is_arc] += self.radii[curve[is_arc]] ** 2 / 2 * (angle - np.sin(angle))
        return rise, moment

    def clear_run(self, points: Points, directions: Points, most: float) -> Values:
        """How far each ray goes before it meets a curve, up to `most`."""
        run = np.full(len(points), most)

        ray, disc = pairs_within(Space(), points, self.centres, self.radii + most, np.less)
        to_centre = self.centres[disc] - points[ray]
        to_foot = dot(to_centre, directions[ray])
        squared_half_chord = self.radii[disc] ** 2 - dot(to_centre, to_centre) + to_foot * to_foot
        half_chord = np.sqrt(squared_half_chord.clip(0))
        for distance in (to_foot - half_chord, to_foot + half_chord):
            hits = (squared_half_chord > 0) & (distance > 0)
            np.minimum.at(run, ray[hits], distance[hits])

        rays = lines_between(points, points + run[:, None] * directions)
        ray, edge = self._edges_near(rays)
        meets = shapely.intersects(rays[ray], lines_of(self.edges[edge]))
        ray = ray[meets]
        edge = edge[meets]
        normal = turned_left(self.steps[edge])
        gap = np.abs(dot(self.starts[edge] - points[ray], normal))
        closing_speed = np.abs(dot(directions[ray], normal)).clip(TINY)
        np.minimum.at(run, ray, gap / closing_speed)
        return run


def _half_angles(gap: Values, small: Values, large: Values) -> tuple[Values, Values]:
    """Half the angle of the arc that the other disc holds, on a smaller circle and on a larger.

    These are two angles of the triangle between the centres, `gap` apart, and a crossing. Four
    times its area is in proportion to their sines, and the law of cosines gives their cosines.
    Circles that do not cross get 0, or π on one that is inside the other.
    """
    total = small + large
    excess = large - small
    # Heron's formula, in factors, stays accurate for circles that nearly touch.
    four_areas = np.sqrt(
        (total - gap).clip(0) * (total + gap) * (gap - excess).clip(0) * (gap + excess)
    )
    on_small = np.arctan2(four_areas, gap * gap - excess * total)
    on_large = np.arctan2(four_areas, gap * gap + excess * total)
    return on_small, on_large
