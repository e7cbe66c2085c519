"""`Greedy`, `Search`, `Exact` and `Auto` for an extended instance."""

import dataclasses
import functools
import math
from collections.abc import Callable

import numpy as np

from sensorjax.core.deadline import Deadline, now
from sensorjax.core.incumbent import INVALID, Incumbent, Run
from sensorjax.core.portfolio import Allowance, Portfolio, Timing
from sensorjax.core.programs.program import Outcome
from sensorjax.core.programs.solve import MOST_CUTS, solve_program
from sensorjax.core.threads import core_count
from sensorjax.cover import auto as plain
from sensorjax.cover.exact import cheapening_deadline
from sensorjax.cover.extended.bounds import counting_bound, offer_bounds
from sensorjax.cover.extended.enumeration import enumerate_extended
from sensorjax.cover.extended.formulation import ExtendedFormulation
from sensorjax.cover.extended.greedy import completed, greedy_plan
from sensorjax.cover.extended.instance import ExtendedInstance
from sensorjax.cover.extended.pruning import FLOW_ROUNDING
from sensorjax.cover.extended.search import ExtendedSearch
from sensorjax.cover.formulation import program_size
from sensorjax.cover.greedy import greedy_plan as plain_greedy_plan
from sensorjax.cover.instance import Chosen
from sensorjax.cover.search.method import PARTIAL_STEPS_FACTOR, SearchSize

# The sizes of an integer program, in entries, up to which HiGHS...
_TINY = 1500  # needs no help
_LARGE = 300_000  # gets a bound soon
_ENTRIES_PER_FLOW = 4
"""A variable of a flow brings about so many entries to the program."""

# The steps for each column: of `Search`, and of the search for HiGHS's start.
_SEARCH_STEPS = 300
_START_STEPS = 30
# The most steps of either. A step that balances a flow reads much of the instance and some more, so
# those are limited by the entries that they read.
_MOST_STEPS = 2e5
_MOST_ENTRIES_READ = 3e8
_STEP_OVERHEAD = 1000

_BYTES_PER_ROW = 64.0
"""About what a chain needs for each row."""

# The time for the bounds in `Search`, and for HiGHS's start in `Exact`.
_SEARCH_BOUNDING_TIME = Allowance(0.2)
_EXACT_START_TIME = Allowance(0.3)

# The time for each stage of `Auto`, in their order.
_TINY_TIME = Allowance(0.2, seconds=1)  # HiGHS on a tiny program
_BOUNDING_TIME = Allowance(0.15)
_PLAIN_COVER_TIMES = (Allowance(0.1, seconds=60), Allowance(0.7, seconds=420))  # two tries
_START_TIME = Allowance(0.15)  # the search for HiGHS's start
_HEAD_START_TIME = Allowance(0.15, seconds=1.5)  # HiGHS alone


def solve_greedily(
    instance: ExtendedInstance, run: Run[Chosen], *, by_penalty: bool = False
) -> None:
    """Offer the counting bound and the greedy plan."""
    run.offer_bound(counting_bound(instance))
    if run.proved:
        return

    run.offer(greedy_plan(instance, by_penalty=by_penalty))
    everything = np.ones(instance.cover.columns, bool)
    if run.best is None and instance.weight_of(everything) < instance.floor:
        run.offer_infeasible()


def search_instance(
    instance: ExtendedInstance, run: Run[Chosen], *, steps: int | None, chains: int | None
) -> None:
    """Search for so many `steps` or, without them, until the time limit or a proof."""
    solve_greedily(instance, run)
    if not _is_worth_searching(instance, run):
        return
    offer_bounds(instance, run, _SEARCH_BOUNDING_TIME.of(run.deadline))

    size = SearchSize.of(
        chains,
        steps,
        run.deadline,
        usual_steps=_usual_steps(instance, _SEARCH_STEPS),
        bytes_per_chain=_BYTES_PER_ROW * instance.cover.rows,
    )
    ExtendedSearch(instance, run, run.seed).run(run.deadline, size.chains, size.steps)


def solve_exactly(instance: ExtendedInstance, run: Run[Chosen], *, backend: str) -> None:
    """Find the optimum and, for the most weight, the least cost among equals."""

    def solve(instance: ExtendedInstance, run: Run[Chosen]) -> None:
        if (
            backend == "auto"
            and _is_worth_searching(instance, run)
            and _program_size(instance) > _TINY
        ):
            search = ExtendedSearch(instance, run, run.seed)
            _search_for_start(search, _EXACT_START_TIME.of(run.deadline))
        _prove(instance, run, run.deadline, backend)

    solve_greedily(instance, run)
    if backend == "auto" and enumerate_extended(instance, run, run.deadline):
        return
    solve(instance, run)
    _cheapen(instance, run, run.deadline, solve)


def solve_automatically(instance: ExtendedInstance, run: Run[Chosen]) -> None:
    """Find the best plan that time allows and, once its weight is proved, the cheapest equal."""
    began = now()
    solve_greedily(instance, run)
    if enumerate_extended(instance, run, run.deadline):
        return
    _search_and_prove(instance, run)
    _cheapen(instance, run, cheapening_deadline(run.deadline, began), _search_and_prove)


def _is_worth_searching(instance: ExtendedInstance, run: Run[Chosen]) -> bool:
    return instance.cover.columns > 0 and instance.cover.rows > 0 and not run.done


def _program_size(instance: ExtendedInstance) -> int:
    """Estimate the entries of the integer program, without building it."""
    size = program_size(instance.cover)
    if instance.service is not None:
        size += _ENTRIES_PER_FLOW * len(instance.service.sees.items)
    if instance.network is not None:
        per_link = _ENTRIES_PER_FLOW if instance.cover.partial else 1
        size += per_link * instance.network.links.nnz
    return size


def _usual_steps(instance: ExtendedInstance, per_column: int) -> float:
    cover = instance.cover
    most = _MOST_STEPS
    if instance.service is not None:
        most = _MOST_ENTRIES_READ / (cover.entries + _STEP_OVERHEAD)

    steps = min(per_column * cover.columns, most)
    if cover.partial:
        steps *= PARTIAL_STEPS_FACTOR
    return steps


def _search_for_start(search: ExtendedSearch, deadline: Deadline) -> None:
    """Run one chain for a counted number of steps, so that HiGHS always gets the same start."""
    search.run(deadline, chains=1, most=_usual_steps(search.instance, _START_STEPS))


def _search_and_prove(instance: ExtendedInstance, run: Run[Chosen]) -> None:
    """Find bounds, and then search on every core. HiGHS takes one if the instance is small."""
    deadline = run.deadline
    size = _program_size(instance)
    prove = functools.partial(_prove, instance, run, backend="auto")
    if size <= _TINY:
        prove(_TINY_TIME.of(deadline))
    if not _is_worth_searching(instance, run):
        prove(deadline)
        return

    offer_bounds(instance, run, _BOUNDING_TIME.of(deadline))
    _solve_plain_cover(instance, run)
    search = ExtendedSearch(instance, run, run.seed)
    if size > _LARGE:
        search.run(deadline, core_count())
        return

    _search_for_start(search, _START_TIME.of(deadline))
    portfolio = Portfolio(run)

    def take_round(deadline: Deadline) -> None:
        free_cores = core_count() - 1 if portfolio.is_proving else core_count()
        search.take_round(deadline, chains=max(free_cores, 1))

    # The search withholds nothing. HiGHS's head start gives an easy instance one answer.
    timing = Timing(head_start=_HEAD_START_TIME.of(deadline).left)
    portfolio.run(prove, take_round, deadline, timing)


def _solve_plain_cover(instance: ExtendedInstance, run: Run[Chosen]) -> None:
    """Solve the relaxed cover. Its bound holds, and its plan may need little or no repair."""
    relaxed = instance.relaxed
    if instance.wanted is not None or run.done or not relaxed.entries:
        return

    # The further requirements may bind so much that the plain cover could add nothing.
    plan = plain_greedy_plan(relaxed)
    loss, _ = relaxed.score(plan)
    if instance.maximise:
        offset = instance.settled_weight
        is_of_no_use = offset - loss >= run.bound
    else:
        offset = 0.0
        is_of_no_use = loss <= run.bound
    if is_of_no_use:
        return

    for time in _PLAIN_COVER_TIMES:
        inner = run.nested(relaxed, time.of(run.deadline))
        inner.offer(plan)
        plain.solve_automatically(relaxed, inner)
        run.offer_bound(offset + inner.bound)
        if inner.best is None:
            return

        plan = inner.best
        run.offer(completed(instance, plan))
        repair_was_free = math.isclose(run.objective, offset + inner.objective)
        if run.done or inner.proved or not repair_was_free:
            return


def _prove(
    instance: ExtendedInstance, incumbent: Incumbent[Chosen], deadline: Deadline, backend: str
) -> None:
    """Solve the integer program or, if that proves nothing, try every plan."""
    if not (incumbent.proved or deadline.passed):
        _solve_programs(instance, incumbent, deadline, backend)
    if not incumbent.proved:
        enumerate_extended(instance, incumbent, deadline, last_resort=True)


def _solve_programs(
    instance: ExtendedInstance, incumbent: Incumbent[Chosen], deadline: Deadline, backend: str
) -> None:
    """Solve the integer program, again and again until its optimum is as good as it seems."""
    formulation = ExtendedFormulation(instance, deadline)
    found: list[Chosen] = []
    exclusions = 0

    def offer_outcome(outcome: Outcome) -> None:
        chosen = formulation.chosen(outcome)
        if chosen is not None:
            found.append(chosen)
            incumbent.offer(chosen)
        bound = formulation.bound(outcome.bound)
        if instance.maximise and exclusions:  # the best plan may be one of those ruled out
            incumbent.offer_bound(max(bound, incumbent.objective))
        elif incumbent.best is None or not outcome.infeasible:  # else it comes from rounding
            incumbent.offer_bound(bound)

    while not (incumbent.proved or deadline.passed or exclusions > MOST_CUTS):
        best = incumbent.best
        found.clear()
        outcome = solve_program(
            formulation.program,
            deadline,
            backend,
            start=formulation.point(best) if best is not None and backend == "auto" else None,
            reached=incumbent.objective,
            stop=lambda: incumbent.proved,
            notify=offer_outcome,
        )
        optimum = formulation.chosen(outcome)
        if optimum is None or not outcome.finished or incumbent.proved:
            return
        if not instance.maximise and instance.score(optimum) != INVALID:
            return  # its cost is as it seems, so no further row would help

        # Repair the optimum, and cut it off together with the plans that led to it.
        incumbent.offer(completed(instance, optimum))
        if not formulation.separate(optimum, deadline):
            formulation.exclude(optimum)
            exclusions += 1
            if instance.maximise:
                formulation.exclude_equals(optimum, incumbent.objective)
        for plan in found[:-1]:
            formulation.separate(plan, deadline)


def _cheapen(
    instance: ExtendedInstance,
    run: Run[Chosen],
    deadline: Deadline,
    solve: Callable[[ExtendedInstance, Run[Chosen]], None],
) -> None:
    """With the most weight proved, the cheapest way to reach it is a problem of a share."""
    if not (instance.maximise and run.proved) or run.best is None or deadline.passed:
        return

    share = dataclasses.replace(instance, wanted=run.objective * (1 - FLOW_ROUNDING / 2))
    inner = run.nested(share, deadline)
    inner.offer(run.best)
    inner.offer_bound(counting_bound(share))
    inner.on_change = lambda inner: run.offer(inner.best)
    solve(share, inner)
