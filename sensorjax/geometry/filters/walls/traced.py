"""Which lines of sight thin walls block, in JAX. The rules are those of `index.py`.

Every line is tried with every wall. Wall `i` has the *ends* `2 * i` and `2 * i + 1`. Sizes are sums
of absolute coordinates, which need no root and serve as well as lengths to scale a tolerance.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int8

from sensorjax.core.arrays import AnyArray, is_traced
from sensorjax.geometry.vectors import cross, dot

_CELLS_AT_ONCE = 2**22
"""Sites are taken in batches whose arrays have about so many entries."""
_LEAST_ROUNDING = 1e-13
"""Even in float64, the relative error of the input is taken to be at least this."""


class _Coordinates(NamedTuple):
    """All the points in one dtype, about one origin, and how far rounding may have moved them."""

    targets: Float[Array, "targets 2"]
    sites: Float[Array, "sites 2"]
    ends: Float[Array, "ends 2"]
    rounding: float
    """The relative error of a coordinate."""
    tolerance: Float[Array, ""]
    """What is within this distance of a wall is on it."""


def clear_lines(
    targets: Float[AnyArray, "targets 2"],
    sites: Float[AnyArray, "sites 2"],
    walls: Float[AnyArray, "walls 2 2"],
) -> Bool[Array, "targets sites"]:
    """Whether no wall blocks each line. A wall of no length blocks nothing, and can be padding."""
    if not (len(targets) and len(sites) and len(walls)):
        return jnp.ones((len(targets), len(sites)), bool)
    targets, sites, ends, rounding, tolerance = _coordinates(targets, sites, walls.reshape(-1, 2))
    walls = ends.reshape(-1, 2, 2)
    is_on_wall = _are_on_walls(ends, walls, tolerance)
    target_sides = _sides_of_walls(targets, walls, tolerance)

    def clear_from(site: Float[Array, " 2"]) -> Bool[Array, " targets"]:
        to_targets = targets - site[None]
        to_ends = ends - site[None]
        end_sides = _sides_of_rays(to_targets, to_ends, rounding)

        # Two segments cross if each has the other's ends on opposite sides.
        ray_parts_ends = end_sides[:, ::2] * end_sides[:, 1::2] < 0
        wall_parts_ends = target_sides * _sides_of_walls(site[None], walls, tolerance) < 0
        crosses_wall = (ray_parts_ends & wall_parts_ends).any(1)

        is_opaque = _opaque_ends(to_ends, is_on_wall, rounding, tolerance)
        points_at_end = (end_sides == 0) & (dot(to_targets[:, None], to_ends[None]) > 0)
        is_beyond_end = _size(to_targets)[:, None] > _size(to_ends)[None] + tolerance
        passes_joint = (points_at_end & is_beyond_end & is_opaque[None]).any(1)
        return ~(crosses_wall | passes_joint)

    cells_per_site = len(ends) * (len(ends) + len(targets))
    batch_size = max(_CELLS_AT_ONCE // cells_per_site, 1)
    if batch_size >= len(sites):
        return jax.vmap(clear_from, out_axes=1)(sites)
    return lax.map(clear_from, sites, batch_size=batch_size).T


def _coordinates(
    targets: Float[AnyArray, "targets 2"],
    sites: Float[AnyArray, "sites 2"],
    ends: Float[AnyArray, "ends 2"],
) -> _Coordinates:
    """Concrete points move while still in float64, so that float32 keeps their differences."""
    given = [targets, sites, ends]
    concrete = [points for points in given if not is_traced(points)]
    traced = [lax.stop_gradient(points) for points in given if is_traced(points)]
    origin = np.round(concrete[0][:1]).astype(np.float32) if concrete else 0
    dtype = jnp.result_type(*traced) if traced else jnp.result_type(float)

    def moved(points: AnyArray) -> Array:
        return lax.stop_gradient(jnp.asarray(points - origin, dtype))

    # Traced points were rounded before they moved, and concrete ones are rounded after.
    moved_ends = moved(ends)
    largest = jnp.stack([abs(points).max() for points in (*traced, moved_ends)]).max()
    rounding = max(float(jnp.finfo(dtype).eps), _LEAST_ROUNDING)
    return _Coordinates(moved(targets), moved(sites), moved_ends, rounding, 2 * rounding * largest)


def _sides_of_walls(
    points: Float[Array, "points 2"], walls: Float[Array, "walls 2 2"], tolerance: Float[Array, ""]
) -> Int8[Array, "points walls"]:
    """1 for a point on a wall's left, -1 on its right, and 0 on its line."""
    step = (walls[:, 1] - walls[:, 0])[None]
    return _sign(cross(step, points[:, None] - walls[None, :, 0]), tolerance * _size(step))


def _sides_of_rays(
    rays: Float[Array, "rays 2"], points: Float[Array, "points 2"], rounding: float
) -> Int8[Array, "rays points"]:
    """1 for a point on the left of a ray from the origin, -1 on its right, and 0 on its line."""
    slack = rounding * _size(rays)[:, None] * _size(points)[None]
    return _sign(cross(rays[:, None], points[None]), slack)


def _are_on_walls(
    points: Float[Array, "points 2"], walls: Float[Array, "walls 2 2"], tolerance: Float[Array, ""]
) -> Bool[Array, "points walls"]:
    low = walls.min(1)[None] - tolerance
    high = walls.max(1)[None] + tolerance
    is_in_box = ((low <= points[:, None]) & (points[:, None] <= high)).all(-1)
    return is_in_box & (_sides_of_walls(points, walls, tolerance) == 0)


def _opaque_ends(
    ends: Float[Array, "ends 2"],
    is_on_wall: Bool[Array, "ends walls"],
    rounding: float,
    tolerance: Float[Array, ""],
) -> Bool[Array, " ends"]:
    """Whether a ray from the origin has crossed walls by the time it passes each end.

    It has if walls leave it on both sides there, or along a stretch of wall that leads there.
    """
    distance = _size(ends)
    sides = _sides_of_rays(ends, ends, rounding).reshape(len(ends), -1, 2)  # ends × walls × 2
    leaves_left = (is_on_wall & (sides == 1).any(-1)).any(1)
    leaves_right = (is_on_wall & (sides == -1).any(-1)).any(1)

    # Ends × ends: the first is on the second's wall, and that wall lies along the ray.
    is_along = (is_on_wall & (sides == 0).all(-1)).repeat(2, 1)
    is_along &= dot(ends[:, None], ends[None]) > 0  # a wall through the origin has two halves

    # For each side of the ray, and each end: how near a wall leaves the stretch that the end is on.
    leaves = jnp.stack([leaves_left, leaves_right]) & (distance > tolerance)[None]
    nearest = _least_along_stretches(jnp.where(leaves, distance[None], jnp.inf), is_along)
    return nearest.max(0) <= distance


def _least_along_stretches(
    values: Float[Array, "2 ends"], is_along: Bool[Array, "ends ends"]
) -> Float[Array, "2 ends"]:
    """Give each end the least value among the ends that a chain of walls along its ray joins."""

    def has_changed(state: tuple[Array, Array]) -> Array:
        changed, _ = state
        return changed

    def spread(state: tuple[Array, Array]) -> tuple[Array, Array]:
        _, least = state
        by_wall = jnp.where(is_along[None], least[:, :, None], jnp.inf).min(1)
        by_end = jnp.where(is_along[None], by_wall[:, None, :], jnp.inf).min(2)
        return (by_end < least).any(), jnp.minimum(least, by_end)

    _, least = lax.while_loop(has_changed, spread, (is_along.any(), values))
    return least


def _size(vectors: Float[Array, "*vectors 2"]) -> Float[Array, " *vectors"]:
    return abs(vectors[..., 0]) + abs(vectors[..., 1])


def _sign(value: Array, tolerance: Array) -> Array:
    """The sign of each value, which is 0 within the tolerance."""
    return (value > tolerance).astype(jnp.int8) - (value < -tolerance).astype(jnp.int8)
