"""Whether plain coordinates are degrees."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float64

from sensorjax.io.frames.crs import Coordinates, fits_degrees


@dataclass(frozen=True)
class _Thresholds:
    """What tells degrees from the coordinates of a room.

    The extent of some points is the diagonal of their box, and their offset is the distance from
    the origin to that box. Offsets are given here as multiples of the extent.
    """

    precise_decimals: int = 3
    """A room is measured to the centimetre at most, so this many decimals suggest degrees."""
    fine_decimals: int = 2
    """This many decimals suggest degrees if the sensors' reach does too."""
    far_offset: float = 20
    """Beyond this offset, even one decimal suggests degrees."""
    clear_offset: float = 1 / 2
    """Beyond this offset, points are degrees if the sensors' reach suggests it."""
    corner_offset: float = 1 / 4
    """Within this offset, positive coordinates are measured from the corner of a room."""
    long_reach: float = 500.0
    """A reach of this many metres suggests degrees: as metres, all of those are within it."""
    sample_points: int = 1000
    """Decimals are counted in this many of the first points."""
    decimals_share: float = 0.25
    """Points have some number of decimals if this share of their coordinates do."""


_THRESHOLDS = _Thresholds()
_ROUNDING = 1e-6
"""A scaled coordinate this close to a whole number is one."""
_STRAYS_ONE_IN = 10
"""A box leaves out one point in this many at each end, where strays would be."""


def looks_like_degrees(coordinates: Coordinates, reach: float | None = None) -> bool:
    """Whether coordinates in no declared system are longitude and latitude, in either order.

    A room is measured from a point in it or near it, to the centimetre at most. Degrees lie far
    from the origin for their extent, have many decimals, and as metres would all be within one
    sensor's reach.

    Args:
        coordinates: The points. Any that is not finite is ignored.
        reach: How far a sensor sees, in metres, if that is known.
    """
    plane = coordinates[np.isfinite(coordinates).all(axis=1), :2]
    placed = plane[plane.any(axis=1)]  # (0, 0) often stands for "unknown"
    if not len(placed) or np.abs(bounds(placed)).max() > 360:
        return False

    is_precise = _has_decimals(placed, _THRESHOLDS.precise_decimals)
    box = bounds(placed if is_precise else plane)
    if not fits_degrees(box).all() and not fits_degrees(box[:, ::-1]).all():
        return False

    low, high = box
    extent = _length(high - low)
    offset = _length(np.clip(0, low, high))
    if reach is not None and reach <= extent:
        return False

    # The coordinates alone may be evidence enough.
    if is_precise and offset > extent:
        return True
    if extent > 0 and offset > _THRESHOLDS.far_offset * extent and _has_decimals(placed, 1):
        return True

    # Weaker signs count only beside a reach that would make no sense in a room.
    if reach is None or reach < _THRESHOLDS.long_reach:
        return False
    if (low >= 0).all() and offset < _THRESHOLDS.corner_offset * extent:
        return False
    if offset > _THRESHOLDS.clear_offset * extent:
        return True
    return _has_decimals(placed, _THRESHOLDS.fine_decimals)


def bounds(coordinates: Coordinates) -> Float64[np.ndarray, "2 2"]:
    """Find the lowest and the highest corner of the box around points, leaving out strays."""
    ordered = np.sort(coordinates[:, :2], axis=0)
    left_out = len(ordered) // _STRAYS_ONE_IN
    return ordered[[left_out, -1 - left_out]]


def _length(vector: Float64[np.ndarray, " 2"]) -> float:
    return np.hypot(vector[0], vector[1])


def _has_decimals(coordinates: Coordinates, places: int) -> bool:
    """Whether many coordinates need at least so many decimal `places`."""
    sample = coordinates[: _THRESHOLDS.sample_points].clip(-360, 360)
    scaled = sample * 10 ** (places - 1)
    has_fraction = np.abs(scaled - scaled.round()) > _ROUNDING
    return bool(has_fraction.mean() >= _THRESHOLDS.decimals_share)
