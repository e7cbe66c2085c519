"""The breach family: how its problems reach the methods, and how a given schedule is scored."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from sensorjax.breach.assembly import schedule_of
from sensorjax.breach.base import BreachProblem
from sensorjax.breach.bounds import lower_bound
from sensorjax.breach.instance import Assignment, BreachInstance
from sensorjax.breach.methods.auto import auto
from sensorjax.breach.methods.exact import exact
from sensorjax.breach.methods.search import search
from sensorjax.breach.repair import repair
from sensorjax.breach.solution import BreachSchedule
from sensorjax.breach.verify import slots_of
from sensorjax.core import checks
from sensorjax.core.deadline import Deadline
from sensorjax.core.incumbent import Result
from sensorjax.core.problem import Choice, Family, Needs, Reduction
from sensorjax.core.solution import Verdict


def _reduce(problem: BreachProblem, needs: Needs) -> Reduction[Assignment]:
    network = BreachInstance.of(problem)

    def solution(result: Result[Assignment]) -> BreachSchedule:
        assignment = result.answer
        if assignment is None:
            assignment = repair(network, None, Deadline(0))
        bound = result.bound
        if checks.is_constant(bound, -np.inf):
            bound = lower_bound(network)
        active = np.arange(network.slots)[:, None] == assignment[None, :]
        return schedule_of(problem, network, active, network.seen(assignment), bound)

    return Reduction(network, solution)


def _evaluate(problem: BreachProblem, choice: Choice, verdict: Verdict | None) -> BreachSchedule:
    network = BreachInstance.of(problem)
    sites = problem.field.n_sites
    if verdict is None:
        active = jnp.asarray(choice) != 0
        slots_of(np.zeros(active.shape, bool), sites)  # which refuses a wrong shape
        valid = _is_valid(problem, active)
        seen = (active[:, :, None] & network.sees[None]).any(1)
    else:
        active, duration = slots_of(choice, sites)
        active = active[duration != 0]
        valid = verdict.ok
        seen = np.zeros((len(active), network.targets), bool)
        for slot, awake in enumerate(active):
            seen[slot] = network.sees[awake].any(0)
    return schedule_of(problem, network, active, seen, lower_bound(network, pairs=False), valid)


def _is_valid(problem: BreachProblem, active: Bool[Array, "slots sites"]) -> Bool[Array, ""]:
    """Whether a traced schedule keeps every rule."""
    sizes = active.sum(1)
    turns = active.sum(0)
    if problem.full_slots:
        valid = (sizes == problem.bandwidth).all() & (turns <= 1).all()
    else:
        valid = (sizes <= problem.bandwidth).all() & (turns == 1).all()
    return valid & (len(active) == problem.slots)


BREACH = Family(_evaluate, _reduce, auto=auto, exact=exact, search=search)
