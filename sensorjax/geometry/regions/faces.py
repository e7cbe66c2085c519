"""A region as finitely many targets: one witness for each face that matters."""

import numpy as np
from jaxtyping import Int

from sensorjax.core.arrays import TOLERANCE
from sensorjax.geometry.arrays import Indices, Points, Values
from sensorjax.geometry.regions.arrangement import Arrangement
from sensorjax.geometry.regions.discs import Discs
from sensorjax.geometry.regions.patches import Witnesses

_WITNESS_NUDGE = 0.2 * TOLERANCE
_HOLE_NUDGE = 0.05 * TOLERANCE
"""How many radii off its side a point is put. A face may be as thin as the tolerance."""
_MOST_CENTRED = 1024
"""Messages name the faces that the fewest sensors see, so this many get a point well inside."""
_SLIVER = 1e-12
"""A face is a sliver if it has under this share of the weight of a square with a radius as side."""
_ALONG_RIM = (0.01, 0.5)
"""Where on each side of a hole points are put. The corners of a hole are the last of it to be
covered, so they make the best witnesses."""


def face_witnesses(discs: Discs, *, weighted: bool) -> Witnesses:
    """Points that a plan q-covers if and only if it q-covers the region of these discs.

    With `weighted`, every face that has any weight gets one, seen or not, with that weight.
    """
    discs.require_room(weighted=weighted)
    arrangement = Arrangement(discs.centres, discs.radii, discs.region, weighted=weighted)
    if weighted:
        sides, weights = _weighed_sides(arrangement)
    else:
        sides = arrangement.longest_sides(lowest=True)
        weights = 1

    holders = arrangement.holders(sides)
    points, _ = arrangement.beside(sides, _WITNESS_NUDGE)
    least_seen = np.argsort(np.diff(holders.indptr), kind="stable")[:_MOST_CENTRED]
    points[least_seen] = arrangement.well_inside(sides[least_seen], _WITNESS_NUDGE)
    return Witnesses(points, holders, weights)


def _weighed_sides(arrangement: Arrangement) -> tuple[Indices, Values]:
    """A side of each face, and the face's weight.

    The slivers that the tolerance opens between touching circles are left out.
    """
    sides = arrangement.longest_sides()
    weights = arrangement.weights()[arrangement.face[sides]]
    seen_weight = weights[arrangement.depths(sides) > 0].sum()  # the rest may be far heavier
    area = arrangement.region.outline.area or 1
    share_in_square = min(arrangement.scale**2 / area, 1)
    is_heavy = weights > _SLIVER * share_in_square * seen_weight
    return sides[is_heavy], weights[is_heavy]


def hole_points(
    discs: Discs, counts: Int[np.ndarray, "sites types"], q: Int[np.ndarray, " #modalities"]
) -> Points:
    """Points around the rim of each hole that a plan leaves: none if it q-covers the region.

    `discs` need only be those of the plan's own sensors, so it is quick however many sites exist.
    """
    arrangement = Arrangement(discs.centres, discs.radii, discs.region)
    sides = arrangement.longest_sides()
    is_hole = np.zeros(arrangement.face_count, bool)
    is_hole[arrangement.face[sides]] = discs.fall_short(arrangement.holders(sides), counts, q)

    rim = np.flatnonzero(is_hole[arrangement.face] & arrangement.is_real & ~arrangement.is_inner)
    points = np.vstack([arrangement.beside(rim, _HOLE_NUDGE, along)[0] for along in _ALONG_RIM])
    return points[discs.fall_short(discs.holders(points), counts, q)]
