"""Sums by index that come out the same on every run.

A GPU adds the floats of a scatter in no fixed order, and the last digit can then decide a tie.
Off the CPU, these sort the entries and add each run of them by a scan. So do their gradients.
"""

import functools
import operator
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int, Shaped

from sensorjax.core.arrays import AnyArray


def segment_sum(
    values: Shaped[AnyArray, " entries"], index: Int[AnyArray, " entries"], count: int
) -> Shaped[Array, " count"]:
    """Add up the `values` that have each index below `count`."""
    plain = functools.partial(jax.ops.segment_sum, num_segments=count)
    order_matters = jnp.issubdtype(values.dtype, jnp.floating) and len(values) > 0 and count > 0
    if not order_matters:
        return plain(values, index)

    ordered = functools.partial(ordered_sum, count=count)
    return lax.platform_dependent(values, index, cpu=plain, default=ordered)


def gather(
    values: Float[Array, " count"], index: Int[AnyArray, " entries"]
) -> Float[Array, " entries"]:
    """Return `values[index]`, whose gradient is a sum by index."""
    if len(values) == 0 or len(index) == 0:
        return values[index]
    return lax.platform_dependent(values, index, cpu=operator.getitem, default=ordered_gather)


@functools.partial(jax.jit, static_argnames="count")
def ordered_sum(
    values: Float[Array, " entries"], index: Int[Array, " entries"], count: int
) -> Float[Array, " count"]:
    """Compute `segment_sum` with no scatter that writes to one place twice."""
    runs = _runs_of(index)
    sorted_values = values.at[runs.order].get(unique_indices=True)
    sums = _running_sums(sorted_values, runs.is_first)

    # The last entry of a run holds its total.
    is_last = jnp.roll(runs.is_first, -1)
    return _placed(sums, runs.sorted_index, is_last & (runs.sorted_index < count), count)


@jax.jit
def ordered_gather(
    values: Float[Array, " count"], index: Int[Array, " entries"]
) -> Float[Array, " entries"]:
    """Compute `values[index]` with no gather that reads one place twice."""
    runs = _runs_of(index)

    # Only the first entry of a run reads its value. A running sum hands it on to the others.
    places = _past_the_end_unless(runs.is_first, runs.sorted_index, len(values))
    first_values = values.at[places].get(mode="fill", fill_value=0, unique_indices=True)
    sorted_values = _running_sums(first_values, runs.is_first)
    return _placed(sorted_values, runs.order, jnp.ones_like(runs.is_first), len(index))


class _Runs(NamedTuple):
    """The entries, sorted so that those with equal indices form runs."""

    order: Int[Array, " entries"]
    """The permutation that sorts them."""
    sorted_index: Int[Array, " entries"]
    is_first: Bool[Array, " entries"]
    """Whether a run begins at each."""


def _runs_of(index: Int[Array, " entries"]) -> _Runs:
    order = jnp.argsort(index, stable=True).astype(index.dtype)
    sorted_index = index[order]
    differs_from_previous = sorted_index != jnp.roll(sorted_index, 1)
    is_first = differs_from_previous | (jnp.arange(len(index)) == 0)
    return _Runs(order, sorted_index, is_first)


def _running_sums(
    values: Float[Array, " entries"], is_first: Bool[Array, " entries"]
) -> Float[Array, " entries"]:
    """Return cumulative sums that start afresh with each run: a segmented scan."""

    def join(left: tuple[Array, Array], right: tuple[Array, Array]) -> tuple[Array, Array]:
        left_sum, left_restarts = left
        right_sum, right_restarts = right
        carried = jnp.where(right_restarts, 0, left_sum)
        return right_sum + carried, left_restarts | right_restarts

    sums, _ = lax.associative_scan(join, (values, is_first))
    return sums


def _placed(
    values: Float[Array, " entries"],
    places: Int[Array, " entries"],
    wanted: Bool[Array, " entries"],
    count: int,
) -> Float[Array, " count"]:
    """Put the `wanted` values at their `places`, no two of which are the same, among zeros."""
    places = _past_the_end_unless(wanted, places, count)
    return jnp.zeros(count, values.dtype).at[places].add(values, mode="drop", unique_indices=True)


def _past_the_end_unless(
    wanted: Bool[Array, " entries"], places: Int[Array, " entries"], end: int
) -> Int[Array, " entries"]:
    """Give each unwanted entry a place of its own past the `end`, so that all places are unique."""
    return jnp.where(wanted, places, end + jnp.arange(len(places), dtype=places.dtype))
