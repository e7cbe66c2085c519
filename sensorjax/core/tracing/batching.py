"""`vmap`, tuned: compiled once, cut to fit the cache or the device, and spread over all cores."""

import functools
import warnings
from collections.abc import Callable, Sequence

import jax
import numpy as np
from jaxtyping import Array, Float, PyTree

from sensorjax.core import checks
from sensorjax.core.arrays import AnyArray, is_traced
from sensorjax.core.tracing.chunks import ChunkedProgram, Device, is_key
from sensorjax.core.tracing.sharding import vmap_axes

_NOTICEABLE_ERROR = 1e-5
"""The rounding error, as a share of an instance's width, at which narrowing to float32 warns."""

_SAMPLED_INSTANCES = 256
"""About how many instances of a batch are looked at for that warning."""

_FEW_POINTS = 4
"""An instance with fewer points than this may be narrow by chance."""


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
    _check_axes(in_axes)
    if chunk_size is not None:
        chunk_size = checks.count("chunk_size", chunk_size, least=1)
    programs: dict[object, ChunkedProgram] = {}

    @functools.wraps(function)
    def run(*args: PyTree, **kwargs: PyTree) -> PyTree:
        leaves, structure = jax.tree.flatten((args, kwargs))
        mapped = _mapped_leaves(args, kwargs, in_axes)
        length = _batch_length(leaves, mapped)

        def flat(*values: Array) -> PyTree:
            positional, named = jax.tree.unflatten(structure, values)
            return function(*positional, **named)

        if is_traced(leaves):
            return jax.vmap(flat, in_axes=vmap_axes(mapped))(*leaves)

        if not jax.enable_x64.value:
            _warn_of_narrowing(leaves, mapped)

        specs = tuple(map(_instance_spec, leaves, mapped))
        devices = _default_devices()
        signature = (structure, specs, mapped, jax.enable_x64.value, devices)
        if signature not in programs:
            with jax.default_device(devices[0]):  # each call runs on one device
                programs[signature] = ChunkedProgram(flat, specs, mapped, chunk_size, devices)
        return programs[signature](leaves, length)

    return run


def _check_axes(in_axes: int | Sequence[int | None] | None) -> None:
    axes = in_axes if isinstance(in_axes, tuple | list) else [in_axes]
    if any(axis not in (0, None) for axis in axes):
        raise ValueError(f"in_axes is {in_axes}: use 0 or None, and put the batch axis first.")


def _default_devices() -> tuple[Device, ...]:
    """Return every device of the default device's kind."""
    default = jax.default_device.value  # a device, the name of a platform, or None
    platform = getattr(default, "platform", default)
    return tuple(jax.local_devices(backend=platform))


def _mapped_leaves(
    args: tuple[PyTree, ...], kwargs: PyTree, in_axes: int | Sequence[int | None] | None
) -> tuple[bool, ...]:
    """Say for each leaf of the arguments whether it has a batch axis."""
    axes = in_axes if isinstance(in_axes, tuple | list) else [in_axes] * len(args)
    if len(axes) != len(args):
        raise ValueError(f"in_axes has {len(axes)} entries for {len(args)} arguments.")

    arguments = list(zip(args, axes, strict=True))
    arguments.append((kwargs, 0))  # keyword arguments are always mapped, as in `jax.vmap`

    mapped = []
    for argument, axis in arguments:
        for leaf in jax.tree.leaves(argument):
            mapped.append(axis == 0 and np.ndim(leaf) > 0)
    return tuple(mapped)


def _batch_length(leaves: list[AnyArray], mapped: tuple[bool, ...]) -> int:
    lengths = [len(leaf) for leaf, is_mapped in zip(leaves, mapped, strict=True) if is_mapped]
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


def _instance_shape(leaf: AnyArray, is_mapped: bool) -> tuple[int, ...]:
    shape = np.shape(leaf)
    return shape[1:] if is_mapped else shape


def _instance_spec(leaf: AnyArray, is_mapped: bool) -> jax.ShapeDtypeStruct:
    """Return the shape and JAX dtype of one instance's share of `leaf`."""
    dtype = leaf.dtype if hasattr(leaf, "dtype") else np.asarray(leaf).dtype
    if not is_key(dtype):
        dtype = jax.dtypes.canonicalize_dtype(dtype)
    return jax.ShapeDtypeStruct(_instance_shape(leaf, is_mapped), dtype)


def _warn_of_narrowing(leaves: list[AnyArray], mapped: tuple[bool, ...]) -> None:
    """Warn, once, if an argument holds points that float32 would move noticeably."""
    for leaf, is_mapped in zip(leaves, mapped, strict=True):
        if not _holds_float64_points(leaf, is_mapped):
            continue

        points = np.asarray(leaf)
        if is_mapped:
            stride = max(len(points) // _SAMPLED_INSTANCES, 1)
            sample = points[::stride]
        else:
            sample = points[None]

        message = _narrowing_message(sample)
        if message is not None:
            warnings.warn(message, stacklevel=3)
            return


def _holds_float64_points(leaf: AnyArray, is_mapped: bool) -> bool:
    shape = _instance_shape(leaf, is_mapped)
    if len(shape) != 2 or shape[1] not in (2, 3):
        return False
    return leaf.dtype == np.float64 and leaf.size > 0


def _narrowing_message(sample: Float[np.ndarray, "instances points axes"]) -> str | None:
    """Say how far float32 moves these points, if that matters beside their instance's width."""
    point_count = sample.shape[1]
    if point_count == 1:  # a lone point has no width of its own, so take the whole batch's
        sample = sample.swapaxes(0, 1)

    with np.errstate(over="ignore", invalid="ignore"):
        error = np.abs(sample - sample.astype(np.float32)).max(axis=(1, 2))
        width = np.ptp(sample, axis=1).max(axis=1)

    noticeable = (error > _NOTICEABLE_ERROR * width) & (width > 0)
    if point_count < _FEW_POINTS:
        noticeable &= error > _NOTICEABLE_ERROR * np.median(width)
    if not noticeable.any():
        return None

    return (
        f"Narrowing float64 points to float32 moves them by up to {error.max():.2g}, in "
        f"instances {width[noticeable].min():.2g} wide. Subtract a common origin from the "
        "coordinates first, or call under `with jax.enable_x64(True):`."
    )
