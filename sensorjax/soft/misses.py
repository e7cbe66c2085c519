"""The chance that a field's targets are under-covered, when its sensors are on by chance."""

import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from sensorjax.core import checks
from sensorjax.core.arrays import AnyArray, Scalar
from sensorjax.core.memory import require_memory
from sensorjax.core.tracing.xla import times
from sensorjax.geometry.field import Field
from sensorjax.soft.field import SoftField, undetected
from sensorjax.soft.profiles import Disc, Profile
from sensorjax.soft.smooth import centred, fewer_than, in_units, polar, wrapped

_BYTES_PER_PAIR = 24.0

Presence = Float[Array, " sites"] | Float[Array, "sites types copies"]
"""The probability that each sensor is on. With one for each site, a site is one node that carries
every type."""


class Softness(NamedTuple):
    """How the edge of a sensor's range is made soft."""

    temperature: Scalar
    profile: Profile


def missed_rows(
    field: Field,
    on: Presence,
    demand: Int[AnyArray, "targets modalities"],
    most_q: int,
    softness: Softness,
) -> Float[Array, "targets modalities"]:
    """The probability that each target falls short of its `demand`, which is at most `most_q`."""
    if most_q == checks.MOST:
        raise ValueError("q sets a shape here, so it cannot be traced: pass concrete numbers.")

    def missed(modality: int, q: AnyArray) -> Float[Array, " targets"]:
        if field.sees_discs:  # the pairs then need not all be held at once
            sensors = _sensors_in(field, modality, on)
            soft_field = _soft_field(field, sensors, softness.profile)
            return undetected(soft_field, softness.temperature, q, most_q, sensors.presence)
        if field.by_distance_alone and not field.sensing.metric.is_sparse:
            seen = _seen_by_distance(field, _sensors_in(field, modality, on), softness)
        else:
            seen = _seen_by_hard_coverage(field, modality, on, softness.profile)
        return fewer_than(seen, q, most_q)

    return jnp.stack([missed(modality, q) for modality, q in enumerate(demand.T)], 1)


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


def _seen_by_distance(
    field: Field, sensors: _Sensors, softness: Softness
) -> Float[Array, "sensors targets"]:
    """The probability that each sensor is on and detects each target, by the field's metric."""
    distance = jnp.asarray(field.distances()).T[sensors.site]
    is_reached = jnp.isfinite(distance)
    in_radii = in_units(jnp.where(is_reached, distance, 0), sensors.radius[:, None])
    angle = jnp.zeros_like(in_radii)  # a table may not know where things are
    if field.places.are_known:
        origin, targets, sites = centred(field.places.targets, field.places.sites)
        _, direction = polar(field.space, sites[sensors.site], targets, origin)
        angle = wrapped(direction)
    seen = softness.profile(in_radii, angle, softness.temperature)
    return times(jnp.where(is_reached, seen, 0), sensors.presence[:, None])


def _seen_by_hard_coverage(
    field: Field, modality: int, on: Presence, profile: Profile
) -> Float[Array, "sensors targets"]:
    """The probability that each sensor is on and sees each target, with no soft edge."""
    if not isinstance(profile, Disc):
        raise ValueError(
            "profile needs coordinates or dense distances, and sensors that see a full circle: "
            "it takes no walls, terrain, field of view, footprints or filters."
        )
    rows, columns = field.covers.shape
    size = _BYTES_PER_PAIR * rows * columns
    require_memory(size, "Relaxing this matrix", "give the field coordinates")

    sees = field.covers.to_dense()[modality :: len(field.modalities)].T
    if on.ndim == 1:
        types = len(field.sensors)
        sees = functools.reduce(jnp.logical_or, [sees[kind::types] for kind in range(types)])
    else:
        sees = sees.repeat(on.shape[2], 0)
    return jnp.where(sees, on.reshape(-1, 1), 0)
