"""From relaxed slots to a lifetime schedule."""

import numpy as np
from jaxtyping import Float

from sensorjax.core.method import Deadline
from sensorjax.cover.greedy import complete
from sensorjax.lifetime.bounds import simple_bound
from sensorjax.lifetime.draining import Slots
from sensorjax.lifetime.master import Master
from sensorjax.lifetime.network import Host
from sensorjax.lifetime.problem import MaxLifetime
from sensorjax.lifetime.report import Found, solve_with, with_rest
from sensorjax.lifetime.solution import LifetimeSchedule


def timed_covers(
    problem: MaxLifetime, choice: Float[np.ndarray, "slots sites"]
) -> LifetimeSchedule:
    """Each slot becomes a greedy cover in which a sensor costs its chance of being asleep."""

    def find(host: Host) -> Found:
        free, covers = np.ones(len(host.battery), bool), []
        for awake in choice[:, host.origin]:
            cover = complete(host.instance, cost=np.where(free, 1 + 1e-6 - awake, np.inf))
            if host.met(cover).all():
                covers.append(cover)
                free = free & ~cover if problem.disjoint else free
        active = np.array(covers, bool).reshape(len(covers), len(free))
        slots = Slots(active, np.where(active, host.battery[None], np.inf).min(1))
        if covers and not problem.disjoint:
            master = Master(host.replace(share=None), float(simple_bound(host)), "highs")
            master.add(active)
            slots = master.solve(Deadline(None))[0] or Slots(active[:1], slots.duration[:1])
        return Found(with_rest(host, slots))

    return solve_with(problem, find)
