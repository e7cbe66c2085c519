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

_FAR = 1e6
"""So many radii away is where a sensor of radius 0 puts everything but its own position."""
_MOST_Q_IN_PAIRS = 2
"""Up to this demand, events are counted in a tree."""

# A branch that `where` does not take still gets a gradient of 0, which an infinite slope would turn
# into NaN. So each function here gives that branch a harmless argument.


def root(squared: Scalar) -> Array:
    """The square root, with a slope of 0 at 0."""
    is_positive = squared > 0
    return jnp.where(is_positive, jnp.sqrt(jnp.where(is_positive, squared, 1)), 0)


def step(margin: AnyArray, temperature: Scalar) -> Array:
    """A sigmoid of width `temperature`. At temperature 0 it is `margin >= 0`."""
    is_warm = temperature > 0
    width = jnp.where(is_warm, temperature, 1)
    return jnp.where(is_warm, jax.nn.sigmoid(margin * (1 / width)), margin >= 0)


def ramp(margin: AnyArray, temperature: Scalar) -> Array:
    """`max(margin, 0)` with a corner of width `temperature`."""
    is_warm = temperature > 0
    width = jnp.where(is_warm, temperature, 1)
    return jnp.where(is_warm, width * jax.nn.softplus(margin / width), jnp.maximum(margin, 0))


def peak(values: Float[Array, " n"], temperature: Scalar) -> Float[Array, ""]:
    """The greatest of `values`, overstated by at most `temperature` × log n. It is 0 for none."""
    if not values.size:
        return jnp.zeros((), values.dtype)
    is_warm = temperature > 0
    width = jnp.where(is_warm, temperature, 1)
    return jnp.where(is_warm, width * jax.nn.logsumexp(values / width), values.max())


def within(distance: AnyArray, temperature: Scalar, limit: Scalar = 1.0) -> Array:
    """The soft form of `distance <= limit`."""
    return step(limit * (1 + TOLERANCE) - distance, temperature)


def in_units(distance: Array, length: AnyArray) -> Array:
    """`distance / length`, for any length from 0 to infinity."""
    has_length = length > 0
    ratio = times(distance, 1 / jnp.where(has_length, length, 1))
    return jnp.where(has_length, ratio, jnp.where(distance > 0, _FAR, 0))


def centred(*groups: Float[AnyArray, "_ dimensions"]) -> tuple[AnyArray, ...]:
    """An origin, and then each group of points less that origin.

    Concrete map coordinates are shifted while they are still in float64, which keeps their
    precision.
    """
    concrete = [points for points in groups if len(points) and not is_traced(points)]
    origin = np.zeros((1, groups[0].shape[1]))
    if concrete:  # a float32 origin is subtracted from traced points without error
        origin = np.asarray(concrete[0][:1], np.float32)
    shifted = [jnp.asarray(points - origin.astype(points.dtype)) for points in groups]
    return origin[0], *shifted


def polar(
    space: Space,
    sensors: Float[AnyArray, "sensors dimensions"],
    targets: Float[AnyArray, "targets dimensions"],
    origin: Float[AnyArray, " dimensions"],
) -> tuple[Float[Array, "sensors targets"], Float[Array, "sensors targets"]]:
    """Each target's distance and direction from each sensor. The points are given less `origin`.

    A direction is in radians, anticlockwise from the x axis or from east.
    """
    axes = range(sensors.shape[1])
    offsets = [unfused(targets[None, :, axis] - sensors[:, None, axis]) for axis in axes]
    east, north = offsets[:2]
    if space.earth_radius is None:
        distance = root(sum(offset * offset for offset in offsets))
    else:
        sensor_latitude = sensors[:, None, 1] + origin[1]
        target_latitude = targets[None, :, 1] + origin[1]
        in_radians = map(jnp.radians, (east, north, sensor_latitude, target_latitude))
        distance, east, north = _great_circle(space.earth_radius, *in_radians)
    is_apart = east * east + north * north > 0
    return distance, jnp.arctan2(jnp.where(is_apart, north, 0), jnp.where(is_apart, east, 1))


def wrapped(angle: Array) -> Array:
    """The same angle, from -π up to π."""
    return (angle + np.pi) % (2 * np.pi) - np.pi


def _great_circle(
    earth_radius: float,
    longitude_change: Array,
    latitude_change: Array,
    start_latitude: Array,
    end_latitude: Array,
) -> tuple[Array, Array, Array]:
    """A great circle's length, and the east and north parts of the way in which it sets out.

    These are the haversine formula and that of the initial bearing. The second is written in the
    changes of angle too, so that it keeps its precision over short distances.
    """
    across = times(jnp.sin(longitude_change / 2) ** 2, jnp.cos(end_latitude))
    haversine = jnp.sin(latitude_change / 2) ** 2 + times(across, jnp.cos(start_latitude))
    length = 2 * earth_radius * jnp.arctan2(root(haversine), root(1 - haversine))
    east = times(jnp.sin(longitude_change), jnp.cos(end_latitude))
    north = jnp.sin(latitude_change) + times(2 * across, jnp.sin(start_latitude))
    return length, east, north


def fewer_than(
    probabilities: Float[Array, "events *rest"], q: AnyArray, most_q: int
) -> Float[Array, " *rest"]:
    """The probability that fewer than `q` of some independent events occur, where `q` ≤ `most_q`.

    This is the Poisson binomial distribution. With no division and no logarithm, it is exact at
    probabilities 0 and 1.
    """
    if not len(probabilities):
        probabilities = jnp.zeros((1, *probabilities.shape[1:]), probabilities.dtype)
    most_q = max(min(most_q, len(probabilities) + 1), 1)
    if most_q <= _MOST_Q_IN_PAIRS:
        by_count = _counted_in_pairs(probabilities, most_q)
    else:
        by_count = _counted_in_turn(probabilities, most_q)
    return jnp.asarray(sum(jnp.where(count < q, each, 0) for count, each in enumerate(by_count)))


def _counted_in_pairs(probabilities: Float[Array, "events *rest"], most_q: int) -> list[Array]:
    """The probability of each count below `most_q`: a coefficient of the product of 1 − p + p z.

    The polynomials are multiplied in a tree. That is shallow, which suits a GPU, but its code grows
    as `most_q` squared.
    """

    def product(first: list[Array], second: list[Array]) -> list[Array]:
        sums = (sum(first[k] * second[n - k] for k in range(n + 1)) for n in range(most_q))
        return list(map(jnp.asarray, sums))

    coefficients = [1 - probabilities, probabilities][:most_q]
    left_over = []
    while (length := len(coefficients[0])) > 1:
        if length % 2:
            left_over.append([each[-1:] for each in coefficients])
        halves = [jnp.split(each[: length - length % 2], 2) for each in coefficients]
        coefficients = product([half[0] for half in halves], [half[1] for half in halves])
    return [each[0] for each in functools.reduce(product, left_over, coefficients)]


def _counted_in_turn(
    probabilities: Float[Array, "events *rest"], most_q: int
) -> Float[Array, "most_q *rest"]:
    """The probability of each count below `most_q`, with an event added at a time.

    A gradient goes back over a block of √n events at once, so that the counts that it needs are
    still in the cache.
    """
    events, *rest = probabilities.shape
    block_size = math.isqrt(events - 1) + 1
    blocks = math.ceil(events / block_size)
    padded = bits.pad_to(probabilities, blocks * block_size)
    recomputed = functools.partial(jax.checkpoint, prevent_cse=False)

    def add_event(by_count: Array, probability: Array) -> tuple[Array, None]:
        one_more = jnp.concatenate([jnp.zeros_like(by_count[:1]), by_count[:-1]])
        return by_count * (1 - probability[None]) + one_more * probability[None], None

    def add_block(by_count: Array, block: Array) -> tuple[Array, None]:
        return lax.scan(recomputed(add_event), by_count, block)

    none_yet = jnp.zeros((most_q, *rest), probabilities.dtype).at[0].set(1)
    in_blocks = padded.reshape(blocks, block_size, *rest)
    by_count, _ = lax.scan(recomputed(add_block), none_yet, in_blocks)
    return by_count
