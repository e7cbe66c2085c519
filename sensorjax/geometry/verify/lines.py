"""The check of a scene's lines.

For each sensor, each segment in its range is cut wherever its sight may change, and the middle of
each piece is tested directly. A place is a segment, and a *share* of the way along it. As the
complex number segment + i · share, places sort along one segment after another.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import shapely
from jaxtyping import Bool, Float, Int

from sensorjax.geometry.arrays import Indices, Mask, Point, Segments, Values
from sensorjax.geometry.scenes.scene import Scene
from sensorjax.geometry.shapes import lines_of, pairs_near, segments_of
from sensorjax.geometry.verify.circles import Demand, PlacedSensors
from sensorjax.geometry.verify.complex_plane import ComplexPoints, to_complex, to_xy
from sensorjax.geometry.verify.scenes import LEAST_HOLE, NEARBY, PlanInScene
from sensorjax.geometry.verify.searches import SegmentSearch, ranges


class _Stretches(NamedTuple):
    """Pieces of the lines, along each of which enough sensors see all or nothing."""

    middle: Float[np.ndarray, "stretches 2"]
    length: Float[np.ndarray, " stretches"]
    density: Float[np.ndarray, " stretches"]
    is_covered: Bool[np.ndarray, " stretches"]
    path: Int[np.ndarray, " stretches"]
    """The unbroken line that each is on. They are in order along one after another."""


class _Pieces(NamedTuple):
    """Parts of segments, from the share `low` to `high`, each for the sensor of one circle."""

    circle: Int[np.ndarray, " pieces"]
    segment: Int[np.ndarray, " pieces"]
    low: Float[np.ndarray, " pieces"]
    high: Float[np.ndarray, " pieces"]

    def take(self, chosen: Indices | Mask) -> "_Pieces":
        return _Pieces(*(column[chosen] for column in self))


class _Cuts(NamedTuple):
    """Places in some pieces. A share may lie outside its piece."""

    piece: Int[np.ndarray, " cuts"]
    share: Float[np.ndarray, " cuts"]


class _Lines(SegmentSearch):
    """The segments of a scene's lines, as complex numbers."""

    def __init__(self, segments: Segments) -> None:
        super().__init__(segments)
        self.start = to_complex(segments[:, 0])
        self.step = to_complex(segments[:, 1] - segments[:, 0])

    def at(self, segment: Indices, share: Values) -> ComplexPoints:
        return self.start[segment] + share * self.step[segment]

    def paths(self) -> Indices:
        """A number for each segment, which goes up wherever one does not continue the last."""
        last_end = np.roll(self.segments[:, 1], 1, axis=0)
        return (self.segments[:, 0] != last_end).any(1).cumsum()

    def local(self, segment: Indices, points: ComplexPoints) -> ComplexPoints:
        """The points, once the plane is turned and scaled so that each segment runs from 0 to 1."""
        return (points - self.start[segment]) / self.step[segment]

    def crossings(self, segment: Indices, start: ComplexPoints, end: ComplexPoints) -> Values:
        """The share of each segment at which the whole line through two points crosses it."""
        start = self.local(segment, start)
        end = self.local(segment, end)
        fall = np.imag(start) - np.imag(end)
        return np.real(start + (end - start) * np.imag(start) / np.where(fall == 0, 1, fall))

    def are_reached(self, segment: Indices, edges: Segments, margin: float) -> Mask:
        """Whether each edge comes within `margin` of the whole line through its segment."""
        offsets = np.imag([self.local(segment, ends) for ends in to_complex(edges).T])
        slack = margin / np.abs(self.step[segment])
        return (offsets.min(0) <= slack) & (offsets.max(0) >= -slack)

    def meetings(self, segment: Indices, edges: Segments) -> Float[np.ndarray, "3 _"]:
        """The shares of each segment at which its edge starts, ends and crosses."""
        start, end = to_complex(edges).T
        beside_ends = np.real([self.local(segment, start), self.local(segment, end)])
        return np.vstack([beside_ends, self.crossings(segment, start, end)])


def gap_in_lines(placed: PlacedSensors, scene: Scene, q: Demand) -> Point | None:
    """The middle of the longest stretch that too few sensors see, if there is one."""
    stretches = _stretches(PlanInScene(placed, scene), q)
    unseen_length = np.where(stretches.is_covered, 0, stretches.length)

    # A gap may be made of many stretches, each of which is as short as rounding.
    is_seen = stretches.is_covered & (stretches.length > 0)
    gap = stretches.path + is_seen.cumsum()
    is_in_hole = np.bincount(gap, unseen_length)[gap] > 2 * LEAST_HOLE * scene.tolerance
    if not is_in_hole.any():
        return None
    return stretches.middle[(unseen_length * is_in_hole).argmax()]


def seen_along_lines(placed: PlacedSensors, scene: Scene, q: Demand) -> float:
    """The weight of the stretches that enough sensors see."""
    stretches = _stretches(PlanInScene(placed, scene), q)
    return float((stretches.length * stretches.density)[stretches.is_covered].sum())


def _stretches(plan: PlanInScene, q: Demand) -> _Stretches:
    """Cut the lines at the ends of all that each sensor sees, and add up the depth along them."""
    sight = _Sight(plan)
    lines = sight.lines
    sensors = plan.circles.sensors
    every = np.arange(len(lines.start))
    whole_depth = np.zeros((len(every), sensors.shape[1]), int)
    places = [every + 0j, every + 1j]
    changes = [np.zeros((2 * len(every), sensors.shape[1]), int)]

    for circle, segment in lines.in_boxes(*plan.boxes()):
        # Once enough sensors see the whole of a segment, no more need be tried.
        is_open = (whole_depth[segment] < q).any(1)
        seen = sight.seen(circle[is_open], segment[is_open])
        is_whole = (seen.low == 0) & (seen.high == 1)
        np.add.at(whole_depth, seen.segment[is_whole], sensors[seen.circle[is_whole]])
        parts = seen.take(~is_whole)
        places += [parts.segment + 1j * parts.low, parts.segment + 1j * parts.high]
        changes += [sensors[parts.circle], -sensors[parts.circle]]

    cuts = np.concatenate(places)
    order = np.argsort(cuts, kind="stable")
    cuts = cuts[order]
    segment = cuts.real[:-1].astype(int)
    depth = whole_depth[segment] + np.vstack(changes)[order].cumsum(0)[:-1]
    share = np.diff(cuts.imag).clip(0)  # from one segment to the next, it is 0
    return _Stretches(
        middle=to_xy(lines.at(segment, cuts.imag[:-1] + share / 2)),
        length=share * np.abs(lines.step[segment]),
        density=plan.scene.segment_density[segment],
        is_covered=np.all(depth >= q, axis=1),
        path=lines.paths()[segment],
    )


class _Sight:
    """What a plan's sensors see of its scene's lines."""

    def __init__(self, plan: PlanInScene) -> None:
        self.plan = plan
        self.scene = plan.scene
        self.lines = _Lines(self.scene.segments)
        self.chart_lines = self.lines
        if self.scene.walls is not None:
            self.chart_lines = _Lines(self.scene.chart_segments)

    def seen(self, circle: Indices, segment: Indices) -> _Pieces:
        """All that each circle's sensor sees of its segment, in unbroken pieces."""
        chords = self._in_range(circle, segment)
        if self.plan.sees_discs:
            return chords

        chords = chords.take(np.argsort(self._numbers(chords.circle, chords.segment)))
        chord, low, high = _cut_up(chords, list(self._changes(chords)))
        middle = (low + high) / 2
        segment = chords.segment[chord]
        is_seen = self.plan.sees(
            chords.circle[chord],
            self.lines.at(segment, middle),
            self.chart_lines.at(segment, middle),
        )

        is_joint = np.zeros(len(chord) + 1, bool)
        is_joint[1:-1] = is_seen[:-1] & is_seen[1:] & (np.diff(chord) == 0)
        is_first = is_seen & ~is_joint[:-1]
        is_last = is_seen & ~is_joint[1:]
        return chords.take(chord[is_first])._replace(low=low[is_first], high=high[is_last])

    def _in_range(self, circle: Indices, segment: Indices) -> _Pieces:
        """What each circle holds of its segment, if it holds any."""
        centre = self.lines.local(segment, self.plan.centres[circle])
        radius = self.plan.circles.radius[circle] / np.abs(self.lines.step[segment])
        half_chord = np.sqrt((radius**2 - np.imag(centre) ** 2).clip(0))
        enters = (np.real(centre) - half_chord).clip(0, 1)
        leaves = (np.real(centre) + half_chord).clip(0, 1)
        return _Pieces(circle, segment, enters, leaves).take(enters < leaves)

    def _changes(self, chords: _Pieces) -> Iterator[_Cuts]:
        """At least every place in the chords where sight changes."""
        yield from self._at_wedges(chords)
        if self.scene.footprints is not None:
            yield from self._on_footprints(chords)
        if self.scene.walls is not None:
            yield from self._on_walls(chords)
            yield from self._behind_corners(chords)

    def _at_wedges(self, chords: _Pieces) -> Iterator[_Cuts]:
        plan = self.plan
        chord = np.flatnonzero(plan.fov[chords.circle] < 360)
        circle, segment, _, _ = chords.take(chord)
        eyes = plan.eyes[circle]
        yield _Cuts(chord, np.real(self.lines.local(segment, eyes)))
        for half in (-0.5, 0.5):
            side = np.exp(1j * np.radians(plan.facing[circle] + half * plan.fov[circle]))
            on_side = eyes + plan.circles.radius[circle] * side
            yield _Cuts(chord, self.lines.crossings(segment, eyes, on_side))

    def _on_footprints(self, chords: _Pieces) -> Iterator[_Cuts]:
        circles = np.unique(chords.circle)
        edges, owner = segments_of(self.plan.footprints(circles))
        margin = NEARBY * self.scene.tolerance
        for edge, segment in self.lines.in_boxes(edges.min(1) - margin, edges.max(1) + margin):
            # A needless cut could make a piece so short that it is seen, within the tolerance.
            is_near = self.lines.are_reached(segment, edges[edge], margin)
            segment = segment[is_near]
            edge = edge[is_near]
            found, chord = self._among(chords, circles[owner[edge]], segment)
            for share in self.lines.meetings(segment[found], edges[edge[found]]):
                yield _Cuts(chord, share)

    def _on_walls(self, chords: _Pieces) -> Iterator[_Cuts]:
        """On the chart: where a segment passes its eye, and where it touches a wall."""
        walls = self.scene.walls
        assert walls is not None
        lines = self.chart_lines
        eyes = to_complex(self.plan.on_chart.eyes[chords.circle])
        yield _Cuts(np.arange(len(eyes)), np.real(lines.local(chords.segment, eyes)))

        segments = lines_of(lines.segments[chords.segment])
        chord, wall = pairs_near(walls.tree, segments, NEARBY * walls.tolerance)
        for share in lines.meetings(chords.segment[chord], walls.segments[wall]):
            yield _Cuts(chord, share)

    def _behind_corners(self, chords: _Pieces) -> Iterator[_Cuts]:
        """On the chart: where a segment crosses the ray from its eye through the end of a wall."""
        walls = self.scene.walls
        assert walls is not None
        ray_circle, rays = self._rays(np.unique(chords.circle))
        for ray, segment in self.chart_lines.along_lines(rays, walls.tolerance):
            found, chord = self._among(chords, ray_circle[ray], segment)
            start, end = to_complex(rays[ray[found]]).T
            yield _Cuts(chord, self.chart_lines.crossings(segment[found], start, end))

    def _rays(self, circles: Indices) -> tuple[Indices, Segments]:
        """A circle, and a ray across its whole reach, for each end of each wall in that reach."""
        walls = self.scene.walls
        assert walls is not None
        eyes, reach, _, _ = self.plan.on_chart
        position, wall = pairs_near(walls.tree, shapely.points(eyes[circles]), reach[circles])
        circle = circles[position].repeat(2)
        start = to_complex(eyes[circle])
        corner = to_complex(walls.segments[wall]).ravel()
        end = start + reach[circle] * np.exp(1j * np.angle(corner - start))
        return circle, to_xy(np.stack([start, end], 1))

    def _among(self, chords: _Pieces, circle: Indices, segment: Indices) -> tuple[Indices, Indices]:
        """Those pairs of a circle and a segment that have a chord, and the chord of each."""
        numbers = self._numbers(chords.circle, chords.segment)
        wanted = self._numbers(circle, segment)
        return ranges(np.searchsorted(numbers, wanted), np.searchsorted(numbers, wanted, "right"))

    def _numbers(self, circle: Indices, segment: Indices) -> Indices:
        """A number for each pair, by which the chords are in order."""
        return circle * len(self.lines.segments) + segment


def _cut_up(chords: _Pieces, cuts: list[_Cuts]) -> tuple[Indices, Values, Values]:
    """In order: a chord, and the shares at which each of its pieces starts and ends."""
    chord, share = map(np.concatenate, zip(*cuts, strict=True))
    is_inside = (share > chords.low[chord]) & (share < chords.high[chord])
    every = np.arange(len(chords.low))
    inner = chord[is_inside] + 1j * share[is_inside]
    places = np.concatenate([every + 1j * chords.low, every + 1j * chords.high, inner])
    places.sort(kind="stable")

    step = np.diff(places)
    first = np.flatnonzero((step.real == 0) & (step.imag > 0))
    return places.real[first].astype(int), places.imag[first], places.imag[first + 1]
