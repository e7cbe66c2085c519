"""The best assignment and the best bound so far, which host methods share."""

import threading

import numpy as np

from sensorjax.breach.bounds import lower_bound
from sensorjax.breach.network import Assignment, Network, measure
from sensorjax.breach.repair import repair
from sensorjax.core.arrays import TOLERANCE
from sensorjax.core.method import Deadline, Progress


class Incumbent:
    """It starts from the greedy schedule and the simple bounds. Any thread may improve it."""

    def __init__(
        self, network: Network, progress: Progress | None = None, deadline: Deadline | None = None
    ) -> None:
        self.network, self.bound = network, float(lower_bound(network))
        self.assignment = repair(network, deadline=deadline)
        self._score = self._measure(self.assignment)
        self._lock, self._owner = threading.Lock(), threading.current_thread()
        self._progress, self._told = progress, None

    @property
    def objective(self) -> float:
        return self._score[0]

    @property
    def proved(self) -> bool:
        return self.bound >= self.objective * (1 - TOLERANCE)

    def offer(self, assignment: Assignment) -> None:
        if not np.array_equal(assignment, self.assignment):
            score = self._measure(assignment)
            with self._lock:
                if score < self._score:
                    self.assignment, self._score = assignment, score
        self.tell()

    def raise_bound(self, bound: float) -> None:
        with self._lock:
            self.bound = max(self.bound, bound)
        self.tell()

    def tell(self) -> None:
        """Report any news, but only on the caller's own thread."""
        news = (self.objective, self.bound)
        if self._progress and news != self._told and threading.current_thread() is self._owner:
            self._told = news
            self._progress(*news)

    def _measure(self, assignment: Assignment) -> tuple[float, float]:
        network = self.network
        objective, total = measure(
            network.goal, ~network.seen(assignment), network.weights, network.slots
        )
        return float(objective), float(total)
