"""Reading a placement problem's arguments into arrays of one shape each."""

from collections.abc import Mapping

import jax.numpy as jnp
import numpy as np
from jaxtyping import Int

from sensorjax.core import checks
from sensorjax.core.arrays import AnyArray, Numbers, is_traced, namespace
from sensorjax.geometry.field import Field


def demand(field: Field, q: Numbers | Mapping[str, Numbers]) -> Int[AnyArray, "targets modalities"]:
    """From a scalar, one per target, targets × modalities, or a dictionary by modality. A whole
    region counts as one target."""
    rows = field.n_targets if field.target_set.is_listed else 1
    shape = (rows, len(field.modalities))
    per = ("target", rows) if field.target_set.is_listed else None
    if isinstance(q, Mapping):
        for name in q:
            if name not in field.modalities:
                known = ", ".join(map(repr, filter(None, field.modalities))) or "none by name"
                raise ValueError(f"q names the modality {name!r}; the sensors have {known}.")
        columns = [
            checks.whole_numbers(f"q[{m!r}]", q.get(m, 0), per=per) for m in field.modalities
        ]
        xp = namespace(columns)
        return xp.stack([xp.broadcast_to(column, shape[:1]) for column in columns], -1)
    array = checks.as_floats("q", q)
    if array.shape == shape:
        return whole_matrix("q", array)
    column = checks.whole_numbers("q", array, per=per)
    return namespace(column).broadcast_to(column[..., None], shape)


def existing_counts(field: Field, value: Numbers | None) -> Int[AnyArray, "sites types"] | None:
    """From site indices or a mask, which mean the first type, or from counts by site and type."""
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
    return (marks[:, None] & (np.arange(len(field.sensors)) == 0)[None, :]).astype(np.int32)


def whole_matrix(name: str, array: Numbers, *, infinite: bool = False) -> Int[AnyArray, "..."]:
    array = checks.as_floats(name, array)
    if not is_traced(array):
        bad = ~(array >= 0) | (array != np.floor(array)) | (np.isinf(array) & (not infinite))
        checks.refuse(name, array, bad, "give a whole number, 0 or more")
    flat = checks.whole_numbers(name, array.reshape(-1), per=("", array.size), infinite=True)
    return flat.reshape(array.shape)


def regular_array(name: str, value: Numbers) -> AnyArray:
    if is_traced(value):
        return jnp.asarray(value)
    try:
        return np.array(sorted(value) if isinstance(value, set | frozenset) else value)
    except ValueError as error:
        raise ValueError(f"{name} is not a regular array: {error}") from None


def site_marks(field: Field, name: str, value: Numbers | None) -> AnyArray | None:
    """A mask over sites, or the user's sites × types matrix."""
    if value is None:
        return None
    array = regular_array(name, value)
    sites = field.n_sites
    if not array.size and (array.dtype != bool or not sites):
        return None
    if array.ndim == 2 and array.shape == (sites, len(field.sensors)) and array.dtype.kind in "biu":
        return array
    if name == "forbidden" and array.shape == (sites, field.type_of[-1] + 1):
        return site_marks(field, name, array[:, field.type_of])
    if array.dtype == bool and array.shape == (sites,):
        return array
    if array.ndim > 1 or not jnp.issubdtype(array.dtype, jnp.integer):
        raise ValueError(
            f"{name} has shape {array.shape} and dtype {array.dtype}: give integer site indices, "
            f"or a boolean mask of shape ({sites},)."
        )
    if is_traced(array):  # indices out of range are padding
        return jnp.zeros(sites, bool).at[array].set(True, mode="drop", wrap_negative_indices=False)
    check_indices(field, name, array)
    return np.isin(np.arange(sites), array)


def site_pairs(field: Field, name: str, value: Numbers) -> Int[AnyArray, "pairs 2"]:
    pairs = regular_array(name, value)
    if not pairs.size:
        return np.zeros((0, 2), int)
    if pairs.ndim != 2 or pairs.shape[1] != 2 or not jnp.issubdtype(pairs.dtype, jnp.integer):
        raise ValueError(
            f"{name} has shape {pairs.shape} and dtype {pairs.dtype}: give pairs of site "
            "indices, such as [(0, 3), (1, 2)]."
        )
    if not is_traced(pairs):
        check_indices(field, name, pairs)
    return pairs


def check_indices(field: Field, name: str, indices: AnyArray) -> None:
    outside = (indices < 0) | (indices >= field.n_sites)
    fix = f"there are {field.n_sites} sites, numbered from 0"
    checks.refuse(name, indices, outside, fix)
