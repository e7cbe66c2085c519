"""The rows in which a method falls furthest behind a baseline."""

import math
import os
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from sensorjax.core.solution import Status
from sensorjax.sweep import record
from sensorjax.sweep.columns import ERROR, STATUSES
from sensorjax.sweep.folder import checked_shards
from sensorjax.sweep.specs.names import Settings, as_whole, unknown
from sensorjax.sweep.statistics import TIE
from sensorjax.sweep.windows import Outcomes, windows


class _Loss(NamedTuple):
    """A row in which the method is behind."""

    gap: float
    trial: int
    combination: int
    status: int
    objective: float
    baseline: float


def worst(
    folder: str | os.PathLike[str], method: str, *, baseline: str, count: int = 3
) -> list[Settings]:
    """The instances on which a method is furthest behind a baseline. No code is imported.

    Those on which only the baseline is valid come first. The others go by the gap between the
    objectives, as a share of the larger, and then by trial.

    Args:
        folder: The sweep's folder.
        method, baseline: The labels of two of its methods.
        count: The most rows to return.

    Returns:
        Rows for `replay`, the worst first. Each has its `trial`, `method`, varied settings,
        `status` and `objective`, and the baseline's objective as `baseline`. Ties and wins are
        left out.
    """
    path = Path(folder)
    recorded = record.read(path)
    count = as_whole("count", count, 1)
    labels = record.labels(recorded)
    for name, label in (("method", method), ("baseline", baseline)):
        if label not in labels:
            raise unknown(name, label, labels)
    if method == baseline:
        raise ValueError(f"{method} is the baseline itself: name another method.")

    ours = labels.index(method)
    theirs = labels.index(baseline)
    layout = record.layout_of(recorded)
    shards = [shard for shard in checked_shards(path, layout) if shard.method in (ours, theirs)]
    maximise = record.maximises(path, recorded)

    losses: list[_Loss] = []
    for first_trial, outcomes in windows(path, layout, shards, "objective"):
        if ours in outcomes and theirs in outcomes:
            losses += _worst_losses(outcomes[ours], outcomes[theirs], first_trial, maximise, count)
            losses.sort(key=lambda loss: (-loss.gap, loss.trial, loss.combination))
            del losses[count:]

    axes = record.axes(recorded)
    rows = []
    for loss in losses:
        row: Settings = {"trial": loss.trial, "method": method}
        for name, place in zip(axes, layout.places(loss.combination), strict=True):
            row[name] = axes[name][int(place)].as_py()
        row["status"] = STATUSES[loss.status]
        row["objective"] = None if math.isnan(loss.objective) else loss.objective
        row["baseline"] = loss.baseline
        rows.append(row)
    return rows


def _worst_losses(
    ours: Outcomes, theirs: Outcomes, first_trial: int, maximise: bool, count: int
) -> list[_Loss]:
    """The worst `count` losses in one window."""
    gaps = _gaps(ours, theirs, maximise)
    combinations, trials = np.nonzero(gaps > TIE)
    order = np.lexsort((combinations, trials, -gaps[combinations, trials]))[:count]
    return [
        _Loss(
            gap=float(gaps[combination, trial]),
            trial=first_trial + int(trial),
            combination=int(combination),
            status=int(ours.status[combination, trial]),
            objective=float(ours.values[combination, trial]),
            baseline=float(theirs.values[combination, trial]),
        )
        for combination, trial in zip(combinations[order], trials[order], strict=True)
    ]


def _gaps(
    ours: Outcomes, theirs: Outcomes, maximise: bool
) -> Float[np.ndarray, "combinations trials"]:
    """How far behind we are, as a share of the larger objective.

    It is infinite where only they have a valid answer, unless our row is an error.
    """
    behind = theirs.values - ours.values if maximise else ours.values - theirs.values
    larger = np.maximum(np.abs(ours.values), np.abs(theirs.values))
    with np.errstate(invalid="ignore"):  # 0 over 0 is no loss
        gaps = behind / larger
    has_no_answer = (ours.status > Status.FEASIBLE) & (ours.status != ERROR)
    return np.where(has_no_answer & ~np.isnan(theirs.values), np.inf, gaps)
