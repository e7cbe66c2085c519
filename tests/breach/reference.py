"""Slow, literal versions of what the methods compute."""

import itertools
import math

import numpy as np
from hypothesis import strategies as st

import sensorjax as sj

GOALS = ("total", "worst", "longest")
PAPER = [{1, 2, 3, 4}, {1, 2, 5}, {2, 3, 4, 5}, {2, 3, 5}, {1, 3, 5}, {3, 4, 5}]


def paper_covers():
    return np.array([[target in sensor for sensor in PAPER] for target in range(1, 6)])


def problem_of(covers, bandwidth, weights=1, **options):
    field = sj.Field.from_matrix(covers, weights=weights)
    return sj.MinBreach(field, bandwidth=bandwidth, **options)


def drawn(seed, sites, targets, factor=4):
    return np.random.default_rng(seed).random((targets, sites)) < 1 / factor


@st.composite
def small_problems(draw, goals=GOALS):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    sites, targets = rng.integers(4, 9), rng.integers(3, 10)
    covers = rng.random((targets, sites)) < rng.choice([0.3, 0.45])
    goal = draw(st.sampled_from(goals))
    if goal == "longest" or rng.random() < 0.5:
        covers[np.arange(targets), rng.integers(sites, size=targets)] = True
    weights = [1, rng.integers(0, 6, targets), rng.random(targets) * 10.0 ** rng.integers(-6, 7)]
    return problem_of(
        covers,
        int(rng.integers(2, 5)),
        weights[rng.integers(3)],
        goal=goal,
        full_slots=bool(rng.integers(2)),
    )


def value(problem, groups):
    covers, weights = problem.field.covers.to_dense(), problem.field.weights
    unseen = [~covers[:, list(group)].any(1) for group in groups]
    if problem.goal != "longest":
        return (sum if problem.goal == "total" else max)(weights[row].sum() for row in unseen)
    longest = 0
    for target in np.flatnonzero(weights):
        cycle = "".join("x" if row[target] else " " for row in unseen)
        if " " not in cycle:
            return math.inf
        longest = max([longest, *map(len, (2 * cycle).split())])
    return longest


def optimum(problem):
    """By trying every schedule."""
    width, full = problem.bandwidth, problem.full_slots

    def schedules(free, slots):
        if not slots:
            yield ()
            return
        least = width if full else max(len(free) - (slots - 1) * width, 0)
        for size in range(least, width + 1):
            for group in itertools.combinations(free, size):
                rest = [i for i in free if i not in group]
                yield from ((group, *others) for others in schedules(rest, slots - 1))

    sites = range(problem.field.n_sites)
    return min(value(problem, groups) for groups in schedules(sites, problem.slots))


def literal_minbreach(covers, width, slots):
    """Phase I on the paper's full matrix A x ≤ b, with its names."""
    m, n = covers.shape
    upper = np.hstack([-np.kron(np.eye(slots), covers), np.eye(slots * m)])
    lower = np.vstack([np.tile(np.eye(n), slots), np.kron(np.eye(slots), np.ones(n))])
    a = np.vstack([upper, np.pad(lower, ((0, 0), (0, slots * m)))])
    b = np.r_[np.zeros(slots * m), np.ones(n), np.full(slots, width)]
    i_1 = np.arange(len(a)) < len(upper)
    x, free = np.ones(a.shape[1]), list(range(slots * n))
    while free and ((a @ x > b) & ~i_1).any():
        diff, violated = abs(a @ x - b), a @ x > b
        i_l = violated & ~i_1
        gain = (a[i_l & (diff == 1)].sum(0) - abs(a[i_1 & ~violated & (diff == 0)].sum(0))) * x
        potential = diff[i_l] @ a[i_l] * x
        r = max(free, key=(gain if gain[free].max() > 0 else potential).__getitem__)
        x[r] = 0
        free.remove(r)
        mates = range(r // n * n, r // n * n + n)
        if slots * width <= n and x[mates].sum() == width:
            free = [j for j in free if j not in mates]
    return x[: slots * n].reshape(slots, n) == 1


def literal_rounding(covers, width, x, y):
    chosen = np.zeros(x.shape, bool)
    for k, j in sorted(np.ndindex(y.shape), key=lambda pair: -y[pair]):
        for i in sorted(np.flatnonzero(covers[j]), key=lambda i: -x[k, i]):
            trial = chosen.copy()
            trial[k, i] = True
            if trial.sum(0).max() <= 1 and trial.sum(1).max() <= width:
                chosen = trial
                break
    return chosen


def literal_repair(problem, preference):
    """For whole weights. A target counts as its distance from the nearest slot that sees it."""
    covers, weights = problem.field.covers.to_dense(), problem.field.weights
    slots, sites = preference.shape
    far, groups = 1, [[] for _ in range(slots)]
    if problem.goal == "longest":
        far, weights = slots, 1 * (weights > 0)

    def need(slot, target):
        seeing = [abs(slot - k) for k in range(slots) if covers[target, groups[k]].any()]
        return weights[target] * min([far, *seeing, *(slots - away for away in seeing)])

    assignment = np.full(sites, slots)
    for i in sorted(range(sites), key=lambda i: (-preference[:, i].max(), -weights @ covers[:, i])):
        merits = [
            (
                preference[k, i],
                sum(need(k, t) for t in np.flatnonzero(covers[:, i])),
                -len(group),
                -k,
            )
            for k, group in enumerate(groups)
            if len(group) < problem.bandwidth
        ]
        if merits:
            assignment[i] = -max(merits)[-1]
            groups[assignment[i]].append(i)
    return assignment
