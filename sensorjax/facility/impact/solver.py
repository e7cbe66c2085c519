"""Swap search, the Lagrangian bound and HiGHS, side by side in rounds.

Each round's work is counted, and its results are offered in a fixed order. So an instance that is
proved in time gets the same plan on every run.
"""

import math
from collections.abc import Callable

import numpy as np

from sensorjax.core import threads
from sensorjax.core.deadline import Deadline
from sensorjax.core.incumbent import Run
from sensorjax.core.portfolio import Portfolio, Timing
from sensorjax.cover.instance import Chosen
from sensorjax.facility.impact.formulation import ImpactProgram
from sensorjax.facility.impact.instance import ImpactInstance
from sensorjax.facility.impact.lagrangian import Lagrangian
from sensorjax.facility.impact.search import Chain, greedy_plans
from sensorjax.facility.impact.table import Table
from sensorjax.facility.trial import Decider, by_greedy, decide

_FIRST_SWEEPS, _MOST_SWEEPS = 5, 2000  # passes over the columns, in one round
_FIRST_EPOCHS, _SWEEPS_PER_EPOCH = 3, 20  # of the bound, which then takes about as long
_HEAT = (0.003, 0.03)  # first temperatures, as shares of what a usual sensor's removal would lose
_CORE_SIZES = (4, 8, 8, 16, 64)  # columns for each sensor
_PLANS_MIXED = 3
_ROUNDS_AFRESH = 3  # in which the shares still improve faster than the best plan
_LARGE = 10**6  # entries, from which lists are made longer only for a real share of the weight
_STALLED, _CONVERGED = 0.2, 0.002  # shares of the gap that the bound has closed in a round


class ImpactSolver:
    def __init__(self, instance: ImpactInstance, run: Run[Chosen], *, exact: bool = False) -> None:
        self.instance = instance
        self.run = run
        self.exact = exact
        self.table = Table.of(instance, exact=exact)
        self._random = run.random()
        self.lagrangian: Lagrangian | None = None
        self.rounds = 0
        self.stalled = False
        self._gain = math.inf
        self._latest: list[Chosen] = []

    def start(self, how: Decider | None = None) -> None:
        """A greedy plan. If that leaves a target unreached, the engine looks for a cover."""
        run = self.run
        for plan in greedy_plans(self.table):
            run.offer(plan)
        for decider in filter(None, (by_greedy, how)):
            if run.best is None and not run.proved:
                trial = decide(self.instance.reaching(), run, run.deadline, decider)
                if trial.refuted:
                    run.offer_infeasible()
                elif run.best is not None:
                    run.offer(Chain(self.table).extend(run.best).extend().state.chosen)

    def take_round(self, chains: int, steps: int | None = None) -> None:
        """Improve the bound, and anneal. Once the bound has converged, one more chain runs."""
        run = self.run
        plan = self.run.best
        assert plan is not None
        sweeps = min(_FIRST_SWEEPS * 2.0 ** min(self.rounds, 20), _MOST_SWEEPS)
        lagrangian = self.lagrangian = self.lagrangian or Lagrangian(self.table, plan, run.deadline)
        charges = self.table.charges(plan)
        before = lagrangian.best.bound
        gap = float(charges.sum()) - lagrangian.best.bound
        converged = self._gain < _CONVERGED * gap
        chains += converged and steps is None
        jobs = [self._chain(sweeps, steps, run.deadline, self._random) for _ in range(chains)]
        epochs = 0 if converged else _FIRST_EPOCHS + int(sweeps / _SWEEPS_PER_EPOCH)
        bounding = threads.start(lambda: self._bound(lagrangian, epochs))
        plans = threads.in_parallel(lambda job: job(), jobs)
        bounding.result()
        for found in plans:
            run.offer(found)
        self.rounds = self.rounds + 1
        self._latest = [*plans, *self._latest][:_PLANS_MIXED]
        self._gain = self._gain if converged else lagrangian.best.bound - before
        self.stalled = self._gain < _STALLED * gap
        if not run.done:
            tolerance = 0 if self.table.size < _LARGE else 1e-3
            self._deepen(np.maximum(charges, lagrangian.best.paid), tolerance)

    def program(self) -> ImpactProgram:
        return ImpactProgram(self.table, self.run, self.lagrangian)

    def core_program(self) -> ImpactProgram:
        """For the best mix of the latest plans and the columns that have shares."""
        assert self.lagrangian is not None
        core = np.any([self.lagrangian.shares > 0.02, *self._latest], axis=0)
        return ImpactProgram(self.table, self.run, self.lagrangian, core)

    def prove(self, program: ImpactProgram, deadline: Deadline, backend: str = "auto") -> bool:
        """Returns whether HiGHS could do more, with more time or with the longer lists."""
        return self._can_go_on(program.solve(deadline, backend), deadline)

    def prove_and_search(self, program: ImpactProgram, deadline: Deadline) -> bool:
        """`prove`, while another core searches. Its plans wait until HiGHS has failed."""
        portfolio = Portfolio(self.run)
        random = self._random.spawn(1)[0]

        def prove(deadline: Deadline) -> Chosen | None:
            return program.solve(deadline, "auto")

        def search(deadline: Deadline) -> None:
            portfolio.offer(self._chain(_MOST_SWEEPS / 4, None, deadline, random)())

        optimum = portfolio.run(prove, search, deadline, Timing(ends_with_proof=True))
        return self._can_go_on(optimum, deadline)

    def _can_go_on(self, optimum: Chosen | None, deadline: Deadline) -> bool:
        if optimum is None or self.run.done:
            return deadline.passed
        return self._deepen(self.table.charges(optimum), 0)

    def _deepen(self, charges: np.ndarray, tolerance: float) -> bool:
        table = self.table.deepened(charges, tolerance=tolerance, exact=self.exact)
        if table is self.table:
            return False
        self.table = table
        self._gain = math.inf
        self.stalled = False
        if self.lagrangian is not None:
            self.lagrangian.table = table
        return True

    def _bound(self, lagrangian: Lagrangian, epochs: int) -> None:
        run = self.run
        deadline = self.run.deadline.share(0.95)
        for _ in range(epochs):
            if not (run.proved or deadline.passed):
                lagrangian.improve()
                run.offer_bound(lagrangian.table.objective_bound(lagrangian.best.bound))

    def _chain(
        self, sweeps: float, steps: int | None, deadline: Deadline, random: np.random.Generator
    ) -> Callable[[], Chosen]:
        """Chains start from the relaxation's shares, or from the best plan. They try only a core of
        columns: those with shares, and those of least reduced cost."""
        table = self.table
        lagrangian = self.lagrangian
        plan = self.run.best
        assert lagrangian is not None and plan is not None
        cost = self.instance.columns.cost
        (_, _, reduced, price) = lagrangian.best
        seed = int(random.integers(2**63))
        heat = math.exp(random.uniform(*np.log(_HEAT)))
        price *= random.uniform(0.2, 1) * (np.ptp(cost) > 0)
        core = np.ones(len(cost), bool)
        promise = None
        if self.rounds:
            size = min(random.choice(_CORE_SIZES) * max(plan.sum(), 2), len(cost))
            core = (reduced <= np.sort(reduced)[size - 1]) | (lagrangian.shares > 0.01)
            core &= lagrangian.unfixed(self.run.objective * self.instance.total + table.rows.error)
            if self.rounds <= _ROUNDS_AFRESH or random.random() < 0.5:
                promise = (lagrangian.shares + 0.01) * random.uniform(0.7, 1, len(cost))
        candidates = _in_local_order(table, np.flatnonzero(core | plan))
        length = sweeps * min(len(cost), 2 * len(candidates)) if steps is None else steps

        def search() -> Chosen:
            chain = Chain(table, seed)
            chain = chain.extend(plan).extend() if promise is None else chain.extend(None, promise)
            return chain.anneal(candidates, length, heat, price, deadline)

        return search


def _in_local_order(table: Table, columns: np.ndarray) -> np.ndarray:
    """By the middle one of their rows, so that a sweep stays within the cache."""
    start, rows = table.by_column.lists
    columns = columns[start[columns + 1] > start[columns]]
    middle = rows[start[columns] + (start[columns + 1] - start[columns]) // 2]
    return columns[np.argsort(middle, kind="stable")]
