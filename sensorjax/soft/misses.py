"""The chance that a field's targets are under-covered, when its sensors are on by chance.

The edge of a range is soft. Whatever else stops a pair, such as a wall or a wedge, is a hard mask.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from sensorjax.core.arrays import AnyArray, Scalar, is_traced
from sensorjax.core.memory import require_memory
from sensorjax.core.tracing.xla import times
from sensorjax.geometry.field import Field
from sensorjax.soft.field import SoftField, undetected
from sensorjax.soft.profiles import Disc, Profile
from sensorjax.soft.smooth import centred, fewer_than, in_units, polar, wrapped

_BYTES_PER_PAIR = 24.0
_EDGE_WIDTHS = 37
"""So many temperatures beyond its radius, a disc's chance is below the precision of float64."""

Presence = Float[Array, " sites"] | Float[Array, "sites types copies"]
"""The probability that each sensor is on. With one for each site, a site is one node that carries
every type."""


class Softness(NamedTuple):
    """How the edge of a sensor's range is made soft."""

    temperature: Scalar
    profile: Profile


class Misses:
    """The chances of a miss in one field. What no choice can change is worked out once.

    Attributes:
        has_soft_ranges: False if the field can only say who sees what.
    """

    def __init__(self, field: Field, softness: Softness) -> None:
        self.field = field
        self.softness = softness
        self.has_soft_ranges = field.by_distance_alone or _has_traceable_filters(field)
        self._require_suitable_profile()
        # Discs need no matrix, so their pairs are never all held at once.
        self._chances = None if field.sees_discs else self._chances_of_pairs()

    def rows(
        self, on: Presence, demand: Int[AnyArray, "targets modalities"], most_q: int
    ) -> Float[Array, "targets modalities"]:
        """The probability that each target falls short of its `demand`, of at most `most_q`."""
        missed = [self._in_modality(modality, on, q, most_q) for modality, q in enumerate(demand.T)]
        return jnp.stack(missed, 1)

    def _in_modality(
        self, modality: int, on: Presence, q: Int[AnyArray, " targets"], most_q: int
    ) -> Float[Array, " targets"]:
        if self._chances is None:
            sensors = _sensors_in(self.field, modality, on)
            discs = _soft_field(self.field, sensors, self.softness.profile)
            return undetected(discs, self.softness.temperature, q, most_q, sensors.presence)

        chances = self._chances[modality]
        if on.ndim == 1:
            by_sensor = functools.reduce(jnp.maximum, jnp.unstack(chances, axis=1))
        else:
            sites, types, targets = chances.shape
            by_sensor = chances.reshape(sites * types, targets).repeat(on.shape[2], 0)
        return fewer_than(times(by_sensor, on.reshape(-1, 1)), q, most_q)

    def _require_suitable_profile(self) -> None:
        has_cameras = any(sensor.fov is not None for sensor in self.field.sensors)
        takes_any = self.has_soft_ranges and not has_cameras
        if not (takes_any or isinstance(self.softness.profile, Disc)):
            raise ValueError(
                "profile needs coordinates or distances: it takes no terrain, field of view, "
                "footprints, walls that are polygons, or filters that JAX cannot trace."
            )

    def _chances_of_pairs(self) -> list[Float[Array, "sites types targets"]]:
        """For each modality, the probability that each sensor detects each target, if it is on."""
        field = self.field
        rows, columns = field.covers.shape
        require_memory(_BYTES_PER_PAIR * rows * columns, "Relaxing this field", "use fewer targets")
        if not self.has_soft_ranges:
            return [jnp.asarray(sees, float) for sees in _by_modality(field)]

        chances = self._by_distance()
        if field.by_distance_alone:
            return chances
        unblocked = _by_modality(field.with_radius(self._soft_reach()))
        return [jnp.where(*both, 0) for both in zip(unblocked, chances, strict=True)]

    def _by_distance(self) -> list[Float[Array, "sites types targets"]]:
        """Those chances, if nothing but distance mattered."""
        field = self.field
        distance, angle = _distances_and_angles(field)
        is_reached = jnp.isfinite(distance)
        distance = jnp.where(is_reached, distance, 0)

        def within(radius: AnyArray | None) -> Float[Array, "sites targets"]:
            if radius is None:
                return jnp.zeros_like(distance)
            in_radii = in_units(distance, jnp.reshape(radius, (-1, 1)))
            chance = self.softness.profile(in_radii, angle, self.softness.temperature)
            return jnp.where(is_reached, chance, 0)

        return [
            jnp.stack([within(sensor.range_for(modality)) for sensor in field.sensors], 1)
            for modality in field.modalities
        ]

    def _soft_reach(self) -> float:
        """A distance beyond which no sensor has any chance, so that no filter need be asked."""
        temperature, profile = self.softness
        ranges = [sensor.ranges for sensor in self.field.sensors]
        if is_traced(ranges, temperature) or not isinstance(profile, Disc):
            return np.inf
        return float(self.field.ranges.max(initial=0) * (1 + _EDGE_WIDTHS * temperature))


def _has_traceable_filters(field: Field) -> bool:
    """Whether the filters could be asked about pairs that are out of range, even under `jit`.

    It is the same for a concrete field and a traced one, so that their objectives agree.
    """
    if field.sensing.metric.decides_alone:
        return False
    try:
        for one in field.sensing.filters:
            one.check_field(dimensions=field.places.sites.shape[1], traced=True)
        jax.eval_shape(lambda traced: traced.with_radius(np.inf).covers, field)
    except (TypeError, ValueError, IndexError):  # JAX's refusals of a tracer are among these
        return False
    return True


def _by_modality(field: Field) -> list[Bool[AnyArray, "sites types targets"]]:
    """Who sees what, in each modality."""
    shape = (field.n_targets, len(field.modalities), field.n_sites, len(field.sensors))
    return list(field.covers.to_dense().reshape(shape).transpose(1, 2, 3, 0))


def _distances_and_angles(
    field: Field,
) -> tuple[Float[Array, "sites targets"], Float[Array, "sites targets"]]:
    """Each pair's distance by the field's metric, and the angle of its straight line from east."""
    if not field.places.are_known:
        distance = jnp.asarray(field.distances()).T
        return distance, jnp.zeros_like(distance)

    origin, targets, sites = centred(field.places.targets, field.places.sites)
    distance, direction = polar(field.space, sites, targets, origin)
    if not field.sensing.metric.is_straight:
        distance = jnp.asarray(field.distances()).T
    return distance, wrapped(direction)


class _Sensors(NamedTuple):
    """The sensors that have one modality."""

    site: Int[np.ndarray, " sensors"]
    radius: Float[Array, " sensors"]
    presence: Float[Array, " sensors"]


def _sensors_in(field: Field, modality: int, on: Presence) -> _Sensors:
    by_type = [sensor.range_for(field.modalities[modality]) for sensor in field.sensors]
    ranges = {kind: radius for kind, radius in enumerate(by_type) if radius is not None}
    radii = jnp.stack([jnp.broadcast_to(radius, field.n_sites) for radius in ranges.values()], 1)
    sites = np.arange(field.n_sites)
    if on.ndim == 1:
        return _Sensors(sites, radii.max(1), on)
    kinds = list(ranges)
    copies = on.shape[2]
    presence = on[:, kinds].reshape(-1)
    return _Sensors(sites.repeat(len(kinds) * copies), radii.repeat(copies), presence)


def _soft_field(field: Field, sensors: _Sensors, profile: Profile) -> SoftField:
    return SoftField(
        positions=field.places.sites[sensors.site],
        targets=field.places.targets,
        radius=sensors.radius,
        profile=profile,
        geographic=field.geographic,
        earth_radius=field.space.earth_radius or 1,
    )
