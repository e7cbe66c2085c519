"""Solving one component, by local search beside the Lagrangian bound and HiGHS."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

from sensorjax.core.deadline import Deadline
from sensorjax.core.incumbent import Incumbent
from sensorjax.core.portfolio import Allowance, Portfolio
from sensorjax.core.programs.program import Outcome
from sensorjax.core.programs.solve import solve_program
from sensorjax.core.threads import core_count
from sensorjax.cover.formulation import Formulation, program_size
from sensorjax.cover.greedy import complete
from sensorjax.cover.instance import Chosen, CoverInstance
from sensorjax.cover.lagrangian import EPOCHS, Lagrangian, Multipliers
from sensorjax.cover.search.method import new_search
from sensorjax.cover.search.weighting import costs_steer

# The sizes of an integer program, in entries, up to which...
_TINY = 1500  # HiGHS needs no help
_SMALL = 30_000  # HiGHS may well finish at the first try
_FIXABLE = 10 * _SMALL  # fixing columns by their reduced costs may make it small
_LARGE = 400_000  # HiGHS gets as far as a bound in seconds
_HUGE = 50 * _LARGE  # it is worth cutting out the columns that are not fixed

_TINY_WEIGHT = 1e-300
"""Greedy would leave a row of no weight unmet, so each has at least this."""


class ComponentParameters(NamedTuple):
    """How the time is divided between the search, the bound and HiGHS."""

    tiny_time: Allowance = Allowance(0.5, seconds=1)
    """The time for HiGHS on a tiny program, before anything else."""
    full_start_steps: int = 3
    """The steps for each column of a full cover, in the search for HiGHS's start."""
    partial_start_steps: int = 300
    """The steps for each column of a partial cover, in that search."""
    least_greedy_weight: float = 0.01
    """Greedy weighs each row by its multiplier, plus this share of the mean multiplier."""

    bounding_time: Allowance = Allowance(0.3)
    """The time for the first epochs of the Lagrangian bound, and the `refining_epochs`."""
    refining_epochs: tuple[int, ...] = (100, 200, 200, 400)
    """These follow HiGHS's first try, since a better bound leaves it fewer columns."""
    first_try_time: Allowance = Allowance(0.15, seconds=1.5)
    """After this, HiGHS's first try gives way to a search that has found a better start."""
    pause_time: Allowance = Allowance(0.1, seconds=1)
    """The search runs alone before HiGHS's second try, as a better plan leaves fewer columns."""

    closable_gap: float = 10
    """HiGHS closes no gap of more columns' worth than this, unless it has as many seconds."""
    closing_epochs: tuple[int, ...] = (400, 400, 800, 800, 1600, 1600)
    """These try to close such a gap, where the program is too large for HiGHS."""
    closing_time: Allowance = Allowance(0.6)
    """The time for those epochs."""

    reviews: int = 5
    """On a partial cover, HiGHS's progress is reviewed so many times before the deadline."""
    least_review_seconds: float = 2
    """Reviews are at least so far apart."""
    gap_left_at_review: float = 2 / 3
    """HiGHS keeps its core only if the gap has shrunk to this share since the last review."""

    recombining_time: Allowance = Allowance(0.2, seconds=0.4)
    """The time for HiGHS on the columns of several good plans."""


def _never() -> bool:
    return False


class ComponentSolver:
    """Works on an instance whose targets are all still open.

    The `incumbent` must have a first attempt. Call `prepare` once, and then `run` whenever the
    instance has a share of the time.
    """

    tuning = ComponentParameters()

    def __init__(self, instance: CoverInstance, incumbent: Incumbent[Chosen], seed: int) -> None:
        self.instance = instance
        self.incumbent = incumbent
        self._portfolio = Portfolio(incumbent)
        """It withholds the search's plans until HiGHS has had its first try."""
        chains = max(core_count(), 2)
        self._search = new_search(instance, incumbent, seed, chains, self._portfolio.offer)
        self._due_epochs = list(EPOCHS)

    def prepare(self, deadline: Deadline, *, alone: bool) -> None:
        """Do what is worth doing before the search starts.

        Unless the component is `alone`, it needs a bound at once, since the whole's is their sum.
        """
        instance = self.instance
        tuning = self.tuning
        size = program_size(instance)
        if size <= _TINY:
            self._highs(tuning.tiny_time.of(deadline))

        steers = costs_steer(instance)
        if (steers or not alone) and not self.incumbent.proved:
            multipliers = self._improve_bound(deadline).best
            if steers and not deadline.passed:
                self._offer_steered_greedy(multipliers)

        if not alone or size <= _SMALL:
            # This finds a start for HiGHS. Its steps are counted, so that it is always the same.
            steps = tuning.partial_start_steps if instance.partial else tuning.full_start_steps
            self._search.run(deadline, steps * instance.columns, self.incumbent.offer)

    def run(self, deadline: Deadline) -> None:
        """Search beside the proof, until the deadline or the proof's success."""
        self._portfolio.run(self._prove, self._take_round, deadline)

    def _offer_steered_greedy(self, best: Multipliers) -> None:
        floor = self.tuning.least_greedy_weight * best.multipliers.mean()
        weights = best.multipliers + floor + _TINY_WEIGHT
        self.incumbent.offer(complete(self.instance, weights=weights))

    def _take_round(self, deadline: Deadline) -> None:
        self._search.take_round(deadline)
        columns = self._search.columns_to_recombine()
        if columns is not None and not self._portfolio.is_withholding:
            self._recombine(columns, self.tuning.recombining_time.of(deadline))

    def _prove(self, deadline: Deadline) -> None:
        """Bound the instance and let HiGHS try it. Then close the gap, if there is hope of that."""
        tuning = self.tuning
        if program_size(self.instance) > _FIXABLE:
            self._portfolio.release()

        if self._portfolio.is_withholding or self._due_epochs:
            with self._search.cores:
                self._open_proof(deadline)
            tuning.pause_time.of(deadline).sleep()

        with self._search.cores:
            if self._highs_may_close(deadline):
                self._highs(deadline, self._new_review(deadline))
            elif self._gap() <= tuning.closable_gap:
                self._refine_bound(tuning.closing_epochs, tuning.closing_time.of(deadline))

    def _open_proof(self, deadline: Deadline) -> None:
        """Finish the first bound, give HiGHS its first try if it is still due, and refine."""
        bounding = self.tuning.bounding_time.of(deadline)
        self._improve_bound(bounding)
        if self._portfolio.is_withholding:
            if program_size(self._unfixed()) <= _SMALL:
                self._first_try(deadline)
            self._portfolio.release()
        self._refine_bound(self.tuning.refining_epochs, bounding)

    def _first_try(self, deadline: Deadline) -> None:
        """HiGHS soon gives way to a search that has found a better start, and otherwise goes on."""
        soon = self.tuning.first_try_time.of(deadline)

        def is_overtaken() -> bool:
            return soon.passed and self._portfolio.search_is_ahead

        self._highs(deadline, is_overtaken)

    def _improve_bound(self, deadline: Deadline) -> Lagrangian:
        """Go on with the epochs that are due."""
        instance = self.instance
        lagrangian = self._search.lagrangian or Lagrangian(instance, deadline)
        self._search.lagrangian = lagrangian

        # With rules and no plan the multipliers may grow for ever, and so would their error.
        most = instance.cost.sum() + instance.weight.sum()
        while True:
            self.incumbent.offer_bound(min(lagrangian.bound, most))
            if deadline.passed or self.incumbent.proved or not self._due_epochs:
                return lagrangian
            lagrangian.improve(self._due_epochs.pop(0), deadline)

    def _refine_bound(self, epochs: tuple[int, ...], deadline: Deadline) -> None:
        """Run these epochs in place of any that are due. Those that miss the deadline lapse."""
        self._due_epochs = list(epochs)
        self._improve_bound(deadline)
        self._due_epochs = []

    def _gap(self) -> float:
        """Measure the gap to the bound, in what one chosen column costs or covers."""
        best = self.incumbent.best
        objective = self.incumbent.objective
        if best is None or objective <= 0:
            return 0.0
        relative_gap = abs(objective - self.incumbent.bound) / objective
        return relative_gap * int(best.sum())

    def _highs_may_close(self, deadline: Deadline) -> bool:
        size = program_size(self._unfixed())
        if size <= _SMALL:
            return True
        return size <= _LARGE and self._gap() <= max(self.tuning.closable_gap, deadline.left)

    def _unfixed(self, keep: Chosen | None = None) -> CoverInstance:
        """Cut out the best plan's columns, those that a better could hold, and any to `keep`."""
        instance = self.instance.renumbered()
        lagrangian = self._search.lagrangian
        if lagrangian is None or instance.entries > _HUGE:
            return instance

        columns = lagrangian.unfixed(self.incumbent)
        if keep is not None:
            columns |= keep
        return instance.with_columns(columns)

    def _new_review(self, deadline: Deadline) -> Callable[[], bool]:
        """Make a test of whether HiGHS should leave its core to the search of a partial cover."""
        if not self.instance.partial:
            return _never

        tuning = self.tuning
        seconds = max(deadline.left / tuning.reviews, tuning.least_review_seconds)
        review = Deadline(seconds)
        last_gap = self._gap()

        def is_too_slow() -> bool:
            nonlocal review, last_gap
            if review.passed and self._gap() < tuning.gap_left_at_review * last_gap:
                review = Deadline(seconds)
                last_gap = self._gap()
            return review.passed

        return is_too_slow

    def _highs(self, deadline: Deadline, stop: Callable[[], bool] = _never) -> None:
        """Let HiGHS try to prove the optimum, until the deadline or `stop()`."""
        if deadline.passed or self.incumbent.proved:
            return
        best = self.incumbent.best  # read once, so that the columns include those of the start
        self._solve_part(self._unfixed(best), best, deadline, gives_bounds=True, stop=stop)

    def _recombine(self, columns: Chosen, deadline: Deadline) -> None:
        """Find the best plan from the columns of several good ones, which are few enough."""
        best = self.incumbent.best
        if best is not None:
            columns = columns | best
        part = self.instance.renumbered().with_columns(columns)
        if program_size(part) <= _LARGE:
            with self._search.cores:
                self._solve_part(part, best, deadline, gives_bounds=False)

    def _solve_part(
        self,
        part: CoverInstance,
        best: Chosen | None,
        deadline: Deadline,
        *,
        gives_bounds: bool,
        stop: Callable[[], bool] = _never,
    ) -> None:
        """Run HiGHS on some of the columns, from the `best` plan.

        It `gives_bounds` for the whole instance if no better plan has other columns.
        """
        incumbent = self.incumbent
        formulation = Formulation(part, deadline).tuned()

        def offer_outcome(outcome: Outcome) -> None:
            chosen = formulation.chosen(outcome)
            if chosen is not None:
                incumbent.offer(part.lift(chosen, self.instance.columns))
            # With a valid start, a claim that there is no plan can only come from rounding.
            is_false = outcome.infeasible and best is not None
            if not is_false:
                incumbent.offer_bound(formulation.bound(outcome.bound))

        solve_program(
            dataclasses.replace(formulation.program, points_only=not gives_bounds),
            deadline,
            start=None if best is None else formulation.point(best[part.origin]),
            reached=incumbent.objective,
            stop=lambda: incumbent.proved or stop(),
            notify=offer_outcome,
        )
