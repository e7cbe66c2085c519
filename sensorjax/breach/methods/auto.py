"""`Auto`: tabu search, with an integer program beside it for the proof."""

import functools

from sensorjax.breach.formulation import entries
from sensorjax.breach.instance import Assignment, BreachInstance
from sensorjax.breach.methods.enumeration import enumerate_schedules
from sensorjax.breach.methods.exact import close_gap
from sensorjax.breach.methods.patterns import can_list_groups, solve_by_groups
from sensorjax.breach.methods.search import start_search
from sensorjax.breach.tabu.chains import SHORT_SEARCH
from sensorjax.core.deadline import Deadline
from sensorjax.core.incumbent import Incumbent, Run
from sensorjax.core.portfolio import Allowance, Portfolio, Timing

_FEW_SENSORS = 16
"""With up to so many sensors, the integer program is solved at once."""
_ENTRIES_PER_SECOND = 20_000
"""HiGHS gets nowhere on a program that is larger than this for its time."""
_LONGEST_PROOF_SECONDS = 3600
"""More time than this does not make a larger program worth trying."""
_IMPORT_SECONDS = 2.0
"""The time that it takes to import CVXPY, which the table of groups needs."""
_WITHHOLDING_TIME = Allowance(0.3, seconds=3.0)
"""For so long the search's schedules wait for the proof."""
_GRACE_SECONDS = 0.2
"""How long HiGHS may take after the deadline to hand in its last bound."""


def auto(network: BreachInstance, run: Run[Assignment]) -> None:
    """Search alone for a counted number of steps, and then beside a proof."""
    search = start_search(network, run)
    if search is None or enumerate_schedules(network, run, run.deadline):
        return

    proof_is_quick = can_list_groups(network) or network.sensors <= _FEW_SENSORS
    steps = search.default_steps
    if proof_is_quick:
        steps = min(steps, SHORT_SEARCH)
    search.run(steps, run.deadline)
    if run.done:
        return

    # From here on, what the search finds reaches the run through the portfolio.
    portfolio = Portfolio(run)
    search.incumbent = run.nested(network, run.deadline)
    search.incumbent.on_change = lambda found: portfolio.offer(found.best)

    def take_round(deadline: Deadline) -> None:
        search.take_round(deadline)
        search.offer()

    prove = functools.partial(_prove, network, run)
    portfolio.run(prove, take_round, run.deadline, _timing(run.deadline, proof_is_quick))


def _timing(deadline: Deadline, proof_is_quick: bool) -> Timing:
    """A proof that should be quick runs alone for half of the time that the search is withheld."""
    withholding = _WITHHOLDING_TIME.of(deadline).left
    head_start = withholding / 2 if proof_is_quick else 0.0
    return Timing(head_start=head_start, withholding=withholding, grace=_GRACE_SECONDS)


def _prove(network: BreachInstance, incumbent: Incumbent[Assignment], deadline: Deadline) -> None:
    """Try the table of groups and then the integer program, each only if it may end in time."""
    many_sensors = network.sensors > _FEW_SENSORS
    if many_sensors and can_list_groups(network) and deadline.left > _IMPORT_SECONDS:
        solve_by_groups(network, incumbent, deadline)

    size = entries(network)
    if network.goal == "longest":  # each row then spans as many slots as the longest breach
        size *= min(incumbent.objective, network.slots)
    if size <= _ENTRIES_PER_SECOND * min(deadline.left, _LONGEST_PROOF_SECONDS):
        close_gap(network, incumbent, deadline)
