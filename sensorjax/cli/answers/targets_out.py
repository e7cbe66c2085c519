"""`--targets-out FILE`: a row for each target, with its sensor."""

import itertools
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from sensorjax import io
from sensorjax.cli.answers import reporting
from sensorjax.cli.task import Task
from sensorjax.geometry.targets.base import Counts
from sensorjax.io.plans.write_plan import write_points
from sensorjax.placement.problem import PlacementProblem
from sensorjax.placement.rules.serves import Serves


def write(task: Task, counts: Counts | None) -> list[str]:
    """Write the file, if one was asked for, and give the summary's line about it."""
    if (path := task.settings.output.targets_out) is None:
        return []
    if counts is None:
        return [f"There is no plan, so {path} was not written."]

    problem = task.problem
    inputs = task.inputs
    assert isinstance(inputs.targets, io.Points)
    description = problem.described_by(problem, counts, reporting.context_of(task))
    found = description.assignment
    ids = inputs.sites.ids
    columns = description.nearest_columns()
    for name, values in (("sensor_load", found.load), ("sensor_loss", found.loss)):
        columns[name] = np.r_[values, np.nan][found.sensor]
    if isinstance(problem, PlacementProblem) and (serves := problem.rule(Serves)) is not None:
        due = (np.reshape(found.depth, problem.q.shape) >= problem.q).all(1) & problem.q.any(1)
        served = serves.served(problem.field, counts, np.asarray(due))
        columns["served"] = served.sum(1)
        columns["served_by"] = _servers(served, ids)
    write_points(path, inputs.targets, np.arange(len(inputs.targets)), columns)
    return [f"Wrote {path}."]


def _servers(served: sparse.csr_array, ids: Sequence[str]) -> np.ndarray:
    """For each target, the one site that serves it, or else each with its part: `a: 30; b: 5`."""
    sites = served.indices.tolist()
    weights = served.data.tolist()
    cells = []
    for low, high in itertools.pairwise(map(int, served.indptr)):
        parts = [f"{ids[sites[k]]}: {weights[k]:.10g}" for k in range(low, high)]
        cells.append(ids[sites[low]] if len(parts) == 1 else "; ".join(parts) or None)
    return np.array(cells, object)
