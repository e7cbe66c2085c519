"""Guards against a silent miscompilation on the CPU, in jaxlib 0.10.2.

XLA hands a sum of products to the YNNPACK library together with the operations that read it. Along
a long axis, such as a batch of 40,000, the later results are then wrong. Programs that we compile
turn those fusions off. In a caller's `jit` we can pass no options, so there the code keeps each
product apart with `unfused`.
"""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import jaxlib.version
from jax import lax
from jax.core import eval_context
from jaxtyping import Array, Float, PyTree

from sensorjax.core.arrays import AnyArray, Scalar, T, is_traced

MISCOMPILES = jaxlib.version.__version_info__ < (0, 12, 1)
"""Whether this jaxlib may have the fault. The first release known to be right is 0.12.1."""

SAFE_OPTIONS: dict[str, str] = {}
"""The compiler options that turn the faulty fusions off."""
if MISCOMPILES:
    # A matrix product on its own is right, and faster in that library than outside it.
    SAFE_OPTIONS["xla_cpu_experimental_ynn_fusion_type"] = "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT"


def jit(function: Callable[..., T], static_argnums: int | tuple[int, ...] = ()) -> Callable[..., T]:
    """Compile `function` as `jax.jit` does, but with `SAFE_OPTIONS`.

    JAX refuses options inside another trace, so traced arguments go without them.
    """
    nested = jax.jit(function, static_argnums=static_argnums)
    guarded = jax.jit(function, static_argnums=static_argnums, compiler_options=SAFE_OPTIONS)

    @functools.wraps(function)
    def call(*args: PyTree) -> T:
        if is_traced(args):
            return nested(*args)
        with eval_context():
            return guarded(*args)

    return call


def unfused(array: Float[AnyArray, "*shape"]) -> Float[Array, "*shape"]:
    """Pass `array` through an identity that YNNPACK cannot fuse across, nor in the derivative.

    `lax.optimization_barrier` would not do: XLA removes it before it fuses.
    """
    array = jnp.asarray(array)
    at_risk = MISCOMPILES and is_traced(array) and jnp.issubdtype(array.dtype, jnp.floating)
    if not at_risk:
        return array

    # Rounding to the precision that it already has changes nothing.
    precision = jnp.finfo(array.dtype)
    return lax.reduce_precision(array, precision.nexp, precision.nmant)


def times(first: Scalar, second: Scalar) -> Float[Array, "..."]:
    """Return `first * second`, for a product that will be summed.

    The factors are guarded after broadcasting, since the gradient of a broadcast is a sum too.
    """
    first, second = jnp.broadcast_arrays(first, second)
    return unfused(unfused(first) * unfused(second))


def matmul(first: Float[AnyArray, "..."], second: Float[AnyArray, "..."]) -> Float[Array, "..."]:
    """Return `first @ second` in full precision, with neither it nor its gradients fused."""
    return unfused(jnp.matmul(unfused(first), unfused(second), precision="highest"))
