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
from numpy.typing import DTypeLike
from scipy import sparse

AnyArray = jax.Array | np.ndarray
Scalar = AnyArray | np.number | float
"""One number, concrete or traced."""
Condition = AnyArray | np.bool | bool
Numbers = npt.ArrayLike | jax.Array
"""What a user may give for an array: a number, a nested list, or an array of any library."""
Matrix = Numbers | sparse.sparray | sparse.spmatrix
"""The same, or a SciPy sparse matrix."""
Csr = Any
"""A SciPy sparse array in compressed rows. Type checkers infer wrong types for its members."""
KeyLike = jax.Array | np.ndarray | np.integer | int | None
"""A JAX random key or an integer seed. `None` is the seed 0."""
T = TypeVar("T")

TOLERANCE = 1e-9
"""Relative slack on lengths and budgets. It vanishes in float32, where 1 + 1e-9 is 1."""
_CONCRETE = (np.ndarray, np.generic, float, int)


def is_traced(*trees: object) -> bool:
    # Flattening is slow, and most arguments are plain arrays.
    rest = [tree for tree in trees if not isinstance(tree, _CONCRETE)]
    return bool(rest) and any(isinstance(leaf, Tracer) for leaf in jax.tree.leaves(rest))


def namespace(*trees: object) -> ModuleType:
    """`jax.numpy` if anything in `trees` is traced, else `numpy`, which keeps float64."""
    return jnp if is_traced(*trees) else np


def rounding_slack(dtype: DTypeLike) -> float:
    """A relative margin that covers the rounding of a long sum in `dtype`."""
    return TOLERANCE if np.dtype(dtype) == np.float64 else 1e-5


@contextmanager
def host_precision() -> Iterator[None]:
    """Run JAX at once, in float64, on the CPU, even in the middle of someone else's trace."""
    with eval_context(), jax.enable_x64(True), jax.default_device(_host_device()):
        yield


def on_host(function: Callable[..., T], *args: object) -> T:
    """Call a JAX function on concrete input in float64, and return NumPy arrays."""

    def moved(leaf: object) -> object:  # an array that lies on a GPU would draw the work there
        return jax.device_put(leaf, _host_device()) if isinstance(leaf, jax.Array) else leaf

    with host_precision():
        return jax.tree.map(np.array, function(*jax.tree.map(moved, args)))


def _host_device() -> object:
    try:
        return jax.local_devices(backend="cpu")[0]
    except RuntimeError:  # JAX_PLATFORMS leaves the CPU out
        return jax.local_devices()[0]
