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
    if run.traced:
        run.offer_bound(bound := lower_bound(network))
        run.offer(traced_search(network, repair(network), bound, run.key, steps, chains))
    elif tabu := start_search(network, run, chains):
        tabu.run(tabu.default_steps if steps is None else steps, run.deadline)


def start_search(
    network: BreachInstance, run: Run[Assignment], chains: int | None = None
) -> TabuSearch | None:
    """Offer the simple bounds and the greedy schedule, and set up a search unless they meet."""
    run.offer_bound(lower_bound(network))
    run.offer(start := repair(network, deadline=run.deadline))
    return None if run.done else TabuSearch(network, run, start, chains)
