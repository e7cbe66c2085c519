"""Sums by index that come out the same on every run.

A GPU adds the floats of a scatter in no fixed order, and the last digit can then decide a tie.
Off the CPU, these sort the entries and add each run of them by a scan. So do their gradients.
"""

import functools

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int, Shaped

from sensorjax.core.arrays import AnyArray


def segment_sum(
    values: Shaped[AnyArray, " entries"], index: Int[AnyArray, " entries"], count: int
) -> Shaped[Array, " count"]:
    """The sum of the `values` that have each index below `count`."""
    plain = functools.partial(jax.ops.segment_sum, num_segments=count)
    if not (jnp.issubdtype(values.dtype, jnp.floating) and len(values) and count):
        return plain(values, index)
    ordered = functools.partial(ordered_sum, count=count)
    return lax.platform_dependent(values, index, cpu=plain, default=ordered)


def gather(
    values: Float[Array, " n"], index: Int[AnyArray, " entries"]
) -> Float[Array, " entries"]:
    """`values[index]`, whose gradient is a sum by index."""
    if not (len(values) and len(index)):
        return values[index]
    return lax.platform_dependent(values, index, cpu=lambda v, i: v[i], default=ordered_gather)


@functools.partial(jax.jit, static_argnames="count")
def ordered_sum(values: Array, index: Array, count: int) -> Array:
    order, index, firsts = _runs(index)
    totals = _running_sums(values.at[order].get(unique_indices=True), firsts)
    return _placed(totals, index, jnp.roll(firsts, -1) & (index < count), count)


@jax.jit
def ordered_gather(values: Array, index: Array) -> Array:
    order, index, firsts = _runs(index)
    apart = jnp.where(firsts, index, len(values) + jnp.arange(len(index), dtype=index.dtype))
    heads = values.at[apart].get(mode="fill", fill_value=0, unique_indices=True)
    return _placed(_running_sums(heads, firsts), order, jnp.ones_like(firsts), len(index))


def _runs(index: Array) -> tuple[Array, Array, Bool[Array, " entries"]]:
    """The order that sorts `index`, the sorted index, and where each run of equals begins."""
    order = jnp.argsort(index, stable=True).astype(index.dtype)
    index = index[order]
    return order, index, (index != jnp.roll(index, 1)) | (jnp.arange(len(index)) == 0)


def _running_sums(values: Array, firsts: Array) -> Array:
    def joined(left: tuple[Array, Array], right: tuple[Array, Array]) -> tuple[Array, Array]:
        return right[0] + jnp.where(right[1], 0, left[0]), left[1] | right[1]

    return lax.associative_scan(joined, (values, firsts))[0]


def _placed(values: Array, places: Array, wanted: Array, count: int) -> Array:
    """The `wanted` values at their `places`, no two of which are the same."""
    apart = jnp.where(wanted, places, count + jnp.arange(len(places), dtype=places.dtype))
    return jnp.zeros(count, values.dtype).at[apart].add(values, mode="drop", unique_indices=True)
