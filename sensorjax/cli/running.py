"""Solving with the flags that all solving commands share."""

import argparse
import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import sensorjax as sj


def solve(args: argparse.Namespace, problem: Any, method: Any) -> Any:
    """`method` is `None` for `Auto`, which shows its progress on a terminal."""
    use_compilation_cache()
    with _progress_line() as progress:
        method = method or sj.Auto(progress=progress)
        return sj.solve(problem, method, time_limit=args.time_limit, key=args.seed)


def method_named(name: str) -> Any:
    """The method that `--method` names, as in `critical-target`, or `None` for `Auto`."""
    if name == "greedy-ratio":
        return sj.Greedy(merit="ratio")
    classes = {export.lower(): export for export in dir(sj) if export[0].isupper()}
    return None if name == "auto" else getattr(sj, classes[name.replace("-", "")])()


def use_compilation_cache() -> None:
    """Keep JAX's compiled programs between runs, unless the user has set a cache of their own."""
    import jax

    from sensorjax.core.cache import cache_folder

    if getattr(jax.config, "jax_compilation_cache_dir", None):
        return
    if (folder := cache_folder()) is not None and os.access(folder, os.W_OK):
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


@contextmanager
def _progress_line() -> Iterator[Any]:
    """A line that is redrawn on a terminal. A log gets a line every few seconds instead."""
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    from sensorjax.core.solution import number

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
