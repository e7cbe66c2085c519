"""`Search`: tabu search from the greedy schedule."""

from sensorjax.breach.bounds import lower_bound
from sensorjax.breach.instance import Assignment, BreachInstance
from sensorjax.breach.repair import repair
from sensorjax.breach.tabu.chains import TabuSearch
from sensorjax.breach.tabu.traced_chains import traced_search
from sensorjax.core.incumbent import Run


def search(
    network: BreachInstance, run: Run[Assignment], *, steps: int | None, chains: int | None
) -> None:
    """Offer the simple bound, and the best assignment that the `chains` find in so many `steps`."""
    if run.traced:
        bound = lower_bound(network)
        run.offer_bound(bound)
        run.offer(traced_search(network, repair(network), bound, run.key, steps, chains))
        return

    tabu = start_search(network, run, chains)
    if tabu is None:
        return
    if steps is None:
        steps = tabu.default_steps
    tabu.run(steps, run.deadline)


def start_search(
    network: BreachInstance, run: Run[Assignment], chains: int | None = None
) -> TabuSearch | None:
    """Offer the simple bound and the greedy schedule, and set up a search if one is needed."""
    run.offer_bound(lower_bound(network))
    greedy = repair(network, deadline=run.deadline)
    run.offer(greedy)
    if run.done:
        return None
    return TabuSearch(network, run, greedy, chains)
