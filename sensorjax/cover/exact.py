"""The optimum and its proof: by branch and bound if that is quick, or by the integer program."""

import functools

from sensorjax.core.arrays import TOLERANCE
from sensorjax.core.deadline import Deadline
from sensorjax.core.incumbent import Incumbent, Run
from sensorjax.core.multiples import common_step
from sensorjax.core.programs.solve import solve_program
from sensorjax.cover.branch_and_bound import EXACT_SECONDS, branch_and_bound
from sensorjax.cover.formulation import Formulation
from sensorjax.cover.greedy import greedy_plan
from sensorjax.cover.instance import Chosen, CoverInstance
from sensorjax.cover.lagrangian import EPOCHS, Lagrangian
from sensorjax.cover.search.method import search_instance

_STEPS_PER_COLUMN = 300  # of the search for HiGHS's start


def solve_exactly(instance: CoverInstance, run: Run[Chosen], *, backend: str = "highs") -> None:
    """The optimum and, for a partial cover, the least cost among equals."""
    automatic = backend == "auto"
    deadline = run.deadline
    if automatic and branch_and_bound(instance, run, deadline, EXACT_SECONDS):
        return
    run.offer(greedy_plan(instance))
    if not (instance.partial or instance.reachable.all()):
        run.offer_infeasible()
    if run.best is None and run.proved:
        return
    formulation = Formulation(instance, deadline)
    start = None
    if automatic and formulation.tuned().program.tight:
        search = run.nested(instance, deadline.share(0.3))
        search_instance(instance, search, steps=_STEPS_PER_COLUMN * instance.columns, chains=2)
        run.take(search.result())
        start = None if run.best is None else formulation.point(run.best)
    report = functools.partial(formulation.report, run)
    outcome = solve_program(
        formulation.program, deadline, backend, start=start, reached=run.objective, report=report
    )
    if instance.partial and outcome.finished and run.best is not None:
        cheapen(formulation, run, deadline, backend)


def cheapen(
    formulation: Formulation, incumbent: Incumbent[Chosen], deadline: Deadline, backend: str
) -> None:
    """With the most weight proved, find the cheapest way to cover as much."""
    instance = formulation.instance
    best = incumbent.best
    if best is not None and not _is_cheapest(instance, best, deadline):
        solve_program(
            formulation.cheapest_equal(best),
            deadline,
            backend,
            start=formulation.point(best) if backend == "auto" else None,
            reached=incumbent.score[1],
            report=lambda outcome: incumbent.offer(formulation.chosen(outcome)),
        )


def _is_cheapest(instance: CoverInstance, plan: Chosen, deadline: Deadline) -> bool:
    """Whether the relaxation shows that every cheaper partial cover has less weight."""
    spent = float(instance.cost @ plan)
    step = float(common_step(instance.cost))
    rest = instance.with_targets(instance.at_stake)
    weight = -rest.score(plan)[0]
    rest = rest.replace(budget=spent - step)
    if not (step and rest.entries and rest.budget > step / 2):
        # Only free columns are cheaper, and without any, nothing is covered.
        return spent == 0 or bool(
            step and weight > 0 and rest.budget <= step / 2 and instance.cost.all()
        )
    lagrangian = Lagrangian(rest, deadline)
    for steps in EPOCHS:
        lagrangian.improve(steps, deadline)
        if lagrangian.bound < weight * (1 - TOLERANCE):
            return True
    return False
