"""What solid walls leave of the targets."""

import numpy as np
import shapely

from sensorjax.geometry.arrays import Indices, Mask, Segments
from sensorjax.geometry.filters.walls.index import WallIndex
from sensorjax.geometry.joins import Intervals, between, distinct, sort_keys
from sensorjax.geometry.overlays import without
from sensorjax.geometry.scenes.meetings import meetings
from sensorjax.geometry.shapes import Shapes, points_along, segments_of, single_parts


def outside_walls(targets: Shapes, walls: WallIndex | None, linear: bool) -> Shapes:
    """What is left of each target. If there is no solid wall, that is the same array."""
    if walls is None or walls.solid.is_empty:
        return targets
    if linear:
        return _lines_outside(targets, walls)
    return without(targets, walls.solid)


def _lines_outside(targets: Shapes, walls: WallIndex) -> Shapes:
    """A line may run along a wall's face.

    Each segment is cut by itself, since an overlay would merge a street that is drawn twice.
    """
    lines, owner = single_parts(targets)
    segments, line = segments_of(lines)
    pieces = _cut_by_walls(segments, walls)
    middles = points_along(segments[pieces.group], (pieces.low + pieces.high) / 2)
    is_inside = walls.inside(middles)
    if not is_inside.any():
        return targets

    outside = np.full(len(targets), shapely.MultiLineString())
    if not is_inside.all():
        paths, path_line = _joined_up(segments, line, pieces, ~is_inside)
        is_real = shapely.length(paths) > 2 * walls.tolerance
        if is_real.any():
            shapely.multilinestrings(paths[is_real], indices=owner[path_line[is_real]], out=outside)
    return outside


def _cut_by_walls(segments: Segments, walls: WallIndex) -> Intervals:
    """Pieces of the segments, in order, each of which is all inside the walls or all outside."""
    segment, _, share = meetings(segments, walls.segments, walls.tolerance)
    is_within = (share > 0) & (share < 1)
    every = np.arange(len(segments))
    cuts = [
        sort_keys(every, 0),
        sort_keys(every, 1),
        sort_keys(segment[is_within], share[is_within]),
    ]
    return between(distinct(np.concatenate(cuts)))


def _joined_up(
    segments: Segments, line: Indices, pieces: Intervals, is_kept: Mask
) -> tuple[Shapes, Indices]:
    """A path for each unbroken run of kept pieces, and the line that it is part of."""
    piece_line = line[pieces.group]
    is_joint = is_kept[:-1] & is_kept[1:] & (np.diff(piece_line) == 0)
    is_first = is_kept & ~np.insert(is_joint, 0, False)
    is_last = is_kept & ~np.append(is_joint, False)

    # A path keeps its own ends, and the corners of its line.
    has_start = is_first | (is_kept & (pieces.low == 0))
    piece, is_end = np.nonzero(np.column_stack([has_start, is_last]))
    share = np.where(is_end, pieces.high[piece], pieces.low[piece])
    corners = points_along(segments[pieces.group[piece]], share)
    path = is_first.cumsum()[piece] - 1
    return np.asarray(shapely.linestrings(corners, indices=path)), piece_line[is_first]
