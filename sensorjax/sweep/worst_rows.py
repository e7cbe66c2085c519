"""The rows in which a method falls furthest behind a baseline."""

import os
from pathlib import Path

import numpy as np

from sensorjax.core.solution import Status
from sensorjax.sweep import record
from sensorjax.sweep.engines.rows import ERROR, STATUSES
from sensorjax.sweep.folder import shards_in
from sensorjax.sweep.specs.names import Settings, unknown, whole
from sensorjax.sweep.windows import TIE, windows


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
    recorded = record.read(path := Path(folder))
    count = whole("count", count, 1)
    labels = record.labels(recorded)
    layout = record.layout_of(recorded)
    for name, label in (("method", method), ("baseline", baseline)):
        if label not in labels:
            raise unknown(name, label, labels)
    if method == baseline:
        raise ValueError(f"{method} is the baseline itself: name another method.")
    ours = labels.index(method)
    theirs = labels.index(baseline)
    shards = [shard for shard in shards_in(path, layout) if shard.method in (ours, theirs)]

    found = np.zeros((6, 0))
    sign = 1 if record.maximises(path, recorded) else -1
    for first, window in windows(path, layout, shards, ["objective"]):
        if ours not in window or theirs not in window:
            continue
        (status, value) = window[ours]
        (_, base) = window[theirs]
        with np.errstate(invalid="ignore"):
            gap = sign * (base - value) / np.maximum(np.abs(value), np.abs(base))
        failed = (status > Status.FEASIBLE) & (status != ERROR) & ~np.isnan(base)
        gap = np.where(failed, np.inf, gap)
        where = combinations, trials = np.nonzero(gap > TIE)
        more = [gap[where], first + trials, combinations, status[where], value[where], base[where]]
        found = np.concatenate([found, more], axis=1)
        found = found[:, np.lexsort((found[2], found[1], -found[0]))[:count]]

    axes = record.axes(recorded)
    return [
        {"trial": int(trial), "method": method}
        | {
            name: values[int(place)].as_py()
            for (name, values), place in zip(axes.items(), layout.places(int(at)), strict=True)
        }
        | {"status": STATUSES[int(code)], "objective": None if np.isnan(value) else value}
        | {"baseline": base}
        for _, trial, at, code, value, base in found.T.tolist()
    ]
