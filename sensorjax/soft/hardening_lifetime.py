"""From relaxed slots to a lifetime schedule."""

import numpy as np
from jaxtyping import Float

from sensorjax.core.deadline import Deadline
from sensorjax.cover.greedy import complete
from sensorjax.lifetime.assembly import with_rest
from sensorjax.lifetime.bounds import simple_bound
from sensorjax.lifetime.column_generation.master import Master
from sensorjax.lifetime.instance import Slots, SparseNetwork, Timetable


def timed_covers(network: SparseNetwork, choice: Float[np.ndarray, "slots sites"]) -> Timetable:
    """Each slot becomes a greedy cover in which a sensor costs its chance of being asleep."""
    free = np.ones(len(network.battery), bool)
    covers = []
    for awake in choice[:, network.origin]:
        cover = complete(network.one_cover, cost=np.where(free, 1 + 1e-6 - awake, np.inf))
        if network.met(cover).all():
            covers.append(cover)
            free = free & ~cover if network.disjoint else free
    active = np.array(covers, bool).reshape(len(covers), len(free))
    slots = Slots(active, np.where(active, network.battery[None], np.inf).min(1))
    if covers and not network.disjoint:
        master = Master(network.replace(share=None), float(simple_bound(network)), "highs")
        master.add(active)
        slots = master.solve(Deadline(None))[0] or Slots(active[:1], slots.duration[:1])
    return Timetable(with_rest(network, slots))
