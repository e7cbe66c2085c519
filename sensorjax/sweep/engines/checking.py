"""Passing a sample of each batch through `verify`."""

from collections.abc import Iterator

import jax
import numpy as np

from sensorjax._evaluate import verify
from sensorjax.core.problem import Choice, ChoiceSolution, Problem
from sensorjax.core.solution import Status
from sensorjax.sweep.specs.names import Settings

SAMPLE = 3
"""Rows of each shard, for each kernel that it uses."""


def sampled(figures: Settings) -> Iterator[int]:
    """Rows that claim a valid answer, spread evenly over the batch."""
    valid = figures["status"] <= Status.FEASIBLE
    rows = np.flatnonzero(valid & np.isfinite(figures["objective"]))
    picks = np.linspace(0, len(rows) - 1, min(SAMPLE, len(rows))).round().astype(int)
    return map(int, rows[picks])


def fault_in(problem: Problem, figures: Settings, choices: Choice, row: int) -> str | None:
    """How one row of a batch differs from what `verify` finds, if it does."""
    status, objective, bound = (figures[name][row] for name in ("status", "objective", "bound"))
    choice = jax.tree.map(lambda part: part[row], choices)
    verdict = verify(problem, ChoiceSolution(status, objective, bound, choice))
    return None if verdict.ok else verdict.faults[0]
