"""The search over radii. At each, the engine is asked whether the budget buys a cover.

The optimum is the distance between some target and some site, so only those are tried. Where each
target has many sites in range, a cover has only the rows that earlier plans have missed. If the
budget cannot cover those, it cannot cover all.
"""

import enum
import functools
import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Int, Shaped

from sensorjax.core.arrays import TOLERANCE
from sensorjax.core.deadline import Deadline
from sensorjax.core.incumbent import Run
from sensorjax.cover.instance import Chosen
from sensorjax.facility.radius.instance import RadiusInstance
from sensorjax.facility.trial import Decider, by_bound, by_search, decide
from sensorjax.geometry.nearest import Neighbours

RowIndices = Int[np.ndarray, " _"]


class BisectionParameters(NamedTuple):
    """What tunes the search over radii."""

    precision: float = 0.005
    """The bisections that prove nothing, or only a bound, end within this share of the radius."""
    sampled_rows: int = 200
    """So many rows stand for all, in estimates of a radius and of a cover's size."""
    sampled_distances: int = 100_000
    """The next radius is chosen among at most so many of the distances."""

    few_pairs: float = 1e5
    """A cover has every row if that makes no more pairs than this."""
    few_per_row: float = 100
    """It also has every row if each has at most so many sites, up to `most_pairs` in all."""
    most_pairs: float = 2e7
    first_rows_per_sensor: int = 4
    """Otherwise it starts with so many rows for each sensor that the budget buys."""
    first_extra_rows: int = 8
    growth_divisor: int = 8
    """A plan that misses rows adds its worst, and as many as the cover has, divided by this."""

    first_steps: float = 500
    """The steps of the first local search, beside those for each sensor."""
    first_steps_per_sensor: float = 100
    steps_growth: float = 1.5
    """After each failure, a search takes so many times as many steps."""
    longest_stride: float = 0.5
    """A search tries a radius that is at most this share of the way from the best to the bound."""
    stride_growth: float = 1.2
    """A success lengthens the stride so many times. A failure halves it."""


_PARAMETERS = BisectionParameters()


class Finding(enum.Enum):
    """What the trial of one radius has shown."""

    COVERED = enum.auto()
    """There is a better plan, or one that shows which rows were missing."""
    REFUTED = enum.auto()
    UNDECIDED = enum.auto()


class _CoverRows:
    """The rows that covers now have, and their pairs up to some radius.

    Attributes:
        sample: A few rows that are spread over all.
        rows: All the instance's rows if their pairs are few enough, or else those generated.
    """

    def __init__(self, instance: RadiusInstance) -> None:
        self._instance = instance
        self._all_sensors = np.ones(len(instance.new), bool)
        in_order = instance.distances.in_local_order(instance.rows)
        first_rows = _PARAMETERS.first_rows_per_sensor * instance.usual_size
        self.sample = _spread(in_order, _PARAMETERS.sampled_rows)
        self._generated = _spread(in_order, first_rows + _PARAMETERS.first_extra_rows)
        self.rows = self._generated
        self._pairs: Neighbours | None = None
        self._limit = -1.0

    @property
    def are_generated(self) -> bool:
        return self.rows is self._generated

    def add(self, missed: RowIndices) -> bool:
        """Add to the generated rows, and say whether any of these was new."""
        rows = np.union1d(self.rows, missed)
        if len(rows) == len(self.rows):
            return False
        self._generated = rows
        self._pairs = None
        return True

    def pairs_within(self, limit: float) -> Neighbours:
        """The pairs of the `rows` up to a radius. At a shorter radius, all rows may come to fit."""
        is_stale = self._pairs is None or limit > self._limit
        if is_stale or self.are_generated:
            rows = self._instance.rows if self._all_rows_fit(limit) else self._generated
            if is_stale or rows is not self.rows:
                self.rows = rows
                self._pairs = self._instance.distances.within(self._all_sensors, limit, rows)
                self._limit = limit

        assert self._pairs is not None
        if limit < self._limit:
            self._pairs = self._pairs.within(limit)
            self._limit = limit
        return self._pairs

    def next_radius(self, radius: float) -> float:
        """The least radius above this at which the last cover would have another entry."""
        assert self._pairs is not None
        distances = self._pairs.distance
        return float(distances.min(initial=self._limit, where=distances > radius))

    def usual_distance(self, k: int) -> float:
        """The median distance from a row to its `k`-th nearest sensor."""
        nearest = self._instance.distances.nearest(self._all_sensors, k, self.sample)
        distances = np.sort(np.append(nearest.kth(k), 0))  # the 0 serves if there are no rows
        return distances[len(distances) // 2]

    def _all_rows_fit(self, limit: float) -> bool:
        instance = self._instance
        if not instance.lists_all:
            return False
        counts = instance.distances.count(self._all_sensors, limit, self.sample)
        per_row = counts.sum() / max(len(counts), 1)
        if per_row <= _PARAMETERS.few_per_row:
            return per_row * len(instance.rows) <= _PARAMETERS.most_pairs
        return per_row * len(instance.rows) <= _PARAMETERS.few_pairs


class Bisection:
    """The steps that methods put together. Each offers its plans and bounds to the `run`."""

    def __init__(self, instance: RadiusInstance, run: Run[Chosen]) -> None:
        self.instance = instance
        self.run = run
        self._random = run.random()
        self._cover_rows = _CoverRows(instance)
        self._stride = _PARAMETERS.longest_stride
        steps_for_sensors = _PARAMETERS.first_steps_per_sensor * instance.usual_size
        self._steps = float(_PARAMETERS.first_steps + steps_for_sensors)

    @property
    def _ceiling(self) -> float:
        """A plan is no better than the best unless its radius is below this."""
        return self.run.objective * (1 - TOLERANCE / 2)

    @property
    def entries(self) -> int:
        """The entries of a cover at the best radius so far."""
        return len(self._cover_rows.pairs_within(self.run.objective).column)

    def start(self, how: Decider) -> None:
        """Find a first plan, whatever the time. Then bisect for a better one."""
        self._find_first_plan(how)

        run = self.run
        low = run.bound
        while not run.done and run.best is not None and _are_apart(low, run.objective):
            radius = self._between(low, self._ceiling, 0.5)
            if self._try(radius, how, run.deadline) is not Finding.COVERED:
                low = self._cover_rows.next_radius(radius)

    def _find_first_plan(self, how: Decider) -> None:
        """Try ever greater radii, each of which puts twice as many sites in range of a row."""
        instance = self.instance
        run = self.run
        sensors = len(instance.new)
        in_range = 2 * sensors * int(instance.demand.max(initial=0)) // instance.usual_size + 1
        radius = -1.0
        while run.best is None and radius < math.inf and not run.proved:
            radius = math.inf
            if in_range < sensors:
                radius = max(self._cover_rows.usual_distance(in_range), run.bound)
            in_range *= 2

            finding = Finding.COVERED
            while run.best is None and finding is Finding.COVERED:  # rows are being generated
                finding = self._try(radius, how, Deadline(None), limit=radius)

    def raise_bound(self, deadline: Deadline) -> None:
        """Bisect for the greatest radius that the Lagrangian bound rules out."""
        run = self.run
        high = self._ceiling
        while not (run.done or deadline.passed) and _are_apart(run.bound, high):
            radius = self._between(run.bound, high, 0.5)
            if self._try(radius, by_bound, deadline) is not Finding.REFUTED:
                high = radius

    def descend(self, failures: int, chains: int, steps: int | None = None) -> None:
        """Run local search at radii below the best, until it has failed so many times.

        After each failure it tries a radius closer to the best, for longer.
        """
        run = self.run
        while failures and not run.done:
            before = run.objective
            seed = int(self._random.integers(2**63))
            length = self._steps if steps is None else steps
            how = functools.partial(by_search, steps=length, chains=chains, seed=seed)
            share = 1 if run.best is None else 1 - self._stride
            radius = self._between(run.bound, self._ceiling, share)

            if self._try(radius, how, run.deadline) is Finding.UNDECIDED:
                failures -= 1
                self._stride /= 2
                self._steps *= _PARAMETERS.steps_growth
            elif run.objective < before:
                longer = _PARAMETERS.stride_growth * self._stride
                self._stride = min(longer, _PARAMETERS.longest_stride)

    def prove(self, how: Decider, time_share: float) -> bool:
        """Close the gap, with a share of the time left for each radius. True if any ran out of it.

        It takes turns between bisection and the radius just below the best, which is likely to be
        the last.
        """
        run = self.run
        least_undecided = math.inf
        tries_top = True
        ran_out_of_time = False
        while not run.done:
            high = min(self._ceiling, least_undecided)
            if run.bound >= high:
                break
            radius = self._between(run.bound, high, 1 if tries_top else 0.5)
            deadline = run.deadline.share(time_share)
            if self._try(radius, how, deadline) is Finding.UNDECIDED:
                least_undecided = radius
                ran_out_of_time |= deadline.passed
            tries_top = not tries_top and least_undecided == math.inf
        return ran_out_of_time

    def _try(
        self, radius: float, how: Decider, deadline: Deadline, limit: float | None = None
    ) -> Finding:
        """Put one radius to trial. Pairs are listed up to the best radius, or up to a `limit`."""
        instance = self.instance
        run = self.run
        cover_rows = self._cover_rows
        before = run.objective
        pairs = cover_rows.pairs_within(before if limit is None else limit).within(radius)
        cover = instance.cover(pairs, instance.demand[cover_rows.rows])
        trial = decide(cover, run, deadline, how)
        if trial.refuted:
            run.offer_bound(cover_rows.next_radius(radius))
            return Finding.REFUTED

        if trial.bought and trial.best is not None and cover_rows.are_generated:
            more = len(cover_rows.rows) // _PARAMETERS.growth_divisor
            if cover_rows.add(instance.missed(trial.best, radius, more)):
                return Finding.COVERED
        return Finding.COVERED if run.objective < before else Finding.UNDECIDED

    def _between(self, low: float, high: float, share: float) -> float:
        """One of the distances from `low` up to `high`, with that `share` of them below it."""
        distances = self._cover_rows.pairs_within(self.run.objective).distance
        distances = distances[(distances >= low) & (distances < high)]
        if share == 1 or not len(distances):
            return float(distances.max(initial=low))
        distinct = np.unique(_spread(distances, _PARAMETERS.sampled_distances))
        return float(distinct[min(int(share * len(distinct)), len(distinct) - 1)])


def _are_apart(low: float, high: float) -> bool:
    """Whether two radii differ by enough to bisect between them."""
    return low < high * (1 - _PARAMETERS.precision)


def _spread(values: Shaped[np.ndarray, " all"], most: int) -> Shaped[np.ndarray, " some"]:
    """At most so many of the values, at even steps."""
    return values[:: len(values) // most + 1]
