"""The search over radii. At each, the engine is asked whether the budget buys a cover.

The optimum is the distance between some target and some site, so only those are tried. Where each
target has many sites in range, a cover has only the rows that earlier plans have missed. If the
budget cannot cover those, it cannot cover all.
"""

import enum
import functools
import math

import numpy as np

from sensorjax.core.arrays import TOLERANCE
from sensorjax.core.deadline import Deadline
from sensorjax.core.incumbent import Run
from sensorjax.cover.instance import Chosen
from sensorjax.facility.radius.instance import RadiusInstance
from sensorjax.facility.trial import Decider, by_bound, by_search, decide
from sensorjax.geometry.nearest import Neighbours

_SAMPLE = 200  # rows
# A cover has every row if that makes few pairs, or if it makes few for each row and they fit.
_FEW_PAIRS = 1e5
_FEW_PER_ROW = 100
_MOST_PAIRS = 2e7
_PRECISION = 0.005  # of the radius, for the bisections that prove nothing or only a bound
_FIRST_STEPS = 100  # of local search, for each sensor


class Finding(enum.Enum):
    COVERED = enum.auto()
    """There is a better plan, or one that shows which rows were missing."""
    REFUTED = enum.auto()
    UNDECIDED = enum.auto()


class Bisection:
    def __init__(self, instance: RadiusInstance, run: Run[Chosen]) -> None:
        self.instance = instance
        self.run = run
        self._random = run.random()
        self._everything = np.ones(len(instance.new), bool)
        rows = instance.distances.in_local_order(instance.rows)
        self._sample = rows[:: len(rows) // _SAMPLE + 1]
        self._generated = self._rows = rows[:: len(rows) // (4 * instance.usual_size + 8) + 1]
        self._limit = -1.0
        self._pairs = None
        self._step = 0.5
        self._steps = 500.0 + _FIRST_STEPS * instance.usual_size

    @property
    def _ceiling(self) -> float:
        """A plan is no better than the best unless its radius is below this."""
        return self.run.objective * (1 - TOLERANCE / 2)

    @property
    def size(self) -> int:
        """The entries of a cover at the best radius so far."""
        return len(self._pairs_within(self.run.objective).column)

    def start(self, how: Decider) -> None:
        """Find a first plan, whatever the time, by trying ever greater radii. Then bisect."""
        instance = self.instance
        run = self.run
        radius = -1.0
        most = len(self._everything)
        sites = 2 * most * int(instance.demand.max(initial=0)) // instance.usual_size + 1
        while run.best is None and radius < math.inf and not run.proved:
            nearest = instance.distances.nearest(self._everything, sites, self._sample)
            usual = np.sort(np.r_[nearest.kth(sites), 0])[(len(self._sample) + 1) // 2]
            radius = max(usual if sites < most else math.inf, run.bound)
            sites = 2 * sites
            finding = Finding.COVERED
            while run.best is None and finding is Finding.COVERED:
                finding = self._try(radius, how, Deadline(None), limit=radius)
        low = run.bound
        while not run.done and low < run.objective * (1 - _PRECISION) and run.best is not None:
            radius = self._between(low, self._ceiling, 0.5)
            if self._try(radius, how, run.deadline) is not Finding.COVERED:
                low = self._above(radius)

    def raise_bound(self, deadline: Deadline) -> None:
        """Bisect for the greatest radius that the Lagrangian bound rules out."""
        run = self.run
        high = self._ceiling
        while not (run.done or deadline.passed) and run.bound < high * (1 - _PRECISION):
            radius = self._between(run.bound, high, 0.5)
            if self._try(radius, by_bound, deadline) is not Finding.REFUTED:
                high = radius

    def descend(self, failures: int, chains: int, steps: int | None = None) -> None:
        """Local search at radii below the best, until it has failed so many times. After each
        failure it tries a radius closer to the best, for longer."""
        run = self.run
        while failures and not run.done:
            before = run.objective
            seed = int(self._random.integers(2**63))
            length = self._steps if steps is None else steps
            how = functools.partial(by_search, steps=length, chains=chains, seed=seed)
            share = 1 - self._step * (run.best is not None)
            radius = self._between(run.bound, self._ceiling, share)
            if self._try(radius, how, run.deadline) is Finding.UNDECIDED:
                failures = failures - 1
                self._step = self._step / 2
                self._steps = self._steps * 1.5
            elif run.objective < before:
                self._step = min(1.2 * self._step, 0.5)

    def prove(self, how: Decider, share: float) -> bool:
        """Take turns between the radius just below the best, which is likely to be the last, and
        bisection. Each gets a `share` of the time left. Returns whether any ran out of it."""
        run = self.run
        undecided = math.inf
        at_top = True
        late = False
        while not run.done and run.bound < (high := min(self._ceiling, undecided)):
            radius = self._between(run.bound, high, 1 if at_top else 0.5)
            if self._try(radius, how, deadline := run.deadline.share(share)) is Finding.UNDECIDED:
                undecided = radius
                late = late or deadline.passed
            at_top = not at_top and undecided == math.inf
        return late

    def _try(
        self, radius: float, how: Decider, deadline: Deadline, limit: float | None = None
    ) -> Finding:
        """Pairs are listed up to the best radius, or up to a `limit`."""
        instance = self.instance
        run = self.run
        before = self.run.objective
        pairs = self._pairs_within(before if limit is None else limit).within(radius)
        trial = decide(instance.cover(pairs, instance.demand[self._rows]), run, deadline, how)
        if trial.refuted:
            run.offer_bound(self._above(radius))
            return Finding.REFUTED
        if trial.bought and trial.best is not None and self._rows is self._generated:
            missed = instance.missed(trial.best, radius, len(self._rows) // 8)
            if len(rows := np.union1d(self._rows, missed)) > len(self._rows):
                self._generated = rows
                self._pairs = None
                return Finding.COVERED
        return Finding.COVERED if run.objective < before else Finding.UNDECIDED

    def _pairs_within(self, limit: float) -> Neighbours:
        """Those of the rows that a cover now has."""
        instance = self.instance
        distances = self.instance.distances
        if self._pairs is None or limit > self._limit or self._rows is self._generated:
            counts = distances.count(self._everything, limit, self._sample)
            per_row = counts.sum() / max(len(counts), 1)
            most = _MOST_PAIRS if per_row <= _FEW_PER_ROW else _FEW_PAIRS
            whole = instance.lists_all and per_row * len(instance.rows) <= most
            rows = instance.rows if whole else self._generated
            if self._pairs is None or limit > self._limit or rows is not self._rows:
                self._rows = rows
                self._pairs = distances.within(self._everything, limit, rows)
                self._limit = limit
        if limit < self._limit:
            self._limit = limit
            self._pairs = self._pairs.within(limit)
        return self._pairs

    def _between(self, low: float, high: float, share: float) -> float:
        """One of the distances from `low` up to `high`, with that `share` of them below it."""
        distances = self._pairs_within(self.run.objective).distance
        distances = distances[(distances >= low) & (distances < high)]
        if share == 1 or not len(distances):
            return float(distances.max(initial=low))
        distinct = np.unique(distances[:: len(distances) // 10**5 + 1])
        return float(distinct[min(int(share * len(distinct)), len(distinct) - 1)])

    def _above(self, radius: float) -> float:
        """The least radius at which the last cover would have another entry."""
        assert self._pairs is not None
        distances = self._pairs.distance
        return float(distances.min(initial=self._limit, where=distances > radius))
