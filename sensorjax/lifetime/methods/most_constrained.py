"""Slijepcevic and Potkonjak's most-constrained, least-constraining heuristic: disjoint covers."""

from sensorjax.core.incumbent import Run
from sensorjax.core.method import BuiltIn
from sensorjax.lifetime.assembly import with_rest
from sensorjax.lifetime.heuristics.disjoint_covers import disjoint_covers
from sensorjax.lifetime.instance import Network, Timetable
from sensorjax.lifetime.problem import MaxLifetime


class MostConstrained(BuiltIn):
    """Build disjoint covers one after another. Traceable.

    Each pick takes the unseen target with the least energy left in reach, and then the sensor in
    reach of it that sees many unseen targets, scarce ones above all, and few that are already seen.
    Each cover is made of the strongest batteries that will do. The covers are disjoint even if the
    problem does not ask for that.
    """

    problems = (MaxLifetime,)
    traceable = True
    one_pass = True

    def run(self, network: Network, run: Run[Timetable]) -> None:
        slots = disjoint_covers(network, run.deadline)
        run.offer(Timetable(with_rest(network, slots)))
