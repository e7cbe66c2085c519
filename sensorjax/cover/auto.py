"""`Auto` for an instance: greedy at once, then presolve, and then each component apart."""

import math
import threading
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from sensorjax.core import threads
from sensorjax.core.arrays import TOLERANCE
from sensorjax.core.deadline import Deadline, now
from sensorjax.core.incumbent import Incumbent, Run
from sensorjax.cover.branch_and_bound import branch_and_bound
from sensorjax.cover.component import ComponentSolver
from sensorjax.cover.enumeration import enumerate_covers
from sensorjax.cover.exact import cheapen, cheapening_deadline
from sensorjax.cover.formulation import Formulation
from sensorjax.cover.greedy import complete, greedy_plan
from sensorjax.cover.instance import Chosen, CoverInstance
from sensorjax.cover.partition import components, grouped, in_local_order
from sensorjax.cover.presolve import Presolved, presolve

_IN_CACHE = 200_000
"""Up to so many entries fit in the cache, so that their order hardly matters."""
_BRANCHING_SECONDS = 0.03
"""The work that branch and bound gets on the whole instance, and on each part."""
_SMALL_COMPONENT = 48
"""A component of up to so many columns is first tried alone, by branch and bound."""
_SMALL_COMPONENT_SECONDS = _BRANCHING_SECONDS / 10
_SMALLEST_PART = 3000
"""Components are bundled into parts of so many entries, as a solver's start-up outweighs less."""
_MOST_PARTS = 64
"""The bundles of a large instance are larger, so that there are about so many."""

# The shares of the time left that these stages may take.
_PRESOLVE_SHARE = 0.25
_SMALL_COMPONENTS_SHARE = 0.2
_PREPARING_SHARE = 0.35


def solve_automatically(instance: CoverInstance, run: Run[Chosen]) -> None:
    """Find the best plan that time allows and, once its weight is proved, the cheapest equal."""
    began = now()
    deadline = run.deadline
    if branch_and_bound(instance, run, deadline, _BRANCHING_SECONDS):
        return
    # Branch and bound does not take every partial cover, however small.
    if instance.partial and enumerate_covers(instance, run, deadline):
        return

    _solve(instance, run, deadline, run.seed)
    if not (instance.partial and run.proved) or deadline.passed:
        return

    if run.best is not None and instance.covered(run.best)[instance.is_open].all():
        _cheapen_full_cover(instance, run)
    else:
        deadline = cheapening_deadline(deadline, began)
        cheapen(Formulation(instance, deadline).tuned(), run, deadline, "auto")


def _cheapen_full_cover(instance: CoverInstance, run: Run[Chosen]) -> None:
    """The best plan covers all that is still open, so its cheapest equal is a full cover."""
    rest = instance.with_open_targets()
    full = rest.replace(partial=False, budget=math.inf, weight=np.ones(rest.targets))
    cheapest = Incumbent(full, lambda cheapest: run.offer(cheapest.best))
    cheapest.offer(run.best)
    _solve(full, cheapest, run.deadline, run.seed)


def _solve(
    instance: CoverInstance, whole: Incumbent[Chosen], deadline: Deadline, seed: int
) -> None:
    presolved = _presolve_beside_greedy(instance, whole, deadline)
    if presolved is None:
        whole.offer_infeasible()
    elif not (whole.proved or deadline.passed):
        _Parts(instance, whole, presolved, deadline).solve(deadline, seed)


def _presolve_beside_greedy(
    instance: CoverInstance, whole: Incumbent[Chosen], deadline: Deadline
) -> Presolved | None:
    """Presolve the instance, while another thread offers the greedy plan."""
    ordered = in_local_order(instance) if instance.entries > _IN_CACHE else instance.renumbered()
    ordered.by_column  # noqa: B018 - built once, before two threads need it

    def offer_greedy_plan() -> None:
        whole.offer(ordered.lift(greedy_plan(ordered), instance.columns))

    greedy = threads.start(offer_greedy_plan)
    presolved = presolve(ordered, deadline.share(_PRESOLVE_SHARE))
    greedy.result()
    if presolved is None:
        return None

    rest = presolved.rest.replace(origin=ordered.origin[presolved.rest.origin])
    return Presolved(rest, ordered.lift(presolved.forced, instance.columns))


class _Part(NamedTuple):
    """One or more components, whose `origin` indexes the whole instance, and their best plan."""

    instance: CoverInstance
    incumbent: Incumbent[Chosen]


class _Parts:
    """The independent parts of a presolved instance, whose plans and bounds add up to the whole."""

    def __init__(
        self,
        instance: CoverInstance,
        whole: Incumbent[Chosen],
        presolved: Presolved,
        deadline: Deadline,
    ) -> None:
        self.whole = whole
        self._fixed = presolved.forced.copy()
        """The chosen columns that belong to no part."""
        self._lock = threading.Lock()

        if instance.partial:  # a budget joins everything
            pieces = [presolved.rest]
            self._offset = instance.settled_weight
        else:
            pieces = self._split(presolved.rest, deadline.share(_SMALL_COMPONENTS_SHARE))
            self._offset = instance.cost[self._fixed].sum()

        self._parts = [_Part(piece, Incumbent(piece, lambda _: self._gather())) for piece in pieces]
        self._offer_first_plans()

    def solve(self, deadline: Deadline, seed: int) -> None:
        """Bound every part, give each its share of the time, and go round again with any left."""
        for part in self._parts:
            branch_and_bound(part.instance, part.incumbent, deadline, _BRANCHING_SECONDS)
        solvers = [ComponentSolver(part.instance, part.incumbent, seed) for part in self._parts]

        preparing = deadline.share(_PREPARING_SHARE)
        waiting = _unproved(solvers)
        for solver, share in self._turns(waiting, deadline):
            solver.prepare(preparing.share(share), alone=len(waiting) == 1)

        while waiting and not self._is_over(deadline):
            waiting = _unproved(solvers)
            for solver, share in self._turns(waiting, deadline):
                solver.run(deadline.share(share))

    def _is_over(self, deadline: Deadline) -> bool:
        return deadline.passed or self.whole.proved

    def _turns(
        self, solvers: list[ComponentSolver], deadline: Deadline
    ) -> Iterator[tuple[ComponentSolver, float]]:
        """Yield each solver with its share of the time then left, in proportion to its size."""
        sizes = [solver.instance.entries + 1 for solver in solvers]
        for index, solver in enumerate(solvers):
            if self._is_over(deadline):
                break
            yield solver, sizes[index] / sum(sizes[index:])

        # A part counts as proved a moment before the thread that proved it has told the whole.
        self._gather()

    def _offer_first_plans(self) -> None:
        """Start each part from the whole's best plan."""
        known = self.whole.result().answer
        assert known is not None
        for piece, incumbent in self._parts:
            incumbent.offer(complete(piece, np.flatnonzero(known[piece.origin])))
            if piece.entries <= _IN_CACHE:  # presolve may have shown greedy a better way
                incumbent.offer(greedy_plan(piece))

    def _split(self, rest: CoverInstance, deadline: Deadline) -> list[CoverInstance]:
        """Solve the small components into `_fixed`, and bundle the others, smallest first."""
        row_label, column_label = components(rest)
        count = int(row_label.max(initial=-1)) + 1
        if count == 0:
            return []
        if count == 1:
            return [rest]

        rows = grouped(row_label, count)
        columns = grouped(column_label, count)
        sizes = np.bincount(row_label, rest.by_row.lengths, count)

        def piece_of(labels: list[int]) -> CoverInstance:
            piece_rows = np.concatenate([rows[label] for label in labels])
            piece_columns = np.concatenate([columns[label] for label in labels])
            return rest.part(piece_rows, piece_columns).replace(origin=rest.origin[piece_columns])

        unsolved = []
        for label in np.argsort(sizes, kind="stable").tolist():
            if sizes[label] == 0:
                continue
            is_worth_trying = len(columns[label]) <= _SMALL_COMPONENT and not deadline.passed
            if not (is_worth_trying and self._fix_if_solved(piece_of([label]), deadline)):
                unsolved.append(label)

        room = max(_SMALLEST_PART, rest.entries / _MOST_PARTS)
        return [piece_of(bundle) for bundle in _bundles(unsolved, sizes, room)]

    def _fix_if_solved(self, component: CoverInstance, deadline: Deadline) -> bool:
        """Try branch and bound on a small component, and return whether that has settled it."""
        found = Incumbent(component)
        solved = branch_and_bound(component, found, deadline, _SMALL_COMPONENT_SECONDS)
        if solved:
            self._fixed[component.origin[found.best]] = True
        return solved

    def _gather(self) -> None:
        """Offer the sum of the parts' plans, and of their bounds, to the whole."""
        whole = self.whole
        with self._lock:
            objective = self._offset + sum(part.incumbent.objective for part in self._parts)
            loss = -objective if whole.instance.maximise else objective
            if loss < math.inf and loss <= whole.score[0] + TOLERANCE * abs(loss):
                plan = self._fixed.copy()
                for piece, incumbent in self._parts:
                    plan[piece.origin[incumbent.best]] = True
                whole.offer(plan)
            whole.offer_bound(self._offset + sum(part.incumbent.bound for part in self._parts))


def _unproved(solvers: list[ComponentSolver]) -> list[ComponentSolver]:
    return [solver for solver in solvers if not solver.incumbent.proved]


def _bundles(
    labels: list[int], sizes: Float[np.ndarray, " components"], room: float
) -> list[list[int]]:
    """Put components into bundles in their order, and start a new one whenever it has no room."""
    bundles = []
    filled = math.inf
    for label in labels:
        if filled + sizes[label] > room:
            bundles.append([])
            filled = 0.0
        bundles[-1].append(label)
        filled += sizes[label]
    return bundles
