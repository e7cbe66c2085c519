"""Solving under `shard_map`, and in a `jit` whose arguments are sharded."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
from jax import lax
from jax.custom_batching import custom_vmap
from jax.sharding import AbstractMesh
from jax.sharding import PartitionSpec as P
from jaxtyping import Array, PyTree

from sensorjax.core.arrays import T, is_traced


def on_one_device(function: Callable[..., T]) -> Callable[..., T]:
    """`function`, for work on one instance that a single device does from start to end.

    On a mesh, a value's type says how it is sharded, or along which axes it varies. A loop whose
    carry starts as a constant and then meets the input fails those checks, as do some scatters. So
    there the function runs in a `shard_map` of its own that checks nothing. Under `vmap`, each
    device takes its own lanes, and waits for no other.
    """

    @functools.wraps(function)
    def call(*args: PyTree) -> T:
        if not is_traced(args):
            return function(*args)
        (traced, fixed) = eqx.partition(args, is_traced)
        others = []
        leaves, structure = jax.tree.flatten(traced)
        varying = {axis for leaf in leaves for axis in jax.typeof(leaf).manual_axis_type.varying}
        if not varying and _explicit_mesh(leaves) is None:
            return function(*args)

        def flat(*leaves: Array) -> PyTree:
            results = function(*eqx.combine(structure.unflatten(leaves), fixed))
            arrays, rest = eqx.partition(results, eqx.is_array)
            others.append(rest)
            return arrays

        arrays = _unchecked(flat, *leaves)
        if varying:
            arrays = lax.pcast(arrays, tuple(sorted(varying, key=str)), to="varying")
        return eqx.combine(arrays, others[0])

    return call


def _explicit_mesh(leaves: Sequence[Array]) -> AbstractMesh | None:
    meshes = (jax.typeof(leaf).sharding.mesh for leaf in leaves)
    return next((mesh for mesh in meshes if mesh.explicit_axes), None)


def _unchecked(function: Callable[..., PyTree], *leaves: Array) -> PyTree:
    if (mesh := _explicit_mesh(leaves)) is None:
        return jax.shard_map(function, in_specs=P(), out_specs=P(), check_vma=False)(*leaves)

    def mapped(body: Callable[..., PyTree], specs: list[P], result: P, *leaves: Array) -> PyTree:
        placed = jax.reshard(list(leaves), [jax.NamedSharding(mesh, spec) for spec in specs])
        options: Any = {"in_specs": tuple(specs), "out_specs": result, "check_vma": False}
        return jax.shard_map(body, mesh=mesh, **options)(*placed)

    whole = custom_vmap(functools.partial(mapped, function, [P()] * len(leaves), P()))

    @whole.def_vmap
    def by_lane(_: int, batched: list[bool], *leaves: Array) -> tuple[PyTree, PyTree]:
        lanes = jax.vmap(function, in_axes=tuple(0 if b else None for b in batched))
        axes = (jax.typeof(x).sharding.spec[0] for x, b in zip(leaves, batched, strict=True) if b)
        if (axis := next(filter(None, axes), None)) is None:
            results = _unchecked(lanes, *leaves)
        else:
            results = mapped(lanes, [P(axis) if b else P() for b in batched], P(axis), *leaves)
        return results, jax.tree.map(lambda _: True, results)

    return whole(*leaves)
