"""Keeping shapes true as they change systems: long edges, and the date line."""

import numpy as np
from jaxtyping import Shaped

from sensorjax.io._messages import note

Shapes = Shaped[np.ndarray, " rows"]
"""A Shapely geometry, or None, for each row."""

_PIECE_METRES = 500
"""A straight edge on one map is a curve on another. Pieces this long stray by under 1 cm."""
_MOST_PIECES = 100_000
"""Where shapes would be cut into more pieces than this, the pieces are made longer."""
_WIDEST_ACROSS = 90
"""A ring that would be more degrees wide than this across the date line is taken as written."""


def in_pieces(shapes: Shapes, metres_per_unit: float = 1) -> Shapes:
    """Cut up the long edges of projected shapes, so that reprojecting does not move them."""
    import shapely

    total_length = shapely.length(shapes).sum()
    piece_length = max(_PIECE_METRES / metres_per_unit, total_length / _MOST_PIECES)

    # GEOS repairs an invalid polygon as it cuts, which would hide the fault.
    valid = shapely.is_valid(shapes)
    shapes = shapes.copy()
    shapes[valid] = shapely.segmentize(shapes[valid], piece_length)
    return shapes


def across_date_line(shapes: Shapes, source: str) -> Shapes:
    """Count longitudes from 0 to 360 if that puts within one hemisphere what otherwise is not.

    An edge runs straight between its longitudes (RFC 7946, 3.1.1), however far that is. Only a
    narrow ring, such as one from 179 to -179, is taken to cross the date line.
    """
    import shapely

    lon, lat = shapely.get_coordinates(shapes).T
    eastward = np.where(lon < 0, lon + 360, lon)
    width_as_written = np.ptp(lon)
    width_across = np.ptp(eastward)
    if not (width_as_written > 180 and 0 < width_across < 180):
        return shapes

    if _has_edge_over_half_the_world(shapes):
        if width_across > _WIDEST_ACROSS:
            return shapes
        note(
            f"{source} is taken to cross the date line, from {eastward.min():.6g}° to "
            f"{eastward.max() - 360:.6g}°."
        )
    return shapely.set_coordinates(shapes.copy(), np.column_stack([eastward, lat]))


def _has_edge_over_half_the_world(shapes: Shapes) -> bool:
    """Whether the ends of some edge are more than 180 degrees of longitude apart."""
    import shapely

    parts = shapely.get_parts(shapely.get_parts(shapes))  # a collection may hold multi-shapes
    lines = parts[shapely.get_dimensions(parts) == 1]
    paths = np.concatenate([shapely.get_rings(parts), lines])

    corners, path = shapely.get_coordinates(paths, return_index=True)
    is_edge = np.diff(path) == 0
    is_long = np.abs(np.diff(corners[:, 0])) > 180
    return bool((is_edge & is_long).any())
