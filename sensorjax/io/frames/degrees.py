"""Whether plain coordinates are degrees."""

import numpy as np

from sensorjax.io.frames.crs import Coordinates, fits_degrees

# As metres, all possible degrees lie within this of each other.
_WIDEST = 500.0


def looks_like_degrees(coordinates: Coordinates, reach: float | None = None) -> bool:
    """`reach` is how far a sensor sees, in metres, if that is known.

    A room is measured from a point in it or near it, to the centimetre at most. Degrees lie far
    from the origin for their extent, have many decimals, and as metres would all be within one
    sensor's reach.
    """
    plane = coordinates[np.isfinite(coordinates).all(axis=1), :2]
    placed = plane[plane.any(axis=1)]  # (0, 0) often stands for "unknown"
    if not len(placed) or np.abs(bounds(placed)).max() > 360:
        return False
    precise = _has_decimals(placed, 3)
    low, high = box = bounds(placed if precise else plane)
    extent = np.hypot(*(high - low))
    offset = np.hypot(*np.clip(0, low, high))
    either_order = fits_degrees(box).all() or fits_degrees(box[:, ::-1]).all()
    if not either_order or (reach is not None and reach <= extent):
        return False
    if (precise and offset > extent) or (_has_decimals(placed, 1) and offset > 20 * extent > 0):
        return True
    if reach is None or reach < _WIDEST or ((low >= 0).all() and offset < extent / 4):
        return False
    return bool(_has_decimals(placed, 2) or offset > extent / 2)


def bounds(coordinates: Coordinates) -> Coordinates:
    """The lowest and highest x and y, without the tenth at each end, where strays would be."""
    ordered = np.sort(coordinates[:, :2], axis=0)
    return ordered[[len(ordered) // 10, -1 - len(ordered) // 10]]


def _has_decimals(coordinates: Coordinates, places: int) -> bool:
    scaled = coordinates[:1000].clip(-360, 360) * 10 ** (places - 1)
    return bool((np.abs(scaled - scaled.round()) > 1e-6).mean() >= 0.25)
