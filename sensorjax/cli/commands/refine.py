"""`--refine`: from a plan on the user's sites to one whose sensors stand anywhere."""

import dataclasses
from typing import TypeVar

import numpy as np
from jaxtyping import Float, Int

import sensorjax as sj
from sensorjax import io
from sensorjax.cli.task import Outcome, Task
from sensorjax.core.arrays import TOLERANCE
from sensorjax.core.solution import with_bound
from sensorjax.core.text import number, percent
from sensorjax.core.vocabulary import Message
from sensorjax.placement.evaluate import without_shortfall
from sensorjax.soft.free.placed import Refinable
from sensorjax.soft.free.refinement import check_refinable

Problem = TypeVar("Problem", bound=Refinable)

_DEFAULT_SECONDS = 10.0


def check(problem: Refinable) -> None:
    """Refuse, before solving, a problem whose plan could not be refined."""
    try:
        check_refinable(problem)
    except ValueError as error:
        raise ValueError(_from_refining(error)) from None


def _from_refining(error: ValueError) -> Message:
    return Message(lambda words: f"--refine: {words.restate_error(error)}")


def refined(task: Task[Problem], plan: sj.Placement) -> Outcome[Problem, sj.Placement]:
    """Move a plan's sensors, whose places become the sites. It gets the time limit over again."""
    solving = task.settings.solving
    seconds = _DEFAULT_SECONDS if solving.time_limit is None else solving.time_limit
    layout = sj.soft.refine(task.problem, plan, key=solving.seed, time_limit=seconds)
    # What is out of reach of the sensors' own places need not be out of reach of others.
    as_plan = without_shortfall(sj.evaluate(layout.problem, layout.counts))
    moved = with_bound(as_plan, float(layout.bound), maximise=task.problem.maximise)
    facts = {"fixed_sites_cost": float(plan.cost), "positions": layout.positions.tolist()}
    if task.problem.maximise:
        facts["fixed_sites_objective"] = float(plan.objective)
        remark = _gain(plan, moved)
    else:
        remark = _saving(plan, moved)

    # A layout lists the existing sensors first, in the order of their sites.
    existing_sites = _existing_sites(task.problem)
    inputs = dataclasses.replace(
        task.inputs,
        sites=_as_sites(layout.positions, task.inputs.sites, existing_sites),
        existing=np.arange(len(existing_sites)) if len(existing_sites) else None,
        generated=None,
    )
    return Outcome(
        dataclasses.replace(task, inputs=inputs, problem=layout.problem, sites_are_free=True),
        moved,
        facts=facts,
        remarks=[remark],
    )


def _existing_sites(problem: Refinable) -> Int[np.ndarray, " existing"]:
    """The site of each existing sensor."""
    if problem.existing is None:
        return np.zeros(0, int)
    per_site = np.asarray(problem.existing).sum(1)
    return np.arange(problem.field.n_sites).repeat(per_site)


def _as_sites(
    positions: Float[np.ndarray, "sensors dimensions"],
    old_sites: io.Points,
    existing_sites: Int[np.ndarray, " existing"],
) -> io.Points:
    """A site for each sensor. Existing sensors keep their ids, and moved ones get new ids."""
    ids = [old_sites.ids[site] for site in existing_sites]
    prefix = "free-"
    while any(name.startswith(prefix) for name in ids):
        prefix += "-"
    n_moved = len(positions) - len(existing_sites)
    ids += [f"{prefix}{count}" for count in range(1, n_moved + 1)]

    # The user's other columns are dropped, since they describe the places that were left.
    id_column = old_sites.id_column or "id"
    table = dataclasses.replace(
        old_sites.table, columns={id_column: tuple(ids)}, rows=range(len(ids)), geometry=None
    )
    return dataclasses.replace(
        old_sites,
        coordinates=positions,
        ids=tuple(ids),
        id_column=id_column,
        table=table,
        coordinate_columns=(),
    )


def _gain(on_sites: sj.Placement, moved: sj.Placement) -> str:
    """A sentence on how much more is covered after refining."""
    if moved.objective <= on_sites.objective * (1 + TOLERANCE):
        return "Refining gained nothing, so the sensors stay on their sites."
    before = number(on_sites.objective)
    after = number(moved.objective)
    return f"Refining raised what is covered to {after}, from {before} on fixed sites."


def _saving(on_sites: sj.Placement, moved: sj.Placement) -> str:
    """A sentence on what refining saved."""
    if moved.cost >= on_sites.cost:
        return "Refining saved nothing, so the sensors stay on their sites."
    saved = percent(1 - moved.cost / on_sites.cost)
    return f"Refining saved {saved} of the cost on fixed sites, which was {number(on_sites.cost)}."
