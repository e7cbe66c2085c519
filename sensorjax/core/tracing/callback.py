"""Calling NumPy code from under `jit` and `vmap`. A lane is one element of a `vmap`'s batch."""

import atexit
import contextlib
import functools
import math
import os
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.experimental.buffer_callback import buffer_callback
from jaxtyping import Array, PyTree, Shaped
from numpy.typing import ArrayLike

from sensorjax.core.arrays import AnyArray, T, is_traced
from sensorjax.core.deadline import Deadline
from sensorjax.core.threads import FINISH_SECONDS, in_parallel

_POLL_SECONDS = 0.005

_QUEUED_LENGTH = 2**14
"""Work on so many numbers joins a device's queue. On a few, JAX does it at once."""


def call_on_host(function: Callable[..., PyTree], results: PyTree, *args: PyTree) -> PyTree:
    """Call `function(*args)` on NumPy arrays, once for each lane of any `vmap`s around it.

    A short batch is one call to the host, so its lanes are spread over the cores here. The
    arguments are as for `call_on_lanes`.
    """

    def for_each_lane(*args: PyTree) -> PyTree:
        lanes = len(jax.tree.leaves(args)[0])
        by_lane = in_parallel(lambda lane: function(*lane_of(args, lane)), range(lanes))
        return jax.tree.map(lambda *parts: np.stack(parts), *by_lane)

    return call_on_lanes(for_each_lane, results, *args)


def call_on_lanes(function: Callable[..., PyTree], results: PyTree, *args: PyTree) -> PyTree:
    """Call `function(*args)` on NumPy arrays, once for all lanes of any `vmap`s around it.

    Every array that it gets or gives has a first axis of lanes, and it gets floats as float64.
    `results` is a tree of `ShapeDtypeStruct`s for one lane. No gradient passes through.
    """
    traced, concrete = eqx.partition(args, is_traced)
    concrete = jax.tree.map(np.asarray, concrete)
    leaves, traced_structure = jax.tree.flatten(lax.stop_gradient(traced))
    leaf_specs = [jax.ShapeDtypeStruct(leaf.shape, leaf.dtype) for leaf in leaves]
    result_specs, result_structure = jax.tree.flatten(results)
    host_call = _HostCall(function, concrete, traced_structure, leaf_specs, result_specs)

    word_specs = [_spec_in_words(spec) for spec in result_specs]
    words = [_to_words(leaf) for leaf in leaves]
    result_words = _call_back(host_call.run, word_specs, words)
    return jax.tree.unflatten(result_structure, map(_from_words, result_words, result_specs))


def lane_of(tree: T, lane: int) -> T:
    """Take one lane out of each array in `tree`."""
    return jax.tree.map(lambda array: np.asarray(array[lane]), tree)


def _call_back(
    function: Callable[..., list[AnyArray]],
    specs: list[jax.ShapeDtypeStruct],
    words: list[AnyArray],
) -> list[Array]:
    """Have the compiled program call `function(*words)`, which must not use JAX.

    `pure_callback` puts its arguments on the CPU device, which copies a large one in the same pool
    of threads that runs CPU programs. If each of those threads is in a callback, as the only one is
    on a single core, the copy never starts. So on a CPU the program hands over its own buffers.
    """

    def fill(_: object, outputs: list[ArrayLike], *inputs: ArrayLike) -> None:
        # A thread of the function's may outlive this call, and with it the buffers.
        copies = [np.asarray(buffer).copy() for buffer in inputs]
        for output, result in zip(outputs, function(*copies), strict=True):
            np.asarray(output)[...] = result

    def on_accelerator(*words: Array) -> list[Array]:
        return jax.pure_callback(function, specs, *words, vmap_method="expand_dims")

    _finish_programs_at_exit()
    on_cpu = buffer_callback(fill, specs, vmap_method="expand_dims")
    by_platform = functools.partial(lax.platform_dependent, cpu=on_cpu, default=on_accelerator)
    # Outside any `jit`, the platform would be the default one, and not that of the arguments.
    return jax.jit(by_platform)(*words)


@functools.cache
def _finish_programs_at_exit() -> None:
    """Have a script wait for the programs whose results it never read.

    They run in the background, and a call into a Python that is shutting down aborts the process.
    """
    process = os.getpid()

    @atexit.register
    def wait() -> None:
        if os.getpid() == process:  # a forked process has none of JAX's threads
            with contextlib.suppress(RuntimeError):  # JAX_PLATFORMS leaves the CPU out
                _wait_for_queues(Deadline(FINISH_SECONDS))


def _wait_for_queues(deadline: Deadline) -> None:
    """Wait for a little work on each CPU device, which takes its programs in order."""
    numbers = np.zeros(_QUEUED_LENGTH, np.float32)
    for device in jax.local_devices(backend="cpu"):
        last: Any = lax.neg(jax.device_put(numbers, device))  # its stub lacks `is_ready`
        while not (last.is_ready() or deadline.passed):
            time.sleep(_POLL_SECONDS)


class _HostCall(NamedTuple):
    """The host's side of `call_on_lanes`. The specs describe one lane."""

    function: Callable[..., PyTree]
    concrete: PyTree
    """The arguments, with `None` in place of each traced leaf."""
    traced_structure: PyTree
    leaf_specs: list[jax.ShapeDtypeStruct]
    result_specs: list[jax.ShapeDtypeStruct]

    def run(self, *words: AnyArray) -> list[AnyArray]:
        """Turn the traced leaves into the results, both as words with an axis for each `vmap`."""
        leaves = []
        for leaf_words, spec in zip(words, self.leaf_specs, strict=True):
            leaves.append(_from_words(np.asarray(leaf_words), spec))

        batch_shape = self._batch_shape(leaves)
        if math.prod(batch_shape) == 0:
            results = [np.empty(0) for _ in self.result_specs]
        else:
            results = self._call(leaves, batch_shape)

        result_words = []
        for result, spec in zip(results, self.result_specs, strict=True):
            result = np.asarray(result, spec.dtype).reshape(batch_shape + spec.shape)
            result_words.append(_to_words(result))
        return result_words

    def _batch_shape(self, leaves: list[AnyArray]) -> tuple[int, ...]:
        """Return the length of each `vmap`. A leaf that one does not map has length 1 there."""
        if not leaves:
            return ()
        vmaps = leaves[0].ndim - self.leaf_specs[0].ndim
        return np.broadcast_shapes(*[leaf.shape[:vmaps] for leaf in leaves])

    def _call(self, leaves: list[AnyArray], batch_shape: tuple[int, ...]) -> list[np.ndarray]:
        """Call the function on the lanes that need solving, and return results for all lanes."""
        by_lane = [_by_lane(leaf, batch_shape, len(batch_shape)) for leaf in leaves]
        needed = _lanes_before_padding(by_lane)

        traced = jax.tree.unflatten(self.traced_structure, [leaf[:needed] for leaf in by_lane])
        concrete = jax.tree.map(lambda leaf: _by_lane(leaf, (needed,), 0), self.concrete)
        results = self.function(*eqx.combine(traced, concrete))

        source_lanes = np.minimum(np.arange(math.prod(batch_shape)), needed - 1)
        return [np.asarray(result)[source_lanes] for result in jax.tree.leaves(results)]


def _by_lane(
    array: AnyArray, batch_shape: tuple[int, ...], batch_axes: int
) -> Shaped[np.ndarray, "lanes ..."]:
    """Replace an array's first `batch_axes` axes by one of lanes, and widen floats to float64."""
    if array.dtype.kind == "f":
        array = np.asarray(array, np.float64)

    lane_shape = array.shape[batch_axes:]
    every_lane = np.broadcast_to(array, batch_shape + lane_shape)
    return every_lane.reshape(math.prod(batch_shape), *lane_shape)


def _lanes_before_padding(leaves: list[np.ndarray]) -> int:
    """Count the lanes that need solving: `batched` fills a short block with copies of its last."""
    if not leaves:
        return 1

    equals_last = np.ones(len(leaves[0]), bool)
    for leaf in leaves:
        lane_axes = tuple(range(1, leaf.ndim))
        equals_last &= (leaf == leaf[-1:]).all(axis=lane_axes)

    # The first of the equal lanes at the end is a real one. With a NaN, not even the last is equal.
    last_different = int(np.flatnonzero(~equals_last).max(initial=-1))
    first_equal = last_different + 1
    return min(first_equal + 1, len(equals_last))


def _is_wide(dtype: np.dtype) -> bool:
    """Whether numbers of this type travel as two uint32 words.

    They must if they have 64 bits, since a callback may run on another thread, where x64 is off.
    """
    return dtype.itemsize == 8


def _spec_in_words(spec: jax.ShapeDtypeStruct) -> jax.ShapeDtypeStruct:
    if not _is_wide(spec.dtype):
        return spec
    return jax.ShapeDtypeStruct((*spec.shape, 2), np.uint32)


def _to_words(array: AnyArray) -> AnyArray:
    if not _is_wide(array.dtype):
        return array
    if isinstance(array, np.ndarray):
        return array[..., None].copy().view(np.uint32)
    return lax.bitcast_convert_type(array, jnp.uint32)


def _from_words(words: AnyArray, spec: jax.ShapeDtypeStruct) -> AnyArray:
    if not _is_wide(spec.dtype):
        return words
    if isinstance(words, np.ndarray):
        return np.ascontiguousarray(words).view(spec.dtype)[..., 0]
    return lax.bitcast_convert_type(words, spec.dtype)
