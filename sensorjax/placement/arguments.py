"""Reading a placement problem's arguments into arrays of one shape each."""

from collections.abc import Mapping

import jax.numpy as jnp
import numpy as np
from jaxtyping import Int, Shaped

from sensorjax.core import checks
from sensorjax.core.arrays import AnyArray, Numbers, is_traced, namespace
from sensorjax.geometry.field import Field


def demand(field: Field, q: Numbers | Mapping[str, Numbers]) -> Int[AnyArray, "targets modalities"]:
    """Read `q`: a scalar, one per target, targets × modalities, or a dictionary by modality.

    A whole region counts as one target.
    """
    per = field.target_set.per_target
    targets = 1 if per is None else per[1]
    shape = (targets, len(field.modalities))

    if isinstance(q, Mapping):
        _check_modalities(field, q)
        columns = [
            checks.whole_numbers(f"q[{name!r}]", q.get(name, 0), per=per)
            for name in field.modalities
        ]
        xp = namespace(columns)
        return xp.stack([xp.broadcast_to(column, (targets,)) for column in columns], -1)

    array = checks.as_floats("q", q)
    if array.shape == shape:
        return whole_matrix("q", array)
    column = checks.whole_numbers("q", array, per=per)
    return namespace(column).broadcast_to(column[..., None], shape)


def greatest_demand(q: Int[AnyArray, "targets modalities"]) -> int:
    """The most sensors that any target needs. A traced `q` may be anything."""
    if is_traced(q):
        return checks.MOST
    return int(np.max(q, initial=0))


def _check_modalities(field: Field, q: Mapping[str, Numbers]) -> None:
    for name in q:
        if name not in field.modalities:
            known = ", ".join(repr(modality) for modality in field.modalities if modality)
            raise checks.argument_error(
                "q", f"names the modality {name!r}; the sensors have {known or 'none by name'}."
            )


def existing_counts(field: Field, value: Numbers | None) -> Int[AnyArray, "sites types"] | None:
    """Read `existing`: counts by site and type, or sites that hold a sensor of the first type."""
    marks = site_marks(field, "existing", value)
    if marks is None:
        return None
    if marks.ndim == 2:
        return whole_matrix("existing", marks)
    if len(field.sensors) > 1 and field.sensors[1].direction:
        raise ValueError(
            "existing lists sites, but a camera has a direction too: give counts of shape "
            f"{np.shape(field.costs)}, with a column for each direction."
        )
    is_first_type = np.arange(len(field.sensors)) == 0
    return (marks[:, None] & is_first_type[None, :]).astype(np.int32)


def whole_matrix(name: str, value: Numbers, *, infinite: bool = False) -> Int[AnyArray, "..."]:
    """Read whole numbers of any shape. If they may be `infinite`, infinity becomes `MOST`."""
    array = checks.as_floats(name, value)
    if not is_traced(array):
        is_whole = (array >= 0) & (array == np.floor(array))
        if not infinite:
            is_whole &= np.isfinite(array)
        checks.refuse(name, array, ~is_whole, "give a whole number, 0 or more")
    flat = checks.whole_numbers(name, array.reshape(-1), per=("", array.size), infinite=True)
    return flat.reshape(array.shape)


def regular_array(name: str, value: Numbers) -> Shaped[AnyArray, "..."]:
    """Read an array, a nested list or a set, and keep its dtype."""
    if is_traced(value):
        return jnp.asarray(value)
    if isinstance(value, set | frozenset):
        value = sorted(value)
    try:
        return np.array(value)
    except ValueError as error:
        raise checks.argument_error(name, f"is not a regular array: {error}") from None


def site_marks(
    field: Field, name: str, value: Numbers | None
) -> Shaped[AnyArray, " sites *types"] | None:
    """Read sites as a mask, or keep a matrix of sites × types. No sites give `None`."""
    if value is None:
        return None
    array = regular_array(name, value)
    sites = field.n_sites
    if not array.size and (array.dtype != bool or not sites):
        return None

    is_matrix = array.shape == (sites, len(field.sensors)) and array.dtype.kind in "biu"
    is_mask = array.shape == (sites,) and array.dtype == bool
    if is_matrix or is_mask:
        return array
    if array.ndim > 1 or not jnp.issubdtype(array.dtype, jnp.integer):
        raise checks.argument_error(
            name,
            f"has shape {array.shape} and dtype {array.dtype}: give integer site indices, "
            f"or a boolean mask of shape ({sites},).",
        )

    if is_traced(array):  # indices out of range are padding
        return jnp.zeros(sites, bool).at[array].set(True, mode="drop", wrap_negative_indices=False)
    _check_indices(field, name, array)
    return np.isin(np.arange(sites), array)


def site_pairs(field: Field, name: str, value: Numbers) -> Int[AnyArray, "pairs 2"]:
    """Read a list of pairs of site indices."""
    pairs = regular_array(name, value)
    if not pairs.size:
        return np.zeros((0, 2), int)
    if pairs.ndim != 2 or pairs.shape[1] != 2 or not jnp.issubdtype(pairs.dtype, jnp.integer):
        raise checks.argument_error(
            name,
            f"has shape {pairs.shape} and dtype {pairs.dtype}: give pairs of site "
            "indices, such as [(0, 3), (1, 2)].",
        )
    if not is_traced(pairs):
        _check_indices(field, name, pairs)
    return pairs


def _check_indices(field: Field, name: str, indices: Int[AnyArray, "..."]) -> None:
    outside = (indices < 0) | (indices >= field.n_sites)
    checks.refuse(name, indices, outside, f"there are {field.n_sites} sites, numbered from 0")
