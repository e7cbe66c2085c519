"""The check of a scene's lines.

One sensor at a time, each segment is cut wherever that sensor's sight may change, and the middle of
each piece is tested directly. A place is a segment, and a *share* of the way along it. As the
complex number segment + i · share, places sort along one segment after another.
"""

from typing import NamedTuple

import numpy as np
import shapely
from jaxtyping import Float, Int

from sensorjax.geometry.arrays import Indices, Point, Segments, Values
from sensorjax.geometry.scenes.scene import Scene
from sensorjax.geometry.shapes import lines_of, segments_of
from sensorjax.geometry.verify.circles import Demand, PlacedSensors
from sensorjax.geometry.verify.complex_plane import ComplexPoints, to_complex, to_xy
from sensorjax.geometry.verify.scenes import LEAST_HOLE, NEARBY, PlanInScene


class _Stretches(NamedTuple):
    """Pieces of the lines, along each of which the depth of cover is the same."""

    middle: Float[np.ndarray, "stretches 2"]
    length: Float[np.ndarray, " stretches"]
    density: Float[np.ndarray, " stretches"]
    depth: Int[np.ndarray, "stretches modalities"]


class _Lines:
    """The segments of a scene's lines, as complex numbers, and a spatial index of them."""

    def __init__(self, segments: Segments) -> None:
        self.start = to_complex(segments[:, 0])
        self.step = to_complex(segments[:, 1] - segments[:, 0])
        self.tree = shapely.STRtree(lines_of(segments))

    def at(self, segment: Indices, share: Values) -> ComplexPoints:
        return self.start[segment] + share * self.step[segment]

    def local(self, segment: Indices, points: ComplexPoints | complex) -> ComplexPoints:
        """The points, once the plane is turned and scaled so that each segment runs from 0 to 1."""
        return (points - self.start[segment]) / self.step[segment]


def gap_in_lines(placed: PlacedSensors, scene: Scene, q: Demand) -> Point | None:
    """The middle of the longest stretch that too few sensors see, if there is one."""
    stretches = _stretches(PlanInScene(placed, scene))
    gap_length = np.where((stretches.depth < q).any(1), stretches.length, 0)
    if gap_length.max(initial=0) <= 2 * LEAST_HOLE * scene.tolerance:
        return None
    return stretches.middle[gap_length.argmax()]


def seen_along_lines(placed: PlacedSensors, scene: Scene, q: Demand) -> float:
    """The weight of the stretches that enough sensors see."""
    stretches = _stretches(PlanInScene(placed, scene))
    is_covered = (stretches.depth >= q).all(1)
    return float((stretches.length * stretches.density)[is_covered].sum())


def _stretches(plan: PlanInScene) -> _Stretches:
    """Cut the lines at the ends of all that each sensor sees, and add up the depth along them."""
    lines = _Lines(plan.scene.segments)
    chart_lines = lines if plan.scene.walls is None else _Lines(plan.scene.chart_segments)
    modalities = plan.circles.sensors.shape[1]
    every = np.arange(len(lines.start))
    places = [every + 0j, every + 1j]
    changes = [np.zeros((2 * len(every), modalities), int)]
    for circle, sensors in enumerate(plan.circles.sensors):
        segment, low, high = _pieces(plan, lines, chart_lines, circle)
        middle = (low + high) / 2
        is_seen = plan.sees(circle, lines.at(segment, middle), chart_lines.at(segment, middle))
        gained = np.tile(sensors, (is_seen.sum(), 1))
        places += [(segment + 1j * low)[is_seen], (segment + 1j * high)[is_seen]]
        changes += [gained, -gained]

    cuts, cut = np.unique(np.concatenate(places), return_inverse=True)
    change = np.zeros((len(cuts), modalities), int)
    np.add.at(change, cut, np.vstack(changes))

    segment = cuts.real[:-1].astype(int)
    low = cuts.imag[:-1]
    share = np.diff(cuts.imag).clip(0)  # from one segment to the next, it is 0
    return _Stretches(
        middle=to_xy(lines.at(segment, low + share / 2)),
        length=share * np.abs(lines.step[segment]),
        density=plan.scene.segment_density[segment],
        depth=change.cumsum(0)[:-1],
    )


def _pieces(
    plan: PlanInScene, lines: _Lines, chart_lines: _Lines, circle: int
) -> tuple[Indices, Values, Values]:
    """In one sensor's range: segments, and shares of them between which its sight is the same."""
    centre = plan.centres[circle]
    radius = plan.circles.radius[circle]
    near = lines.tree.query(shapely.Point(centre.real, centre.imag), "dwithin", radius)

    local_centre = lines.local(near, centre)
    local_radius = radius / np.abs(lines.step[near])
    half_chord = np.sqrt((local_radius**2 - np.imag(local_centre) ** 2).clip(0))
    enters = (np.real(local_centre) - half_chord).clip(0, 1)
    leaves = (np.real(local_centre) + half_chord).clip(0, 1)

    every = np.arange(len(near))
    found = [
        (every, enters),
        (every, leaves),
        (every, np.real(lines.local(near, plan.eyes[circle]))),
    ]
    found.append(_meetings(lines, near, _edges_of_view(plan, circle), plan.scene.tolerance))
    walls = plan.scene.walls
    if walls is not None:
        eye = complex(*plan.on_chart.eyes[circle])
        found.append((every, np.real(chart_lines.local(near, eye))))
        found.append(_meetings(chart_lines, near, _edges_of_shade(plan, circle), walls.tolerance))

    position, share = map(np.concatenate, zip(*found, strict=True))
    cuts = np.unique(position + 1j * share.clip(enters[position], leaves[position]))
    first = np.flatnonzero(np.diff(cuts.real) == 0)
    return near[cuts.real[first].astype(int)], cuts.imag[first], cuts.imag[first + 1]


def _edges_of_view(plan: PlanInScene, circle: int) -> Segments:
    """The edges of one sensor's wedge and of its footprint."""
    wedge = plan.wedge(circle) if plan.fov[circle] < 360 else None
    edges, _ = segments_of(np.array([wedge, plan.footprint(circle)], object))
    return edges


def _edges_of_shade(plan: PlanInScene, circle: int) -> Segments:
    """On the chart: the edges of one sensor's shadows, and the walls in its range.

    The first alone will not do, since a line may run where the lit area has no width.
    """
    walls = plan.scene.walls
    assert walls is not None
    edges, _ = segments_of(plan.shade(circle))
    eye = shapely.Point(plan.on_chart.eyes[circle])
    near = walls.tree.query(eye, "dwithin", plan.on_chart.reach[circle])
    return np.concatenate([edges, walls.segments[near]])


def _meetings(
    lines: _Lines, near: Indices, edges: Segments, tolerance: float
) -> tuple[Indices, Values]:
    """Positions in `near`, and shares of those segments at which an edge ends or crosses."""
    if not (len(edges) and len(near)):
        return np.zeros(0, int), np.zeros(0)
    tree = shapely.STRtree(lines_of(edges))
    position, edge = tree.query(lines.tree.geometries[near], "dwithin", NEARBY * tolerance)
    start = lines.local(near[position], to_complex(edges[edge, 0]))
    end = lines.local(near[position], to_complex(edges[edge, 1]))

    start_height = np.imag(start)
    end_height = np.imag(end)
    fall = np.where(start_height == end_height, 1, start_height - end_height)
    crossing = start + (end - start) * start_height / fall
    return np.tile(position, 3), np.real(np.concatenate([start, end, crossing]))
