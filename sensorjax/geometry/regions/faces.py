"""A region as finitely many targets: one witness for each face that matters."""

import numpy as np
from jaxtyping import Int

from sensorjax.core.arrays import TOLERANCE
from sensorjax.core.memory import require_memory
from sensorjax.geometry.field import Field
from sensorjax.geometry.regions.arrangement import Arrangement
from sensorjax.geometry.regions.discs import Discs
from sensorjax.geometry.regions.region import Points
from sensorjax.geometry.targets.base import Counts, Usable

_BYTES_PER_ARC = 250
_BYTES_PER_ENTRY = 64
_MOST_CENTRED = 1024


def point_field(field: Field, *, weighted: bool = False, usable: Usable | None = None) -> Field:
    """A field of points that a plan q-covers if and only if it q-covers the region of `field`.

    With `weighted` there is a target for every face that has any weight, seen or not, and that is
    its weight. Sensors that are not `usable` see nothing.
    """
    discs = Discs(field, usable, weighted=weighted)
    require_room(discs, weighted=weighted)
    arrangement = Arrangement(discs.centres, discs.radii, discs.region, weighted=weighted)
    sides = arrangement.longest_sides(lowest=not weighted)
    weights = 1
    if weighted:
        weights = arrangement.weights()[arrangement.face[sides]]
        # The slivers that the tolerance opens between touching circles weigh next to nothing.
        share = min(arrangement.scale**2 / (discs.region.outline.area or 1), 1)
        seen = weights[arrangement.depths(sides) > 0].sum()  # the rest may be far heavier
        heavy = weights > 1e-12 * share * seen
        sides = sides[heavy]
        weights = weights[heavy]
    members = arrangement.members(sides)
    points, _ = arrangement.beside(sides, 0.2 * TOLERANCE)
    # Messages name the faces that the fewest sensors see, so those get a point well inside.
    shallow = np.argsort(np.diff(members.indptr), kind="stable")[:_MOST_CENTRED]
    points[shallow] = arrangement.well_inside(sides[shallow], 0.2 * TOLERANCE)
    return discs.field_of(points, members, weights)


def require_room(discs: Discs, *, weighted: bool) -> None:
    arcs, entries = size_of(discs, weighted=weighted)
    require_memory(
        _BYTES_PER_ARC * arcs + _BYTES_PER_ENTRY * entries,
        f"The faces of {len(discs.radii):,} overlapping ranges",
        "check the units of the radius, or use fewer sites",
    )


def size_of(discs: Discs, *, weighted: bool) -> tuple[float, float]:
    """About how many arcs `point_field` sorts, and how many entries its matrix has."""
    arcs, depth = discs.overlaps()
    return arcs, arcs * depth / (2 if weighted else 16)


def hole_points(field: Field, counts: Counts, q: Int[np.ndarray, " modalities"]) -> Points:
    """Points of the plane around the rim of each hole that a plan leaves: none if it q-covers the
    region. It looks only at the plan's own circles, so it is quick however many sites there are."""
    discs = Discs(field, counts > 0)
    arrangement = Arrangement(discs.centres, discs.radii, discs.region)
    sides = arrangement.longest_sides()
    short = np.zeros(arrangement.faces, bool)
    short[arrangement.face[sides]] = (discs.depth(arrangement.members(sides), counts) < q).any(1)
    rim = np.flatnonzero(short[arrangement.face] & arrangement.real & ~arrangement.inner)
    # The corners of a hole are the last of it to be covered, so they make the best witnesses.
    points = np.vstack([arrangement.beside(rim, 0.05 * TOLERANCE, at)[0] for at in (0.01, 0.5)])
    return points[(discs.depth(discs.holders(points), counts) < q).any(1)]
