"""The optimum and its proof: by branch and bound if that is quick, or by the integer program."""

from sensorjax.core.method import Deadline
from sensorjax.core.programs import solve_program
from sensorjax.cover.branch_and_bound import EXACT_SECONDS, branch_and_bound
from sensorjax.cover.formulation import Formulation
from sensorjax.cover.greedy import greedy_plan, pruned
from sensorjax.cover.instance import Answer, Instance


def solve_exactly(instance: Instance, deadline: Deadline, backend: str) -> Answer:
    """The optimum and, for partial cover, the least cost among equals. Cut short, it gives the
    better of the solver's plan and the greedy one."""
    quick = Answer(None)
    if backend == "auto":
        quick, backend = branch_and_bound(instance, deadline, EXACT_SECONDS), "highs"
        if quick.bound is not None:
            return quick
    attempt = greedy_plan(instance)
    if quick.impossible or not (instance.partial or instance.reachable.all()):
        return Answer(attempt, impossible=True)
    formulation = Formulation(instance, deadline)
    outcome = solve_program(formulation.program, deadline, backend)
    best = instance.best(formulation.chosen(outcome), attempt, quick.chosen)
    if best is None:
        return Answer(attempt, formulation.bound(outcome.bound), outcome.infeasible)
    if instance.partial and outcome.finished and instance.cost @ best > 0:
        cheapest = solve_program(formulation.cheapest_equal(best), deadline, backend)
        best = instance.best(formulation.chosen(cheapest), best)
        assert best is not None
    return Answer(pruned(instance, best), formulation.bound(formulation.least(outcome)))
