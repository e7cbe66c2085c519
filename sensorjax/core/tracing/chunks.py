"""The machinery of `batched`: one compiled program, fed chunks of a batch by a thread per core."""

import math
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.core import Jaxpr, JaxprEqn, jaxprs_in_params
from jaxtyping import PyTree

from sensorjax.core.arrays import AnyArray
from sensorjax.core.memory import require_memory
from sensorjax.core.threads import core_count
from sensorjax.core.tracing.xla import SAFE_OPTIONS

_CACHE_BYTES = 2**17  # for a block's largest array, so that a few of them fit a core's L2 cache
_CALL_BYTES = 2**24  # input and output of one call: enough to hide Python's cost of making it
_DEVICE_BYTES = 2**27  # for a block's largest array on an accelerator
_ALIGNMENT = 64  # XLA reads host memory in place, with no copy, if it starts at a multiple of this

# Each core has instances of its own, so splitting one operation among threads only adds waiting.
_CPU_OPTIONS = SAFE_OPTIONS | {
    "xla_cpu_prefer_vector_width": 512,
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
}


class Device(Protocol):
    """JAX's own class has no type stub."""

    platform: str
    device_kind: str


def is_key(dtype: np.dtype) -> bool:
    return jnp.issubdtype(dtype, jax.dtypes.prng_key)


class ChunkedProgram:
    """`function`, compiled as a loop over blocks of `lanes` instances under `vmap`.

    The number of blocks is an argument, so a short batch pays only for the blocks that it fills.
    `specs` describe one instance's arguments, and `mapped` says which of them have a batch axis.
    """

    def __init__(
        self,
        function: Callable[..., PyTree],
        specs: tuple[jax.ShapeDtypeStruct, ...],
        mapped: tuple[bool, ...],
        lanes: int | None,
        devices: Sequence[Device],
    ) -> None:
        self.specs = specs
        self.mapped = mapped
        self.stored = [jax.eval_shape(_plain, spec) for spec in specs]
        self.single = jax.jit(function)  # so that the user's function is traced only once
        self.outputs, self.structure = jax.tree.flatten(self.single.eval_shape(*specs))
        self.stored_outputs = [jax.eval_shape(_plain, spec) for spec in self.outputs]

        own = [spec for spec, m in zip(specs, mapped, strict=True) if m]
        moved = max(sum(_bytes(spec) for spec in (*own, *self.outputs)), 1)
        steps = list(equations(self.single.trace(*specs).jaxpr.jaxpr))
        largest = max((moved // 2, 1, *_array_sizes(steps)))
        on_cpu = devices[0].platform == "cpu"
        fitting = min(_CACHE_BYTES / largest, 128) if on_cpu else _DEVICE_BYTES / largest
        if on_cpu and any(step.primitive.name == "pure_callback" for step in steps):
            # A call to the host costs more than leaving the cache does.
            fitting = min(16 * fitting, 512)
        self.lanes = lanes or _power_of_two(min(fitting, 2**16))
        self.blocks = _power_of_two(min(_CALL_BYTES / moved, 2**13) / self.lanes) if on_cpu else 1
        # A second thread per accelerator moves data while the first computes.
        self.workers = core_count() if on_cpu else 2 * len(devices)
        program = jax.jit(self._run_blocks, compiler_options=_CPU_OPTIONS if on_cpu else {})
        self.compiled = {
            device: program.lower(*self._arguments_on(device)).compile()
            for device in devices[: self.workers]
        }

    def _window(self, stored: jax.ShapeDtypeStruct) -> int:
        """A mapped argument comes as a flat window, whose chunk begins a little way in."""
        return self.lanes * self.blocks * stored.size + _ALIGNMENT

    def _arguments_on(self, device: Device) -> list[jax.ShapeDtypeStruct]:
        shapes = [((1 + len(self.specs),), np.int32)] + [
            ((self._window(stored),) if m else stored.shape, stored.dtype)
            for stored, m in zip(self.stored, self.mapped, strict=True)
        ]
        sharding = jax.sharding.make_single_device_sharding(device)
        return [jax.ShapeDtypeStruct(*s, sharding=sharding) for s in shapes]

    def _run_blocks(self, counts: jax.Array, *values: jax.Array) -> list[jax.Array]:
        """`counts` has where each argument's chunk begins, and last the number of blocks."""

        def block(index: jax.Array, outputs: list[jax.Array]) -> list[jax.Array]:
            start = index * self.lanes
            inputs = []
            for i, (value, stored) in enumerate(zip(values, self.stored, strict=True)):
                if self.mapped[i]:
                    at = counts[i] + start * stored.size
                    size = self.lanes * stored.size
                    value = lax.dynamic_slice_in_dim(value, at, size)
                    value = value.reshape(self.lanes, *stored.shape)
                inputs.append(_restored(value, self.specs[i]))
            axes = tuple(0 if m else None for m in self.mapped)
            results = jax.tree.leaves(jax.vmap(self.single, in_axes=axes)(*inputs))
            return [
                lax.dynamic_update_slice_in_dim(output, _plain(result), start, 0)
                for output, result in zip(outputs, results, strict=True)
            ]

        size = self.lanes * self.blocks
        empty = [jnp.zeros((size, *stored.shape), stored.dtype) for stored in self.stored_outputs]
        return lax.fori_loop(jnp.int32(0), counts[-1], block, empty)

    def __call__(self, leaves: list[AnyArray], length: int) -> PyTree:
        require_memory(
            length * sum(map(_bytes, self.outputs)),
            f"The results for {length:,} instances",
            "return less from the function, or split the batch",
        )
        outputs = [np.empty((length, *s.shape), s.dtype) for s in self.stored_outputs]
        sources = [np.asarray(_plain(leaf)) for leaf in leaves]
        # Short batches go in smaller pieces, so that every worker has several.
        blocks = min(self.blocks, -(-length // (4 * self.workers * self.lanes)))
        step = max(blocks, 1) * self.lanes
        starts = iter(range(0, length, step))
        x64 = jax.enable_x64.value
        stop = threading.Event()

        def work(device: Device) -> None:
            with jax.enable_x64(x64):  # the setting is per thread
                while not stop.is_set() and (start := next(starts, None)) is not None:
                    size = min(step, length - start)
                    arguments = jax.device_put(self._chunk(sources, start, size), device)
                    for output, result in zip(
                        outputs, self.compiled[device](*arguments), strict=True
                    ):
                        output[start : start + size] = np.asarray(result)[:size]

        devices = list(self.compiled)
        with ThreadPoolExecutor(self.workers) as pool:
            try:
                list(pool.map(work, (devices[i % len(devices)] for i in range(self.workers))))
            finally:
                stop.set()
        return jax.tree.unflatten(self.structure, map(_restored, outputs, self.outputs))

    def _chunk(self, sources: list[np.ndarray], start: int, size: int) -> list[np.ndarray]:
        blocks = -(-size // self.lanes)
        parts = [
            self._window_of(source, stored, start, blocks * self.lanes)
            if m
            else (0, source.astype(stored.dtype, copy=False))
            for source, stored, m in zip(sources, self.stored, self.mapped, strict=True)
        ]
        return [np.array([skew for skew, _ in parts] + [blocks], np.int32), *(p for _, p in parts)]

    def _window_of(
        self, source: np.ndarray, stored: jax.ShapeDtypeStruct, start: int, size: int
    ) -> tuple[int, np.ndarray]:
        """Where the chunk begins, and the window: a view of `source` if that will do."""
        length = self._window(stored)
        width = stored.dtype.itemsize
        if source.dtype == stored.dtype and source.flags.c_contiguous:
            skew = (source.ctypes.data + start * stored.size * width) % _ALIGNMENT // width
            first = start * stored.size - skew
            if first >= 0 and first + length <= source.size:
                return skew, source.reshape(-1)[first : first + length]
        spare = np.empty(length + _ALIGNMENT, stored.dtype)
        window = spare[-spare.ctypes.data % _ALIGNMENT // width :][:length]
        lanes = window[: size * stored.size].reshape(size, *stored.shape)
        given = source[start : start + size]
        lanes[: len(given)] = given
        lanes[len(given) :] = given[-1]  # safe to solve, where zeros might not be
        return 0, window


def equations(jaxpr: Jaxpr) -> Iterator[JaxprEqn]:
    for equation in jaxpr.eqns:
        yield equation
        for inner in jaxprs_in_params(equation.params):
            yield from equations(inner)


def _array_sizes(steps: list[JaxprEqn]) -> Iterator[int]:
    """Bytes in each array that is sure to be stored: what a loop, a product or the host holds."""
    for equation in steps:
        if equation.primitive.name in ("while", "scan", "dot_general", "pure_callback"):
            yield from (_bytes(var.aval) for var in (*equation.invars, *equation.outvars))


def _bytes(spec: PyTree) -> int:
    return math.prod(spec.shape) * spec.dtype.itemsize


def _power_of_two(most: float) -> int:
    return 1 << (max(int(most), 1).bit_length() - 1)


def _plain(value: AnyArray) -> AnyArray:
    """Random keys as their raw words, which NumPy can hold."""
    is_typed = isinstance(value, jax.Array) and is_key(value.dtype)
    return jax.random.key_data(value) if is_typed else value


def _restored(words: AnyArray, spec: jax.ShapeDtypeStruct) -> AnyArray:
    return (
        jax.random.wrap_key_data(jnp.asarray(words), dtype=spec.dtype)
        if is_key(spec.dtype)
        else words
    )
