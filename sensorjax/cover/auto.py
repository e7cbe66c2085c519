"""`Auto` for an instance: greedy at once, then presolve, and each component apart."""

import math
import threading

import numpy as np

from sensorjax.core import threads
from sensorjax.core.arrays import TOLERANCE
from sensorjax.core.deadline import Deadline, now
from sensorjax.core.incumbent import Incumbent, Run
from sensorjax.cover.branch_and_bound import branch_and_bound
from sensorjax.cover.component import ComponentSolver
from sensorjax.cover.exact import cheapen
from sensorjax.cover.formulation import Formulation
from sensorjax.cover.greedy import complete, greedy_plan
from sensorjax.cover.instance import Chosen, CoverInstance
from sensorjax.cover.partition import components, grouped, in_local_order
from sensorjax.cover.presolve import Presolved, presolve

_IN_CACHE = 200_000  # entries, up to which their order hardly matters
_BRANCHING_SECONDS = 0.03
_SMALL_COMPONENT = 48  # columns, up to which each is solved apart, by branch and bound
_SMALLEST_PART = 3000  # entries: a solver's start-up outweighs anything smaller
_MOST_PARTS = 64


def solve_automatically(instance: CoverInstance, run: Run[Chosen]) -> None:
    began = now()
    deadline = run.deadline
    if branch_and_bound(instance, run, deadline, _BRANCHING_SECONDS):
        return
    _solve(instance, run, deadline, run.seed)
    if not (instance.partial and run.proved) or deadline.passed:
        return
    if run.best is not None and instance.covered(run.best)[instance.at_stake].all():
        full = instance.with_targets(instance.at_stake).replace(partial=False, budget=math.inf)
        full = full.replace(weight=np.ones(len(full.weight)))
        cheapest = Incumbent(full, lambda cheapest: run.offer(cheapest.best))
        cheapest.offer(run.best)
        _solve(full, cheapest, deadline, run.seed)
    else:  # the proof that was asked for is in hand, so this gets no more time than that took
        deadline = deadline.share(1, most=max(now() - began, 2))
        cheapen(Formulation(instance, deadline).tuned(), run, deadline, "auto")


def _solve(
    instance: CoverInstance, whole: Incumbent[Chosen], deadline: Deadline, seed: int
) -> None:
    ordered = in_local_order(instance) if instance.entries > _IN_CACHE else instance.renumbered()
    ordered.by_column  # noqa: B018 - built once, before two threads need it
    greedy = threads.start(
        lambda: whole.offer(ordered.lift(greedy_plan(ordered), instance.columns))
    )
    presolved = presolve(ordered, deadline.share(0.25))
    greedy.result()
    if presolved is None:
        return whole.offer_infeasible()
    if whole.proved or deadline.passed:
        return None
    rest = presolved.rest.replace(origin=ordered.origin[presolved.rest.origin])
    presolved = Presolved(rest, ordered.lift(presolved.forced, instance.columns))
    ordered = rest  # which frees the other's memory
    return _Components(instance, whole, presolved, deadline).solve(deadline, seed)


class _Components:
    """The independent parts of a presolved instance, each with a best plan and a bound."""

    def __init__(
        self,
        instance: CoverInstance,
        whole: Incumbent[Chosen],
        presolved: Presolved,
        deadline: Deadline,
    ) -> None:
        self.whole = whole
        self.fixed = presolved.forced.copy()
        rest = presolved.rest
        self.parts: list[tuple[CoverInstance, Incumbent[Chosen]]] = []
        self._lock = threading.Lock()
        if instance.partial:  # a budget joins everything
            pieces = [rest]
            self.offset = instance.weight[instance.settled].sum()
        else:
            pieces = self._without_small(rest, deadline.share(0.2))
            self.offset = instance.cost[self.fixed].sum()
        self._count = len(pieces)
        known = whole.result().answer
        assert known is not None
        for piece in pieces:
            self.parts.append((piece, part := Incumbent(piece, lambda _: self.gather())))
            part.offer(complete(piece, np.flatnonzero(known[piece.origin])))
            if piece.entries <= _IN_CACHE:  # presolve may have shown greedy a better way
                part.offer(greedy_plan(piece))

    def _without_small(self, rest: CoverInstance, deadline: Deadline) -> list[CoverInstance]:
        """Solve the small components into `fixed`, and bundle the others, smallest first."""
        of_row, of_column = components(rest)
        count = int(of_row.max(initial=-1)) + 1
        if count <= 1:
            return [rest] * count
        rows = grouped(of_row, count)
        columns = grouped(of_column, count)
        sizes = np.bincount(of_row, rest.by_row.lengths, count)
        bundles = [[]]
        filled = 0.0
        room = max(_SMALLEST_PART, rest.entries / _MOST_PARTS)
        for index in np.argsort(sizes, kind="stable").tolist():
            if not sizes[index]:
                continue
            if len(columns[index]) <= _SMALL_COMPONENT and not deadline.passed:
                part = rest.part(rows[index], columns[index])
                if branch_and_bound(
                    part, found := Incumbent(part), deadline, _BRANCHING_SECONDS / 10
                ):
                    self.fixed[rest.origin[part.origin[found.best]]] = True
                    continue
            if filled and filled + sizes[index] > room:
                bundles = [*bundles, []]
                filled = 0.0
            bundles[-1].append(index)
            filled += sizes[index]
        parts = [
            rest.part(*(np.concatenate([side[i] for i in bundle]) for side in (rows, columns)))
            for bundle in filter(None, bundles)
        ]
        return [part.replace(origin=rest.origin[part.origin]) for part in parts]

    def gather(self) -> None:
        """Tell the whole of the parts' plans and bounds."""
        whole = self.whole
        parts = self.parts
        if len(parts) < self._count:
            return
        with self._lock:
            objective = self.offset + sum(part.objective for _, part in parts)
            loss = -objective if whole.instance.maximise else objective
            if loss < math.inf and loss <= whole.score[0] + TOLERANCE * abs(loss):
                plan = self.fixed.copy()
                for piece, part in parts:
                    plan[piece.origin[part.best]] = True
                whole.offer(plan)
            whole.offer_bound(self.offset + sum(part.bound for _, part in parts))

    def solve(self, deadline: Deadline, seed: int) -> None:
        """Bound every part, give each its share of the time, and go round again with any left."""
        for part in self.parts:
            branch_and_bound(*part, deadline, _BRANCHING_SECONDS)
        solvers = [ComponentSolver(*part, seed) for part in self.parts]
        preparing = deadline.share(0.35)
        while not (deadline.passed or self.whole.proved):
            waiting = [solver for solver in solvers if not solver.incumbent.proved]
            sizes = [solver.instance.entries + 1 for solver in waiting]
            for index, solver in enumerate(waiting):
                share = sizes[index] / sum(sizes[index:])
                if deadline.passed or self.whole.proved:
                    break
                if preparing is None:
                    solver.run(deadline.share(share))
                else:
                    solver.prepare(preparing.share(share), alone=len(waiting) == 1)
            # A part counts as proved a moment before the thread that proved it has told the whole.
            self.gather()
            if not waiting:
                return
            preparing = None
