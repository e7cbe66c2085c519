"""The breach family: how its problems reach the methods, and how a given schedule is scored."""

import jax.numpy as jnp
import numpy as np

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
        assignment = repair(network, None, Deadline(0)) if result.answer is None else result.answer
        bound = lower_bound(network) if checks.is_constant(result.bound, -np.inf) else result.bound
        active = np.arange(network.slots)[:, None] == assignment[None, :]
        return schedule_of(problem, network, active, network.seen(assignment), bound)

    return Reduction(network, solution)


def _evaluate(problem: BreachProblem, choice: Choice, verdict: Verdict | None) -> BreachSchedule:
    network = BreachInstance.of(problem)
    sites = problem.field.n_sites
    if verdict is None:
        active = jnp.asarray(choice) != 0
        slots_of(np.zeros(active.shape, bool), sites)  # which refuses a wrong shape
        sizes = active.sum(1)
        turns = active.sum(0)
        full = problem.full_slots
        valid = (sizes == problem.bandwidth if full else sizes <= problem.bandwidth).all()
        valid &= (turns <= 1 if full else turns == 1).all() & (len(active) == problem.slots)
        seen = (active[:, :, None] & network.sees[None]).any(1)
    else:
        active, duration = slots_of(choice, sites)
        active = active[duration != 0]
        valid = verdict.ok
        seen = np.array([network.sees[row].any(0) for row in active], bool).reshape(
            len(active), network.targets
        )
    return schedule_of(problem, network, active, seen, lower_bound(network, pairs=False), valid)


BREACH = Family(_evaluate, _reduce, auto=auto, exact=exact, search=search)
