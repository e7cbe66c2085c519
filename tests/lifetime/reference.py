"""Small random problems, and slow answers that share no code with the library."""

import functools
from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog

import sensorjax as sj

PAPER = np.array([[1, 0, 1, 1], [1, 1, 0, 1], [0, 1, 1, 1]], bool)
TRIANGLE = ~np.eye(3, dtype=bool)


class Case(NamedTuple):
    covers: np.ndarray
    battery: np.ndarray
    q: np.ndarray
    share: np.ndarray

    def problem(self, disjoint=False):
        field = sj.Field.from_matrix(self.covers)
        share = 1 if disjoint else self.share
        return sj.MaxLifetime(field, battery=self.battery, q=self.q, share=share, disjoint=disjoint)


def problem_of(covers, **options):
    return sj.MaxLifetime(sj.Field.from_matrix(covers), **options)


def turns(schedule):
    return [tuple(np.flatnonzero(a)) for a in schedule.active[schedule.duration > 0]]


def random_case(seed, shape=None):
    rng = np.random.default_rng(seed)
    targets, sensors = shape or (rng.integers(3, 13), rng.integers(4, 9))
    covers = rng.random((targets, sensors)) < rng.uniform(0.5, 0.8)
    battery = [
        np.ones(sensors),
        rng.integers(0, 6, sensors).astype(float),
        rng.uniform(0.2, 3, sensors),
    ][seed % 3]
    q = rng.choice([0, 1, 1, 2, 2, 3], targets) if seed % 4 == 3 else np.ones(targets, int)
    q[0] = max(q[0], 1)
    share = np.ones(targets)
    if seed % 5 == 4:
        share = rng.choice([0, 0.3, 0.75, 0.9, 1], targets) if seed % 2 else share * 0.8
        share[0] = max(share[0], 0.5)
    return Case(covers, battery, q, share)


def _subsets(case):
    sensors = len(case.battery)
    awake = (np.arange(2**sensors)[:, None] >> np.arange(sensors)) & 1
    return awake, awake @ case.covers.T >= case.q


def longest(case):
    """A linear program over every set of sensors."""
    awake, met = _subsets(case)
    limits = np.vstack([awake.T, (case.share - met).T])
    ceiling = np.r_[case.battery, np.zeros(len(case.q))]
    return -linprog(-np.ones(len(awake)), limits, ceiling).fun


def longest_disjoint(case):
    awake, met = _subsets(case)
    lasts = {s: case.battery[awake[s] > 0].min() for s in np.flatnonzero(met.all(1)).tolist()}

    @functools.cache
    def best(left):
        return max((t + best(left & ~s) for s, t in lasts.items() if not s & ~left), default=0)

    return best(len(awake) - 1)


def greedy_msc(covers, units, q):
    """The paper's pseudocode, in sets, with energy in whole units."""
    units, found, q = list(units), [], np.broadcast_to(q, len(covers))
    sensors_of = [set(np.flatnonzero(row)) for row in covers]
    while all(sum(units[s] > 0 for s in near) >= q[t] for t, near in enumerate(sensors_of)):
        cover = set()
        while targets := [t for t, near in enumerate(sensors_of) if len(near & cover) < q[t]]:
            critical = min(targets, key=lambda t: sum(units[s] for s in sensors_of[t]) / q[t])
            able = sorted(s for s in sensors_of[critical] - cover if units[s])
            cover.add(max(able, key=lambda s: (covers[targets, s].sum(), units[s])))
        for sensor in cover:
            units[sensor] -= 1
        found.append(tuple(sorted(cover)))
    return found


def most_constrained(covers, battery, q):
    """The heuristic as the manual describes it, a sensor at a time."""
    covers, q, energy, found = covers[q > 0], q[q > 0], battery.copy(), []

    def short(sensors):
        return covers[:, sensors].sum(1) < q

    while not short(energy > 0).any():
        lasts = covers @ energy / q
        scarcity = (lasts.min() / lasts) ** 4
        worth = scarcity + 0.1 * scarcity.max()
        longest = max(level for level in energy if not short(energy >= level).any())
        cost, cover = scarcity @ covers * energy / longest, []
        while (unmet := short(cover)).any():
            critical = min(np.flatnonzero(unmet), key=lambda t: lasts[t])
            able = set(np.flatnonzero(covers[critical] & (energy >= longest))) - set(cover)
            cover.append(max(able, key=lambda s: worth[unmet & covers[:, s]].sum() / cost[s]))
        for sensor in sorted(cover, key=lambda s: -cost[s]):
            if not short([s for s in cover if s != sensor]).any():
                cover.remove(sensor)
        energy[cover] = 0
        found.append(tuple(sorted(cover)))
    return found


def from_formula(clauses, variables):
    """The paper's reduction from 3-SAT. Literals are ±1, ±2, ...; the rows are u, x, x̄,
    clauses."""
    covers = np.zeros((1 + 2 * variables + len(clauses), 2 + 2 * variables), bool)
    covers[: 1 + variables, 0] = covers[1 + 2 * variables :, 0] = True
    covers[0, 1] = covers[1 + variables : 1 + 2 * variables, 1] = True
    for i in range(1, variables + 1):
        for column, literal in ((2 * i, i), (2 * i + 1, -i)):
            covers[[i, variables + i], column] = True
            covers[1 + 2 * variables :, column] = [literal in clause for clause in clauses]
    return covers
