"""Calling NumPy code from under `jit` and `vmap`."""

import math
from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, PyTree

from sensorjax.core.arrays import AnyArray, T, is_traced
from sensorjax.core.threads import in_parallel


def call_on_lanes(function: Callable[..., PyTree], results: PyTree, *args: PyTree) -> PyTree:
    """`function(*args)`, called once for all lanes of any `vmap`s around it.

    Every array that it gets or gives has a first axis of lanes, and it gets floats as float64.
    `results` is a tree of `ShapeDtypeStruct`s for one lane. No gradient passes through.
    """
    traced, concrete = eqx.partition(args, is_traced)
    concrete = jax.tree.map(np.asarray, concrete)
    leaves, tree = jax.tree.flatten(lax.stop_gradient(traced))
    specs = [jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in leaves]
    wanted, structure = jax.tree.flatten(results)

    def call(*words: Array) -> list[AnyArray]:
        arrays = [_from_words(np.asarray(w), s.dtype) for w, s in zip(words, specs, strict=True)]
        axes = arrays[0].ndim - specs[0].ndim if arrays else 0
        batch = np.broadcast_shapes(*(array.shape[:axes] for array in arrays))

        def by_lane(array: AnyArray, leading: int) -> np.ndarray:
            array = np.asarray(array, float if array.dtype.kind == "f" else None)
            shape = array.shape[leading:]
            return np.broadcast_to(array, batch + shape).reshape(math.prod(batch), *shape)

        arrays = [by_lane(array, axes) for array in arrays]
        lanes = np.arange(math.prod(batch)).clip(max=(count := _without_padding(arrays)) - 1)
        given = eqx.combine(
            jax.tree.unflatten(tree, [array[:count] for array in arrays]),
            jax.tree.map(lambda array: by_lane(array, 0)[:count], concrete),
        )
        found = [[]] * len(wanted)
        if len(lanes):
            found = [np.asarray(array)[lanes] for array in jax.tree.leaves(function(*given))]
        return [
            _to_words(np.asarray(array, spec.dtype).reshape(batch + spec.shape))
            for array, spec in zip(found, wanted, strict=True)
        ]

    shapes = [
        jax.ShapeDtypeStruct((*s.shape, 2), np.uint32) if s.dtype.itemsize == 8 else s
        for s in wanted
    ]
    words = jax.pure_callback(call, shapes, *map(_to_words, leaves), vmap_method="expand_dims")
    return structure.unflatten(
        [_from_words(w, s.dtype) for w, s in zip(words, wanted, strict=True)]
    )


def call_on_host(function: Callable[..., PyTree], results: PyTree, *args: PyTree) -> PyTree:
    """As `call_on_lanes`, for a `function` that takes one lane at a time. A short batch is one
    call, so its lanes are spread over the cores here."""

    def each(*args: PyTree) -> PyTree:
        lanes = range(len(jax.tree.leaves(args)[0]))
        found = in_parallel(lambda lane: function(*lane_of(args, lane)), lanes)
        return jax.tree.map(lambda *parts: np.stack(parts), *found)

    return call_on_lanes(each, results, *args)


def lane_of(tree: T, lane: int) -> T:
    return jax.tree.map(lambda array: np.asarray(array[lane]), tree)


def _without_padding(arrays: list[np.ndarray]) -> int:
    """How many lanes need solving: `batched` fills up a short block with copies of its last."""
    same = np.ones(len(arrays[0]) if arrays else 1, bool)
    for array in arrays:
        same &= (array == array[-1:]).all(tuple(range(1, array.ndim)))
    return min(np.flatnonzero(~same).max(initial=-1).item() + 2, len(same))


# A callback may run on another thread, where x64 may be off, so wide numbers travel as two words.
def _to_words(array: AnyArray) -> AnyArray:
    if array.dtype.itemsize != 8:
        return array
    if isinstance(array, np.ndarray):
        return array[..., None].copy().view(np.uint32)
    return lax.bitcast_convert_type(array, jnp.uint32)


def _from_words(words: AnyArray, dtype: np.dtype) -> AnyArray:
    if dtype.itemsize != 8:
        return words
    if isinstance(words, np.ndarray):
        return np.ascontiguousarray(words).view(dtype)[..., 0]
    return lax.bitcast_convert_type(words, dtype)
