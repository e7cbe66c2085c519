"""Outlines made of straight edges and arcs."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool

from sensorjax.geometry.joins import Indices, Values, runs
from sensorjax.geometry.shapes import Shapes, segments_of
from sensorjax.geometry.vectors import (
    Points,
    angle_of,
    circle_crossings,
    cross,
    direction,
    dot,
    norm,
)

_QUARTER = np.pi / 2


class Edges(NamedTuple):
    """Closed outlines, with the inside on the left. No edge turns back in x or in y, and each ends
    exactly where another starts, so that a line enters an outline as often as it leaves."""

    start: Points
    end: Points
    centre: Points
    radius: Values
    """0 for a straight edge."""
    owner: Indices

    @staticmethod
    def of_polygons(polygons: Shapes, first_owner: int = 0) -> "Edges":
        segments, owner = segments_of(polygons)
        start, end = segments[:, 0], segments[:, 1]
        return Edges(start, end, 0 * start, np.zeros(len(owner)), owner + first_owner)

    def take(self, index: Indices | Bool[np.ndarray, " edges"]) -> "Edges":
        index = np.flatnonzero(index) if index.dtype == bool else index
        return Edges(*(np.take(part, index, 0) for part in self))

    def joined(self, other: "Edges") -> "Edges":
        return Edges(*map(np.concatenate, zip(self, other, strict=True)))

    def span(self, axis: int) -> tuple[Values, Values]:
        ends = self.start[:, axis], self.end[:, axis]
        return np.minimum(*ends), np.maximum(*ends)

    def way(self, axis: int) -> Indices:
        """1 if the edge runs up this axis, and -1 if down."""
        return np.sign(self.end[:, axis] - self.start[:, axis]).astype(np.int64)

    def bulge(self, axis: int) -> Values:
        """For an arc: the side of its centre, along this axis, on which it lies."""
        return np.sign(self.start[:, axis] + self.end[:, axis] - 2 * self.centre[:, axis])

    def across(self, axis: int, value: Values) -> Values:
        """Each edge's other coordinate, where it has this `value` on `axis`. Exact at its ends."""
        (u0, v0), (u1, v1) = ((p[:, axis], p[:, 1 - axis]) for p in (self.start, self.end))
        straight = v0 + (value - u0) / np.where(u0 == u1, 1, u1 - u0) * (v1 - v0)
        rise = half_chord(self.radius, value - self.centre[:, axis])
        found = np.where(
            self.radius, self.centre[:, 1 - axis] + self.bulge(1 - axis) * rise, straight
        )
        found = found.clip(*self.span(1 - axis))
        return np.where(value == u0, v0, np.where(value == u1, v1, found))


def half_chord(radius: Values, offset: Values) -> Values:
    return np.sqrt(((radius - offset) * (radius + offset)).clip(0))


def within_discs(corners: Points, owner: Indices, centres: Points, radii: Values) -> Edges:
    """What each disc holds of its polygon, whose `corners` are in order. Whatever is outside a
    circle is moved straight in to it, and becomes an arc."""
    start = corners - centres[owner]
    step = start[_following(owner)] - start
    radius = radii[owner]
    enters, leaves = circle_crossings(start, step, radius).clip(0, 1)
    meets = (enters < leaves) & (step.any(1) | (norm(start) < radius))
    outside = ~meets | (enters > 0)
    moved = start * np.where(outside, radius / norm(start).clip(radius), 1)[:, None]
    points = np.stack([moved, start + enters[:, None] * step, start + leaves[:, None] * step], 1)
    used = np.stack([outside, meets, meets & (leaves < 1)], 1)
    edge, stage = np.nonzero(used)
    return _by_quarters(points[used], stage != 1, owner[edge], centres, radii)


def _by_quarters(
    points: Points, curved: Bool[np.ndarray, " n"], owner: Indices, centres: Points, radii: Values
) -> Edges:
    """From rings of points about their centres, with the arcs cut at the four compass points."""
    after = points[_following(owner)]
    angle = angle_of(points)
    turn = np.arctan2(cross(points, after), dot(points, after))
    curved = curved & (np.abs(turn) > 1e-9)
    low, high = np.sort([angle, angle + turn], axis=0) / _QUARTER
    first = np.floor(low + 1e-9).astype(int) + 1
    stop = np.ceil(high - 1e-9).astype(int)
    edge, rank = runs(np.zeros(len(points), int), 1 + curved * (stop - first).clip(0))
    quarter = np.where(turn[edge] > 0, first[edge] + rank - 1, stop[edge] - rank)
    owner = owner[edge]
    added = np.round(direction(quarter * _QUARTER)) * radii[owner, None]
    start = np.where(rank[:, None] > 0, added, points[edge]) + centres[owner]
    end = start[_following(owner)]
    edges = Edges(start, end, centres[owner], curved[edge] * radii[owner], owner)
    return edges.take((start != end).any(1))


def _following(owner: Indices) -> Indices:
    """The next point round each ring."""
    following = np.arange(1, len(owner) + 1)
    following[np.diff(owner, append=-1) != 0] = np.flatnonzero(np.diff(owner, prepend=-1))
    return following


def crossings(a: Edges, b: Edges) -> tuple[Indices, Values]:
    """For pairs of edges: the x of each point where their whole lines or circles cross."""
    found = []
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        pair = np.flatnonzero((a.radius == 0) & (b.radius == 0))
        p, q = a.take(pair), b.take(pair)
        u, v = p.end - p.start, q.end - q.start
        share = cross(q.start - p.start, v) / cross(u, v)
        slanted = np.abs(cross(u, v)) > 1e-12 * norm(u) * norm(v)
        found.append((pair[slanted], (p.start[:, 0] + share * u[:, 0])[slanted]))
        for lines, arcs in ((a, b), (b, a)):
            pair = np.flatnonzero((lines.radius == 0) & (arcs.radius > 0))
            p, q = lines.take(pair), arcs.take(pair)
            shares = circle_crossings(p.start - q.centre, p.end - p.start, q.radius)
            found += [(pair, p.start[:, 0] + s * (p.end - p.start)[:, 0]) for s in shares]
        pair = np.flatnonzero((a.radius > 0) & (b.radius > 0))
        p, q = a.take(pair), b.take(pair)
        gap = norm(offset := q.centre - p.centre)
        foot = (gap + (p.radius - q.radius) * (p.radius + q.radius) / gap) / 2
        aside = half_chord(p.radius, foot) * offset[:, 1]
        found += [(pair, p.centre[:, 0] + (foot * offset[:, 0] + s) / gap) for s in (aside, -aside)]
    pair, x = map(np.concatenate, zip(*found, strict=True))
    return pair, x
