"""`--targets-out FILE`: a row for each target, with its sensor."""

import itertools
from collections.abc import Sequence
from typing import cast

import numpy as np
from scipy import sparse

from sensorjax import io
from sensorjax.cli.task import Task
from sensorjax.core.features import Column
from sensorjax.description.field import FieldDescription
from sensorjax.io.plans.write_plan import write_points
from sensorjax.placement.description.plan import PlanDescription


def write(task: Task, description: FieldDescription) -> list[str]:
    """Write the file, if one was asked for, and give the summary's line about it.

    A plan that `verify` read is written even if it has faults.
    """
    if (path := task.settings.output.targets_out) is None:
        return []
    if description.method_failed:
        return [f"There is no plan, so {path} was not written."]

    # The flag has been refused for a timetable, and for targets that are no points.
    plan = cast("PlanDescription", description)
    targets = cast("io.Points", task.inputs.targets)
    write_points(path, targets, np.arange(len(targets)), _columns(plan, task.inputs.sites.ids))
    return [f"Wrote {path}."]


def _columns(plan: PlanDescription, site_ids: Sequence[str]) -> dict[str, Column]:
    assignment = plan.assignment
    columns = plan.nearest_columns()
    # A target with no sensor has the index -1, which finds the NaN.
    columns["sensor_load"] = np.append(assignment.load, np.nan)[assignment.sensor]
    columns["sensor_loss"] = np.append(assignment.loss, np.nan)[assignment.sensor]
    if plan.served is not None:
        columns["served"] = plan.served.sum(1)
        columns["served_by"] = _servers(plan.served, site_ids)
    return columns


def _servers(served: sparse.csr_array, ids: Sequence[str]) -> Column:
    """For each target, the one site that serves it, or else each with its part: `a: 30; b: 5`."""
    sites = served.indices.tolist()
    weights = served.data.tolist()
    cells = []
    for start, end in itertools.pairwise(map(int, served.indptr)):
        if end - start == 1:
            cells.append(ids[sites[start]])
        else:
            parts = [f"{ids[sites[k]]}: {weights[k]:.10g}" for k in range(start, end)]
            cells.append("; ".join(parts) or None)
    return np.array(cells, object)
