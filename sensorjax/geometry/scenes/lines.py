"""A scene's lines as rows: one for each set of views that sees some stretch of them."""

from collections.abc import Iterator

import numpy as np
import shapely
from jaxtyping import Bool
from scipy import sparse

from sensorjax.core.memory import require_memory
from sensorjax.geometry.filters.wedge import in_wedge
from sensorjax.geometry.joins import TURN, Indices, Values, in_sectors, keys, random_tags, runs
from sensorjax.geometry.scenes.areas import Listing, totals_of, widest
from sensorjax.geometry.scenes.views import Views
from sensorjax.geometry.shapes import lines_of, pairs_near, segments_of
from sensorjax.geometry.vectors import (
    Points,
    Segments,
    angle_of,
    circle_crossings,
    cross,
    direction,
    dot,
    norm,
    subtended,
)

Shares = tuple[Indices, Values]
"""Places, each as a pair of a view and a segment, and a share of the way along the segment."""


def line_rows(views: Views, *, weighted: bool) -> Listing:
    scene = views.scene
    segments = views.scene.segments
    view, segment, low, high = _seen_stretches(views)
    every = np.arange(len(segments))
    ends = [
        keys(segment, low),
        keys(segment, high),
        keys(every, 0 * every),
        keys(every, every >= 0),
    ]
    cuts, at = np.unique(np.concatenate(ends), return_inverse=True)
    first = at[: len(view)]
    stop = at[len(view) : 2 * len(view)]
    tags = random_tags(len(views.radii))
    change = np.zeros(len(cuts), np.uint64)
    np.add.at(change, first, tags[view])
    np.subtract.at(change, stop, tags[view])
    name = change.cumsum()[:-1]
    on = np.real(cuts)[:-1].astype(int)
    share = np.diff(np.imag(cuts)).clip(0)
    step = (segments[:, 1] - segments[:, 0])[on]
    length = share * norm(step)
    best = widest(name, length, np.flatnonzero(length > 2 * scene.tolerance))
    weights = totals_of(name[best], name, length * scene.segment_density[on])
    best, weights = (
        (best[weights > 0], weights[weights > 0]) if weighted else (best, 0 * weights + 1)
    )
    first, stop = np.searchsorted(best, [first, stop])
    require_memory(64.0 * (stop - first).sum(), "The stretches of these lines", "use fewer sites")
    stretch, row = runs(first, stop)
    members = sparse.csr_array(
        (np.ones(len(row), bool), (row, view[stretch])), (len(best), len(tags))
    )
    middle = segments[on[best], 0] + (np.imag(cuts)[best] + share[best] / 2)[:, None] * step[best]
    return middle, members, weights


def _seen_stretches(views: Views) -> tuple[Indices, Indices, Values, Values]:
    """A view, a segment, and the shares of the way along it between which it is seen. Sight can
    change only at a few places, so one test settles all that lies between two of them."""
    scene = views.scene
    tree = shapely.STRtree(lines_of(views.scene.segments))
    if scene.footprints is None:
        near = shapely.points(views.centres), views.radii
    else:
        near = scene.footprints[views.site], scene.tolerance
    view, segment = pairs_near(tree, np.asarray(near[0]), np.asarray(near[1]))
    require_memory(600.0 * len(view), "The lines in range of each site", "shorten the radius")
    start = scene.segments[segment, 0]
    step = np.diff(scene.segments[segment], axis=1)[:, 0]
    low, high = circle_crossings(start - views.centres[view], step, views.radii[view]).clip(0, 1)
    every = np.arange(len(view))
    with np.errstate(divide="ignore", invalid="ignore"):  # a ray may be parallel to a segment
        found = [(every, low), (every, high), *_changes(views, view, segment)]
    pair, share = map(np.concatenate, zip(*found, strict=True))
    cuts = np.unique(keys(pair, share)[(share >= low[pair]) & (share <= high[pair])])
    piece = np.flatnonzero(np.diff(np.real(cuts)) == 0)
    pair = np.real(cuts)[piece].astype(int)
    low = np.imag(cuts)[piece]
    high = np.imag(cuts)[piece + 1]
    seen = _sees(views, view[pair], start[pair] + (low + high)[:, None] / 2 * step[pair])
    return view[pair[seen]], segment[pair[seen]], low[seen], high[seen]


def _changes(views: Views, view: Indices, segment: Indices) -> Iterator[Shares]:
    """Where a wedge, a shadow or a footprint may begin or end."""
    scene = views.scene
    eyes = views.scene.sites[views.site]
    start, end = (scene.segments[segment] - eyes[view, None]).transpose(1, 0, 2)
    step = end - start
    every = np.arange(len(view))

    def along(pair: Indices, rays: Points) -> Shares:
        return pair, cross(rays, start[pair]) / cross(step[pair], rays)

    if scene.walls is not None or (views.width < TURN).any():
        yield every, -dot(start, step) / dot(step, step)
    wedged = np.flatnonzero(views.width[view] < TURN)
    for angle in (views.start, views.start + views.width):
        yield along(wedged, direction(angle[view[wedged]]))
    if scene.walls is not None:
        corners = np.unique(scene.walls.segments.reshape(-1, 2), axis=0)
        tree = shapely.STRtree(np.asarray(shapely.points(corners)))
        reach = views.radii + norm(eyes - views.centres)
        owner, corner = pairs_near(tree, shapely.points(eyes), reach)
        rays = corners[corner] - eyes[owner]
        for pair, ray in in_sectors(view, *subtended(start, end), owner, angle_of(rays)):
            yield along(pair, rays[ray])
        met, _, share = _meetings(scene.segments, scene.walls.segments, scene.tolerance)
        order = np.argsort(met)
        pair, meeting = runs(*np.searchsorted(met[order], [segment, segment + 1]))
        yield pair, share[order[meeting]]
    if scene.footprints is not None:
        rims, owner = segments_of(scene.footprints[views.site])
        met, rim, share = _meetings(scene.segments, rims, scene.tolerance)
        order = np.argsort(keys(owner[rim], met))
        listed = keys(owner[rim], met)[order]
        wanted = keys(view, segment)
        pair, meeting = runs(*np.searchsorted(listed, [wanted, wanted + 1j]))
        yield pair, share[order[meeting]]


def _meetings(
    segments: Segments, others: Segments, tolerance: float
) -> tuple[Indices, Indices, Values]:
    """A segment, another that touches it, and the shares at which that crosses it or ends."""
    own, other = shapely.STRtree(lines_of(others)).query(lines_of(segments), "dwithin", tolerance)
    start = segments[own, 0]
    step = segments[own, 1] - segments[own, 0]
    a = others[other, 0] - start
    b = others[other, 1] - start
    shares = [cross(a, b) / cross(step, b - a), *(dot(p, step) / dot(step, step) for p in (a, b))]
    return np.tile(own, 3), np.tile(other, 3), np.concatenate(shares)


def _sees(views: Views, view: Indices, points: Points) -> Bool[np.ndarray, " points"]:
    """For points that are in range. A line may run along the very edge of what is seen."""
    scene = views.scene
    site = views.site[view]
    azimuth, fov = np.degrees([np.pi / 2 - views.start - views.width / 2, views.width])[:, view]
    east, north = (points - scene.sites[site]).T
    seen = np.asarray(in_wedge(east, north, azimuth, fov, scene.tolerance))
    if scene.footprints is not None:
        shapely.prepare(scene.footprints)
        seen &= shapely.dwithin(scene.footprints[site], shapely.points(points), scene.tolerance)
    if scene.walls is not None:
        seen[seen] = ~scene.walls.blocked(scene.sites, site[seen], points[seen])
    return seen
