"""Smooth stand-ins for distances, masks and counts. Values and gradients are finite throughout."""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from sensorjax.core import bits
from sensorjax.core.arrays import TOLERANCE, AnyArray, Scalar, is_traced
from sensorjax.core.tracing.xla import times, unfused
from sensorjax.geometry.space import Space

_FAR = 1e6  # radii: where a sensor of radius 0 puts everything but its own position


def root(squared: Scalar) -> Array:
    """The square root, with a slope of 0 at 0."""
    return jnp.where(squared > 0, jnp.sqrt(jnp.where(squared > 0, squared, 1)), 0)


def step(margin: AnyArray, temperature: Scalar) -> Array:
    """A sigmoid of width `temperature`. At temperature 0 it is `margin >= 0`."""
    warm = temperature > 0
    soft = jax.nn.sigmoid(margin * (1 / jnp.where(warm, temperature, 1)))
    return jnp.where(warm, soft, margin >= 0)


def ramp(margin: AnyArray, temperature: Scalar) -> Array:
    """`max(margin, 0)` with a corner of width `temperature`."""
    warm = temperature > 0
    width = jnp.where(warm, temperature, 1)
    return jnp.where(warm, width * jax.nn.softplus(margin / width), jnp.maximum(margin, 0))


def peak(values: Float[Array, " n"], temperature: Scalar) -> Float[Array, ""]:
    """The greatest of `values`, overstated by at most `temperature` × log n. It is 0 for none."""
    if not values.size:
        return jnp.zeros((), values.dtype)
    warm = temperature > 0
    width = jnp.where(warm, temperature, 1)
    return jnp.where(warm, width * jax.nn.logsumexp(values / width), values.max())


def within(distance: AnyArray, temperature: Scalar, limit: Scalar = 1.0) -> Array:
    """The soft form of `distance <= limit`."""
    return step(limit * (1 + TOLERANCE) - distance, temperature)


def in_units(distance: Array, length: AnyArray) -> Array:
    """`distance / length`, for any length from 0 to infinity."""
    some = length > 0
    return jnp.where(some, times(distance, 1 / jnp.where(some, length, 1)), (distance > 0) * _FAR)


def centred(*groups: Float[AnyArray, "n dimensions"]) -> tuple[AnyArray, ...]:
    """An origin, then each group of points less that origin. Concrete map coordinates are shifted
    while they are still in float64, which keeps their precision."""
    known = [points for points in groups if len(points) and not is_traced(points)]
    origin = np.zeros((1, groups[0].shape[1]))
    if known:  # a float32 origin is subtracted from traced points without error
        origin = np.asarray(known[0][:1], np.float32)
    return origin[0], *(jnp.asarray(points - origin.astype(points.dtype)) for points in groups)


def polar(
    space: Space, sensors: AnyArray, targets: AnyArray, origin: AnyArray
) -> tuple[Float[Array, "sensors targets"], Float[Array, "sensors targets"]]:
    """Each target's distance from each sensor, and its direction in radians, anticlockwise from the
    x axis or from east. On the Earth, the points are given less `origin`."""
    axes = range(sensors.shape[1])
    offsets = [unfused(targets[None, :, axis] - sensors[:, None, axis]) for axis in axes]
    east, north = offsets[:2]
    if space.earth_radius is None:
        distance = root(sum(offset * offset for offset in offsets))
    else:
        east, north = jnp.radians(east), jnp.radians(north)
        here = jnp.radians(sensors[:, None, 1] + origin[1])
        there = jnp.radians(targets[None, :, 1] + origin[1])
        turn = times(jnp.sin(east / 2) ** 2, jnp.cos(there))
        share = jnp.sin(north / 2) ** 2 + times(turn, jnp.cos(here))
        distance = 2 * space.earth_radius * jnp.arctan2(root(share), root(1 - share))
        east = times(jnp.sin(east), jnp.cos(there))
        north = jnp.sin(north) + times(2 * turn, jnp.sin(here))
    apart = east * east + north * north > 0
    return distance, jnp.arctan2(jnp.where(apart, north, 0), jnp.where(apart, east, 1))


def fewer_than(chances: Float[Array, "sensors *rest"], q: AnyArray, most: int) -> Array:
    """The probability that fewer than `q` of independent events occur, where `q` ≤ `most`. With no
    division and no logarithm, it is exact at probabilities 0 and 1."""
    if not len(chances):
        chances = jnp.zeros((1, *chances.shape[1:]), chances.dtype)
    most = max(min(most, len(chances) + 1), 1)
    counts = _in_pairs(chances, most) if most <= 2 else _in_turn(chances, most)
    return jnp.asarray(sum(jnp.where(n < q, chance, 0) for n, chance in enumerate(counts)))


def _in_pairs(chances: Float[Array, "sensors *rest"], most: int) -> list[Array]:
    """The chances of the counts below `most`, by multiplying generating polynomials in a tree. It
    is shallow, which suits a GPU, but its code grows as `most` squared."""

    def product(first: list[Array], second: list[Array]) -> list[Array]:
        sums = (sum(first[k] * second[n - k] for k in range(n + 1)) for n in range(most))
        return list(map(jnp.asarray, sums))

    terms = [1 - chances, chances][:most]
    odd_ones = []
    while (length := len(terms[0])) > 1:
        if length % 2:
            odd_ones.append([term[-1:] for term in terms])
        halves = [jnp.split(term[: length - length % 2], 2) for term in terms]
        terms = product([half[0] for half in halves], [half[1] for half in halves])
    return [term[0] for term in functools.reduce(product, odd_ones, terms)]


def _in_turn(chances: Float[Array, "sensors *rest"], most: int) -> Float[Array, "most *rest"]:
    """The same, an event at a time. A gradient goes back over √n events at once, so that the counts
    that it needs are still in the cache."""
    stretch = math.isqrt(len(chances) - 1) + 1
    padded = bits.pad_to(chances, -(-len(chances) // stretch) * stretch)
    recomputed = functools.partial(jax.checkpoint, prevent_cse=False)

    def add(counts: Array, chance: Array) -> tuple[Array, None]:
        one_more = jnp.concatenate([jnp.zeros_like(counts[:1]), counts[:-1]])
        return counts * (1 - chance[None]) + one_more * chance[None], None

    none = jnp.zeros((most, *chances.shape[1:]), chances.dtype).at[0].set(1)
    stretches = padded.reshape(len(padded) // stretch, stretch, *chances.shape[1:])
    return lax.scan(recomputed(functools.partial(lax.scan, recomputed(add))), none, stretches)[0]
