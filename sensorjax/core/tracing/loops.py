"""Scalar loops in JAX that compile to one native function on the CPU.

XLA's CPU runtime pays about 50 ns to launch each operation, which swamps a kernel that touches a
few elements at a time. `native` has it emit a whole function, loops included, as one piece of
machine code. Two rules hold inside such a function:

- No scatter, sort, matrix product or reduction of a long array. Write elements with `put`, add them
  up in a `loop`, and draw with `next_random`.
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
from jaxtyping import Array, Float, Int, PyTree, UInt32

from sensorjax.core.arrays import AnyArray, Scalar, T, on_host
from sensorjax.core.kernels import cache
from sensorjax.core.tracing.sharding import on_one_device

SHORT_AXIS = 2**10
"""The longest axis that `fold` reduces by halves, and so may reduce inside a native kernel."""


_TESTED_RELEASES = ("0.10.2", "0.12.1")  # of jaxlib, on which the probe is known not to abort
_PROBE = "from sensorjax.core.tracing import loops; raise SystemExit(not loops._probe())"


def native(function: Callable[..., T]) -> Callable[..., T]:
    """Compile `function` as one CPU kernel. Under `vmap` the lanes take turns inside it.

    This rests on undocumented attributes. Where XLA refuses them, it is the plain function.
    """
    return lambda *args: (_as_one_call(function) if _xla_accepts() else function)(*args)


def _as_one_call(function: Callable[..., T]) -> Callable[..., T]:
    from jax.experimental.xla_metadata import set_xla_metadata  # a later JAX may not have it

    def kernel(*args: PyTree) -> tuple[T, list[Array]]:
        # XLA aborts the process if an argument of such a function goes unread, so read each.
        return function(*args), [leaf.reshape(-1)[:1] == 0 for leaf in jax.tree.leaves(args)]

    @custom_vmap
    def call(*args: PyTree) -> T:
        if _may_be_sharded():
            return function(*args)
        tag: Any = set_xla_metadata
        # The barrier keeps XLA from moving a constant inside, and so leaving its argument unread.
        args = lax.optimization_barrier(args)
        results = tag(jax.jit(kernel)(*args), xla_cpu_small_call="true", inlineable="false")
        return lax.optimization_barrier(results)[0]

    @call.def_vmap
    def in_turn(_: int, mapped: list[PyTree], *args: PyTree) -> tuple[T, PyTree]:
        def each(*args: PyTree) -> T:
            own, shared = eqx.partition(list(args), mapped)
            return lax.map(lambda lane: function(*eqx.combine(lane, shared)), own)

        results = _as_one_call(each)(*args)
        return results, jax.tree.map(lambda _: True, results)

    return call


@functools.cache
def _xla_accepts() -> bool:
    if jaxlib.version.__version__ not in _TESTED_RELEASES and not _probe_survives():
        return False
    with ThreadPoolExecutor(1) as pool:  # a new thread is outside the caller's trace and settings
        return pool.submit(_probe).result()


def _probe() -> bool:
    """Whether a small kernel, with the operations that greedy uses, compiles and is right."""

    def count_bits(words: UInt32[Array, " n"]) -> Int[Array, " n"]:
        def step(index: Array, counts: Array) -> Array:
            masked = jnp.where(np.arange(len(words)) <= index, words, 0)
            return put(counts, index, lax.population_count(masked).sum())

        return loop(0, len(words), step, jnp.zeros(len(words), jnp.int32))

    words = np.arange(8, dtype=np.uint32).reshape(2, 4)
    try:
        counts = on_host(jax.jit(jax.vmap(_as_one_call(count_bits))), words)
    except Exception:  # no type is promised for a refusal
        return False
    return np.array_equal(counts, np.bitwise_count(words).cumsum(1))


def _probe_survives() -> bool:
    """XLA may abort in place of raising, so a child process tries first. That takes about a second,
    so the verdict is kept on disk."""
    facts = (jax.__version__, jaxlib.version.__version__, os.environ.get("XLA_FLAGS"))
    try:
        digest = hashlib.sha256(repr(facts).encode() + Path(__file__).read_bytes()).hexdigest()
        path = (folder := cache.cache_folder()) and folder / f"native-{digest[:24]}"
        if path is not None and (verdict := cache.read_entry(path)) is not None:
            return verdict == b"yes"
        if getattr(sys, "frozen", False) or not sys.executable:  # there is no Python to start
            return False
        environment = os.environ | {"JAX_PLATFORMS": "cpu", "PYTHONPATH": os.pathsep.join(sys.path)}
        child = subprocess.run(
            [sys.executable, "-P", "-c", _PROBE], env=environment, capture_output=True, timeout=60
        )
    except (OSError, subprocess.TimeoutExpired):
        return False
    if path is not None:
        cache.write_entry(path, b"no" if child.returncode else b"yes")
    return not child.returncode


def _may_be_sharded() -> bool:
    """Whether the caller's `jit` could span CPU devices, between which no kernel can talk. Our own
    entry points rule that out by naming a default device."""
    return (
        jax.default_device.value is None
        and jax.devices()[-1].platform == "cpu"
        and jax.device_count() > 1
    )


def native_on_cpu(function: Callable[..., T]) -> Callable[..., T]:
    """`native`, for a function of short vectors that other devices run better under `vmap`."""
    either: Any = functools.partial(lax.platform_dependent, cpu=native(function), default=function)
    return on_one_device(either)


def fold(operation: Any, array: AnyArray) -> Array:
    """Reduce the last axis with a ufunc, by halves. XLA turns its own reductions of more than 32
    elements into scalar code or library calls, which cost more than the work on a short axis."""
    if array.shape[-1] > SHORT_AXIS:
        return operation.reduce(array, axis=-1)
    tails = []
    while (length := array.shape[-1]) > 1:
        half = length // 2
        tails += [array[..., -1]] * (length % 2)
        array = operation(array[..., :half], array[..., half : 2 * half])
    return functools.reduce(operation, tails, array[..., 0])


def get(array: AnyArray, index: Scalar, axis: int = 0) -> Array:
    return lax.dynamic_index_in_dim(array, index, axis, False, allow_negative_indices=False)


def put(array: AnyArray, index: Scalar, value: Scalar) -> Array:
    update = jnp.asarray(value, array.dtype)
    return lax.dynamic_update_index_in_dim(array, update, index, 0, allow_negative_indices=False)


def loop(start: Scalar, stop: Scalar, body: Callable[[Array, T], T], carry: T) -> T:
    """`carry = body(i, carry)` for `i` in `range(start, stop)`, with an int32 counter."""
    _, carry = lax.while_loop(
        lambda pair: pair[0] < stop,
        lambda pair: (pair[0] + 1, body(*pair)),
        (jnp.asarray(start, jnp.int32), carry),
    )
    return carry


def next_random(seed: UInt32[Array, ""]) -> tuple[UInt32[Array, ""], Float[Array, ""]]:
    """The next seed and a uniform draw in [0, 1): a Weyl sequence through MurmurHash3's mixer.

    One Threefry draw costs as much as a whole step of a small search.
    """
    seed = seed + jnp.uint32(0x9E3779B9)
    return seed, _uniform(seed)


def scramble(index: Int[Array, "..."], draw: Float[Array, ""]) -> Float[Array, "..."]:
    """A fresh uniform draw for each index, from one draw."""
    salt = (draw * 2.0**24).astype(jnp.uint32) * jnp.uint32(0x2C1B3C6D)
    return _uniform(index.astype(jnp.uint32) * jnp.uint32(0x9E3779B9) + salt)


def _uniform(word: UInt32[Array, "..."]) -> Float[Array, "..."]:
    word = (word ^ (word >> 16)) * jnp.uint32(0x85EBCA6B)
    word = (word ^ (word >> 13)) * jnp.uint32(0xC2B2AE35)
    return ((word ^ (word >> 16)) >> 8).astype(jnp.int32).astype(jnp.float32) * 2.0**-24
