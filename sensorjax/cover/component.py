"""One component, worked on by local search, the Lagrangian bound and HiGHS side by side."""

import math
from collections.abc import Callable

from sensorjax.core.deadline import Deadline
from sensorjax.core.incumbent import Incumbent
from sensorjax.core.portfolio import Portfolio
from sensorjax.core.programs.program import Outcome
from sensorjax.core.programs.solve import solve_program
from sensorjax.core.threads import core_count
from sensorjax.cover.formulation import Formulation
from sensorjax.cover.greedy import complete
from sensorjax.cover.instance import Chosen, CoverInstance
from sensorjax.cover.lagrangian import EPOCHS, Lagrangian
from sensorjax.cover.search.method import new_search
from sensorjax.cover.search.weighting import costs_steer

# Sizes, in entries, up to which HiGHS...
_TINY = 1500  # needs no help
_SMALL = 30_000  # may well finish at the first try
_LARGE = 400_000  # gets as far as a bound in seconds
_CLOSABLE_GAP = 10  # columns' worth. HiGHS closes no wider gap, unless it has as many seconds.
_FIRST_STEPS = (3, 300)  # for each column of a full cover, and of a partial one


def _size(instance: CoverInstance) -> int:
    return instance.entries + len(instance.counters.fills.items) // 4


class ComponentSolver:
    """For an instance whose targets are all at stake, and whose `incumbent` has a first attempt."""

    def __init__(self, instance: CoverInstance, incumbent: Incumbent[Chosen], seed: int) -> None:
        self.incumbent = incumbent
        self.instance = instance
        self.portfolio = Portfolio(incumbent)
        chains = max(core_count(), 2)
        self.search = new_search(instance, incumbent, seed, chains, self.portfolio.offer)
        self._epochs = list(EPOCHS)

    def prepare(self, deadline: Deadline, *, alone: bool) -> None:
        """What is worth doing before the search starts. Among several components, each needs a
        bound at once."""
        if _size(self.instance) <= _TINY:
            self._highs(deadline.share(0.5, most=1))
        steers = costs_steer(self.instance)
        if (steers or not alone) and not self.incumbent.proved:
            multipliers = self._bound(deadline).best.multipliers
            if steers and not deadline.passed:
                weights = multipliers + 0.01 * multipliers.mean() + 1e-300
                self.incumbent.offer(complete(self.instance, weights=weights))
        if not alone or _size(self.instance) <= _SMALL:
            # A start for HiGHS. Its steps are counted, so that it is the same on each run.
            steps = _FIRST_STEPS[self.instance.partial] * self.instance.columns
            self.search.run(deadline, steps, self.incumbent.offer)

    def run(self, deadline: Deadline) -> None:
        self.portfolio.run(self._prove, self._take_round, deadline)

    def _take_round(self, deadline: Deadline) -> None:
        self.search.take_round(deadline)
        columns = self.search.columns_to_recombine()
        if columns is not None and not self.portfolio.is_withholding:
            self._recombine(columns, deadline.share(0.2, most=0.4))

    def _bound(self, deadline: Deadline) -> Lagrangian:
        """Go on with the epochs that are due."""
        lagrangian = self.search.lagrangian or Lagrangian(self.instance, deadline)
        # With rules and no plan the multipliers may grow for ever, and so would their error.
        most = self.instance.cost.sum() + self.instance.weight.sum()
        while True:
            self.search.lagrangian = lagrangian
            self.incumbent.offer_bound(min(lagrangian.bound, most))
            if deadline.passed or self.incumbent.proved or not self._epochs:
                return lagrangian
            lagrangian.improve(self._epochs.pop(0), deadline)

    def _prove(self, deadline: Deadline) -> None:
        cores = self.search.cores
        if _size(self.instance) > 10 * _SMALL:
            self.portfolio.release()
        first = self.portfolio.is_withholding or bool(self._epochs)
        with cores:
            bounding = deadline.share(0.3)
            self._bound(bounding)
            if self.portfolio.is_withholding:
                if _size(self._unfixed()) <= _SMALL:
                    self._first_try(deadline)
                self.portfolio.release()
            if first:  # a better bound leaves HiGHS fewer columns, and so does a better plan
                self._refine((100, 200, 200, 400), bounding)
        if first:
            deadline.share(0.1, most=1).sleep()
        with cores:
            if self._may_close(deadline):
                self._highs(deadline, self._patience(deadline))
            elif self._gap() <= _CLOSABLE_GAP:
                self._refine((400, 400, 800, 800, 1600, 1600), deadline.share(0.6))

    def _first_try(self, deadline: Deadline) -> None:
        """HiGHS soon gives way to a search that has found a better start, and otherwise goes on."""
        soon = deadline.share(0.15, most=1.5)

        def overtaken() -> bool:
            return soon.passed and self.portfolio.search_is_ahead

        self._highs(deadline, overtaken)

    def _refine(self, epochs: tuple[int, ...], deadline: Deadline) -> None:
        self._epochs = list(epochs)
        self._bound(deadline)
        self._epochs = []

    def _gap(self) -> float:
        """Between the objective and its bound, in what a chosen column costs or covers."""
        best = self.incumbent.best
        objective = self.incumbent.objective
        if best is None or objective <= 0:
            return 0.0
        return abs(objective - self.incumbent.bound) / objective * int(best.sum())

    def _may_close(self, deadline: Deadline) -> bool:
        size = _size(self._unfixed())
        return size <= _SMALL or (
            size <= _LARGE and self._gap() <= max(_CLOSABLE_GAP, deadline.left)
        )

    def _unfixed(self, keep: Chosen | None = None) -> CoverInstance:
        """The columns that a better plan could hold, those of the best, and those to `keep`."""
        instance = self.instance.renumbered()
        lagrangian = self.search.lagrangian
        if lagrangian is None or instance.entries > 50 * _LARGE:
            return instance
        return instance.with_columns(
            lagrangian.unfixed(self.incumbent) | (keep is not None and keep)
        )

    def _patience(self, deadline: Deadline) -> Callable[[], bool]:
        """A test of whether HiGHS should leave its core to the search of a partial cover. It keeps
        the core as long as each fifth of the time closes a third of the gap."""
        seconds = max(deadline.left / 5, 2) if self.instance.partial else math.inf
        check, gap = Deadline(seconds), self._gap()

        def is_over() -> bool:
            nonlocal check, gap
            if check.passed and self._gap() < gap * 2 / 3:
                check, gap = Deadline(seconds), self._gap()
            return check.passed

        return is_over

    def _highs(self, deadline: Deadline, stop: Callable[[], bool] = lambda: False) -> None:
        if not (deadline.passed or self.incumbent.proved):
            best = self.incumbent.best  # first, so that the columns include its own
            self._solve(self._unfixed(best), best, deadline, bounds=True, stop=stop)

    def _recombine(self, columns: Chosen, deadline: Deadline) -> None:
        """The best plan from the columns of several good ones, which are few enough for HiGHS."""
        best = self.incumbent.best
        part = self.instance.renumbered().with_columns(columns if best is None else columns | best)
        if _size(part) <= _LARGE:
            with self.search.cores:
                self._solve(part, best, deadline, bounds=False)

    def _solve(
        self,
        part: CoverInstance,
        best: Chosen | None,
        deadline: Deadline,
        *,
        bounds: bool,
        stop: Callable[[], bool] = lambda: False,
    ) -> None:
        """HiGHS on some columns, from the best plan. Its bound holds for the whole instance if no
        better plan has other columns."""
        incumbent = self.incumbent
        formulation = Formulation(part, deadline).tuned()

        def note(outcome: Outcome) -> None:
            if (chosen := formulation.chosen(outcome)) is not None:
                incumbent.offer(part.lift(chosen, self.instance.columns))
            if bounds and not (outcome.infeasible and best is not None):
                incumbent.offer_bound(formulation.bound(outcome.bound))

        solve_program(
            formulation.program,
            deadline,
            start=None if best is None else formulation.point(best[part.origin]),
            reached=incumbent.objective,
            stop=lambda: incumbent.proved or stop(),
            report=note,
        )
