"""Where segments meet other segments."""

import numpy as np
import shapely

from sensorjax.geometry.arrays import Indices, Segments, Values
from sensorjax.geometry.shapes import lines_of, pairs_near
from sensorjax.geometry.vectors import cross, dot


def meetings(
    segments: Segments, others: Segments, tolerance: float
) -> tuple[Indices, Indices, Values]:
    """A segment, one of the others that touches it, and a share of it at which they may meet.

    Each such pair is listed three times: where their lines cross, and beside each end of the other.
    A share may be outside 0 to 1, and need not be finite.
    """
    own, other = pairs_near(shapely.STRtree(lines_of(others)), lines_of(segments), tolerance)
    start = segments[own, 0]
    step = segments[own, 1] - start
    other_start = others[other, 0] - start
    other_end = others[other, 1] - start

    with np.errstate(divide="ignore", invalid="ignore"):  # the two may be parallel
        crossing = cross(other_start, other_end) / cross(step, other_end - other_start)
    beside_start = dot(other_start, step) / dot(step, step)
    beside_end = dot(other_end, step) / dot(step, step)
    return np.tile(own, 3), np.tile(other, 3), np.concatenate([crossing, beside_start, beside_end])
