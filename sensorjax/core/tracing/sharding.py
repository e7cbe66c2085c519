"""Solving under `shard_map`, and in a `jit` whose arguments are sharded."""

import functools
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import equinox as eqx
import jax
from jax import lax
from jax.custom_batching import custom_vmap
from jax.sharding import AbstractMesh, PartitionSpec
from jaxtyping import Array, PyTree

from sensorjax.core.arrays import T, is_traced

_REPLICATED = PartitionSpec()
"""The sharding of an array that every device holds whole."""


def on_one_device(function: Callable[..., T]) -> Callable[..., T]:
    """Mark `function` as work on one instance, which a single device does from start to end.

    On a mesh, a value's type says how it is sharded, or along which axes it varies. A loop whose
    carry starts as a constant and then meets the input fails those checks, as do some scatters. So
    there the function runs in a `shard_map` of its own that checks nothing. Under `vmap`, each
    device takes its own lanes, and waits for no other.
    """

    @functools.wraps(function)
    def call(*args: PyTree) -> T:
        if not is_traced(args):
            return function(*args)

        traced, concrete = eqx.partition(args, is_traced)
        leaves, structure = jax.tree.flatten(traced)
        varying_axes = _varying_axes(leaves)
        if not varying_axes and _explicit_mesh(leaves) is None:
            return function(*args)

        # `shard_map` returns only arrays, so the rest of the result goes around it.
        other_results = []

        def flat(*leaves: Array) -> PyTree:
            results = function(*eqx.combine(structure.unflatten(leaves), concrete))
            arrays, others = eqx.partition(results, eqx.is_array)
            other_results.append(others)
            return arrays

        arrays = _call_unchecked(flat, leaves)
        if varying_axes:
            arrays = lax.pcast(arrays, varying_axes, to="varying")
        return eqx.combine(arrays, other_results[0])

    return call


def vmap_axes(mapped: Sequence[bool]) -> tuple[int | None, ...]:
    """Return the `in_axes` with which `jax.vmap` maps the first axis of each `mapped` argument."""
    return tuple(0 if is_mapped else None for is_mapped in mapped)


def _varying_axes(leaves: Sequence[Array]) -> tuple[Hashable, ...]:
    """Return the axes of a surrounding `shard_map` along which any of the `leaves` varies."""
    axes = set()
    for leaf in leaves:
        axes.update(jax.typeof(leaf).manual_axis_type.varying)
    return tuple(sorted(axes, key=str))


def _explicit_mesh(leaves: Sequence[Array]) -> AbstractMesh | None:
    """Return the mesh with explicit axes that the `leaves` lie on, if there is one."""
    for leaf in leaves:
        mesh = jax.typeof(leaf).sharding.mesh
        if mesh.explicit_axes:
            return mesh
    return None


def _lane_axis(leaves: Sequence[Array], mapped: Sequence[bool]) -> Hashable | None:
    """Return the mesh axis over which the lanes of a `vmap` are sharded, if they are."""
    for leaf, is_mapped in zip(leaves, mapped, strict=True):
        if is_mapped:
            axis = jax.typeof(leaf).sharding.spec[0]
            if axis:
                return axis
    return None


def _call_unchecked(function: Callable[..., PyTree], leaves: Sequence[Array]) -> PyTree:
    """Call `function(*leaves)` in a `shard_map` that does not check how its values vary."""
    mesh = _explicit_mesh(leaves)
    if mesh is None:
        unchecked = jax.shard_map(
            function, in_specs=_REPLICATED, out_specs=_REPLICATED, check_vma=False
        )
        return unchecked(*leaves)

    @custom_vmap
    def call(*leaves: Array) -> PyTree:
        in_specs = [_REPLICATED for _ in leaves]
        return _call_on_mesh(function, leaves, mesh, in_specs, _REPLICATED)

    @call.def_vmap
    def call_for_lanes(_: int, mapped: list[bool], *leaves: Array) -> tuple[PyTree, PyTree]:
        over_lanes = jax.vmap(function, in_axes=vmap_axes(mapped))
        axis = _lane_axis(leaves, mapped)
        if axis is None:
            results = _call_unchecked(over_lanes, leaves)
        else:
            by_lane = PartitionSpec(axis)
            in_specs = [by_lane if is_mapped else _REPLICATED for is_mapped in mapped]
            results = _call_on_mesh(over_lanes, leaves, mesh, in_specs, by_lane)

        all_mapped = jax.tree.map(lambda _: True, results)
        return results, all_mapped

    return call(*leaves)


def _call_on_mesh(
    function: Callable[..., PyTree],
    leaves: Sequence[Array],
    mesh: AbstractMesh,
    in_specs: Sequence[PartitionSpec],
    out_spec: PartitionSpec,
) -> PyTree:
    """Shard the `leaves` as `in_specs` say, and have each device call `function` on its part."""
    shardings = [jax.NamedSharding(mesh, spec) for spec in in_specs]
    placed = jax.reshard(list(leaves), shardings)
    unchecked: Any = jax.shard_map(
        function, mesh=mesh, in_specs=tuple(in_specs), out_specs=out_spec, check_vma=False
    )
    return unchecked(*placed)
