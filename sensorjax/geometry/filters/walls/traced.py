"""Which lines of sight thin walls block, in JAX. The rules are those of `walls.py`."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from sensorjax.core.arrays import AnyArray, is_traced
from sensorjax.geometry.vectors import cross, dot

_CELLS_AT_ONCE = 2**22


def clear_lines(
    targets: Float[AnyArray, "targets 2"],
    sites: Float[AnyArray, "sites 2"],
    walls: Float[AnyArray, "walls 2 2"],
) -> Bool[Array, "targets sites"]:
    """A wall of no length blocks nothing, so it can serve as padding."""
    if not (len(targets) and len(sites) and len(walls)):
        return jnp.ones((len(targets), len(sites)), bool)
    given = [targets, sites, walls.reshape(-1, 2)]
    traced = [lax.stop_gradient(points) for points in given if is_traced(points)] or [jnp.zeros(1)]
    dtype = jnp.result_type(*traced)
    # Concrete points move while still in float64, so that float32 keeps their differences.
    origin = next((np.round(p[:1]).astype(np.float32) for p in given if not is_traced(p)), 0)
    targets, sites, ends = lax.stop_gradient([jnp.asarray(p - origin, dtype) for p in given])
    largest = jnp.stack([abs(points).max() for points in (*traced, ends)]).max()
    rounding = max(float(jnp.finfo(dtype).eps), 1e-13)
    walls = ends.reshape(-1, 2, 2)
    tolerance = 2 * rounding * largest

    def height(points: Array) -> Array:
        """Points × walls: 1 on the wall's left, -1 on its right, 0 on its line."""
        step = (walls[:, 1] - walls[:, 0])[None]
        return _sign(cross(step, points[:, None] - walls[None, :, 0]), tolerance * _size(step))

    def side(rays: Array, points: Array) -> Array:
        rays = rays[:, None]
        points = points[None]
        return _sign(cross(rays, points), rounding * _size(rays) * _size(points))

    low = walls.min(1)[None] - tolerance
    high = walls.max(1)[None] + tolerance
    on_wall = (height(ends) == 0) & ((low <= ends[:, None]) & (ends[:, None] <= high)).all(-1)
    target_heights = height(targets)

    def clear_from(site: Array) -> Bool[Array, " targets"]:
        rays = targets - site[None]
        corners = ends - site[None]
        sides = side(rays, corners)
        crosses = (sides[:, ::2] * sides[:, 1::2] < 0) & (target_heights * height(site[None]) < 0)
        opaque = _opaque_corners(corners, side(corners, corners), on_wall, tolerance)
        behind = (sides == 0) & (dot(rays[:, None], corners[None]) > 0)
        behind &= _size(rays)[:, None] > _size(corners)[None] + tolerance
        return ~(crosses.any(1) | (behind & opaque[None]).any(1))

    batch = max(_CELLS_AT_ONCE // (len(ends) * (len(ends) + len(targets))), 1)
    if batch >= len(sites):
        return jax.vmap(clear_from, out_axes=1)(sites)
    return lax.map(clear_from, sites, batch_size=batch).T


def _opaque_corners(
    corners: Float[Array, "ends 2"],
    sides: Array,
    on_wall: Bool[Array, "ends walls"],
    tolerance: Array,
) -> Bool[Array, " ends"]:
    """Whether a ray from the origin has crossed walls by the time it passes each wall's end: walls
    leave it on both sides there, or along a stretch of wall that leads there."""
    distance = _size(corners)
    sides = sides.reshape(len(corners), -1, 2)
    leaving = jnp.stack([(on_wall & (sides == way).any(-1)).any(1) for way in (1, -1)])
    along = (on_wall & (sides == 0).all(-1)).repeat(2, 1)
    along &= dot(corners[:, None], corners[None]) > 0  # a wall through the site has two halves

    def spread(state: tuple[Array, Array]) -> tuple[Array, Array]:
        nearest = state[1]
        by_wall = jnp.where(along[None], nearest[:, :, None], jnp.inf).min(1)
        by_end = jnp.where(along[None], by_wall[:, None, :], jnp.inf).min(2)
        return (by_end < nearest).any(), jnp.minimum(nearest, by_end)

    nearest = jnp.where(leaving & (distance > tolerance)[None], distance[None], jnp.inf)
    _, nearest = lax.while_loop(lambda state: state[0], spread, (along.any(), nearest))
    return nearest.max(0) <= distance


def _size(vectors: Array) -> Array:
    return abs(vectors[..., 0]) + abs(vectors[..., 1])


def _sign(value: Array, tolerance: Array) -> Array:
    return (value > tolerance).astype(jnp.int8) - (value < -tolerance).astype(jnp.int8)
