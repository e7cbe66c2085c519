"""`cover --refine`: from a plan on the user's sites to one whose sensors stand anywhere."""

import argparse
import dataclasses
from typing import cast

import numpy as np

import sensorjax as sj
from sensorjax import io
from sensorjax.cli.reading.inputs import Inputs
from sensorjax.core.solution import with_bound
from sensorjax.core.text import number, percent
from sensorjax.placement.problem import PlacementProblem
from sensorjax.soft.free.refinement import check_refinable

_SECONDS = 10.0


def check(problem: sj.MinCost) -> None:
    try:
        check_refinable(problem)
    except ValueError as error:
        raise ValueError(f"--refine: {error}") from None


def refined(
    args: argparse.Namespace, inputs: Inputs, problem: sj.MinCost, plan: sj.Placement
) -> tuple[Inputs, PlacementProblem, sj.Placement, dict[str, object], str]:
    """The inputs, problem and plan with the moved sensors as their sites, then more for the JSON
    record and for the summary. Refining gets the time limit over again."""
    seconds = _SECONDS if args.time_limit is None else args.time_limit
    layout = sj.soft.refine(problem, plan, key=args.seed, time_limit=seconds)
    hardened = cast("sj.Placement", sj.soft.harden(layout.problem, layout.counts))
    moved = with_bound(hardened, float(layout.bound), maximise=False)
    held = np.zeros(0, int)
    if problem.existing is not None:  # they come first, in the order of their sites
        held = np.arange(problem.field.n_sites).repeat(np.asarray(problem.existing).sum(1))
    sites = _points(inputs.sites, held, layout.positions)
    inputs = dataclasses.replace(
        inputs, sites=sites, existing=np.arange(len(held)) if len(held) else None, generated=None
    )
    note = "Refining saved nothing, so the sensors stay on their sites."
    if moved.cost < plan.cost:
        saved = percent(1 - moved.cost / plan.cost)
        note = f"Refining saved {saved} of the cost on fixed sites, which was {number(plan.cost)}."
    extra = {"fixed_sites_cost": float(plan.cost), "positions": layout.positions.tolist()}
    return inputs, layout.problem, moved, extra, note


def _points(sites: io.Points, held: np.ndarray, positions: np.ndarray) -> io.Points:
    """Existing sensors keep their ids. The user's other columns describe places left behind."""
    ids = [sites.ids[i] for i in held]
    prefix = "free-"
    while any(name.startswith(prefix) for name in ids):
        prefix += "-"
    ids += [f"{prefix}{n + 1}" for n in range(len(positions) - len(held))]
    name = sites.id_column or "id"
    table = dataclasses.replace(
        sites.table, columns={name: tuple(ids)}, rows=range(len(ids)), geometry=None
    )
    return dataclasses.replace(
        sites,
        coordinates=positions,
        ids=tuple(ids),
        id_column=name,
        table=table,
        coordinate_columns=(),
    )
