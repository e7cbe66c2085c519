"""Refusing a gradient that JAX would give as 0, because a comparison or the host stands between."""

import functools
from collections.abc import Sequence
from typing import Any, NoReturn, cast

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


def refusing_gradients(value: T, refusals: Sequence[Refusal], *, is_by_product: bool = False) -> T:
    """Return an array as it is, except that its gradient in some quantities is an error.

    In reverse mode, the error comes only if that gradient is used. So the value may still be an
    auxiliary output, or go through `stop_gradient`.

    Args:
        is_by_product: Whether the caller may not have asked for the value. Forward mode works out
            a tangent before it is known to be used, so that of a by-product is NaN, and no error.
    """
    refusals = [(message, array) for message, array in refusals if _may_vary(array)]
    if not refusals:
        return value
    messages, quantities = zip(*refusals, strict=True)
    return cast("T", _guarded(messages, is_by_product, jnp.asarray(value), *quantities))


def refuse_gradient(array: T, message: str) -> T:
    """Return an array as it is, unless it is being differentiated.

    This is for one that is about to become whole numbers, which could carry no later refusal.
    """
    return _constant(message, array) if _may_vary(array) else array


def _may_vary(array: Any) -> bool:
    return is_traced(array) and jnp.issubdtype(array.dtype, jnp.floating)


def _refuse(*_: object, message: str, **__: object) -> NoReturn:
    raise ValueError(message)


def _push_forward(tangent: Array, *, message: str, is_by_product: bool) -> Array:
    if not is_by_product:
        _refuse(message=message)
    return jnp.full_like(tangent, jnp.nan)


# A linear operation on a tangent, which can be traced, but gives no number. JAX drops it
# with the rest of a derivative that nobody uses. A `custom_vjp` would do that in reverse mode only.
_missing_slope = Primitive("missing_slope")
_missing_slope.def_abstract_eval(lambda tangent, **_: tangent)
_missing_slope.def_impl(_push_forward)
mlir.register_lowering(_missing_slope, mlir.lower_fun(_push_forward, multiple_results=False))
ad.deflinear2(_missing_slope, _refuse)
batching.defvectorized(_missing_slope)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _guarded(
    messages: tuple[str, ...], is_by_product: bool, value: Array, *quantities: Array
) -> Array:
    return value


@functools.partial(_guarded.defjvp, symbolic_zeros=True)
def _guarded_slope(
    messages: tuple[str, ...], is_by_product: bool, primals: Sequence[Any], tangents: Sequence[Any]
) -> tuple[Any, Any]:
    value = _guarded(messages, is_by_product, *primals)
    own_slope, *changes = tangents
    for message, change in zip(messages, changes, strict=True):
        if not isinstance(change, SymbolicZero):
            total = change.sum().astype(value.dtype)
            missing = _missing_slope.bind(total, message=message, is_by_product=is_by_product)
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
