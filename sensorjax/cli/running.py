"""Solving with the flags that all solving commands share."""

import argparse
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, cast

import jax

import sensorjax as sj
from sensorjax._solve import MethodLike
from sensorjax.core.importing import imported
from sensorjax.core.kernels.cache import cache_folder
from sensorjax.core.method import public_classes
from sensorjax.core.problem import Problem
from sensorjax.core.text import number
from sensorjax.core.tracing.cache import drop_truncated


def solve(args: argparse.Namespace, problem: Problem, method: MethodLike | None) -> Any:
    """`method` is `None` for `Auto`, which shows its progress on a terminal."""
    use_compilation_cache()
    with _progress_line() as progress:
        method = method or sj.Auto(progress=progress)
        return sj.solve(problem, method, time_limit=args.time_limit, key=args.seed)


def method_named(name: str) -> MethodLike | None:
    """The method that `--method` names, as in `critical-target`, or `None` for `Auto`."""
    if ":" in name:
        return _imported(name)
    if name == "greedy-ratio":
        return sj.Greedy(merit="ratio")
    classes = cast("dict[str, Callable[[], sj.Method]]", public_classes(sj.Method))
    return None if name == "auto" else classes[name]()


def _imported(name: str) -> MethodLike:
    """A module is looked for in the current folder first, as `python -m` does."""
    try:
        found: Any = imported(name)
        found = found() if isinstance(found, type) and issubclass(found, sj.Method) else found
    except (TypeError, ValueError) as error:
        raise ValueError(f"--method {name}: {error}") from None
    if isinstance(found, type) or not (callable(found) or isinstance(found, sj.Method)):
        raise ValueError(f"--method {name} is no function f(problem, key), and no Method.")
    return found


def use_compilation_cache() -> None:
    """Keep JAX's compiled programs between runs, unless the user has set a cache of their own."""
    if getattr(jax.config, "jax_compilation_cache_dir", None):
        return
    if (folder := cache_folder()) is not None and os.access(folder, os.W_OK):
        drop_truncated(folder)
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


@contextmanager
def _progress_line() -> Iterator[Callable[[float, float], None]]:
    """A line that is redrawn on a terminal. A log gets a line every few seconds instead."""
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    began = logged = time.monotonic()

    def log(objective: float, bound: float) -> None:
        nonlocal logged
        if (now := time.monotonic()) > logged + 2:
            logged = now
            text = f"{now - began:.0f} s: best {number(objective)}, bound {number(bound)}"
            print(text, file=sys.stderr)

    if not sys.stderr.isatty():
        yield log
        return
    columns = (SpinnerColumn(), TimeElapsedColumn(), TextColumn("{task.description}"))
    with Progress(*columns, console=Console(stderr=True), transient=True) as line:
        task = line.add_task("solving")

        def show(objective: float, bound: float) -> None:
            text = f"best {number(objective)}, bound {number(bound)} (Ctrl-C keeps the best)"
            line.update(task, description=text)

        yield show
