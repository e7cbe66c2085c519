"""The depth of coverage all over lines or areas, for pictures of them."""

import numpy as np
import shapely
from jaxtyping import Bool, Float

from sensorjax.geometry.coverage.base import Coverage, Depths
from sensorjax.geometry.shapes import segmentized, segments_of


def depths_in_areas(
    coverage: Coverage, points: Float[np.ndarray, "points 2"]
) -> tuple[Bool[np.ndarray, " points"], Depths]:
    """Which of these points are in the areas and in no wall, and the depths at those."""
    region = coverage.region
    in_plane = region.to_plane(points)
    is_target = shapely.contains_xy(region.outline, *in_plane.T)
    return is_target, coverage.depths_at(in_plane[is_target])


def depths_along_lines(
    coverage: Coverage, pieces: int
) -> tuple[Float[np.ndarray, "segments 2 2"], Depths]:
    """Cut the lines into at least so many segments, and give the depths at their middles."""
    region = coverage.region
    longest = region.outline.length / pieces or 1
    in_plane, _ = segments_of(segmentized(region.outline, longest))
    segments = region.from_plane(in_plane.reshape(-1, 2)).reshape(in_plane.shape)
    return segments, coverage.depths_at(in_plane.mean(1))
