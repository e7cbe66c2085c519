"""A field whose coverage is a smooth function of positions, radii and headings."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from sensorjax.core import bits, checks
from sensorjax.core.arrays import AnyArray, Numbers, is_traced, on_host
from sensorjax.core.memory import require_memory
from sensorjax.core.tracing.xla import times, unfused
from sensorjax.geometry.arguments import space_of
from sensorjax.geometry.field import Field
from sensorjax.geometry.sight.smooth import centred, fewer_than, in_units, polar
from sensorjax.geometry.space import EARTH_RADIUS, Space
from sensorjax.soft.arguments import chances, demands
from sensorjax.soft.profiles import Profile, checked_profile

_PAIRS_AT_ONCE = 2**17


class SoftField(eqx.Module):
    """Sensors and targets, with a probability that each sensor detects each target.

    `radius` and `heading` (radians, anticlockwise from the x axis or from east) are scalars or one
    per sensor, and `weights` one per target. `profile` is `Disc()` unless given. A `temperature` is
    the width of a sensor's soft edge, as a share of its radius; 0 gives the hard edge.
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
        self.space = space = space_of(geographic, earth_radius)
        positions = checks.as_floats("positions", positions)
        targets = checks.as_floats("targets", targets)
        dimensions = next((p.shape[1] for p in (positions, targets) if p.ndim == 2), 2)
        self.positions = space.points("positions", positions, dimensions)
        self.targets = space.points("targets", targets, dimensions)
        if self.positions.shape[1] != self.targets.shape[1]:
            raise ValueError(
                f"positions has shape {positions.shape} and targets {targets.shape}: give both in "
                "2-D or both in 3-D."
            )
        each = ("sensor", len(positions))
        self.radius = checks.amounts("radius", radius, per=each, infinite=True)
        self.heading = checks.as_floats("heading", heading)
        checks.amounts("heading", abs(self.heading), per=each)
        self.weights = checks.amounts("weights", weights, per=("target", len(targets)))
        self.profile = checked_profile(profile)

    def probabilities(self, temperature: Numbers = 0.05) -> Float[Array, "targets sensors"]:
        """The chance that each sensor detects each target, as a dense matrix."""
        pairs = len(self.targets) * len(self.positions)
        require_memory(32 * pairs, "A probability for every pair", "use detection() or coverage()")
        temperature = checks.amounts("temperature", temperature)
        origin, targets, positions = centred(self.targets, self.positions)
        return _chances(self, origin, positions, targets, temperature).T

    def detection(
        self, temperature: Numbers = 0.05, *, q: Numbers = 1, presence: Numbers = 1
    ) -> Float[Array, " targets"]:
        """The probability that at least `q` sensors detect each target, independently.

        `presence` is the probability that each sensor is there at all. Targets are taken in blocks,
        so memory does not grow with the number of pairs, even under `grad`.
        """
        q, most = demands(q, (len(self.targets),), len(self.positions))
        presence = chances("presence", presence)
        checks.amounts("presence", presence, per=("sensor", len(self.positions)))
        return 1 - undetected(self, checks.amounts("temperature", temperature), q, most, presence)

    def coverage(
        self, temperature: Numbers = 0.05, *, q: Numbers = 1, presence: Numbers = 1
    ) -> Float[Array, ""]:
        """The expected weight of the targets that at least `q` sensors detect."""
        return times(self.weights, self.detection(temperature, q=q, presence=presence)).sum()

    def harden(self, threshold: Numbers = 0.5, *, cost: Numbers = 1) -> Field:
        """An ordinary field with a site at each position, which sees the targets that it detects
        with a probability of at least `threshold` at temperature 0."""
        threshold = chances("threshold", threshold)
        if is_traced(self):
            matrix = self.probabilities(0)
        else:
            matrix = on_host(lambda: self.probabilities(0))
        return Field.from_matrix(
            matrix >= threshold,
            cost=cost,
            weights=self.weights,
            sites=self.positions,
            geographic=self.space.geographic,
        )


def undetected(
    field: SoftField, temperature: Numbers, q: Numbers, most: int, presence: Numbers
) -> Float[Array, " targets"]:
    """1 − `detection`, for checked arguments. It keeps its precision where it is small."""
    origin, targets, positions = centred(field.targets, field.positions)
    count, q = len(targets), jnp.broadcast_to(q, len(targets))

    def block(part: tuple[Array, Array]) -> Array:
        seen = _chances(field, origin, positions, part[0], temperature)
        return fewer_than(times(seen, jnp.reshape(presence, (-1, 1))), part[1], most)

    size = max(_PAIRS_AT_ONCE // max(len(positions), 1) // 16, 4) * 16
    if count <= size:
        return block((targets, q))
    blocks = -(-count // size)
    parts = tuple(
        bits.pad_to(array, blocks * size).reshape(blocks, size, *array.shape[1:])
        for array in (targets, q)
    )
    return lax.map(jax.checkpoint(block, prevent_cse=False), parts).reshape(-1)[:count]


def _chances(
    field: SoftField, origin: Numbers, positions: Array, targets: Array, temperature: Numbers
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
    """The probability that at least `q` of independent events occur. They lie along the last axis,
    and `q` is a scalar or has the shape of the other axes."""
    array = chances("probabilities", probabilities)
    if not array.ndim:
        raise ValueError("probabilities is a single number: give one for each sensor.")
    q, most = demands(q, array.shape[:-1], array.shape[-1])
    return 1 - fewer_than(jnp.moveaxis(jnp.asarray(array), -1, 0), q, most)
