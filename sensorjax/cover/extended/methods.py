"""`Greedy`, `Search`, `Exact` and `Auto` for an extended instance."""

import dataclasses
import functools
import math
from collections.abc import Callable

import numpy as np

from sensorjax.core import threads
from sensorjax.core.deadline import Deadline, now
from sensorjax.core.incumbent import Incumbent, Run
from sensorjax.core.memory import require_memory
from sensorjax.core.portfolio import Portfolio, Timing
from sensorjax.core.programs.program import Outcome
from sensorjax.core.programs.solve import solve_program
from sensorjax.cover import auto as plain
from sensorjax.cover.extended.bounds import counting_bound, offer_bounds
from sensorjax.cover.extended.formulation import ExtendedFormulation
from sensorjax.cover.extended.greedy import completed, greedy_plan
from sensorjax.cover.extended.instance import ExtendedInstance
from sensorjax.cover.extended.search import ExtendedSearch
from sensorjax.cover.greedy import greedy_plan as plain_greedy_plan
from sensorjax.cover.instance import Chosen

_TINY, _LARGE = 1500, 300_000  # entries, up to which HiGHS needs no help, and gets a bound soon
_FIRST_STEPS = 30  # for each column, of the search for HiGHS's start


def solve_greedily(
    instance: ExtendedInstance, run: Run[Chosen], *, by_penalty: bool = False
) -> None:
    run.offer_bound(counting_bound(instance))
    if run.proved:
        return
    run.offer(greedy_plan(instance, by_penalty=by_penalty))
    if (
        run.best is None
        and instance.weight_of(np.ones(instance.cover.columns, bool)) < instance.floor
    ):
        run.offer_infeasible()


def search_instance(
    instance: ExtendedInstance, run: Run[Chosen], *, steps: int | None, chains: int | None
) -> None:
    """Without a number of `steps`, a time limit is used in full, unless a proof comes."""
    solve_greedily(instance, run)
    if not _is_open(instance, run):
        return
    offer_bounds(instance, run, run.deadline.share(0.2))
    length = _usual_steps(instance, 300) if run.deadline.unlimited else math.inf
    length = length if steps is None else steps
    chains = chains or (threads.core_count() if length == math.inf else 4)
    require_memory(64.0 * chains * instance.cover.rows, f"{chains:,} chains", "ask for fewer")
    ExtendedSearch(instance, run, run.seed).run(run.deadline, chains, length)


def solve_exactly(instance: ExtendedInstance, run: Run[Chosen], *, backend: str) -> None:
    """The optimum and, for the most weight, the least cost among equals."""

    def solve(instance: ExtendedInstance, run: Run[Chosen]) -> None:
        if backend == "auto" and _is_open(instance, run) and _size(instance) > _TINY:
            search = ExtendedSearch(instance, run, run.seed)
            search.run(run.deadline.share(0.3), 1, _usual_steps(instance, _FIRST_STEPS))
        _prove(instance, run, run.deadline, backend)

    solve_greedily(instance, run)
    solve(instance, run)
    _cheapen(instance, run, run.deadline, solve)


def solve_automatically(instance: ExtendedInstance, run: Run[Chosen]) -> None:
    began = now()
    solve_greedily(instance, run)
    _search_and_prove(instance, run)
    # The proof that was asked for is in hand, so this gets no more time than that took.
    _cheapen(instance, run, run.deadline.share(1, most=max(now() - began, 2)), _search_and_prove)


def _is_open(instance: ExtendedInstance, run: Run[Chosen]) -> bool:
    """Whether there is anything to search for."""
    cover = instance.cover
    return bool(cover.columns and cover.rows) and not run.done


def _size(instance: ExtendedInstance) -> int:
    """About the entries of the integer program."""
    cover = instance.cover
    service = instance.service
    network = instance.network
    size = cover.entries + len(cover.counters.fills.items) // 4
    size += 0 if service is None else 4 * len(service.sees.items)
    return size + (0 if network is None else (4 if cover.partial else 1) * network.links.nnz)


def _usual_steps(instance: ExtendedInstance, per_column: int) -> float:
    """A step that balances a flow reads much of the instance."""
    cover = instance.cover
    most = 2e5 if instance.service is None else 3e8 / (cover.entries + 1000)
    return min(per_column * cover.columns, most) * (10 if cover.partial else 1)


def _search_and_prove(instance: ExtendedInstance, run: Run[Chosen]) -> None:
    """Bounds, then local search on every core. HiGHS takes one of them if the instance is small."""
    deadline = run.deadline
    size = _size(instance)
    if size <= _TINY:
        _prove(instance, run, deadline.share(0.2, most=1), "auto")
    if not _is_open(instance, run):
        return _prove(instance, run, deadline, "auto")
    offer_bounds(instance, run, deadline.share(0.15))
    _relax(instance, run)
    search = ExtendedSearch(instance, run, run.seed)
    if size > _LARGE:
        return search.run(deadline, threads.core_count())

    # The steps are counted, and HiGHS goes first, so that an easy instance has one answer.
    search.run(deadline.share(0.15), 1, _usual_steps(instance, _FIRST_STEPS))
    portfolio = Portfolio(run)

    def prove(deadline: Deadline) -> None:
        _prove(instance, run, deadline, "auto")

    def take_round(deadline: Deadline) -> None:
        search.take_round(deadline, max(threads.core_count() - portfolio.is_proving, 1))

    timing = Timing(head_start=deadline.share(0.15, most=1.5).left)
    return portfolio.run(prove, take_round, deadline, timing)


def _relax(instance: ExtendedInstance, run: Run[Chosen]) -> None:
    """Solve the plain cover. Its bound holds, and its plan may need little or no repair."""
    relaxed = instance.relaxed
    maximise = instance.maximise
    if instance.wanted is not None or run.done or not relaxed.entries:
        return
    offset = instance.settled_weight * maximise
    plan = plain_greedy_plan(relaxed)
    if relaxed.score(plan)[0] - offset <= (-run.bound if maximise else run.bound):
        return  # the further requirements bind so much that it could add nothing
    for share in (0.1, 0.7):
        inner = run.nested(relaxed, run.deadline.share(share, most=600 * share))
        inner.offer(plan)
        plain.solve_automatically(relaxed, inner)
        run.offer_bound(offset + inner.bound)
        if inner.best is None:
            return
        run.offer(completed(instance, plan := inner.best))
        if run.done or inner.proved or not math.isclose(run.objective, offset + inner.objective):
            return


def _prove(
    instance: ExtendedInstance, incumbent: Incumbent[Chosen], deadline: Deadline, backend: str
) -> None:
    """Solve the integer program, again and again until its optimum is a valid plan."""
    if incumbent.proved or deadline.passed:
        return
    formulation = ExtendedFormulation(instance, deadline)

    def note(found: list[Chosen], outcome: Outcome) -> None:
        if (chosen := formulation.chosen(outcome)) is not None:
            found.append(chosen)
            incumbent.offer(chosen)
        if not (outcome.infeasible and incumbent.best is not None):
            incumbent.offer_bound(formulation.bound(outcome.bound))

    while not (incumbent.proved or deadline.passed):
        best = incumbent.best
        found = []
        outcome = solve_program(
            formulation.program,
            deadline,
            backend,
            start=formulation.point(best) if best is not None and backend == "auto" else None,
            reached=incumbent.objective,
            stop=lambda: incumbent.proved,
            report=functools.partial(note, found),
        )
        last = formulation.chosen(outcome)
        if last is None or not outcome.finished or instance.score(last)[0] < math.inf:
            return
        incumbent.offer(completed(instance, last))
        if not formulation.separate(last, deadline):
            formulation.exclude(last)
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
    share = dataclasses.replace(instance, wanted=run.objective * (1 - 5e-14))
    inner = run.nested(share, deadline)
    inner.offer(run.best)
    inner.offer_bound(counting_bound(share))
    inner.on_change = lambda inner: run.offer(inner.best)
    solve(share, inner)
