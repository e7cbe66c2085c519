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
from sensorjax.cover.instance import Chosen
from sensorjax.facility.impact.formulation import ImpactProgram
from sensorjax.facility.impact.instance import ImpactInstance
from sensorjax.facility.impact.lagrangian import Lagrangian
from sensorjax.facility.impact.search import Chain, greedy_plans
from sensorjax.facility.impact.table import Table
from sensorjax.facility.trial import Decider, by_greedy, decide

_FIRST_SWEEPS, _MOST_SWEEPS = 5, 2000  # passes over the columns, in one round
_BOUND_STEPS = 100  # between two looks at the bound
_HEAT = (0.01, 0.05)  # first temperatures, as shares of what a usual sensor's removal would lose
_LARGE = 10**6  # entries, from which lists are made longer only for a real share of the weight
_STALLED = 0.2  # of the gap: a round that closes less has stalled


class Portfolio:
    def __init__(self, instance: ImpactInstance, run: Run[Chosen], *, exact: bool = False) -> None:
        self.instance, self.run, self.exact = instance, run, exact
        self.table, self._random = Table.of(instance, exact=exact), run.random()
        self.lagrangian: Lagrangian | None = None
        self.rounds, self.stalled = 0, False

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
        run, plan = self.run, self.run.best
        assert plan is not None
        sweeps = min(_FIRST_SWEEPS * 2.0 ** min(self.rounds, 20), _MOST_SWEEPS)
        lagrangian = self.lagrangian = self.lagrangian or Lagrangian(self.table, plan, run.deadline)
        charges = self.table.charges(plan)
        before, reached = lagrangian.best.bound, float(charges.sum())
        chains += lagrangian.converged and steps is None
        jobs = [self._chain(index, sweeps, steps, run.deadline) for index in range(chains)]
        bounding = threads.start(lambda: self._bound(int(2 * sweeps) + _BOUND_STEPS, reached))
        plans = threads.in_parallel(lambda job: job(), jobs)
        bounding.result()
        for found in plans:
            run.offer(found)
        self.rounds += 1
        closed = lagrangian.best.bound - before
        self.stalled = lagrangian.converged or closed < _STALLED * (reached - before)
        if not run.done:
            tolerance = 0 if self.table.size < _LARGE or lagrangian.converged else 1e-3
            self._deepen(np.maximum(charges, lagrangian.best.values[: len(charges)]), tolerance)

    def program(self) -> ImpactProgram:
        return ImpactProgram(self.table, self.run, self.lagrangian)

    def prove(self, program: ImpactProgram, deadline: Deadline, backend: str = "auto") -> bool:
        """Returns whether HiGHS could do more, with more time or with the longer lists."""
        optimum = program.solve(deadline, backend)
        if optimum is None or self.run.done:
            return deadline.passed
        return self._deepen(self.table.charges(optimum), 0)

    def prove_and_search(self, program: ImpactProgram, deadline: Deadline) -> bool:
        """`prove`, while another core searches. Its plans wait until HiGHS has failed."""
        searching, plans, table = deadline.share(1), [], self.table

        def search() -> None:
            while not searching.passed and self.table is table:
                plans.append(self._chain(len(plans), _MOST_SWEEPS / 4, None, searching, random)())

        random = self._random.spawn(1)[0]
        thread = threads.start(search)
        try:
            return self.prove(program, deadline)
        finally:
            searching.end()
            thread.result()
            for plan in [] if self.run.proved else plans:
                self.run.offer(plan)

    def _deepen(self, charges: np.ndarray, tolerance: float) -> bool:
        table, self.table = (
            self.table,
            self.table.deepened(charges, tolerance=tolerance, exact=self.exact),
        )
        if self.table is not table and self.lagrangian is not None:
            self.lagrangian.use(self.table)
            self.stalled = False
        return self.table is not table

    def _bound(self, steps: int, reached: float) -> None:
        lagrangian, run = self.lagrangian, self.run
        assert lagrangian is not None
        for _ in range(math.ceil(steps / _BOUND_STEPS)):
            if not run.done:
                lagrangian.improve(_BOUND_STEPS, reached, run.deadline.share(0.95))
                run.offer_bound(lagrangian.table.objective_bound(lagrangian.best.bound))

    def _chain(
        self,
        index: int,
        sweeps: float,
        steps: int | None,
        deadline: Deadline,
        random: np.random.Generator | None = None,
    ) -> Callable[[], Chosen]:
        """Chains take turns to start from the best plan, and from the relaxation's shares."""
        table, lagrangian, plan = self.table, self.lagrangian, self.run.best
        assert lagrangian is not None and plan is not None
        random, cost = random or self._random, self.instance.columns.cost
        seed, heat = int(random.integers(2**63)), math.exp(random.uniform(*np.log(_HEAT)))
        price = lagrangian.best.price * random.uniform(0.2, 1) * (np.ptp(cost) > 0)
        shares, afresh = lagrangian.shares, self.rounds > 0 and (self.rounds + index) % 2 == 1
        reached = self.run.objective * self.instance.total + table.rows.error
        candidates = _in_local_order(table, np.flatnonzero(lagrangian.unfixed(reached) | plan))
        length = sweeps * len(cost) if steps is None else steps
        length = min(length, 4 * sweeps * len(candidates)) if steps is None else length

        def search() -> Chosen:
            chain = Chain(table, seed)
            chain.extend(promise=shares + 0.01) if afresh else chain.extend(plan).extend()
            return chain.anneal(candidates, length, heat, price, deadline)

        return search


def _in_local_order(table: Table, columns: np.ndarray) -> np.ndarray:
    """By the middle one of their rows, so that a sweep stays within the cache."""
    start, rows = table.by_column.lists
    columns = columns[start[columns + 1] > start[columns]]
    middle = rows[start[columns] + (start[columns + 1] - start[columns]) // 2]
    return columns[np.argsort(middle, kind="stable")]
