"""What `verify` knows of regions. It shares no code with the faces, and argues differently."""

import numpy as np
from jaxtyping import Float

from sensorjax.core.arrays import AnyArray, Scalar
from sensorjax.geometry.field import Field
from sensorjax.geometry.regions.verify_discs import circles_of, weight_in, widest_hole
from sensorjax.geometry.scenes import verify as scenes
from sensorjax.geometry.scenes.scene import Scene


def uncovered_point(
    field: Field, counts: AnyArray, q: Scalar = 1
) -> Float[np.ndarray, " 2"] | None:
    """A point of the region that fewer than `q` sensors see, or `None` if there is none.
    `counts` is sites × types, and `q` a scalar or one per modality."""
    region = field.region
    q = np.reshape(q, (1, -1))
    assert region is not None
    if isinstance(region, Scene):
        found = scenes.unseen_point(field, region, counts, q)
    else:
        found = widest_hole(region.outline, circles_of(field, region, counts), q)
    return None if found is None else region.from_plane(found[None])[0]


def covered_weight(field: Field, counts: AnyArray, q: Scalar = 1) -> float:
    """The area or the length, or the integral of the density, that at least `q` sensors see."""
    region = field.region
    q = np.reshape(q, (1, -1))
    assert region is not None
    if isinstance(region, Scene):
        return scenes.seen_weight(field, region, counts, q)
    return weight_in(region.outline, region.density, circles_of(field, region, counts), q)
