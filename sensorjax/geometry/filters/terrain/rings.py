"""The horizon about a tower, by reference planes, as GDAL computes it.

The method is that of Wang, Robinson and White, "Generating Viewsheds without Using Sightlines". The
cells about a tower are visited in square *rings*. The horizon at a cell is interpolated between the
two cells of the last ring that its line of sight passes, so each cell takes constant time.

A ring's four sides do not depend on each other. Each is swept outwards as a *lane*, whose part of
each ring is a run of cells in the model, or in its transpose. A cell depends only on those in the
rectangle between it and the tower, so whatever a lane reads beyond the model's edge does no harm.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from sensorjax.core.arrays import AnyArray

RINGS_AT_ONCE = 16
"""One call sweeps so many rings. Between calls, the lanes' width is fitted to what is left."""

_CURVATURE = 0.85714 / (2 * 6_378_137)
"""The ground drops by this times the squared distance. Refraction takes a seventh off."""
_GRAZING = 1e-6
"""In metres. A target so little below the horizon is on it."""


class Lanes(NamedTuple):
    """Where each lane is among the heights, which are in one flat array."""

    origin: Int[AnyArray, " lanes"]
    """The index of the tower's cell."""
    stride: Int[AnyArray, " lanes"]
    """What is added to an index to go from one ring to the next."""
    eye: Float[AnyArray, " lanes"]
    """The height of the sensor."""
    outward: Float[AnyArray, " lanes"]
    sideways: Float[AnyArray, " lanes"]
    """The size of a cell along the lane and across it, in metres."""


@jax.jit
def next_rings(
    heights: Float[Array, " cells"],
    lanes: Lanes,
    slopes: Float[Array, "lanes width"],
    done: Int[Array, ""],
    last: Int[Array, ""],
    target_height: Float[Array, ""],
) -> tuple[Float[Array, "lanes width"], Bool[Array, "rings lanes width"]]:
    """Sweep some more rings, but none beyond ring `last`.

    The tower is in the middle column. Columns beyond a ring's corners mean nothing.

    Args:
        slopes: The horizon after `done` rings, as the metres that it rises with each ring.

    Returns:
        The horizon after these rings, and which of their cells are seen.
    """
    width = slopes.shape[1]
    across = (jnp.arange(width, dtype=slopes.dtype) - width // 2)[None]

    # To lower the ground by the Earth's curvature is to raise the eye by as much.
    eye = lanes.eye[:, None] + _CURVATURE * jnp.square(lanes.sideways[:, None] * across)
    drop_at_first_ring = _CURVATURE * jnp.square(lanes.outward[:, None])

    def cells_from(start: AnyArray) -> Array:
        return lax.dynamic_slice(heights, (start,), (width,), allow_negative_indices=False)

    def advance(padded: Array, ground: Array, ring: Array) -> tuple[Array, Array]:
        per_ring = 1 / ring
        slope = (ground - eye - drop_at_first_ring * ring**2) * per_ring

        # A line of sight passes the last ring between the same column and the next one inwards.
        same_column = padded[:, 1:-1]
        inner_column = jnp.where(across > 0, padded[:, :-2], padded[:, 2:])
        inner_share = jnp.minimum(abs(across) * per_ring, 1)
        horizon = inner_share * inner_column + (1 - inner_share) * same_column

        # NaN neither blocks nor is seen.
        seen = slope + (target_height + _GRAZING) * per_ring >= horizon
        return jnp.where(slope > horizon, slope, horizon), seen

    def skip(padded: Array, ground: Array, ring: Array) -> tuple[Array, Array]:
        return padded[:, 1:-1], jnp.zeros(slopes.shape, bool)

    def sweep(padded: Array, ring: Array) -> tuple[Array, Array]:
        ground = jax.vmap(cells_from)(lanes.origin + ring * lanes.stride - width // 2)
        # The branch also keeps copying apart from arithmetic, which XLA can then vectorise.
        operands = (padded, ground, ring.astype(slopes.dtype))
        horizon, seen = lax.cond(ring <= last, advance, skip, *operands)
        return lax.dynamic_update_slice(padded, horizon, (0, 1)), seen

    padded = jnp.pad(slopes, ((0, 0), (1, 1)))
    padded, seen = lax.scan(sweep, padded, done + jnp.arange(1, RINGS_AT_ONCE + 1))
    return padded[:, 1:-1], seen
