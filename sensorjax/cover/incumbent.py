"""The best plan and the best bound so far, shared by the threads that work on an instance."""

import math
import threading
from collections.abc import Callable

from sensorjax.core.arrays import TOLERANCE
from sensorjax.core.multiples import common_step, to_multiple
from sensorjax.cover.greedy import pruned
from sensorjax.cover.instance import Answer, Chosen, Instance, is_better
from sensorjax.cover.lagrangian import Relaxation


class Incumbent:
    """The *loss* is what is minimised first: the cost, or the weight at stake that is uncovered."""

    def __init__(
        self, instance: Instance, on_change: Callable[["Incumbent"], None] | None = None
    ) -> None:
        self.instance, self._on_change = instance, on_change
        self.best: Chosen | None = None
        self.attempt: Chosen | None = None
        """The first plan that was offered, valid or not."""
        self.score = instance.score(None)
        self.bound = 0.0
        """On the loss. It is infinite once no plan is possible."""
        self.attainable = float(instance.weight[instance.reachable].sum())
        self.step = float(common_step(instance.weight if instance.partial else instance.cost))
        """Every loss is a multiple of this, unless it is 0."""
        self._lock = threading.RLock()

    @property
    def loss(self) -> float:
        return self.score[not self.instance.partial]

    @property
    def proved(self) -> bool:
        if self.best is None:
            return self.bound == math.inf
        return self.loss - self.bound <= TOLERANCE / 10 * self.objective(self.loss)

    def objective(self, loss: float) -> float:
        """The objective for a loss, and so also the loss for an objective."""
        return self.attainable - loss if self.instance.partial else loss

    def offer(self, plan: Chosen | None) -> None:
        """Keep `plan` if it is valid and better."""
        score = self.instance.score(plan)
        with self._lock:
            if self.attempt is None:
                self.attempt = plan
            if is_better(score, self.score):
                self.best, self.score = plan, score
                self._changed()

    def tighten(self, bound: float) -> None:
        if math.isfinite(bound):
            # Rounded as an objective, where the solvers' relative errors arise.
            rounded = to_multiple(self.objective(bound), self.step, upper=self.instance.partial)
            bound = self.objective(float(rounded))
        with self._lock:
            if min(bound, self.loss) > self.bound:
                self.bound = min(bound, self.loss)
                self._changed()

    def take(self, answer: Answer) -> None:
        self.offer(answer.chosen)
        if answer.impossible:
            self.tighten(math.inf)
        elif answer.bound is not None:
            self.tighten(self.objective(answer.bound))

    def promising(self, relaxation: Relaxation, *, ties: bool = False) -> Chosen:
        """The columns of the best plan, and those that their reduced costs do not keep out of every
        better plan or, with `ties`, out of every equal one."""
        with self._lock:
            best, loss = self.best, self.loss
        margin = 1e-7 * (loss + self.attainable * self.instance.partial)
        most = loss - self.step * (not ties) + margin
        return (relaxation.bound + relaxation.reduced_costs <= most) | (best is not None and best)

    def answer(self) -> Answer:
        """The best plan, with no column to spare, or else the first attempt."""
        instance, best, bound = self.instance, self.best, self.bound
        if best is None:
            return Answer(self.attempt, bound if bound < math.inf else None, bound == math.inf)
        counts = instance.covered(best) & instance.at_stake
        tight = counts.repeat(instance.modalities) & (instance.depth(best) == instance.demand)
        if not instance.by_column.sums(tight)[best].all():
            best = pruned(instance, best)
        return Answer(best, self.objective(bound))

    def _changed(self) -> None:
        if self._on_change is not None:
            self._on_change(self)
