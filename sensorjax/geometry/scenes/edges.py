"""Outlines made of straight edges and arcs."""

from typing import NamedTuple

import numpy as np
import shapely
from jaxtyping import Float, Int

from sensorjax.geometry.arrays import Indices, Mask, Points, Values
from sensorjax.geometry.joins import groups_of, runs, sort_keys, values_of
from sensorjax.geometry.shapes import Shapes, points_along, repaired, segments_of
from sensorjax.geometry.vectors import (
    QUARTER_TURN,
    angle_between,
    angle_of,
    circle_crossings,
    cross,
    direction,
    half_chord,
    norm,
)

X = 0
Y = 1

_LEAST_ANGLE = 1e-9
"""An arc of a smaller angle is taken as straight, and no arc is cut so close to its end."""
_PARALLEL = 1e-12
"""Two straight edges never cross if the sine of the angle between them is smaller."""


class Rings(NamedTuple):
    """Closed paths. The corners of each come together, and in order."""

    corners: Float[np.ndarray, "corners 2"]
    ring: Int[np.ndarray, " corners"]

    def next_corner(self) -> Indices:
        """The index of the next corner round its ring from each."""
        is_first = np.diff(self.ring, prepend=-1) != 0
        is_last = np.diff(self.ring, append=-1) != 0
        following = np.arange(1, len(self.ring) + 1)
        following[is_last] = np.flatnonzero(is_first)
        return following

    def following(self) -> Points:
        """The next corner round its ring from each."""
        return self.corners[self.next_corner()]

    def cut(self, side: Indices, share: Values) -> "Rings":
        """The rings, with another corner at a share of the way along each of these sides."""
        old = sort_keys(np.arange(len(self.ring)), 0)
        cuts = np.sort(np.concatenate([old, sort_keys(side, share)]))
        side = groups_of(cuts)
        sides = np.stack([self.corners, self.following()], 1)
        return Rings(points_along(sides[side], values_of(cuts)), self.ring[side])

    def as_polygons(self) -> Shapes:
        """A valid Shapely polygon for each ring."""
        rings = shapely.linearrings(self.corners, indices=self.ring)
        return repaired(np.asarray(shapely.polygons(rings)))


class Edges(NamedTuple):
    """Closed outlines, with the inside on the left.

    No edge turns back in x or in y. Each ends exactly where another starts, so that a line enters
    an outline as often as it leaves.
    """

    start: Float[np.ndarray, "edges 2"]
    end: Float[np.ndarray, "edges 2"]
    centre: Float[np.ndarray, "edges 2"]
    radius: Float[np.ndarray, " edges"]
    """The radius of an arc, or 0 for a straight edge."""
    owner: Int[np.ndarray, " edges"]
    """The outline that the edge is part of."""

    @staticmethod
    def of_polygons(polygons: Shapes, first_owner: int) -> "Edges":
        """The edges of some polygons, which are owners from `first_owner` on."""
        segments, polygon = segments_of(polygons)
        return Edges(
            start=segments[:, 0],
            end=segments[:, 1],
            centre=np.zeros((len(segments), 2)),
            radius=np.zeros(len(segments)),
            owner=polygon + first_owner,
        )

    def take(self, index: Indices) -> "Edges":
        return Edges(*(np.take(column, index, 0) for column in self))

    def where(self, kept: Mask) -> "Edges":
        return self.take(np.flatnonzero(kept))

    def joined(self, other: "Edges") -> "Edges":
        return Edges(*(np.concatenate(both) for both in zip(self, other, strict=True)))

    @property
    def step(self) -> Points:
        """The vector from each edge's start to its end."""
        return self.end - self.start

    @property
    def is_arc(self) -> Mask:
        return self.radius > 0

    def extent(self, axis: int) -> tuple[Values, Values]:
        """The least and the greatest coordinate of each edge along an axis."""
        start, end = self.start[:, axis], self.end[:, axis]
        return np.minimum(start, end), np.maximum(start, end)

    def way(self, axis: int) -> Indices:
        """1 for each edge that runs up this axis, -1 if it runs down, and 0 if neither."""
        return np.sign(self.end[:, axis] - self.start[:, axis]).astype(np.int64)

    def side_of_centre(self, axis: int) -> Values:
        """1 for each arc that lies beyond its centre along this axis, and -1 if before it."""
        return np.sign(self.start[:, axis] + self.end[:, axis] - 2 * self.centre[:, axis])

    def x_at(self, y: Values) -> Values:
        return self._other_coordinate(Y, y)

    def y_at(self, x: Values) -> Values:
        return self._other_coordinate(X, x)

    def _other_coordinate(self, axis: int, u: Values) -> Values:
        """Each edge's other coordinate v, where it has `u` on `axis`. It is exact at the ends."""
        other = 1 - axis
        u0, v0 = self.start[:, axis], self.start[:, other]
        u1, v1 = self.end[:, axis], self.end[:, other]
        on_line = v0 + (u - u0) / np.where(u0 == u1, 1, u1 - u0) * (v1 - v0)
        from_centre = half_chord(self.radius, u - self.centre[:, axis])
        on_circle = self.centre[:, other] + self.side_of_centre(other) * from_centre

        v = np.where(self.is_arc, on_circle, on_line).clip(*self.extent(other))
        v = np.where(u == u1, v1, v)
        return np.where(u == u0, v0, v)


def within_discs(rings: Rings, centres: Points, radii: Values) -> Edges:
    """The outline of what each disc holds of its ring.

    Whatever is outside a circle is moved straight in to it, and becomes an arc. So a side of a ring
    gives up to three corners:

    1. Its start, moved in to the circle, if that is outside. An arc follows.
    2. Its first point in the disc, if it has any. A straight edge follows.
    3. The point where it leaves the disc, if it does. An arc follows.
    """
    about_centres = Rings(rings.corners - centres[rings.ring], rings.ring)
    start = about_centres.corners
    step = about_centres.following() - start
    radius = radii[rings.ring]
    distance = norm(start)

    enters, leaves = circle_crossings(start, step, radius).clip(0, 1)
    has_length = step.any(1)
    meets_disc = (enters < leaves) & (has_length | (distance < radius))
    starts_outside = ~meets_disc | (enters > 0)
    leaves_disc = meets_disc & (leaves < 1)

    moved_in = start * np.where(starts_outside, radius / distance.clip(radius), 1)[:, None]
    entry = start + enters[:, None] * step
    departure = start + leaves[:, None] * step
    is_used = np.stack([starts_outside, meets_disc, leaves_disc], 1)
    corners = np.stack([moved_in, entry, departure], 1)[is_used]
    side, which = np.nonzero(is_used)
    is_entry = which == 1
    moved, is_arc = _with_arcs_joined(Rings(corners, rings.ring[side]), ~is_entry)
    return _cut_at_compass_points(moved, is_arc, centres, radii)


def _with_arcs_joined(rings: Rings, is_arc: Mask) -> tuple[Rings, Mask]:
    """Drop each corner between two arcs that lie in one quarter of a circle about the origin.

    `is_arc` says whether an arc follows each corner.
    """
    following = rings.next_corner()
    quarter = rings.corners >= 0
    is_short_arc = is_arc & (quarter == quarter[following]).all(1)
    is_kept = np.ones(len(is_arc), bool)
    is_kept[following] = ~(is_short_arc & is_short_arc[following])
    return Rings(rings.corners[is_kept], rings.ring[is_kept]), is_arc[is_kept]


def _cut_at_compass_points(rings: Rings, is_arc: Mask, centres: Points, radii: Values) -> Edges:
    """The edges of rings whose corners are measured from their centres.

    `is_arc` says whether an arc follows each corner. Arcs are cut due north, east, south and west
    of their centres, so that none turns back in x or in y.
    """
    angle = angle_of(rings.corners)
    turn = angle_between(rings.corners, rings.following())
    is_arc = is_arc & (np.abs(turn) > _LEAST_ANGLE)

    # The compass points that each arc passes, counted in quarter turns from the east.
    low = np.minimum(angle, angle + turn) / QUARTER_TURN
    high = np.maximum(angle, angle + turn) / QUARTER_TURN
    first = np.floor(low + _LEAST_ANGLE).astype(int) + 1
    stop = np.ceil(high - _LEAST_ANGLE).astype(int)
    passed = np.where(is_arc, (stop - first).clip(0), 0)

    # Each old corner has rank 0, and is followed by the compass points in the order of travel.
    corner, rank = runs(np.zeros_like(passed), passed + 1)
    ring = rings.ring[corner]
    quarters = np.where(turn[corner] > 0, first[corner] + rank - 1, stop[corner] - rank)
    compass_point = np.round(direction(quarters * QUARTER_TURN)) * radii[ring, None]
    start = np.where(rank[:, None] == 0, rings.corners[corner], compass_point) + centres[ring]
    end = Rings(start, ring).following()

    edges = Edges(start, end, centres[ring], np.where(is_arc[corner], radii[ring], 0), ring)
    return edges.where((start != end).any(1))


def crossings(first: Edges, second: Edges) -> tuple[Indices, Values]:
    """Where the whole lines or circles of pairs of edges cross: the index of the pair, and the x.

    There may be more points than crossings, and some may not be finite.
    """
    first_is_arc = first.is_arc
    second_is_arc = second.is_arc
    cases = [
        (~first_is_arc & ~second_is_arc, _two_lines, first, second),
        (~first_is_arc & second_is_arc, _line_and_circle, first, second),
        (first_is_arc & ~second_is_arc, _line_and_circle, second, first),
        (first_is_arc & second_is_arc, _two_circles, first, second),
    ]
    pairs = []
    xs = []
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        for is_case, solve, one, other in cases:
            pair = np.flatnonzero(is_case)
            for x in solve(one.take(pair), other.take(pair)):
                pairs.append(pair)
                xs.append(x)
    return np.concatenate(pairs), np.concatenate(xs)


def _two_lines(one: Edges, other: Edges) -> list[Values]:
    """The x at which two lines cross, or NaN if they are parallel."""
    step = one.step
    other_step = other.step
    parallelogram = cross(step, other_step)
    share = cross(other.start - one.start, other_step) / parallelogram
    are_slanted = np.abs(parallelogram) > _PARALLEL * norm(step) * norm(other_step)
    return [np.where(are_slanted, one.start[:, X] + share * step[:, X], np.nan)]


def _line_and_circle(line: Edges, arc: Edges) -> list[Values]:
    """The x at which a line enters a circle, and that at which it leaves."""
    step = line.step
    shares = circle_crossings(line.start - arc.centre, step, arc.radius)
    return [line.start[:, X] + share * step[:, X] for share in shares]


def _two_circles(one: Edges, other: Edges) -> list[Values]:
    """The x of each end of the chord that two circles share."""
    offset = other.centre - one.centre
    gap = norm(offset)
    to_chord = (gap + (one.radius - other.radius) * (one.radius + other.radius) / gap) / 2
    along = to_chord * offset[:, X]
    aside = half_chord(one.radius, to_chord) * offset[:, Y]
    return [one.centre[:, X] + (along + aside) / gap, one.centre[:, X] + (along - aside) / gap]
