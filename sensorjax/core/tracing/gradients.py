"""Refusing a gradient that JAX would give as 0, because a comparison or the host stands between."""

import functools
from collections.abc import Sequence
from typing import Any, NoReturn

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array

from sensorjax.core.arrays import T, is_traced

Refusal = tuple[str, Any]
"""An error's message, and the array in which a gradient would raise it."""

HOLD_FIXED = "To hold it fixed, pass it through jax.lax.stop_gradient."


def refusing_gradients(value: T, refusals: Sequence[Refusal]) -> T:
    """Return an array as it is, except that its gradient in some quantities is an error.

    The error comes only if that gradient is used. So the value may still be an auxiliary output,
    or go through `stop_gradient`.
    """
    refusals = [(message, array) for message, array in refusals if _may_vary(array)]
    if not refusals:
        return value
    messages, quantities = zip(*refusals, strict=True)
    return _guarded(messages, jnp.asarray(value), *quantities)  # pyright: ignore[reportReturnType]


def refuse_gradient(array: T, message: str) -> T:
    """Return an array as it is, unless it is being differentiated.

    This is for one that is about to become whole numbers, which could carry no later refusal.
    """
    return _constant(message, array) if _may_vary(array) else array


def _may_vary(array: Any) -> bool:
    return is_traced(array) and jnp.issubdtype(array.dtype, jnp.floating)


def _refuse(*_: object, message: str) -> NoReturn:
    raise ValueError(message)


# A linear operation on a tangent, which can be traced, but neither run nor transposed. JAX drops it
# with the rest of a derivative that nobody uses. A `custom_vjp` would do that in reverse mode only.
_missing_slope = Primitive("missing_slope")
_missing_slope.def_abstract_eval(lambda tangent, message: tangent)
_missing_slope.def_impl(_refuse)
mlir.register_lowering(_missing_slope, _refuse)
ad.deflinear2(_missing_slope, _refuse)
batching.defvectorized(_missing_slope)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _guarded(messages: tuple[str, ...], value: Array, *quantities: Array) -> Array:
    return value


@functools.partial(_guarded.defjvp, symbolic_zeros=True)
def _guarded_slope(
    messages: tuple[str, ...], primals: Sequence[Any], tangents: Sequence[Any]
) -> tuple[Any, Any]:
    value = _guarded(messages, *primals)
    own_slope, *changes = tangents
    for message, change in zip(messages, changes, strict=True):
        if not isinstance(change, SymbolicZero):
            missing = _missing_slope.bind(change.sum().astype(value.dtype), message=message)
            return value, jnp.broadcast_to(missing, value.shape)
    return value, own_slope


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _constant(message: str, array: Any) -> Any:
    return array


@functools.partial(_constant.defjvp, symbolic_zeros=True)
def _constant_slope(
    message: str, primals: Sequence[Any], tangents: Sequence[Any]
) -> tuple[Any, Any]:
    if not isinstance(tangents[0], SymbolicZero):
        _refuse(message=message)
    return primals[0], tangents[0]
