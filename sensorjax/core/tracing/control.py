"""JAX's loops, for code that may run under `shard_map`.

There, a value's type says along which mesh axes it varies, and a loop's carry must keep its type.
A carry that starts as a constant and then meets the input does not, so these cast it first.
"""

from collections.abc import Callable
from typing import Any

import jax
from jax import lax
from jaxtyping import PyTree

from sensorjax.core.arrays import Scalar, T


def while_loop(condition: Callable[[T], Any], body: Callable[[T], T], carry: T) -> T:
    if not (axes := _varying(lambda c: (c, condition(c), body(c)), carry)):
        return lax.while_loop(condition, body, carry)
    return lax.while_loop(condition, lambda c: _cast(body(c), axes), _cast(carry, axes))


def fori_loop(start: Scalar, stop: Scalar, body: Callable[[Any, T], T], carry: T) -> T:
    if not (axes := _varying(lambda i, c: (c, stop, body(i, c)), start, carry)):
        return lax.fori_loop(start, stop, body, carry)
    if _axes_of(stop):
        start, stop = _cast((start, stop), axes)
    return lax.fori_loop(start, stop, lambda i, c: _cast(body(i, c), axes), _cast(carry, axes))


def scan(step: Callable[[T, Any], tuple[T, Any]], carry: T, xs: PyTree) -> tuple[T, Any]:
    def once(carry: T, xs: PyTree) -> object:
        return carry, step(carry, jax.tree.map(lambda x: x.sum(0, dtype=x.dtype), xs))

    if not (axes := _varying(once, carry, xs)):
        return lax.scan(step, carry, xs)

    def cast_step(carry: T, x: PyTree) -> tuple[T, Any]:
        carry, y = step(carry, x)
        return _cast(carry, axes), y

    return lax.scan(cast_step, _cast(carry, axes), xs)


def varying_as(tree: T, *others: PyTree) -> T:
    """`tree`, typed as varying wherever any of `others` does."""
    return _cast(tree, _axes_of(others))


def _varying(function: Callable[..., object], *args: PyTree) -> frozenset[object]:
    """The mesh axes along which any result of `function(*args)` varies."""
    if not jax.sharding.get_abstract_mesh().manual_axes:
        return frozenset()
    results = jax.make_jaxpr(function)(*args).out_avals
    return frozenset().union(*(result.manual_axis_type.varying for result in results))  # pyright: ignore


def _axes_of(tree: PyTree) -> frozenset[object]:
    return frozenset().union(
        *(jax.typeof(leaf).manual_axis_type.varying for leaf in jax.tree.leaves(tree))
    )


def _cast(tree: T, axes: frozenset[object]) -> T:
    def cast(leaf: Any) -> object:
        missing = sorted(axes - _axes_of(leaf), key=str)
        return lax.pcast(leaf, tuple(missing), to="varying") if missing else leaf

    return jax.tree.map(cast, tree) if axes else tree
