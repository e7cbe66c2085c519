"""Guards against a silent miscompilation on the CPU, in jaxlib 0.10.2.

XLA hands a sum of products to the YNNPACK library together with the operations that read it. Along
a long axis, such as a batch of 40,000, the later results are then wrong. Programs that we compile
turn those fusions off. In a caller's `jit` we can pass no options, so there the code keeps each
product apart with `unfused`.
"""

import functools
from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
import jaxlib.version
from jax import lax
from jax.core import eval_context
from jaxtyping import Array, Float, PyTree

from sensorjax.core.arrays import AnyArray, Scalar, is_traced

R = TypeVar("R")

MISCOMPILES = jaxlib.version.__version_info__ < (0, 12, 1)
"""The first release that is known to be right is 0.12.1."""

# A matrix product on its own is right, and faster in that library than outside it.
SAFE_OPTIONS: dict[str, str] = (
    {"xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT"}
    if MISCOMPILES
    else {}
)


def jit(function: Callable[..., R], static_argnums: int | tuple[int, ...] = ()) -> Callable[..., R]:
    """`jax.jit` with `SAFE_OPTIONS`. JAX refuses options inside another trace, so traced
    arguments go without them."""
    inner = jax.jit(function, static_argnums=static_argnums)
    outer = jax.jit(function, static_argnums=static_argnums, compiler_options=SAFE_OPTIONS)

    @functools.wraps(function)
    def call(*args: PyTree) -> R:
        if is_traced(args):
            return inner(*args)
        with eval_context():
            return outer(*args)

    return call


def unfused(array: Float[AnyArray, "*shape"]) -> Float[Array, "*shape"]:
    """The identity, as an operation that YNNPACK cannot fuse across. So is its derivative.

    `lax.optimization_barrier` would not do: XLA removes it before it fuses.
    """
    array = jnp.asarray(array)
    if not (MISCOMPILES and is_traced(array) and jnp.issubdtype(array.dtype, jnp.floating)):
        return array
    kind = jnp.finfo(array.dtype)
    return lax.reduce_precision(array, kind.nexp, kind.nmant)


def times(first: Scalar, second: Scalar) -> Float[Array, "..."]:
    """`first * second`, where it is summed. The gradient of a broadcast is a sum too."""
    first, second = jnp.broadcast_arrays(first, second)
    return unfused(unfused(first) * unfused(second))


def matmul(first: Float[AnyArray, "..."], second: Float[AnyArray, "..."]) -> Float[Array, "..."]:
    """`first @ second` in full precision, with neither it nor its gradients fused."""
    return unfused(jnp.matmul(unfused(first), unfused(second), precision="highest"))
