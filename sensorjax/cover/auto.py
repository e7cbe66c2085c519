"""`Auto` for an instance: greedy at once, then presolve, and a portfolio for each component."""

import math
import threading

import numpy as np

from sensorjax.core import background, clock
from sensorjax.core.method import Deadline, Progress
from sensorjax.core.programs import Outcome, solve_from_start
from sensorjax.cover.branch_and_bound import branch_and_bound
from sensorjax.cover.exact import is_cheapest
from sensorjax.cover.formulation import Formulation
from sensorjax.cover.greedy import complete, greedy_plan
from sensorjax.cover.incumbent import Incumbent
from sensorjax.cover.instance import Answer, Chosen, Instance
from sensorjax.cover.partition import components, grouped, in_local_order
from sensorjax.cover.portfolio import Portfolio
from sensorjax.cover.presolve import Presolved, presolve

_IN_CACHE = 200_000  # entries, up to which their order hardly matters
_BRANCHING_SECONDS = 0.03
_SMALL_COMPONENT = 48  # columns, up to which each is solved apart, by branch and bound
_SMALLEST_PART = 3000  # entries: a solver's start-up outweighs anything smaller
_MOST_PARTS = 64


def solve_automatically(
    instance: Instance,
    deadline: Deadline,
    seed: int,
    progress: Progress | None = None,
    start: Chosen | None = None,
) -> Answer:
    """`start` is a plan to repair and search from, beside the greedy one."""
    incumbent, shown = Incumbent(instance), []

    def work(deadline: Deadline) -> None:
        began, quick = clock.now(), branch_and_bound(instance, deadline, _BRANCHING_SECONDS)
        incumbent.take(quick)
        if quick.bound is None:
            _solve(incumbent, deadline, seed, start)
            if instance.partial and incumbent.proved and not deadline.passed:
                _cheapen(incumbent, deadline, seed, clock.now() - began)

    def poll() -> None:
        now = [incumbent.objective(incumbent.loss), incumbent.objective(incumbent.bound)]
        if progress is not None and incumbent.best is not None and now != shown:
            shown[:] = now
            progress(*now)

    def grace() -> float:
        """The first answer is worth waiting for: a little, or as long as greedy may take."""
        return (0.7 + 3e-7 * instance.entries) * (incumbent.attempt is None)

    background.attend(work, deadline, poll=poll, grace=grace)
    return incumbent.answer()


def _solve(whole: Incumbent, deadline: Deadline, seed: int, start: Chosen | None = None) -> None:
    instance = whole.instance
    ordered = in_local_order(instance) if instance.entries > _IN_CACHE else instance.renumbered()

    def first_plans() -> None:
        if start is not None:
            plan = complete(ordered, np.flatnonzero(start[ordered.origin]))
            whole.offer(ordered.lift(plan, instance.columns))
        whole.offer(ordered.lift(greedy_plan(ordered), instance.columns))

    ordered.by_column  # noqa: B018 - built once, before two threads need it
    greedy = background.start(first_plans)
    presolved = presolve(ordered, deadline.share(0.25))
    greedy.result()
    if presolved is None:
        return whole.tighten(math.inf)
    if whole.proved or deadline.passed:
        return None
    rest = presolved.rest.replace(origin=ordered.origin[presolved.rest.origin])
    presolved = Presolved(rest, ordered.lift(presolved.forced, instance.columns))
    del ordered
    return _Components(whole, presolved, deadline).solve(deadline, seed)


class _Components:
    """The independent parts of a presolved instance, each with a best plan and a bound."""

    def __init__(self, whole: Incumbent, presolved: Presolved, deadline: Deadline) -> None:
        self.whole, self.fixed = whole, presolved.forced.copy()
        self.parts: list[Incumbent] = []
        self._lock = threading.Lock()
        instance, rest = whole.instance, presolved.rest
        if instance.partial:  # a budget joins everything
            pieces, self.offset = [rest], whole.attainable - instance.weight[instance.settled].sum()
            self.offset = max(self.offset - rest.weight.sum(), 0)
        else:
            pieces = self._without_small(rest, deadline.share(0.2))
            self.offset = instance.cost[self.fixed].sum()
        self._count, known = len(pieces), whole.attempt if whole.best is None else whole.best
        assert known is not None
        for piece in pieces:
            self.parts.append(part := Incumbent(piece, lambda _: self.gather()))
            part.offer(complete(piece, np.flatnonzero(known[piece.origin])))
            if piece.entries <= _IN_CACHE:  # presolve may have shown greedy a better way
                part.offer(greedy_plan(piece))

    def _without_small(self, rest: Instance, deadline: Deadline) -> list[Instance]:
        """Solve the small components into `fixed`, and bundle the others, smallest first."""
        of_row, of_column = components(rest)
        count = int(of_row.max(initial=-1)) + 1
        if count <= 1:
            return [rest] * count
        rows, columns = grouped(of_row, count), grouped(of_column, count)
        sizes = np.bincount(of_row, rest.by_row.lengths, count)
        bundles, filled, room = [[]], 0.0, max(_SMALLEST_PART, rest.entries / _MOST_PARTS)
        for index in np.argsort(sizes, kind="stable").tolist():
            if not sizes[index]:
                continue
            if len(columns[index]) <= _SMALL_COMPONENT and not deadline.passed:
                part = rest.part(rows[index], columns[index])
                answer = branch_and_bound(part, deadline, _BRANCHING_SECONDS / 10)
                if answer.bound is not None:
                    self.fixed[rest.origin[part.origin[answer.chosen]]] = True
                    continue
            if filled and filled + sizes[index] > room:
                bundles, filled = [*bundles, []], 0.0
            bundles[-1].append(index)
            filled += sizes[index]
        parts = [
            rest.part(*(np.concatenate([side[i] for i in bundle]) for side in (rows, columns)))
            for bundle in filter(None, bundles)
        ]
        return [part.replace(origin=rest.origin[part.origin]) for part in parts]

    def gather(self) -> None:
        """Tell the whole of the parts' plans and bounds."""
        whole, parts = self.whole, self.parts
        if len(parts) < self._count:
            return
        with self._lock:
            loss = self.offset + sum(part.loss for part in parts)
            if loss < math.inf and loss <= whole.loss * (1 + 1e-9) + 1e-13 * whole.attainable:
                plan = self.fixed.copy()
                for part in parts:
                    plan[part.instance.origin[part.best]] = True
                whole.offer(plan)
            whole.tighten(float(self.offset) + sum(part.bound for part in parts))

    def solve(self, deadline: Deadline, seed: int) -> None:
        """Bound every part, give each its share of the time, and go round again with any left."""
        for part in self.parts:
            part.take(branch_and_bound(part.instance, deadline, _BRANCHING_SECONDS))
        portfolios, preparing = [Portfolio(part, seed) for part in self.parts], deadline.share(0.35)
        while not (deadline.passed or self.whole.proved):
            waiting = [portfolio for portfolio in portfolios if not portfolio.incumbent.proved]
            sizes = [portfolio.instance.entries + 1 for portfolio in waiting]
            for index, portfolio in enumerate(waiting):
                share = sizes[index] / sum(sizes[index:])
                if deadline.passed or self.whole.proved:
                    break
                if preparing is None:
                    portfolio.run(deadline.share(share))
                else:
                    portfolio.prepare(preparing.share(share), alone=len(waiting) == 1)
            # A part counts as proved a moment before the thread that proved it has told the whole.
            self.gather()
            if not waiting:
                return
            preparing = None


def _cheapen(incumbent: Incumbent, deadline: Deadline, seed: int, seconds: float) -> None:
    """With the most weight proved, look for a cheaper way to cover as much."""
    instance, best = incumbent.instance, incumbent.best
    assert best is not None
    if incumbent.loss == 0:
        full = instance.with_targets(instance.at_stake).replace(partial=False, budget=math.inf)
        inner = Incumbent(
            full.replace(weight=np.ones(len(full.weight))), lambda part: incumbent.offer(part.best)
        )
        inner.offer(best)
        _solve(inner, deadline, seed)
    elif not is_cheapest(instance, best, deadline):
        # The proof that was asked for is in hand, so this gets no more time than that took.
        deadline = deadline.share(1, most=max(seconds, 2))
        formulation = Formulation(instance, deadline).tuned()

        def note(outcome: Outcome) -> None:
            incumbent.offer(formulation.chosen(outcome))

        program, point = formulation.cheapest_equal(best), formulation.point(best)
        note(solve_from_start(program, deadline, point, report=note))
