"""The line between concrete input (NumPy, float64) and traced input (JAX, its own dtype)."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import ModuleType
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
import numpy.typing as npt
from jax.core import Tracer, eval_context
from scipy import sparse

T = TypeVar("T")

AnyArray = jax.Array | np.ndarray
"""An array, concrete or traced."""

Scalar = AnyArray | np.number | float
"""One number, concrete or traced."""

Condition = AnyArray | np.bool | bool
"""A truth value or an array of them, concrete or traced."""

Numbers = npt.ArrayLike | jax.Array
"""What a user may give for an array: a number, a nested list, or an array of any library."""

Matrix = Numbers | sparse.sparray | sparse.spmatrix
"""What a user may give for a matrix: any `Numbers`, or a SciPy sparse matrix."""

Csr = Any
"""A SciPy sparse array in compressed rows. Type checkers infer wrong types for its members."""

KeyLike = jax.Array | np.ndarray | np.integer | int | None
"""A JAX random key or an integer seed. `None` is the seed 0."""

TOLERANCE = 1e-9
"""Relative slack on lengths and budgets. It vanishes in float32, where 1 + 1e-9 is 1."""

_FLOAT32_SLACK = 1e-5
"""About a hundred times the relative rounding of one float32 operation."""

_NEVER_TRACED = (np.ndarray, np.generic, float, int)


def is_traced(*trees: object) -> bool:
    """Whether any leaf of `trees` is being traced, as by `jit`, `vmap` or `grad`."""
    # Flattening is slow, and most arguments are plain arrays.
    doubtful = [tree for tree in trees if not isinstance(tree, _NEVER_TRACED)]
    if not doubtful:
        return False
    return any(isinstance(leaf, Tracer) for leaf in jax.tree.leaves(doubtful))


def namespace(*trees: object) -> ModuleType:
    """Return `jax.numpy` if anything in `trees` is traced, else `numpy`, which keeps float64."""
    return jnp if is_traced(*trees) else np


def rounding_slack(dtype: npt.DTypeLike) -> float:
    """Return a relative margin that covers the rounding of a long sum in `dtype`."""
    if np.dtype(dtype) == np.float64:
        return TOLERANCE
    return _FLOAT32_SLACK


def ceil_div(count: int, size: int) -> int:
    """Return how many groups of `size` it takes to hold `count` items."""
    return -(-count // size)


@contextmanager
def host_precision() -> Iterator[None]:
    """Run JAX at once, in float64, on the CPU, even in the middle of someone else's trace."""
    with eval_context(), jax.enable_x64(True), jax.default_device(_host_device()):
        yield


def on_host(function: Callable[..., T], *args: object) -> T:
    """Call a JAX function on concrete input in float64, and return NumPy arrays."""
    with host_precision():
        # An array that lies on a GPU would draw the work there.
        host_args = jax.tree.map(_moved_to_host, args)
        results = function(*host_args)
        return jax.tree.map(np.array, results)


def _moved_to_host(leaf: object) -> object:
    if isinstance(leaf, jax.Array):
        return jax.device_put(leaf, _host_device())
    return leaf


def _host_device() -> object:
    try:
        return jax.local_devices(backend="cpu")[0]
    except RuntimeError:  # JAX_PLATFORMS leaves the CPU out
        return jax.local_devices()[0]
