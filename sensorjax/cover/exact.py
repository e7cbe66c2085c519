"""The optimum and its proof: by branch and bound if that is quick, or by the integer program."""

from sensorjax.core.method import Deadline
from sensorjax.core.multiples import common_step
from sensorjax.core.programs import program_backend, solve_from_start, solve_program
from sensorjax.cover.branch_and_bound import EXACT_SECONDS, branch_and_bound
from sensorjax.cover.formulation import Formulation
from sensorjax.cover.greedy import greedy_plan, pruned
from sensorjax.cover.instance import Answer, Chosen, Instance
from sensorjax.cover.lagrangian import EPOCHS, Lagrangian
from sensorjax.cover.search import search_instance

_STEPS_PER_COLUMN = 300  # of the search for HiGHS's start


def solve_exactly(instance: Instance, deadline: Deadline, backend: str) -> Answer:
    """The optimum and, for partial cover, the least cost among equals. Cut short, it gives the
    better of the solver's plan and the greedy one."""
    automatic, backend = backend == "auto", program_backend(backend)
    quick = branch_and_bound(instance, deadline, EXACT_SECONDS) if automatic else Answer(None)
    if quick.bound is not None:
        return quick
    attempt = greedy_plan(instance)
    if quick.impossible or not (instance.partial or instance.reachable.all()):
        return Answer(attempt, impossible=True)
    formulation = Formulation(instance, deadline)
    if automatic and formulation.tuned().program.tight:
        steps = _STEPS_PER_COLUMN * instance.columns
        start = search_instance(instance, deadline.share(0.3), 0, steps, 2).chosen
        attempt = attempt if start is None else start
        outcome = solve_from_start(formulation.program, deadline, formulation.point(attempt))
    else:
        outcome = solve_program(formulation.program, deadline, backend)
    best = instance.best(formulation.chosen(outcome), attempt, quick.chosen)
    if best is None:
        return Answer(attempt, formulation.bound(outcome.bound), outcome.infeasible)
    tied = instance.partial and outcome.finished and instance.cost @ best > 0
    if tied and not (automatic and is_cheapest(instance, best, deadline)):
        cheapest = solve_program(formulation.cheapest_equal(best), deadline, backend)
        best = instance.best(formulation.chosen(cheapest), best)
        assert best is not None
    return Answer(pruned(instance, best), formulation.bound(formulation.least(outcome)))


def is_cheapest(instance: Instance, plan: Chosen, deadline: Deadline) -> bool:
    """Whether the relaxation shows that every cheaper partial cover has less weight."""
    spent, step = float(instance.cost @ plan), float(common_step(instance.cost))
    rest = instance.with_targets(instance.at_stake).replace(budget=spent - step)
    if not (step and rest.entries and rest.budget > step / 2):
        return spent == 0
    lagrangian, uncovered = Lagrangian(rest, deadline), instance.score(plan)[0]
    for steps in EPOCHS:
        lagrangian.improve(steps, deadline)
        if lagrangian.best.bound > uncovered + 1e-9 * rest.weight.sum():
            return True
    return False
