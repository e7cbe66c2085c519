"""Scalar loops in JAX that compile to one native function on the CPU.

XLA's CPU runtime pays about 50 ns to launch each operation, which swamps a kernel that touches a
few elements at a time. `native` has it emit a whole function, loops included, as one piece of
machine code. Two rules hold inside such a function:

- No scatter, sort, matrix product or reduction of a long array. Write elements with `put`, and
  add them up in a `loop` or with `fold`.
- After `put`, read the new array, not the old one. If a later step needs a value read before the
  write, XLA may copy the whole array on every pass. (XLA's region analysis would remove such
  copies, but it miscompiles these loops.)
"""

import functools
import hashlib
import os
import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import jaxlib.version
import numpy as np
from jax import lax
from jax.custom_batching import custom_vmap
from jaxtyping import Array, Int, PyTree, Shaped, UInt32

from sensorjax.core.arrays import AnyArray, Condition, Scalar, T, on_host
from sensorjax.core.kernels import cache
from sensorjax.core.tracing.sharding import on_one_device
from sensorjax.core.worker import find_python

SHORT_AXIS = 2**10
"""The longest axis that `fold` reduces by halves, and so may reduce inside a native kernel."""

_TESTED_RELEASES = ("0.10.2", "0.12.1")
"""The releases of jaxlib on which the probe is known not to abort the process."""

_PROBE = "from sensorjax.core.tracing import loops; raise SystemExit(not loops._probe())"
"""The program with which a child process tries the probe, on any other release."""

_PROBE_SECONDS = 60
"""How long to wait for that child, which usually takes about a second."""


def get(array: Shaped[AnyArray, "..."], index: Scalar, axis: int = 0) -> Shaped[Array, "..."]:
    """Read at an `index` that is not negative, without the steps that would wrap one around."""
    return lax.dynamic_index_in_dim(
        array, index, axis, keepdims=False, allow_negative_indices=False
    )


def put(array: Shaped[AnyArray, "*shape"], index: Scalar, value: Scalar) -> Shaped[Array, "*shape"]:
    """Return `array` with `value` at an `index` that is not negative, without a scatter."""
    update = jnp.asarray(value, array.dtype)
    return lax.dynamic_update_index_in_dim(
        array, update, index, axis=0, allow_negative_indices=False
    )


def select(condition: Condition, if_true: T, if_false: T) -> T:
    """Choose between two pytrees of one structure, by a condition that may be traced."""
    return jax.tree.map(functools.partial(jnp.where, condition), if_true, if_false)


def loop(start: Scalar, stop: Scalar, body: Callable[[Int[Array, ""], T], T], carry: T) -> T:
    """Do `carry = body(i, carry)` for `i` in `range(start, stop)`, with an int32 counter."""

    def unfinished(state: tuple[Array, T]) -> Array:
        index, _ = state
        return index < stop

    def advance(state: tuple[Array, T]) -> tuple[Array, T]:
        index, carry = state
        return index + 1, body(index, carry)

    _, carry = lax.while_loop(unfinished, advance, (jnp.asarray(start, jnp.int32), carry))
    return carry


def fold(operation: Any, array: Shaped[AnyArray, "*rest length"]) -> Shaped[Array, "*rest"]:
    """Reduce the last axis with a ufunc, by halves.

    XLA turns its own reductions of more than 32 elements into scalar code or library calls, which
    cost more than the work on a short axis.
    """
    if array.shape[-1] > SHORT_AXIS:
        return operation.reduce(array, axis=-1)

    unpaired = []
    while array.shape[-1] > 1:
        half, is_odd = divmod(array.shape[-1], 2)
        if is_odd:
            unpaired.append(array[..., -1])
        array = operation(array[..., :half], array[..., half : 2 * half])
    return functools.reduce(operation, unpaired, array[..., 0])


def native(function: Callable[..., T]) -> Callable[..., T]:
    """Compile `function` as one CPU kernel. Under `vmap` the lanes take turns inside it.

    This rests on undocumented attributes. Where XLA refuses them, it is the plain function.
    """

    def call(*args: PyTree) -> T:
        if _xla_accepts():
            return _as_one_call(function)(*args)
        return function(*args)

    return call


def native_on_cpu(function: Callable[..., T]) -> Callable[..., T]:
    """Make `function` `native` on a CPU, and leave it to `vmap` on other devices."""
    by_platform: Any = functools.partial(
        lax.platform_dependent, cpu=native(function), default=function
    )
    return on_one_device(by_platform)


def _as_one_call(function: Callable[..., T]) -> Callable[..., T]:
    """Tag `function` with the attributes that have XLA compile it whole."""
    from jax.experimental.xla_metadata import set_xla_metadata  # a later JAX may not have it

    def kernel(*args: PyTree) -> tuple[T, list[Array]]:
        results = function(*args)
        # XLA aborts the process if an argument of such a function goes unread, so read each.
        reads = [leaf.reshape(-1)[:1] == 0 for leaf in jax.tree.leaves(args)]
        return results, reads

    @custom_vmap
    def call(*args: PyTree) -> T:
        if _may_be_sharded():
            return function(*args)

        # The barriers keep XLA from moving a constant inside, and so leaving its argument unread.
        args = lax.optimization_barrier(args)
        outputs = jax.jit(kernel)(*args)
        tagged: Any = set_xla_metadata(outputs, xla_cpu_small_call="true", inlineable="false")
        results, _ = lax.optimization_barrier(tagged)
        return results

    @call.def_vmap
    def call_for_lanes(_: int, mapped: list[PyTree], *args: PyTree) -> tuple[T, PyTree]:
        def lane_by_lane(*args: PyTree) -> T:
            by_lane, shared = eqx.partition(list(args), mapped)
            return lax.map(lambda lane: function(*eqx.combine(lane, shared)), by_lane)

        results = _as_one_call(lane_by_lane)(*args)
        all_mapped = jax.tree.map(lambda _: True, results)
        return results, all_mapped

    return call


def _may_be_sharded() -> bool:
    """Whether the caller's `jit` could span CPU devices, between which no kernel can talk.

    Our own entry points rule that out by naming a default device.
    """
    if jax.default_device.value is not None:
        return False
    return jax.devices()[-1].platform == "cpu" and jax.device_count() > 1


@functools.cache
def _xla_accepts() -> bool:
    """Whether the installed XLA compiles native kernels, and gets their results right."""
    is_tested = jaxlib.version.__version__ in _TESTED_RELEASES
    if not is_tested and not _probe_survives():
        return False

    with ThreadPoolExecutor(1) as pool:  # a new thread is outside the caller's trace and settings
        return pool.submit(_probe).result()


def _probe() -> bool:
    """Whether a small kernel, with the operations that greedy uses, compiles and is right."""

    def running_bit_counts(words: UInt32[Array, " words"]) -> Int[Array, " words"]:
        def count_up_to(index: Array, counts: Array) -> Array:
            prefix = jnp.where(np.arange(len(words)) <= index, words, 0)
            return put(counts, index, lax.population_count(prefix).sum())

        return loop(0, len(words), count_up_to, jnp.zeros(len(words), jnp.int32))

    words = np.arange(8, dtype=np.uint32).reshape(2, 4)
    try:
        program = jax.jit(jax.vmap(_as_one_call(running_bit_counts)))
        counts = on_host(program, words)
    except Exception:  # no type is promised for a refusal
        return False
    return np.array_equal(counts, np.bitwise_count(words).cumsum(axis=1))


def _probe_survives() -> bool:
    """Whether the probe passes in a child process, since XLA may abort in place of raising.

    That takes about a second, so the verdict is kept on disk.
    """
    try:
        path = _verdict_path()
        verdict = None if path is None else cache.read_entry(path)
        if verdict is not None:
            return verdict == b"yes"
        python = find_python()
        if python is None:
            return False
        survives = _probe_in_child(python)
    except (OSError, subprocess.TimeoutExpired):
        return False

    if path is not None:
        cache.write_entry(path, b"yes" if survives else b"no")
    return survives


def _verdict_path() -> Path | None:
    """Return a cache entry whose name changes with anything that the verdict depends on."""
    settings = (jax.__version__, jaxlib.version.__version__, os.environ.get("XLA_FLAGS"))
    digest = hashlib.sha256(repr(settings).encode())
    digest.update(Path(__file__).read_bytes())

    folder = cache.cache_folder()
    if folder is None:
        return None
    return folder / cache.entry_name("native", digest.hexdigest())


def _probe_in_child(python: str) -> bool:
    environment = os.environ | {"JAX_PLATFORMS": "cpu", "PYTHONPATH": os.pathsep.join(sys.path)}
    child = subprocess.run(
        [python, "-P", "-c", _PROBE],
        env=environment,
        capture_output=True,
        timeout=_PROBE_SECONDS,
    )
    return child.returncode == 0
