"""The optimum and its proof: by our own search if that is quick, or by the integer program."""

import functools

from sensorjax.core.arrays import TOLERANCE
from sensorjax.core.deadline import Deadline, now
from sensorjax.core.incumbent import Incumbent, Run
from sensorjax.core.multiples import common_step
from sensorjax.core.programs.solve import solve_program
from sensorjax.cover.branch_and_bound import EXACT_SECONDS, branch_and_bound
from sensorjax.cover.enumeration import enumerate_covers
from sensorjax.cover.formulation import Formulation
from sensorjax.cover.greedy import greedy_plan
from sensorjax.cover.instance import Chosen, CoverInstance
from sensorjax.cover.lagrangian import EPOCHS, Lagrangian
from sensorjax.cover.search.method import search_instance

# The search for HiGHS's start: its steps for each column, its chains, and its share of the time.
_START_STEPS = 300
_START_CHAINS = 2
_START_SHARE = 0.3

_LEAST_CHEAPENING_SECONDS = 2
"""However quick the proof was, the search for a cheaper equal may take so long."""


def solve_exactly(instance: CoverInstance, run: Run[Chosen], *, backend: str = "highs") -> None:
    """Find the optimum and, for a partial cover, the least cost among equals."""
    deadline = run.deadline
    if backend == "auto" and branch_and_bound(instance, run, deadline, EXACT_SECONDS):
        return

    run.offer(greedy_plan(instance))
    if not (instance.partial or instance.reachable.all()):
        run.offer_infeasible()
    if run.best is None and run.proved:
        return
    if backend == "auto" and enumerate_covers(instance, run, deadline):
        return

    formulation = Formulation(instance, deadline)
    start = None
    if backend == "auto" and formulation.tuned().program.tight:
        _search_for_start(instance, run)
        if run.best is not None:
            start = formulation.point(run.best)

    outcome = solve_program(
        formulation.program,
        deadline,
        backend,
        start=start,
        reached=run.objective,
        notify=functools.partial(formulation.offer, run),
    )
    if not run.proved and enumerate_covers(instance, run, deadline, last_resort=True):
        return
    if instance.partial and outcome.finished:
        cheapen(formulation, run, deadline, backend)


def _search_for_start(instance: CoverInstance, run: Run[Chosen]) -> None:
    search = run.nested(instance, run.deadline.share(_START_SHARE))
    steps = _START_STEPS * instance.columns
    search_instance(instance, search, steps=steps, chains=_START_CHAINS)
    run.take(search.result())


def cheapening_deadline(deadline: Deadline, began: float) -> Deadline:
    """Allow the search for a cheaper equal no more time than the work since `began` has taken.

    The proof that was asked for is already in hand.
    """
    return deadline.share(1, most=max(now() - began, _LEAST_CHEAPENING_SECONDS))


def cheapen(
    formulation: Formulation, incumbent: Incumbent[Chosen], deadline: Deadline, backend: str
) -> None:
    """With the most weight proved, find the cheapest way to cover as much."""
    best = incumbent.best
    if best is None or _is_cheapest(formulation.instance, best, deadline):
        return

    _, cost = incumbent.score
    solve_program(
        formulation.cheapest_equal(best),
        deadline,
        backend,
        start=formulation.point(best) if backend == "auto" else None,
        reached=cost,
        notify=lambda outcome: incumbent.offer(formulation.chosen(outcome)),
    )


def _is_cheapest(instance: CoverInstance, plan: Chosen, deadline: Deadline) -> bool:
    """Whether it is quick to show that every cheaper partial cover has less weight."""
    spent = float(instance.cost @ plan)
    if spent == 0:
        return True
    step = float(common_step(instance.cost))
    if not step:
        return False

    rest = instance.with_open_targets()
    weight = -rest.score(plan)[0]
    cheaper = rest.replace(budget=spent - step)
    if cheaper.budget <= step / 2:
        # Only free columns are cheaper, and without any, nothing is covered.
        return bool(weight > 0 and instance.cost.all())
    if not cheaper.entries:
        return False

    lagrangian = Lagrangian(cheaper, deadline)
    for steps in EPOCHS:
        lagrangian.improve(steps, deadline)
        if lagrangian.bound < weight * (1 - TOLERANCE):
            return True
    return False
