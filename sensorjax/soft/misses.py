"""The chance that an ordinary field's targets go short, when its sensors are on by chance."""

import functools

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from sensorjax.core import checks
from sensorjax.core.arrays import AnyArray, Scalar
from sensorjax.core.memory import require_memory
from sensorjax.core.tracing.xla import times
from sensorjax.geometry.field import Field
from sensorjax.geometry.sight.smooth import fewer_than, in_units
from sensorjax.geometry.sight.tables import Entries
from sensorjax.soft.field import SoftField, undetected
from sensorjax.soft.profiles import Disc, Profile


def missed_rows(
    field: Field,
    on: Float[Array, "sites types copies"] | Float[Array, " sites"],
    demand: Int[AnyArray, "targets modalities"],
    most: int,
    temperature: Scalar,
    profile: Profile,
) -> Float[Array, "targets modalities"]:
    """Given one probability per site, a site is one node that carries every type."""
    if most == checks.MOST:
        raise ValueError("q sets a shape here, so it cannot be traced: pass concrete numbers.")
    located = field.targets is not None and field.given_covers is None
    missed = _from_points if located else _from_table
    by_modality = [
        missed(field, m, on, demand[:, m], most, temperature, profile)
        for m in range(len(field.modalities))
    ]
    return jnp.stack(by_modality, 1)


def _ranges(field: Field, modality: int, on: Array) -> tuple[np.ndarray, Array, Array]:
    """The site, range and probability of each sensor that has this modality."""
    ranges = [sensor.range_for(field.modalities[modality]) for sensor in field.sensors]
    kinds = [kind for kind, radius in enumerate(ranges) if radius is not None]
    radii = jnp.stack([jnp.broadcast_to(r, field.n_sites) for r in ranges if r is not None], 1)
    sites = np.arange(field.n_sites)
    if on.ndim == 1:
        return sites, radii.max(1), on
    copies = on.shape[2]
    return sites.repeat(len(kinds) * copies), radii.repeat(copies), on[:, kinds].reshape(-1)


def _from_points(
    field: Field,
    modality: int,
    on: Array,
    q: AnyArray,
    most: int,
    temperature: Scalar,
    profile: Profile,
) -> Float[Array, " targets"]:
    sites, radii, presence = _ranges(field, modality, on)
    soft = SoftField(
        positions=field.sites[sites],
        targets=field.targets,
        radius=radii,
        profile=profile,
        geographic=field.geographic,
        earth_radius=field.space.earth_radius,
    )
    return undetected(soft, temperature, q, most, presence)


def _from_table(
    field: Field,
    modality: int,
    on: Array,
    q: AnyArray,
    most: int,
    temperature: Scalar,
    profile: Profile,
) -> Float[Array, " targets"]:
    table, types = field.given_distances, len(field.sensors)
    if table is not None and not isinstance(table, Entries):
        sites, radii, presence = _ranges(field, modality, on)
        distance = jnp.asarray(table).T[sites]
        known = jnp.isfinite(distance)
        distance = in_units(jnp.where(known, distance, 0), radii[:, None])
        seen = jnp.where(known, profile(distance, jnp.zeros_like(distance), temperature), 0)
        return fewer_than(times(seen, presence[:, None]), q, most)
    if not isinstance(profile, Disc):
        raise ValueError("profile needs coordinates or dense distances, and this field has none.")
    rows, columns = field.covers.shape
    require_memory(24.0 * rows * columns, "Relaxing this matrix", "give the field coordinates")
    sees = field.covers.to_dense()[modality :: len(field.modalities)].T
    if on.ndim == 1:
        sees = functools.reduce(jnp.logical_or, [sees[kind::types] for kind in range(types)])
    else:
        sees = sees.repeat(on.shape[2], 0)
    return fewer_than(jnp.where(sees, on.reshape(-1, 1), 0), q, most)
