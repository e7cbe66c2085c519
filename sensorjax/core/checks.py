"""Argument checks. Shapes are always checked, and values whenever they are concrete."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from sensorjax.core.arrays import AnyArray, Condition, Numbers, is_traced

MOST = 2**30
"""Stands for "no limit" among whole numbers, with room to add and subtract in int32."""
_GREATEST = 1e250


def as_floats(name: str, value: Numbers) -> Float[AnyArray, "..."]:
    """A private float64 copy of concrete input, or traced input in a floating dtype."""
    if is_traced(value):
        array = jnp.asarray(value)
        return array if jnp.issubdtype(array.dtype, jnp.floating) else array.astype(float)
    try:
        if value is None or isinstance(value, str | bytes) or np.iscomplexobj(value):
            raise TypeError(f"got {value!r:.40}")
        return np.array(value, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be a number or an array of numbers: {error}") from None


def refuse(name: str, array: AnyArray, bad: Condition, fix: str) -> None:
    """Raise for the first element of a concrete `array` that is `bad`."""
    if np.any(bad):
        place = tuple(int(i) for i in np.argwhere(bad)[0])
        index = f"[{', '.join(map(str, place))}]" if place else ""
        value = "NaN" if np.isnan(array[place]) else f"{array[place]:g}"
        raise ValueError(f"{name}{index} is {value}: {fix}.")


def amounts(
    name: str, value: Numbers, *, per: tuple[str, int] | None = None, infinite: bool = False
) -> Float[AnyArray, "..."]:
    """A non-negative scalar or, given `per=("site", 50)`, optionally one for each site."""
    array = as_floats(name, value)
    if array.ndim and (per is None or array.shape != (per[1],)):
        wanted = f" or one per {per[0]}, shape ({per[1]},)" if per else ""
        raise ValueError(f"{name} has shape {array.shape}: give a single number{wanted}.")
    if not is_traced(array):
        refuse(name, array, np.isnan(array), "fill in the missing number")
        refuse(name, array, array < 0, "it cannot be negative, so give 0 or more")
        if not infinite:
            refuse(name, array, np.isinf(array), "give a finite number")
            refuse(name, array, array > _GREATEST, "sums would overflow, so use a larger unit")
    return array


def whole_numbers(
    name: str, value: Numbers, *, per: tuple[str, int] | None = None, infinite: bool = False
) -> Int[AnyArray, "..."]:
    """Like `amounts`, for counts. Infinity becomes `MOST`."""
    array = amounts(name, value, per=per, infinite=infinite)
    if is_traced(array):
        return jnp.minimum(jnp.ceil(array), MOST).astype(jnp.int32)
    refuse(name, array, array != np.floor(array), "give a whole number")
    return np.asarray(np.minimum(array, MOST), np.int32)


def count(name: str, value: Numbers, *, least: int = 0, most: int = MOST) -> int:
    """A concrete whole number that sets a shape or a number of steps."""
    if is_traced(value):
        raise ValueError(f"{name} sets a shape, so it cannot be traced: pass a Python integer.")
    number = int(whole_numbers(name, value))
    if number < least:
        raise ValueError(f"{name} is {number}: give {least} or more.")
    if number > most:
        raise ValueError(f"{name} is {number:,}: give at most {most:,}.")
    return number


def one_of(name: str, value: object, choices: tuple[str, ...]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} is {value!r}: choose from {', '.join(map(repr, choices))}.")
    return value


def is_constant(value: object, constant: float) -> bool:
    """Whether `value` is concrete and equals `constant` throughout, so kernels may skip it."""
    return not is_traced(value) and bool(np.all(np.asarray(value) == constant))
