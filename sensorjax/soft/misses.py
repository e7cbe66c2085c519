"""The chance that a field's targets are under-covered, when its sensors are on by chance."""

import functools

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from sensorjax.core import checks
from sensorjax.core.arrays import AnyArray, Scalar
from sensorjax.core.memory import require_memory
from sensorjax.core.tracing.xla import times
from sensorjax.geometry.field import Field
from sensorjax.geometry.matrices import SparseMatrix
from sensorjax.soft.field import SoftField, undetected
from sensorjax.soft.profiles import Disc, Profile
from sensorjax.soft.smooth import fewer_than, in_units


def missed_rows(
    field: Field, on: Array, demand: AnyArray, most: int, temperature: Scalar, profile: Profile
) -> Float[Array, "targets modalities"]:
    """`on` is sites × types × copies. With one probability per site, a site is one node that
    carries every type. No `demand` is above `most`."""
    if most == checks.MOST:
        raise ValueError("q sets a shape here, so it cannot be traced: pass concrete numbers.")
    located = field.sees_discs

    def missed(modality: int, q: AnyArray) -> Float[Array, " targets"]:
        if located:
            sites, radii, presence = _ranges(field, modality, on)
            return undetected(
                _softened(field, sites, radii, profile), temperature, q, most, presence
            )
        return fewer_than(_from_table(field, modality, on, temperature, profile), q, most)

    return jnp.stack([missed(m, q) for m, q in enumerate(demand.T)], 1)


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


def _softened(field: Field, sites: np.ndarray, radii: Array, profile: Profile) -> SoftField:
    assert field.sites is not None and field.targets is not None
    return SoftField(
        positions=field.sites[sites],
        targets=field.targets,
        radius=radii,
        profile=profile,
        geographic=field.geographic,
        earth_radius=field.space.earth_radius or 1,
    )


def _from_table(
    field: Field, modality: int, on: Array, temperature: Scalar, profile: Profile
) -> Float[Array, "sensors targets"]:
    """The chance that each sensor is on and sees each target."""
    types = len(field.sensors)
    is_sparse = isinstance(getattr(field.sensing.metric, "table", None), SparseMatrix)
    if field.by_distance_alone and not is_sparse:
        sites, radii, presence = _ranges(field, modality, on)
        distance = jnp.asarray(field.distances()).T[sites]
        known = jnp.isfinite(distance)
        distance = in_units(jnp.where(known, distance, 0), radii[:, None])
        seen = jnp.where(known, profile(distance, jnp.zeros_like(distance), temperature), 0)
        return times(seen, presence[:, None])
    if not isinstance(profile, Disc):
        raise ValueError(
            "profile needs coordinates or dense distances, and sensors that see a full circle."
        )
    rows, columns = field.covers.shape
    require_memory(24.0 * rows * columns, "Relaxing this matrix", "give the field coordinates")
    sees = field.covers.to_dense()[modality :: len(field.modalities)].T
    if on.ndim == 1:
        sees = functools.reduce(jnp.logical_or, [sees[kind::types] for kind in range(types)])
    else:
        sees = sees.repeat(on.shape[2], 0)
    return jnp.where(sees, on.reshape(-1, 1), 0)
