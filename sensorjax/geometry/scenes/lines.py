"""A scene's lines as witnesses: one for each set of views that sees some stretch of them.

A place on a segment is given as the *share* of the way along it, from 0 to 1. A view's sight of a
segment can change only at a few places, so one test settles all that lies between two of them.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import shapely
from jaxtyping import Float, Int

from sensorjax.core.memory import require_memory
from sensorjax.geometry.arrays import Indices, Mask, Points, Segments, Values
from sensorjax.geometry.filters.walls.index import WallIndex
from sensorjax.geometry.filters.wedge import in_wedge
from sensorjax.geometry.joins import (
    Intervals,
    Keys,
    between,
    distinct,
    equal_pairs,
    groups_of,
    in_sectors,
    runs,
    sort_keys,
    values_of,
)
from sensorjax.geometry.neighbours import matrix_of
from sensorjax.geometry.regions.patches import Witnesses
from sensorjax.geometry.scenes.chains import Spans, sorted_out
from sensorjax.geometry.scenes.meetings import meetings
from sensorjax.geometry.scenes.views import Views
from sensorjax.geometry.shapes import (
    Shapes,
    are_near,
    lines_of,
    pairs_near,
    point_tree,
    points_along,
    segments_of,
)
from sensorjax.geometry.tags import largest_of_each, random_tags, totals_of
from sensorjax.geometry.vectors import (
    QUARTER_TURN,
    angle_of,
    circle_crossings,
    cross,
    direction,
    dot,
    norm,
    subtended,
)

_BYTES_PER_PAIR = 600.0
"""The memory for each pair of a view and a segment that is cut."""
_BYTES_PER_ENTRY = 64.0


class _Cuts(NamedTuple):
    """Places on segments, each for one pair of a view and a segment."""

    pair: Int[np.ndarray, " cuts"]
    share: Float[np.ndarray, " cuts"]


def line_witnesses(views: Views, *, weighted: bool) -> Witnesses:
    """Points that a plan q-covers if and only if it q-covers the lines of these views' scene.

    With `weighted`, each has the weight of all that it stands for, and those with none are dropped.
    """
    scene = views.scene
    view, seen_from, seen_to = _seen_stretches(views)

    # Cut the segments wherever a view's sight starts or stops. Piece `k` starts at cut `k`.
    every = np.arange(len(scene.segments))
    ends = [seen_from, seen_to, sort_keys(every, 0), sort_keys(every, 1)]
    cuts, position = np.unique(np.concatenate(ends), return_inverse=True)
    first_piece = position[: len(view)]
    stop_piece = position[len(view) : 2 * len(view)]
    segment = groups_of(cuts[:-1])
    low = values_of(cuts[:-1])
    share = np.diff(values_of(cuts)).clip(0)  # from one segment to the next, it is 0
    step = (scene.segments[:, 1] - scene.segments[:, 0])[segment]
    length = share * norm(step)

    # Name each piece by the views that see it, and choose the longest of each name.
    tags = random_tags(views.count)
    change = np.zeros(len(cuts), np.uint64)
    np.add.at(change, first_piece, tags[view])
    np.subtract.at(change, stop_piece, tags[view])
    name = change.cumsum()[:-1]
    chosen = largest_of_each(name, length, np.flatnonzero(length > 2 * scene.tolerance))
    if weighted:
        weights = totals_of(name[chosen], name, length * scene.segment_density[segment])
        chosen = chosen[weights > 0]
        weights = weights[weights > 0]
    else:
        weights = np.ones(len(chosen))

    middle = low[chosen] + share[chosen] / 2
    points = scene.segments[segment[chosen], 0] + middle[:, None] * step[chosen]
    stretch, row = _chosen_in_stretches(chosen, first_piece, stop_piece)
    return Witnesses(points, matrix_of(row, view[stretch], (len(chosen), views.count)), weights)


def _chosen_in_stretches(
    chosen: Indices, first_piece: Indices, stop_piece: Indices
) -> tuple[Indices, Indices]:
    """Each stretch, with the position of each of the `chosen` pieces that is in it."""
    first = np.searchsorted(chosen, first_piece)
    stop = np.searchsorted(chosen, stop_piece)
    size = _BYTES_PER_ENTRY * (stop - first).sum()
    require_memory(size, "The stretches of these lines", "use fewer sites")
    return runs(first, stop)


def _seen_stretches(views: Views) -> tuple[Indices, Keys, Keys]:
    """The view of each stretch that is seen, and the segment and the share at each of its ends."""
    whole, view, segment = _sorted_out(views)
    what = "The lines in range of each site"
    require_memory(_BYTES_PER_PAIR * len(view), what, "shorten the radius")
    pair, low, high = _seen_pieces(views, view, segment)
    return (
        np.concatenate([whole.view, view[pair]]),
        np.concatenate([sort_keys(whole.first, 0), sort_keys(segment[pair], low)]),
        np.concatenate([sort_keys(whole.stop - 1, 1), sort_keys(segment[pair], high)]),
    )


def _sorted_out(views: Views) -> tuple[Spans, Indices, Indices]:
    """What the views surely see whole, and each view with each other segment that it may see."""
    scene = views.scene
    if scene.footprints is None:
        return sorted_out(views)
    tree = shapely.STRtree(lines_of(scene.segments))
    view, segment = pairs_near(tree, scene.footprints[views.site], scene.tolerance)
    nothing = np.zeros(0, int)
    return Spans(nothing, nothing, nothing), view, segment


def _seen_pieces(views: Views, view: Indices, segment: Indices) -> Intervals:
    """For pairs of a view and a segment, the intervals of shares that are seen."""
    start = views.scene.segments[segment, 0]
    step = views.scene.segments[segment, 1] - start
    from_centre = start - views.centres[view]
    enters, leaves = circle_crossings(from_centre, step, views.radii[view]).clip(0, 1)

    every_pair = np.arange(len(view))
    found = [_Cuts(every_pair, enters), _Cuts(every_pair, leaves)]
    with np.errstate(divide="ignore", invalid="ignore"):  # a ray may be parallel to a segment
        found.extend(_changes(views, view, segment))
    pair = np.concatenate([cuts.pair for cuts in found])
    share = np.concatenate([cuts.share for cuts in found])
    is_in_range = (share >= enters[pair]) & (share <= leaves[pair])
    pair, low, high = between(distinct(sort_keys(pair[is_in_range], share[is_in_range])))

    is_seen = _sees(views, view[pair], segment[pair], (low + high) / 2)
    return Intervals(pair, low, high).where(is_seen)


class _FromEyes(NamedTuple):
    """The segment of each pair, measured from the eye of its view."""

    start: Float[np.ndarray, "pairs 2"]
    end: Float[np.ndarray, "pairs 2"]

    @staticmethod
    def of(segments: Segments, eyes: Points) -> "_FromEyes":
        return _FromEyes(segments[:, 0] - eyes, segments[:, 1] - eyes)

    def nearest_to_eye(self) -> _Cuts:
        """A segment that runs through the eye changes its direction there."""
        step = self.end - self.start
        return _Cuts(np.arange(len(step)), -dot(self.start, step) / dot(step, step))

    def on_rays(self, pair: Indices, rays: Points) -> _Cuts:
        """Where each of these pairs' segments crosses the line of a ray from its eye."""
        start = self.start[pair]
        return _Cuts(pair, cross(rays, start) / cross(self.end[pair] - start, rays))


def _changes(views: Views, view: Indices, segment: Indices) -> Iterator[_Cuts]:
    """Where a wedge, a shadow or a footprint may begin or end, for pairs of view and segment."""
    scene = views.scene
    if views.is_wedge.any():
        yield from _at_wedges(views, view, segment)
    if scene.walls is not None:
        yield from _at_shadows(views, view, segment, scene.walls)
    if scene.footprints is not None:
        yield _on_footprints(views, view, segment, scene.footprints)


def _at_wedges(views: Views, view: Indices, segment: Indices) -> Iterator[_Cuts]:
    segments = _FromEyes.of(views.scene.segments[segment], views.eyes[view])
    yield segments.nearest_to_eye()
    pair = np.flatnonzero(views.is_wedge[view])
    for angle in (views.start, views.start + views.width):
        yield segments.on_rays(pair, direction(angle[view[pair]]))


def _at_shadows(views: Views, view: Indices, segment: Indices, walls: WallIndex) -> Iterator[_Cuts]:
    """On the chart, the edge of a shadow is a wall, or a ray through the end of one."""
    scene = views.scene
    eyes, reach, _, _ = views.chart_sectors
    segments = _FromEyes.of(scene.chart_segments[segment], eyes[view])
    yield segments.nearest_to_eye()

    corners = np.unique(walls.segments.reshape(-1, 2), axis=0)
    ray_view, corner = pairs_near(point_tree(corners), shapely.points(eyes), reach)
    rays = corners[corner] - eyes[ray_view]
    first_angle, width = subtended(segments.start, segments.end)
    for pair, ray in in_sectors(view, first_angle, width, ray_view, angle_of(rays)):
        yield segments.on_rays(pair, rays[ray])

    met, _, share = meetings(scene.chart_segments, walls.segments, walls.tolerance)
    pair, meeting = equal_pairs(segment, met)
    yield _Cuts(pair, share[meeting])


def _on_footprints(views: Views, view: Indices, segment: Indices, footprints: Shapes) -> _Cuts:
    rims, rim_view = segments_of(footprints[views.site])
    met, rim, share = meetings(views.scene.segments, rims, views.scene.tolerance)
    pair, meeting = equal_pairs(sort_keys(view, segment), sort_keys(rim_view[rim], met))
    return _Cuts(pair, share[meeting])


def _sees(views: Views, view: Indices, segment: Indices, share: Values) -> Mask:
    """Whether each view sees its place, which is in range. The very edge of a view is seen."""
    scene = views.scene
    points = points_along(scene.segments[segment], share)
    site = views.site[view]
    azimuth = np.degrees(QUARTER_TURN - views.start - views.width / 2)
    fov = np.degrees(views.width)
    east, north = (points - scene.sites[site]).T
    seen = np.asarray(in_wedge(east, north, azimuth[view], fov[view], scene.tolerance))

    if scene.footprints is not None:
        shapely.prepare(scene.footprints)
        seen &= are_near(scene.footprints[site], points, scene.tolerance)
    if scene.walls is not None:
        on_chart = points_along(scene.chart_segments[segment[seen]], share[seen])
        seen[seen] = ~scene.walls.blocked(scene.chart_sites, site[seen], on_chart)
    return seen
