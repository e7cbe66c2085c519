"""Swap search and the Lagrangian bound, side by side in rounds, and HiGHS between them.

Each round's work is counted, and its results are offered in a fixed order. So an instance that is
proved in time gets the same plan on every run.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from sensorjax.core import threads
from sensorjax.core.deadline import Deadline
from sensorjax.core.incumbent import Run
from sensorjax.core.portfolio import Allowance, Portfolio, Timing
from sensorjax.cover.instance import Chosen
from sensorjax.cover.search.chain import new_seed
from sensorjax.cover.search.rounds import Growth
from sensorjax.facility.impact.formulation import ImpactProgram
from sensorjax.facility.impact.instance import ImpactInstance, PerRow
from sensorjax.facility.impact.lagrangian import ImpactLagrangian
from sensorjax.facility.impact.search import PerColumn, SwapChain, greedy_plans
from sensorjax.facility.impact.table import ImpactTable
from sensorjax.facility.trial import Decider, by_greedy, decide


class RoundParameters(NamedTuple):
    """The work of a round. A *sweep* is one pass of a chain over the columns."""

    sweeps: Growth = Growth(first=5, factor=2, most=2000)
    """The length of each chain in a round."""
    sweeps_beside_highs: float = 500
    """The length of each chain that runs while HiGHS does."""
    least_epochs: int = 3
    """The bound gets at least so many epochs in a round."""
    sweeps_per_epoch: int = 20
    """The bound gets one more epoch for so many sweeps, and then takes about as long as a chain."""
    bounding_time: Allowance = Allowance(0.95)
    """The bound stops a little before the deadline."""

    early_rounds: int = 4
    """The bound does not count as stalled in so many first rounds."""
    stalled_gain: float = 0.2
    """The bound has stalled if a round has closed less than this share of the gap."""
    converged_gain: float = 0.002
    """Below this share it has converged, and leaves its core to one more chain."""

    large_table: int = 10**6
    """From so many entries, lists are made longer only for more than `deepening_share`."""
    deepening_share: float = 1e-3
    """The share of the weight that must have come to the end of its lists."""

    plans_in_core: int = 3
    """The core that HiGHS searches has the columns of so many of the latest plans."""
    core_share: float = 0.02
    """It also has every column with a greater share than this in the relaxation."""


class ChainParameters(NamedTuple):
    """How each chain is drawn. It tries only a core of columns, once the bound has had a round."""

    temperatures: tuple[float, float] = (0.003, 0.03)
    """The range of first temperatures, as shares of what a usual sensor's removal would lose."""
    least_budget_factor: float = 0.2
    """The budget's multiplier is scaled by a random factor, from this up to 1."""
    core_sizes: tuple[int, ...] = (4, 8, 8, 16, 64)
    """The core has one of these numbers of columns for each sensor: those of least reduced cost."""
    core_share: float = 0.01
    """It also has every column with a greater share than this in the relaxation."""

    rounds_afresh: int = 3
    """Up to this round, chains start from the shares, which improve faster than the best plan."""
    afresh_chance: float = 0.5
    """The chance that a later chain does."""
    least_usage: float = 0.01
    """A column's estimated usage is its share plus this, times a random factor."""
    least_usage_factor: float = 0.7
    """That factor is drawn from this up to 1."""


class ImpactSolver:
    """The state that all methods share. Call `start`, and then take rounds or call `prove`.

    With `exact`, the table keeps every row and may grow to any size.
    """

    round_tuning = RoundParameters()
    chain_tuning = ChainParameters()

    def __init__(self, instance: ImpactInstance, run: Run[Chosen], *, exact: bool = False) -> None:
        self.instance = instance
        self.run = run
        self.table = ImpactTable.of(instance, exact=exact)
        self.rounds = 0
        self._exact = exact
        self._random = run.random()
        self._lagrangian: ImpactLagrangian | None = None
        self._latest_plans: list[Chosen] = []
        self._last_gain = math.inf
        """By how much the bound rose in the last round that worked on it."""
        self._gains_little = False

    @property
    def can_take_round(self) -> bool:
        """Whether there is a plan to improve, and time for that."""
        return self.run.best is not None and not self.run.done

    @property
    def has_stalled(self) -> bool:
        """Whether further rounds are unlikely to close the gap."""
        return self._gains_little and self.rounds > self.round_tuning.early_rounds

    def start(self, fallback: Decider | None = None) -> None:
        """Offer a greedy plan. If that leaves a target unreached, look for a cover.

        That is tried greedily, and then by the `fallback`.
        """
        for plan in greedy_plans(self.table):
            self.run.offer(plan)
        self._reach_every_target(by_greedy)
        if fallback is not None:
            self._reach_every_target(fallback)

    def take_round(self, chains: int, steps: int | None = None) -> None:
        """Improve the bound in one thread, while so many chains anneal."""
        run = self.run
        tuning = self.round_tuning
        plan = run.best
        assert plan is not None
        if self._lagrangian is None:
            self._lagrangian = ImpactLagrangian(self.table, plan, run.deadline)
        lagrangian = self._lagrangian

        charges = self.table.charges(plan)
        bound_before = lagrangian.best.bound
        gap = float(charges.sum()) - bound_before
        sweeps = tuning.sweeps.after(self.rounds)
        has_converged = self._last_gain < tuning.converged_gain * gap
        epochs = 0 if has_converged else tuning.least_epochs + int(sweeps / tuning.sweeps_per_epoch)
        if has_converged and steps is None:
            chains += 1

        jobs = [self._draw_chain(sweeps, steps, run.deadline, self._random) for _ in range(chains)]
        bounding = threads.start(lambda: self._improve_bound(lagrangian, epochs))
        plans = threads.in_parallel(lambda job: job(), jobs)
        bounding.result()
        for found in plans:
            run.offer(found)

        self.rounds += 1
        self._latest_plans = (plans + self._latest_plans)[: tuning.plans_in_core]
        if not has_converged:
            self._last_gain = lagrangian.best.bound - bound_before
        self._gains_little = self._last_gain < tuning.stalled_gain * gap
        if not run.done:
            tolerance = 0 if self.table.entries < tuning.large_table else tuning.deepening_share
            self._deepen(np.maximum(charges, lagrangian.best.of_rows), tolerance)

    def program(self) -> ImpactProgram:
        """Set up the integer program whose optimum is the table's."""
        return ImpactProgram(self.table, self.run, self._lagrangian)

    def core_program(self) -> ImpactProgram:
        """Set up the program for the best mix of the latest plans and the columns with shares."""
        assert self._lagrangian is not None
        core = self._lagrangian.shares > self.round_tuning.core_share
        for plan in self._latest_plans:
            core |= plan
        return ImpactProgram(self.table, self.run, self._lagrangian, core)

    def prove(self, program: ImpactProgram, deadline: Deadline, backend: str = "auto") -> bool:
        """Run HiGHS, and return whether it could do more, with more time or with longer lists."""
        optimum = program.solve(deadline, backend)
        return self._could_do_more(optimum, deadline)

    def prove_beside_search(self, program: ImpactProgram, deadline: Deadline) -> bool:
        """Run HiGHS beside a search, and return whether it could do more.

        The search's plans wait until HiGHS has failed.
        """
        portfolio = Portfolio(self.run)
        random = self._random.spawn(1)[0]  # since the number of chains depends on the clock

        def prove(deadline: Deadline) -> Chosen | None:
            return program.solve(deadline, "auto")

        def search(deadline: Deadline) -> None:
            job = self._draw_chain(self.round_tuning.sweeps_beside_highs, None, deadline, random)
            portfolio.offer(job())

        optimum = portfolio.run(prove, search, deadline, Timing(ends_with_proof=True))
        return self._could_do_more(optimum, deadline)

    def _could_do_more(self, optimum: Chosen | None, deadline: Deadline) -> bool:
        if optimum is None or self.run.done:
            return deadline.passed
        return self._deepen(self.table.charges(optimum), tolerance=0)

    def _reach_every_target(self, decider: Decider) -> None:
        """If there is no valid plan yet, look for a cover and spend the rest of the budget."""
        run = self.run
        if run.best is not None or run.proved:
            return
        trial = decide(self.instance.reaching(), run, run.deadline, decider)
        if trial.refuted:
            run.offer_infeasible()
        elif run.best is not None:
            chain = SwapChain(self.table)
            chain.start_from(run.best)
            run.offer(chain.state.chosen)

    def _deepen(self, charges: PerRow, tolerance: float) -> bool:
        """Make the lists longer where these charges call for it, and return whether any were."""
        table = self.table.deepened(charges, tolerance=tolerance, exact=self._exact)
        if table is self.table:
            return False

        self.table = table
        self._last_gain = math.inf
        self._gains_little = False
        if self._lagrangian is not None:
            self._lagrangian.table = table
        return True

    def _improve_bound(self, lagrangian: ImpactLagrangian, epochs: int) -> None:
        run = self.run
        deadline = self.round_tuning.bounding_time.of(run.deadline)
        for _ in range(epochs):
            if run.proved or deadline.passed:
                return
            lagrangian.improve()
            run.offer_bound(lagrangian.table.objective_bound(lagrangian.best.bound))

    def _draw_chain(
        self, sweeps: float, steps: int | None, deadline: Deadline, random: np.random.Generator
    ) -> Callable[[], Chosen]:
        """Draw a chain's settings now, and return the job that runs it, for any thread.

        It starts from the relaxation's shares, or from the best plan.
        """
        tuning = self.chain_tuning
        table = self.table
        lagrangian = self._lagrangian
        plan = self.run.best
        assert lagrangian is not None and plan is not None

        seed = new_seed(random)
        temperature = math.exp(random.uniform(*np.log(tuning.temperatures)))
        budget_factor = random.uniform(tuning.least_budget_factor, 1)
        budget_multiplier = 0.0
        if self.instance.columns.costs_differ:
            budget_multiplier = budget_factor * lagrangian.best.of_budget

        core = np.ones(table.columns, bool)
        usage = None
        if self.rounds > 0:
            core = self._draw_core(lagrangian, plan, random)
            usage = self._draw_usage(lagrangian, random)
        candidates = _in_local_order(table, np.flatnonzero(core | plan))
        length = sweeps * min(table.columns, 2 * len(candidates)) if steps is None else steps

        def job() -> Chosen:
            chain = SwapChain(table, seed)
            if usage is None:
                chain.start_from(plan)
            else:
                chain.extend(estimated_usage=usage)
            return chain.anneal(candidates, length, temperature, budget_multiplier, deadline)

        return job

    def _draw_core(
        self, lagrangian: ImpactLagrangian, plan: Chosen, random: np.random.Generator
    ) -> Chosen:
        """Take the columns of least reduced cost and those with shares, unless they are fixed."""
        tuning = self.chain_tuning
        reduced = lagrangian.best.reduced_costs
        size = min(random.choice(tuning.core_sizes) * max(plan.sum(), 2), len(reduced))
        is_cheap = reduced <= np.sort(reduced)[size - 1]
        has_share = lagrangian.shares > tuning.core_share

        reached = self.run.objective * self.instance.total + self.table.demand.error
        return (is_cheap | has_share) & lagrangian.unfixed(reached)

    def _draw_usage(
        self, lagrangian: ImpactLagrangian, random: np.random.Generator
    ) -> PerColumn | None:
        """Blur the shares for a chain that starts afresh, or return `None` if it does not."""
        tuning = self.chain_tuning
        if self.rounds > tuning.rounds_afresh and random.random() >= tuning.afresh_chance:
            return None
        blur = random.uniform(tuning.least_usage_factor, 1, self.table.columns)
        return (lagrangian.shares + tuning.least_usage) * blur


def _in_local_order(
    table: ImpactTable, columns: Int[np.ndarray, " some"]
) -> Int[np.ndarray, " with_rows"]:
    """Sort the columns that have rows by their middle one, so that a sweep stays in the cache."""
    lists = table.by_column.lists
    lengths = lists.lengths
    columns = columns[lengths[columns] > 0]
    middle_row = lists.items[lists.start[columns] + lengths[columns] // 2]
    return columns[np.argsort(middle_row, kind="stable")]
