"""The machinery of `batched`: one compiled program, fed chunks of a batch by a thread per core.

A batch is cut into *chunks*, each of which is one call of the program. The program loops over the
*blocks* of its chunk. The instances of a block are the *lanes* of a `vmap`, and run in step.
"""

import math
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.core import Jaxpr, JaxprEqn, jaxprs_in_params
from jaxtyping import Array, Int, PyTree, Shaped

from sensorjax.core.arrays import AnyArray, ceil_div
from sensorjax.core.memory import require_memory
from sensorjax.core.threads import core_count
from sensorjax.core.tracing.sharding import vmap_axes
from sensorjax.core.tracing.xla import SAFE_OPTIONS


class _BlockLimits(NamedTuple):
    """How large a block may be."""

    array_bytes: int
    """The size of its largest array."""
    lanes: int


_CPU_LIMITS = _BlockLimits(array_bytes=2**17, lanes=128)
"""On a CPU, a few of a block's arrays should fit a core's L2 cache."""

_CALLBACK_LIMITS = _BlockLimits(array_bytes=2**21, lanes=512)
"""A block that calls the host is larger, since the call costs more than leaving the cache does."""

_ACCELERATOR_LIMITS = _BlockLimits(array_bytes=2**27, lanes=2**16)
"""An accelerator wants as many lanes as its memory comfortably holds."""

_CHUNK_BYTES = 2**24
"""The input and output of one call on a CPU: enough to hide Python's cost of making it."""

_MOST_CHUNK_INSTANCES = 2**13
"""The most instances in one call on a CPU, unless a single block has more."""

_CHUNKS_PER_THREAD = 4
"""A short batch is cut into smaller chunks, so that every thread has about this many."""

_THREADS_PER_ACCELERATOR = 2
"""One thread moves data while the other computes."""

_ALIGNMENT = 64
"""XLA reads host memory in place, with no copy, if its address is a multiple of this."""

_STORING_PRIMITIVES = ("while", "scan", "dot_general", "pure_callback")
"""The arrays of a loop, a product or a call to the host are sure to be stored, and not fused."""

_CPU_OPTIONS = SAFE_OPTIONS | {
    "xla_cpu_prefer_vector_width": 512,
    # Each core has instances of its own, so splitting an operation among threads only adds waiting.
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
}


class Device(Protocol):
    """What sensorjax reads of a JAX device, whose own class has no type stub."""

    platform: str
    device_kind: str


class _Argument(NamedTuple):
    """One array among the function's arguments, as a single instance sees it."""

    spec: jax.ShapeDtypeStruct
    stored: jax.ShapeDtypeStruct
    """The form in which NumPy holds it, which differs from `spec` for a random key."""
    is_mapped: bool


class _Window(NamedTuple):
    """An aligned stretch of memory that holds a chunk of a mapped argument, a little way in."""

    values: Shaped[np.ndarray, " length"]
    offset: int


class ChunkedProgram:
    """A function, compiled as a loop over blocks of instances under `vmap`.

    The number of blocks is an argument, so a short batch pays only for the blocks that it fills.

    Args:
        function: It takes the arrays of one instance.
        specs: The shape and dtype of each of those arrays.
        mapped: Whether each has a batch axis, or is shared by all instances.
        lanes: The instances in a block, or `None` for as many as suit the device.
        devices: Where to run it. They are all of one kind.
    """

    def __init__(
        self,
        function: Callable[..., PyTree],
        specs: tuple[jax.ShapeDtypeStruct, ...],
        mapped: tuple[bool, ...],
        lanes: int | None,
        devices: Sequence[Device],
    ) -> None:
        self.function = jax.jit(function)  # so that the user's function is traced only once
        self.arguments = [
            _Argument(spec, _stored_spec(spec), is_mapped)
            for spec, is_mapped in zip(specs, mapped, strict=True)
        ]
        self.results, self.result_structure = jax.tree.flatten(self.function.eval_shape(*specs))
        self.stored_results = [_stored_spec(spec) for spec in self.results]

        on_cpu = devices[0].platform == "cpu"
        self.lanes = lanes or self._lanes_that_fit(on_cpu)
        if on_cpu:
            chunk_instances = min(_CHUNK_BYTES / self._bytes_moved(), _MOST_CHUNK_INSTANCES)
            self.blocks = _power_of_two(chunk_instances / self.lanes)
            self.threads = core_count()
            options = _CPU_OPTIONS
        else:
            self.blocks = 1
            self.threads = _THREADS_PER_ACCELERATOR * len(devices)
            options = {}

        program = jax.jit(self._run_blocks, compiler_options=options)
        self.compiled = {
            device: program.lower(*self._input_specs(device)).compile()
            for device in devices[: self.threads]
        }

    def __call__(self, leaves: list[AnyArray], length: int) -> PyTree:
        """Return the results for a batch of `length` instances."""
        require_memory(
            length * sum(_bytes(spec) for spec in self.results),
            f"The results for {length:,} instances",
            "return less from the function, or split the batch",
        )
        sources = [np.asarray(_stored(leaf)) for leaf in leaves]
        outputs = [np.empty((length, *spec.shape), spec.dtype) for spec in self.stored_results]

        chunks = self._chunks(length)
        x64 = jax.enable_x64.value
        stop = threading.Event()

        def take_chunks(device: Device) -> None:
            with jax.enable_x64(x64):  # the setting is per thread
                for chunk in chunks:  # all threads draw from this one iterator
                    if stop.is_set():
                        return
                    self._run_chunk(device, sources, outputs, chunk)

        devices = list(self.compiled)
        thread_devices = [devices[thread % len(devices)] for thread in range(self.threads)]
        with ThreadPoolExecutor(self.threads) as pool:
            try:
                list(pool.map(take_chunks, thread_devices))
            finally:
                stop.set()
        return jax.tree.unflatten(self.result_structure, map(_restored, outputs, self.results))

    def _bytes_moved(self) -> int:
        """Return the size of one instance's own input and its output, and at least 1."""
        inputs = sum(_bytes(argument.spec) for argument in self.arguments if argument.is_mapped)
        outputs = sum(_bytes(spec) for spec in self.results)
        return max(inputs + outputs, 1)

    def _lanes_that_fit(self, on_cpu: bool) -> int:
        """Choose the size of a block, from the largest array that one instance needs."""
        traced = self.function.trace(*[argument.spec for argument in self.arguments])
        steps = list(equations(traced.jaxpr.jaxpr))
        largest_array = max(self._bytes_moved() // 2, 1, *_stored_array_sizes(steps))

        if not on_cpu:
            limits = _ACCELERATOR_LIMITS
        elif any(step.primitive.name == "pure_callback" for step in steps):
            limits = _CALLBACK_LIMITS
        else:
            limits = _CPU_LIMITS
        return _power_of_two(min(limits.array_bytes / largest_array, limits.lanes))

    def _window_length(self, argument: _Argument) -> int:
        """Return the length of a mapped argument's window: a whole chunk, and room to align it."""
        return self.blocks * self.lanes * argument.stored.size + _ALIGNMENT

    def _input_specs(self, device: Device) -> list[jax.ShapeDtypeStruct]:
        """Describe the arguments of `_run_blocks`."""
        sharding = jax.sharding.make_single_device_sharding(device)
        header_length = len(self.arguments) + 1
        specs = [jax.ShapeDtypeStruct((header_length,), np.int32, sharding=sharding)]
        for argument in self.arguments:
            shape = argument.stored.shape
            if argument.is_mapped:
                shape = (self._window_length(argument),)
            specs.append(jax.ShapeDtypeStruct(shape, argument.stored.dtype, sharding=sharding))
        return specs

    def _run_blocks(self, header: Int[Array, " arguments+1"], *inputs: Array) -> list[Array]:
        """Run one chunk, block by block. This is the compiled program.

        `header` holds each window's offset, and last the number of blocks. Each of the `inputs` is
        the window of a mapped argument, or the whole of a shared one.
        """
        in_axes = vmap_axes([argument.is_mapped for argument in self.arguments])

        def run_block(block: Array, outputs: list[Array]) -> list[Array]:
            first_instance = block * self.lanes
            arguments = []
            for index, argument in enumerate(self.arguments):
                values = inputs[index]
                if argument.is_mapped:
                    stored = argument.stored
                    start = header[index] + first_instance * stored.size
                    values = lax.dynamic_slice_in_dim(values, start, self.lanes * stored.size)
                    values = values.reshape(self.lanes, *stored.shape)
                arguments.append(_restored(values, argument.spec))

            results = jax.vmap(self.function, in_axes=in_axes)(*arguments)
            return [
                lax.dynamic_update_slice_in_dim(output, _stored(result), first_instance, axis=0)
                for output, result in zip(outputs, jax.tree.leaves(results), strict=True)
            ]

        instances = self.blocks * self.lanes
        empty = [jnp.zeros((instances, *spec.shape), spec.dtype) for spec in self.stored_results]
        return lax.fori_loop(jnp.int32(0), header[-1], run_block, empty)

    def _chunks(self, length: int) -> Iterator[range]:
        """Cut a batch into chunks. Several threads may draw from the iterator at once."""
        batch_blocks = ceil_div(length, self.lanes)
        chunk_blocks = ceil_div(batch_blocks, _CHUNKS_PER_THREAD * self.threads)
        size = min(max(chunk_blocks, 1), self.blocks) * self.lanes
        chunks = [range(start, min(start + size, length)) for start in range(0, length, size)]
        return iter(chunks)

    def _run_chunk(
        self, device: Device, sources: list[np.ndarray], outputs: list[np.ndarray], chunk: range
    ) -> None:
        """Run the program on one chunk of the `sources`, and fill in that part of the `outputs`."""
        blocks = ceil_div(len(chunk), self.lanes)
        offsets = []
        inputs = []
        for source, argument in zip(sources, self.arguments, strict=True):
            if argument.is_mapped:
                window = self._window_in_place(source, argument, chunk.start)
                if window is None:
                    window = self._copied_window(source, argument, chunk.start, blocks)
                offsets.append(window.offset)
                inputs.append(window.values)
            else:
                offsets.append(0)
                inputs.append(source.astype(argument.stored.dtype, copy=False))

        header = np.array([*offsets, blocks], np.int32)
        results = self.compiled[device](*jax.device_put([header, *inputs], device))
        for output, result in zip(outputs, results, strict=True):
            output[chunk.start : chunk.stop] = np.asarray(result)[: len(chunk)]

    def _window_in_place(
        self, source: np.ndarray, argument: _Argument, first_instance: int
    ) -> _Window | None:
        """Return a view of `source` that XLA can read without a copy, if there is one."""
        if source.dtype != argument.stored.dtype or not source.flags.c_contiguous:
            return None

        # The window begins at the last aligned address before the chunk.
        chunk_start = first_instance * argument.stored.size
        chunk_address = source.ctypes.data + chunk_start * source.itemsize
        offset = (chunk_address % _ALIGNMENT) // source.itemsize

        start = chunk_start - offset
        stop = start + self._window_length(argument)
        if start < 0 or stop > source.size:
            return None
        return _Window(source.reshape(-1)[start:stop], offset)

    def _copied_window(
        self, source: np.ndarray, argument: _Argument, first_instance: int, blocks: int
    ) -> _Window:
        """Copy so many blocks of `source` to the start of a new window."""
        stored = argument.stored
        values = _aligned_empty(self._window_length(argument), stored.dtype)
        instances = blocks * self.lanes
        by_instance = values[: instances * stored.size].reshape(instances, *stored.shape)

        given = source[first_instance : first_instance + instances]
        by_instance[: len(given)] = given
        by_instance[len(given) :] = given[-1]  # safe to solve, where zeros might not be
        return _Window(values, offset=0)


def equations(jaxpr: Jaxpr) -> Iterator[JaxprEqn]:
    """Yield every step of a program, with those inside its loops, branches and calls."""
    for equation in jaxpr.eqns:
        yield equation
        for inner in jaxprs_in_params(equation.params):
            yield from equations(inner)


def is_key(dtype: np.dtype) -> bool:
    """Whether `dtype` is that of JAX's typed random keys."""
    return jnp.issubdtype(dtype, jax.dtypes.prng_key)


def _stored_array_sizes(steps: list[JaxprEqn]) -> Iterator[int]:
    """Yield the bytes in each array that is sure to be stored."""
    for step in steps:
        if step.primitive.name in _STORING_PRIMITIVES:
            for variable in (*step.invars, *step.outvars):
                yield _bytes(variable.aval)


def _bytes(spec: PyTree) -> int:
    return math.prod(spec.shape) * spec.dtype.itemsize


def _power_of_two(most: float) -> int:
    """Round down to a power of two, and to 1 at the least."""
    whole = max(int(most), 1)
    return 2 ** (whole.bit_length() - 1)


def _aligned_empty(length: int, dtype: np.dtype) -> Shaped[np.ndarray, " length"]:
    buffer = np.empty(length + _ALIGNMENT, dtype)
    bytes_to_skip = -buffer.ctypes.data % _ALIGNMENT
    start = bytes_to_skip // buffer.itemsize
    return buffer[start : start + length]


def _stored(value: AnyArray) -> AnyArray:
    """Return random keys as their raw words, which NumPy can hold, and all else as it is."""
    if isinstance(value, jax.Array) and is_key(value.dtype):
        return jax.random.key_data(value)
    return value


def _stored_spec(spec: jax.ShapeDtypeStruct) -> jax.ShapeDtypeStruct:
    return jax.eval_shape(_stored, spec)


def _restored(value: AnyArray, spec: jax.ShapeDtypeStruct) -> AnyArray:
    """Undo `_stored`, for a value whose dtype was that of `spec`."""
    if is_key(spec.dtype):
        return jax.random.wrap_key_data(jnp.asarray(value), dtype=spec.dtype)
    return value
