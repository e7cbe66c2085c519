"""A field whose coverage is a smooth function of positions, radii and headings."""

import math

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from sensorjax.core import bits, checks
from sensorjax.core.arrays import AnyArray, Numbers, Scalar, is_traced, on_host
from sensorjax.core.memory import require_memory
from sensorjax.core.tracing.xla import times, unfused
from sensorjax.geometry.arguments import space_of
from sensorjax.geometry.field import Field
from sensorjax.geometry.quantities import with_gradient_only_in
from sensorjax.geometry.space import EARTH_RADIUS, Space
from sensorjax.soft.arguments import checked_demand, checked_probabilities
from sensorjax.soft.profiles import Disc, Exponential, Gaussian, Profile, Sector, checked_profile
from sensorjax.soft.smooth import centred, fewer_than, in_units, polar, wrapped

_PAIRS_AT_ONCE = 2**17
"""About so many pairs of a sensor and a target are in one block."""
_BLOCK_STEP = 16
"""The number of targets in a block is a multiple of this."""
_LEAST_BLOCK = 64
_BYTES_PER_PAIR = 32


class SoftField(eqx.Module):
    """Sensors and targets, with a probability that each sensor detects each target.

    Args:
        positions, targets: A row per point, in 2-D or 3-D.
        radius: A scalar or one per sensor.
        heading: In radians, anticlockwise from the x axis or east. A scalar or one per sensor.
        weights: A scalar or one per target.
        profile: How detection falls with distance and angle. `Disc()` unless given.
        geographic, earth_radius: As for `Field`.

    Example:
        >>> field = sj.soft.SoftField(positions=[[0, 0]], targets=[[0, 0], [2, 0]], radius=2)
        >>> round(float(field.coverage()), 3)
        1.5
    """

    positions: Float[AnyArray, "sensors dimensions"]
    targets: Float[AnyArray, "targets dimensions"]
    radius: Float[AnyArray, " *sensors"]
    heading: Float[AnyArray, " *sensors"]
    weights: Float[AnyArray, " *targets"]
    profile: Profile
    space: Space

    def __init__(
        self,
        *,
        positions: Numbers,
        targets: Numbers,
        radius: Numbers,
        heading: Numbers = 0,
        weights: Numbers = 1,
        profile: Profile | None = None,
        geographic: bool = False,
        earth_radius: float = EARTH_RADIUS,
    ) -> None:
        self.space = space_of(geographic, earth_radius)
        self.positions, self.targets = self.space.pair("positions", positions, targets)
        each = ("sensor", len(self.positions))
        self.radius = checks.amounts("radius", radius, per=each, infinite=True)
        self.heading = checks.as_floats("heading", heading)
        checks.amounts("heading", abs(self.heading), per=each)  # it may be negative
        self.weights = checks.amounts("weights", weights, per=("target", len(self.targets)))
        self.profile = checked_profile(profile)

    def probabilities(self, temperature: Numbers = 0.05) -> Float[Array, "targets sensors"]:
        """The chance that each sensor detects each target.

        Args:
            temperature: The width of a sensor's soft edge, as a share of its radius. 0 is hard.

        Returns:
            A dense matrix of targets × sensors.
        """
        size = _BYTES_PER_PAIR * len(self.targets) * len(self.positions)
        require_memory(size, "A probability for every pair", "use detection() or coverage()")
        temperature = checks.amounts("temperature", temperature)
        origin, targets, positions = centred(self.targets, self.positions)
        chances = _pair_probabilities(self, origin, positions, targets, temperature).T
        return self._refusing_hard_edges(chances, temperature)

    def detection(
        self, temperature: Numbers = 0.05, *, q: Numbers = 1, presence: Numbers = 1
    ) -> Float[Array, " targets"]:
        """The probability that at least `q` sensors detect each target, independently.

        Targets are taken in blocks, so memory does not grow with the pairs, even under `grad`.

        Args:
            temperature: As for `probabilities`.
            q: A scalar or one per target.
            presence: The probability that a sensor is there at all: a scalar or one per sensor.

        Returns:
            A probability per target.
        """
        q, most_q = checked_demand(q, (len(self.targets),), len(self.positions))
        presence = checked_probabilities("presence", presence)
        checks.amounts("presence", presence, per=("sensor", len(self.positions)))
        temperature = checks.amounts("temperature", temperature)
        chances = 1 - undetected(self, temperature, q, most_q, presence)
        return self._refusing_hard_edges(chances, temperature)

    def _refusing_hard_edges(self, chances: Array, temperature: Scalar) -> Array:
        """At temperature 0, refuse a gradient in any number that only moves an edge."""
        if not checks.is_constant(temperature, 0):
            return chances
        edges = {}
        profile = self.profile
        if isinstance(profile, Sector):
            edges |= {"heading": self.heading, "width": profile.width}
            profile = profile.profile
        if isinstance(profile, Disc):
            edges |= {"positions": self.positions, "targets": self.targets, "radius": self.radius}
        if isinstance(profile, Exponential | Gaussian):
            edges["cutoff"] = profile.cutoff
        subject = "At temperature 0, a SoftField"
        return with_gradient_only_in((), chances, edges, subject=subject, advice="Give more.")

    def coverage(
        self, temperature: Numbers = 0.05, *, q: Numbers = 1, presence: Numbers = 1
    ) -> Float[Array, ""]:
        """The expected weight of the targets that at least `q` sensors detect.

        Args:
            temperature, q, presence: As for `detection`.

        Returns:
            A scalar, with a gradient in each of the field's numbers.
        """
        return times(self.weights, self.detection(temperature, q=q, presence=presence)).sum()

    def harden(self, threshold: Numbers = 0.5, *, cost: Numbers = 1) -> Field:
        """An ordinary field, with a site at each position.

        Args:
            threshold: A site sees what it detects with at least this chance, at temperature 0.
            cost: A scalar or one per site.

        Returns:
            A `Field`.
        """
        threshold = checked_probabilities("threshold", threshold)
        matrix = self.probabilities(0) if is_traced(self) else on_host(self.probabilities, 0)
        return Field.from_matrix(
            matrix >= threshold,
            cost=cost,
            weights=self.weights,
            sites=self.positions,
            geographic=self.space.geographic,
        )


def undetected(
    field: SoftField,
    temperature: Scalar,
    q: Int[AnyArray, " *targets"],
    most_q: int,
    presence: Float[AnyArray, " *sensors"],
) -> Float[Array, " _"]:
    """1 − `detection`, for checked arguments. It keeps its precision where it is small."""
    origin, targets, positions = centred(field.targets, field.positions)
    count = len(targets)
    q = jnp.broadcast_to(q, count)

    def in_block(block: tuple[AnyArray, ...]) -> Array:
        some_targets, their_q = block
        seen = _pair_probabilities(field, origin, positions, some_targets, temperature)
        return fewer_than(times(seen, jnp.reshape(presence, (-1, 1))), their_q, most_q)

    affordable = _PAIRS_AT_ONCE // max(len(positions), 1)
    size = max(affordable - affordable % _BLOCK_STEP, _LEAST_BLOCK)
    if count <= size:
        return in_block((targets, q))

    blocks = math.ceil(count / size)
    padded = (bits.pad_to(array, blocks * size) for array in (targets, q))
    by_block = tuple(array.reshape(blocks, size, *array.shape[1:]) for array in padded)
    return lax.map(jax.checkpoint(in_block, prevent_cse=False), by_block).reshape(-1)[:count]


def _pair_probabilities(
    field: SoftField, origin: AnyArray, positions: AnyArray, targets: AnyArray, temperature: Scalar
) -> Float[Array, "sensors targets"]:
    """The field's profile at each pair of these points, which are given less `origin`."""
    distance, direction = polar(field.space, positions, targets, origin)
    angle = wrapped(unfused(direction - jnp.reshape(field.heading, (-1, 1))))
    distance = in_units(distance, jnp.reshape(field.radius, (-1, 1)))
    seen = field.profile(distance, angle, jnp.asarray(temperature, distance.dtype))
    if jnp.shape(seen) != distance.shape:
        raise ValueError(
            f"profile returned shape {jnp.shape(seen)} for distances of shape {distance.shape}:"
            " return a probability for each."
        )
    return jnp.asarray(seen, distance.dtype)


def at_least(probabilities: Numbers, q: Numbers = 1) -> Float[Array, " *targets"]:
    """The probability that at least `q` of independent events occur.

    Args:
        probabilities: The events lie along the last axis.
        q: A scalar, or an array with the shape of the other axes.

    Returns:
        An array with the shape of the other axes.

    Example:
        >>> float(sj.soft.at_least([0.5, 0.5]))
        0.75
    """
    array = checked_probabilities("probabilities", probabilities)
    if not array.ndim:
        raise ValueError("probabilities is a single number: give one for each sensor.")
    q, most_q = checked_demand(q, array.shape[:-1], array.shape[-1])
    return 1 - fewer_than(jnp.moveaxis(jnp.asarray(array), -1, 0), q, most_q)
