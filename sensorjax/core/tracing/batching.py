"""`vmap`, tuned: compiled once, cut to fit the cache or the device, and spread over all cores."""

import functools
import warnings
from collections.abc import Callable, Sequence

import jax
import numpy as np
from jaxtyping import Array, PyTree

from sensorjax.core import checks
from sensorjax.core.arrays import AnyArray, is_traced
from sensorjax.core.tracing.chunks import ChunkedProgram, Device, is_key

_BLUR = 1e-5  # rounding error, as a share of an instance's width, at which narrowing warns


def batched(
    function: Callable[..., PyTree],
    *,
    in_axes: int | tuple[int | None, ...] | None = 0,
    chunk_size: int | None = None,
) -> Callable[..., PyTree]:
    """Map `function` over the first axis of its arguments, as `jax.vmap` does, on every core or
    device. Under `jax.default_device`, it keeps to devices of that kind.

    Args:
        function: Any function that JAX can trace.
        in_axes: 0, or a tuple with 0 for each mapped argument and `None` for each shared one.
            Scalars are always shared.
        chunk_size: How many instances run in step. It changes speed and memory, never an answer.

    Returns:
        The mapped function. It takes any batch length without compiling again, and gives NumPy
        arrays.

    Example:
        >>> def sensors(key):
        ...     field = sj.Field.random(key, sites=20, targets=10, radius=200.0)
        ...     return sj.solve(sj.MinCost(field), sj.Greedy()).objective
        >>> sj.batched(sensors)(jax.random.split(jax.random.key(0), 3)).tolist()
        [1.0, 1.0, 1.0]
    """
    axes = in_axes if isinstance(in_axes, tuple | list) else (in_axes,)
    if any(axis not in (0, None) for axis in axes):
        raise ValueError(f"in_axes is {in_axes}: use 0 or None, and put the batch axis first.")
    lanes = None if chunk_size is None else checks.count("chunk_size", chunk_size, least=1)
    kernels: dict[object, ChunkedProgram] = {}

    @functools.wraps(function)
    def run(*args: PyTree, **kwargs: PyTree) -> PyTree:
        leaves, structure = jax.tree.flatten((args, kwargs))
        mapped = _mapped_leaves(args, kwargs, in_axes)
        length = _batch_length(leaves, mapped)

        def flat(*values: Array) -> PyTree:
            positional, named = jax.tree.unflatten(structure, values)
            return function(*positional, **named)

        if is_traced(leaves):
            return jax.vmap(flat, in_axes=tuple(0 if m else None for m in mapped))(*leaves)
        _warn_of_blur(leaves, mapped)
        specs = tuple(_spec(leaf, m) for leaf, m in zip(leaves, mapped, strict=True))
        devices = _devices()
        signature = (structure, specs, mapped, jax.enable_x64.value, devices)
        if signature not in kernels:
            with jax.default_device(devices[0]):  # each call runs on one device
                kernels[signature] = ChunkedProgram(flat, specs, mapped, lanes, devices)
        return kernels[signature](leaves, length)

    return run


def _devices() -> tuple[Device, ...]:
    """All of the default device's kind."""
    chosen = jax.default_device.value
    return tuple(jax.local_devices(backend=getattr(chosen, "platform", chosen)))


def _mapped_leaves(
    args: tuple[PyTree, ...], kwargs: PyTree, in_axes: int | Sequence[int | None] | None
) -> tuple[bool, ...]:
    axes = in_axes if isinstance(in_axes, tuple | list) else (in_axes,) * len(args)
    if len(axes) != len(args):
        raise ValueError(f"in_axes has {len(axes)} entries for {len(args)} arguments.")
    return tuple(
        axis == 0 and np.ndim(leaf) > 0
        for tree, axis in zip((*args, kwargs), (*axes, 0), strict=True)
        for leaf in jax.tree.leaves(tree)
    )


def _batch_length(leaves: list[AnyArray], mapped: tuple[bool, ...]) -> int:
    lengths = [len(leaf) for leaf, m in zip(leaves, mapped, strict=True) if m]
    if not lengths:
        raise ValueError(
            "batched got nothing to map over: pass arrays whose first axis is the batch."
        )
    if len(set(lengths)) > 1:
        raise ValueError(
            f"The batched arguments have different lengths, {lengths}: give each the same first "
            "axis, or mark the shared ones with in_axes=(0, None, ...)."
        )
    return lengths[0]


def _spec(leaf: AnyArray, mapped: bool) -> jax.ShapeDtypeStruct:
    """The shape and JAX dtype of one instance's share of `leaf`."""
    dtype = leaf.dtype if hasattr(leaf, "dtype") else np.asarray(leaf).dtype
    if not is_key(dtype):
        dtype = jax.dtypes.canonicalize_dtype(dtype)
    return jax.ShapeDtypeStruct(np.shape(leaf)[mapped:], dtype)


def _warn_of_blur(leaves: list[AnyArray], mapped: tuple[bool, ...]) -> None:
    if jax.enable_x64.value:
        return
    for leaf, m in zip(leaves, mapped, strict=True):
        shape = np.shape(leaf)[m:]
        if len(shape) != 2 or shape[1] not in (2, 3) or leaf.dtype != np.float64 or not leaf.size:
            continue
        sample = np.asarray(leaf)[:: max(len(leaf) // 256, 1)] if m else np.asarray(leaf)[None]
        if shape[0] == 1:  # a lone point has no width of its own
            sample = sample.swapaxes(0, 1)
        with np.errstate(over="ignore", invalid="ignore"):
            error = np.abs(sample - sample.astype(np.float32)).max(axis=(1, 2))
            width = np.ptp(sample, axis=1).max(axis=1)
        blurred = (error > _BLUR * width) & (width > 0)
        if shape[0] < 4:  # a few points may be close by chance
            blurred &= error > _BLUR * np.median(width)
        if blurred.any():
            warnings.warn(
                f"Narrowing float64 points to float32 moves them by up to {error.max():.2g}, in "
                f"instances {width[blurred].min():.2g} wide. Subtract a common origin from the "
                "coordinates first, or call under `with jax.enable_x64(True):`.",
                stacklevel=3,
            )
            return
