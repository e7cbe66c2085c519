"""Argument checks. Shapes are always checked, and values whenever they are concrete.

Each check takes the argument's name first, so that its message can say which one is at fault.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from sensorjax.core.arrays import AnyArray, Condition, Numbers, is_traced
from sensorjax.core.tracing.gradients import HOLD_FIXED, refuse_gradient
from sensorjax.core.vocabulary import Message

MOST = 2**30
"""The whole number that stands for "no limit". It leaves room to add and subtract in int32."""

_GREATEST_AMOUNT = 1e250
"""Sums and products of greater numbers could overflow float64."""


def argument_error(name: str, complaint: str) -> ValueError:
    """An error that starts with an argument's name, which the command line shows as its flag."""
    return ValueError(Message(lambda words: f"{words.argument(name)} {complaint}"))


def as_floats(name: str, value: Numbers) -> Float[AnyArray, "..."]:
    """Return a private float64 copy of concrete input, or traced input in a floating dtype."""
    if is_traced(value):
        array = jnp.asarray(value)
        if jnp.issubdtype(array.dtype, jnp.floating):
            return array
        return array.astype(float)

    try:
        # NumPy would convert these, to something that the user did not mean.
        if value is None or isinstance(value, str | bytes) or np.iscomplexobj(value):
            raise TypeError(f"got {value!r:.40}")
        return np.array(value, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise argument_error(name, f"must be a number or an array of numbers: {error}") from None


def refuse(name: str, array: AnyArray, bad: Condition, fix: str) -> None:
    """Raise a `ValueError` for the first element of a concrete `array` that is `bad`."""
    if not np.any(bad):
        return

    place = np.argwhere(bad)[0].tolist()
    if place:
        name = f"{name}{place}"

    value = array[tuple(place)]
    shown = "NaN" if np.isnan(value) else f"{value:g}"
    raise argument_error(name, f"is {shown}: {fix}.")


def amounts(
    name: str, value: Numbers, *, per: tuple[str, int] | None = None, infinite: bool = False
) -> Float[AnyArray, "..."]:
    """Check that `value` is a number that is not negative, and return it as a float array.

    Args:
        per: With `("site", 50)`, it may also be one such number for each of 50 sites.
        infinite: Whether infinity is allowed.
    """
    array = as_floats(name, value)
    if array.ndim:
        _check_one_each(name, array.shape, per)
    if is_traced(array):
        return array

    refuse(name, array, np.isnan(array), "fill in the missing number")
    refuse(name, array, array < 0, "it cannot be negative, so give 0 or more")
    if not infinite:
        refuse(name, array, np.isinf(array), "give a finite number")
        refuse(name, array, array > _GREATEST_AMOUNT, "sums would overflow, so use a larger unit")
    return array


def _check_one_each(name: str, shape: tuple[int, ...], per: tuple[str, int] | None) -> None:
    """Refuse an array, unless it has one number for each of the things that `per` counts."""
    fix = "give a single number"
    if per is not None:
        noun, length = per
        if shape == (length,):
            return
        fix += f" or one per {noun}, shape ({length},)"
    raise argument_error(name, f"has shape {shape}: {fix}.")


def whole_numbers(
    name: str, value: Numbers, *, per: tuple[str, int] | None = None, infinite: bool = False
) -> Int[AnyArray, "..."]:
    """Check `amounts` that must be whole, and return them in int32. Infinity becomes `MOST`."""
    array = amounts(name, value, per=per, infinite=infinite)
    if is_traced(array):
        array = refuse_gradient(array, f"{name} is a whole number, with no gradient. {HOLD_FIXED}")
        return jnp.minimum(jnp.ceil(array), MOST).astype(jnp.int32)

    refuse(name, array, array != np.floor(array), "give a whole number")
    return np.asarray(np.minimum(array, MOST), np.int32)


def count(name: str, value: Numbers, *, least: int = 0, most: int = MOST) -> int:
    """Check a whole number that sets a shape or a number of steps, and so must be concrete."""
    if is_traced(value):
        raise ValueError(f"{name} sets a shape, so it cannot be traced: pass a Python integer.")

    number = int(whole_numbers(name, value))
    if number < least:
        raise argument_error(name, f"is {number}: give {least} or more.")
    if number > most:
        raise argument_error(name, f"is {number:,}: give at most {most:,}.")
    return number


def one_of(name: str, value: object, choices: tuple[str, ...]) -> str:
    """Check that `value` is among the `choices`, and return it."""
    if isinstance(value, str) and value in choices:
        return value

    listed = ", ".join(repr(choice) for choice in choices)
    raise argument_error(name, f"is {value!r}: choose from {listed}.")


def is_constant(value: object, constant: float) -> bool:
    """Whether `value` is concrete and equals `constant` throughout, so kernels may skip it."""
    if is_traced(value):
        return False
    return bool(np.all(np.asarray(value) == constant))
