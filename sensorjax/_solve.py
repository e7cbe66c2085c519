"""`solve` and `verify`."""

import functools
import importlib
from typing import Any, overload

import jax
import jax.numpy as jnp
import numpy as np
from jax.core import eval_context

from sensorjax._methods import Auto
from sensorjax.core import checks
from sensorjax.core.arrays import is_traced
from sensorjax.core.method import Deadline, Method, Problem
from sensorjax.core.solution import Solution, Verdict
from sensorjax.placement.problems import PlacementProblem
from sensorjax.placement.solution import Placement


@overload
def solve(
    problem: PlacementProblem,
    method: Method | None = None,
    *,
    time_limit: float | None = None,
    key: Any = None,
) -> Placement: ...
@overload
def solve(
    problem: Problem,
    method: Method | None = None,
    *,
    time_limit: float | None = None,
    key: Any = None,
) -> Any: ...
def solve(
    problem: Problem,
    method: Method | None = None,
    *,
    time_limit: float | None = None,
    key: Any = None,
) -> Solution:
    """Solve `problem` by `method`, which is `Auto()` unless given.

    `time_limit` is in seconds. `key` is a JAX random key or an integer seed, and is 0 unless given.
    An answer to concrete input has passed `verify`. With a traceable method, `solve` works under
    `jit`, `vmap` and `batched`.
    """
    method = Auto() if method is None else method
    _check_pairing(problem, method)
    traced = is_traced(problem, key)
    if traced and not method.can_trace(problem):
        raise ValueError(
            f"{type(method).__name__} runs on the host, so it cannot be traced by jit, vmap or "
            f"batched. Call it in a Python loop, or use {_able(problem, traceable=True)}."
        )
    if is_traced(time_limit):
        raise ValueError("time_limit cannot be traced: pass a number of seconds, or None.")
    if time_limit is None:
        time_limit = method.default_time_limit
    else:
        time_limit = float(checks.amounts("time_limit", time_limit, infinite=True))
    deadline = Deadline(time_limit)
    if traced:
        return _run(problem, method, deadline, random_key(key))
    with eval_context():  # concrete input is solved at once, even inside someone's jit
        problem = jax.tree.map(_in_float64, problem)
        key = _default_key() if key is None else random_key(key)
        solution = _run(problem, method, deadline, key)
    # Through the class, as in `_run`: Equinox's bound methods add a tenth to a small solve.
    if solution.valid and not (verdict := type(problem).check(problem, solution)).ok:
        raise RuntimeError(f"{method} gave a wrong answer, which is a bug in sensorjax. {verdict}")
    return solution


def verify(problem: Problem, solution: Any) -> Verdict:
    """Recompute a solution's validity and objective from the problem's inputs, in NumPy float64 and
    with no code of any solver. A plan from elsewhere may be a mask of sites, or their indices."""
    if not isinstance(problem, Problem):
        raise ValueError("verify takes the problem first and then the solution.")
    if is_traced(problem, solution):
        raise ValueError("verify runs on the host: call it outside jit and vmap.")
    return problem.check(solution)


def _run(problem: Problem, method: Method, deadline: Deadline, key: Any) -> Solution:
    if not isinstance(problem, PlacementProblem) or problem.field.region is None:
        return type(method).run(method, problem, deadline, key)
    from sensorjax._regions import solve_region  # Shapely is slow to load

    return solve_region(problem, method, deadline, key)


def _check_pairing(problem: Any, method: Any) -> None:
    if not isinstance(problem, Problem):
        raise ValueError(
            f"problem is a {type(problem).__name__}: say what is wanted, as in MinCost(field)."
        )
    if not isinstance(method, Method):
        raise ValueError(f"method is {method!r:.60}: give one of {_able(problem)}.")
    if not method.accepts(problem):
        raise ValueError(
            f"{type(method).__name__} cannot solve this {type(problem).__name__}. "
            f"These can: {_able(problem)}."
        )


def _able(problem: Problem, *, traceable: bool = False) -> str:
    """The public methods that accept `problem`."""
    package = importlib.import_module("sensorjax")
    exported = [getattr(package, name) for name in package.__all__ if name[0].isupper()]
    methods = [m for m in exported if isinstance(m, type) and issubclass(m, Method)]
    names = [
        m.__name__
        for m in methods
        if m.accepts(problem) and (m.can_trace(problem) or not traceable)
    ]
    return ", ".join(f"{name}()" for name in sorted(names)) or "another problem"


def _in_float64(leaf: Any) -> Any:
    """A problem that has come out of `jit` holds JAX arrays; the host works in NumPy."""
    if not isinstance(leaf, jax.Array | np.ndarray | np.generic):
        return leaf
    return np.asarray(leaf, np.float64 if leaf.dtype.kind == "f" else None)


@functools.cache
def _default_key() -> Any:
    """Making a key is a real part of a small solve. Not for use under a trace."""
    return random_key(None)


def random_key(key: Any) -> Any:
    if key is None or isinstance(key, int | np.integer):
        # Built from words, since `jax.random.key` drops the high half of a seed without x64.
        words: Any = np.array(divmod(int(key or 0) % 2**64, 2**32), np.uint32)
        return jax.random.wrap_key_data(words, impl="threefry2x32")
    dtype, shape = getattr(key, "dtype", np.dtype(object)), np.shape(key)
    if shape == () and jnp.issubdtype(dtype, jax.dtypes.prng_key):
        return key
    if shape == () and np.issubdtype(dtype, np.integer):
        return jax.random.key(key)
    if shape == (2,) and dtype == np.uint32:
        return jax.random.wrap_key_data(key)
    raise ValueError(f"key is {key!r:.60}: give one jax.random.key(seed), or an integer seed.")
