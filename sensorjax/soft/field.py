"""A field whose coverage is a smooth function of positions, radii and headings."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from sensorjax.core import bits, checks
from sensorjax.core.arrays import AnyArray, Numbers, Scalar, is_traced, on_host
from sensorjax.core.memory import require_memory
from sensorjax.core.tracing.xla import times, unfused
from sensorjax.geometry.arguments import space_of
from sensorjax.geometry.field import Field
from sensorjax.geometry.space import EARTH_RADIUS, Space
from sensorjax.soft.arguments import chances, demands
from sensorjax.soft.profiles import Profile, checked_profile
from sensorjax.soft.smooth import centred, fewer_than, in_units, polar

_PAIRS_AT_ONCE = 2**17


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
        checks.amounts("heading", abs(self.heading), per=each)
        self.weights = checks.amounts("weights", weights, per=("target", len(self.targets)))
        self.profile = checked_profile(profile)

    def probabilities(self, temperature: Numbers = 0.05) -> Float[Array, "targets sensors"]:
        """The chance that each sensor detects each target.

        Args:
            temperature: The width of a sensor's soft edge, as a share of its radius. 0 is hard.

        Returns:
            A dense matrix of targets × sensors.
        """
        pairs = len(self.targets) * len(self.positions)
        require_memory(32 * pairs, "A probability for every pair", "use detection() or coverage()")
        temperature = checks.amounts("temperature", temperature)
        origin, targets, positions = centred(self.targets, self.positions)
        return _chances(self, origin, positions, targets, temperature).T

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
        q, most = demands(q, (len(self.targets),), len(self.positions))
        presence = chances("presence", presence)
        checks.amounts("presence", presence, per=("sensor", len(self.positions)))
        return 1 - undetected(self, checks.amounts("temperature", temperature), q, most, presence)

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
        threshold = chances("threshold", threshold)
        matrix = self.probabilities(0) if is_traced(self) else on_host(self.probabilities, 0)
        covers = matrix >= threshold
        sites = self.positions
        on_earth = self.space.geographic
        return Field.from_matrix(
            covers, cost=cost, weights=self.weights, sites=sites, geographic=on_earth
        )


def undetected(
    field: SoftField, temperature: Scalar, q: AnyArray, most: int, on: AnyArray
) -> Array:
    """1 − `detection`, for checked arguments. It keeps its precision where it is small."""
    origin, targets, positions = centred(field.targets, field.positions)
    count = len(targets)
    q = jnp.broadcast_to(q, len(targets))

    def block(part: tuple[AnyArray, ...]) -> Array:
        seen = _chances(field, origin, positions, part[0], temperature)
        return fewer_than(times(seen, jnp.reshape(on, (-1, 1))), part[1], most)

    size = max(_PAIRS_AT_ONCE // max(len(positions), 1) // 16, 4) * 16
    if count <= size:
        return block((targets, q))
    blocks = -(-count // size)
    padded = (bits.pad_to(array, blocks * size) for array in (targets, q))
    parts = tuple(array.reshape(blocks, size, *array.shape[1:]) for array in padded)
    return lax.map(jax.checkpoint(block, prevent_cse=False), parts).reshape(-1)[:count]


def _chances(
    field: SoftField, origin: AnyArray, positions: AnyArray, targets: AnyArray, temperature: Scalar
) -> Float[Array, "sensors targets"]:
    distance, direction = polar(field.space, positions, targets, origin)
    angle = unfused(direction - jnp.reshape(field.heading, (-1, 1)))
    angle = (angle + np.pi) % (2 * np.pi) - np.pi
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
    array = chances("probabilities", probabilities)
    if not array.ndim:
        raise ValueError("probabilities is a single number: give one for each sensor.")
    q, most = demands(q, array.shape[:-1], array.shape[-1])
    return 1 - fewer_than(jnp.moveaxis(jnp.asarray(array), -1, 0), q, most)
