"""Running a method: finding it by name, and keeping what is compiled."""

import os
from collections.abc import Callable
from typing import Any, cast

import jax

import sensorjax as sj
from sensorjax._solve import MethodLike
from sensorjax.cli.settings import Solving
from sensorjax.core.importing import imported
from sensorjax.core.kernels.cache import cache_folder
from sensorjax.core.method import public_classes
from sensorjax.core.problem import Problem
from sensorjax.core.tracing.cache import drop_truncated


def solve(problem: Problem, method: MethodLike | None, solving: Solving) -> Any:
    """Solve within the time limit. No `method` means `Auto`."""
    use_compilation_cache()
    return sj.solve(problem, method, time_limit=solving.time_limit, key=solving.seed)


def method_named(name: str) -> MethodLike | None:
    """The method that `--method` names, as in `critical-target`, or `None` for `Auto`."""
    if name == "auto":
        return None
    if name == "greedy-ratio":
        return sj.Greedy(merit="ratio")
    if ":" in name:
        return _own_method(name)
    classes = cast("dict[str, Callable[[], sj.Method]]", public_classes(sj.Method))
    return classes[name]()


def _own_method(name: str) -> MethodLike:
    """Import a user's method. Its module is looked for in the current folder first."""
    try:
        found: Any = imported(name)
        if isinstance(found, type) and issubclass(found, sj.Method):
            found = found()
    except (TypeError, ValueError) as error:
        raise ValueError(f"--method {name}: {error}") from None

    is_function = callable(found) and not isinstance(found, type)
    if not (is_function or isinstance(found, sj.Method)):
        raise ValueError(f"--method {name} is no function f(problem, key), and no Method.")
    return found


def use_compilation_cache() -> None:
    """Keep JAX's compiled programs between runs, unless the user has set a cache of their own."""
    if getattr(jax.config, "jax_compilation_cache_dir", None):
        return
    folder = cache_folder()
    if folder is None or not os.access(folder, os.W_OK):
        return

    drop_truncated(folder)
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
