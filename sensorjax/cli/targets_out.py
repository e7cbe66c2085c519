"""`--targets-out FILE`: a row for each target, with its sensor."""

import argparse
import os

import numpy as np

import sensorjax as sj
from sensorjax import io
from sensorjax.cli import output
from sensorjax.cli.reading.inputs import Inputs
from sensorjax.core.problem import Problem
from sensorjax.geometry.rows import Counts
from sensorjax.io.plans.write_plan import write_points
from sensorjax.report.layers import assignment_columns


def check(args: argparse.Namespace, inputs: Inputs, field: sj.Field) -> None:
    """Refuse, before solving, a file that could not be written."""
    if (path := args.targets_out) is None:
        return
    output.check_destination(args, "targets_out", (".csv", ".geojson"))
    for name in ("out", "plan"):
        if os.path.realpath(path) == os.path.realpath(getattr(args, name, None) or "."):
            raise ValueError(f"--targets-out {path} would overwrite the plan: choose another name.")
    targets = inputs.targets
    if not isinstance(targets, io.Points) or len(targets) != field.n_targets:
        raise ValueError(f"--targets-out lists points, and {targets.source} has none: drop it.")
    if path.lower().endswith(".geojson") and targets.degrees() is None:
        raise ValueError(f"--targets-out {path}: GeoJSON needs longitude and latitude. Write CSV.")


def write(
    args: argparse.Namespace, inputs: Inputs, problem: Problem, counts: Counts | None
) -> list[str]:
    """Write the file, if one was asked for, and give the summary's line about it."""
    if (path := args.targets_out) is None:
        return []
    if counts is None:
        return [f"There is no plan, so {path} was not written."]
    assert isinstance(inputs.targets, io.Points)
    found, ids, unit = sj.assign(problem, counts), inputs.sites.ids, inputs.radius_unit
    modalities = problem.field.modalities  # pyright: ignore[reportAttributeAccessIssue]
    columns = assignment_columns(found, ids, modalities, unit.name if unit else "")
    for name, values in (("sensor_load", found.load), ("sensor_loss", found.loss)):
        columns[name] = np.r_[values, np.nan][found.sensor]
    write_points(path, inputs.targets, np.arange(len(inputs.targets)), columns)
    return [f"Wrote {path}."]
