"""Small `MaxLifetime` and `MinBreach` problems, and their optima."""

import math
from fractions import Fraction

import numpy as np

import sensorjax as sj
from benchmarks.brute_force.cases import Case, Mix, amounts, subsets

LIFETIME_RULES = ("q", "disjoint", "share")
BREACH_RULES = ("worst", "longest", "full_slots")


def longest_lifetime(random: np.random.Generator, extreme: bool, mix: Mix) -> Case:
    sites = int(random.integers(2, 8))
    targets = int(random.integers(1, 7))
    sees = random.random((targets, sites)) < 0.6
    battery = amounts(random, sites, extreme)
    q = np.ones(targets, int)
    if "q" in mix:
        q = random.integers(1, 3, targets)
    share = np.ones(targets)
    if "share" in mix:
        shares = [1e-9, 1e-4, 0.5, 1 - 1e-7, 1] if extreme else [0.5, 0.75, 1]
        share = random.choice(shares, targets)

    covers = subsets(sites)
    met = covers @ sees.T >= q
    if "disjoint" in mix:
        weakest = np.where(covers, battery, np.inf).min(1)
        best = _best_partition(np.where(met.all(1), weakest, 0))
    else:
        usable = (met | (share < 1)).all(1)
        exact_share = np.array([Fraction(part) for part in share])
        debts = (exact_share - met[usable].astype(object)).T[share < 1]
        matrix = np.vstack([covers[usable].T.astype(object), debts])
        best = _most_in_all(matrix, [*battery, *[0] * len(debts)])

    field = sj.Field.from_matrix(sees)
    problem = sj.MaxLifetime(field, battery=battery, q=q, share=share, disjoint="disjoint" in mix)
    return Case(problem, best or None)


def least_breach(random: np.random.Generator, extreme: bool, mix: Mix) -> Case:
    sites = int(random.integers(3, 9))
    targets = int(random.integers(1, 14))
    width = int(random.integers(math.ceil(sites / 3), sites))
    sees = random.random((targets, sites)) < random.uniform(0.25, 0.6)
    weights = amounts(random, targets, extreme)
    [goal] = mix & {"worst", "longest"} or {"total"}
    full_slots = "full_slots" in mix

    unseen = ~(_schedules(sites, width, full_slots) @ sees.T) & (weights > 0)
    by_slot = (unseen * weights).sum(2)
    objectives = {"total": by_slot.sum(1), "worst": by_slot.max(1), "longest": _longest(unseen)}
    best = objectives[goal].min()

    field = sj.Field.from_matrix(sees, weights=weights)
    problem = sj.MinBreach(field, bandwidth=width, goal=goal, full_slots=full_slots)
    return Case(problem, best if best < np.inf else None)


def _schedules(sites: int, width: int, full_slots: bool) -> np.ndarray:
    """Return every schedule, as schedules × slots × sites."""
    slots = sites // width if full_slots else math.ceil(sites / width)
    turns = np.indices([slots + 1] * sites, np.int8).reshape(sites, -1).T  # the last is no slot
    active = turns[:, None] == np.arange(slots)[:, None]
    sizes = active.sum(2)
    if full_slots:
        return active[(sizes == width).all(1)]
    return active[(sizes <= width).all(1) & (sizes.sum(1) == sites)]


def _longest(unseen: np.ndarray) -> np.ndarray:
    """Return the most slots in a row for which each schedule leaves some target unseen."""
    slots = unseen.shape[1]
    waiting = 0
    longest = np.zeros(len(unseen))
    for slot in range(2 * slots):
        waiting = np.where(unseen[:, slot % slots], waiting + 1, 0)
        longest = np.maximum(longest, waiting.max(1))
    return np.where(longest < slots, longest, np.inf)


def _best_partition(value: np.ndarray) -> float:
    """Return the greatest sum of `value[subset]` over disjoint subsets."""
    best = np.zeros(len(value))
    not_empty = np.arange(1, len(value))
    for whole in not_empty:
        parts = not_empty[not_empty & ~whole == 0]
        best[whole] = (value[parts] + best[whole & ~parts]).max()
    return best[-1]


def _most_in_all(matrix: np.ndarray, limits: list[float]) -> float:
    """The most `sum(x)` with `matrix @ x <= limits` and `x >= 0`: simplex, with Bland's rule."""
    rows, columns = matrix.shape
    table = np.block(
        [[matrix, np.eye(rows), np.c_[limits]], [-np.ones(columns), np.zeros(rows + 1)]]
    )
    table = np.vectorize(Fraction)(table)
    basis = list(range(columns, columns + rows))
    while len(improving := np.flatnonzero(table[-1, :-1] < 0)):
        column = table[:, improving[0]].copy()
        row = min(np.flatnonzero(column > 0), key=lambda r: (table[r, -1] / column[r], basis[r]))
        basis[row] = improving[0]
        pivot = table[row] / column[row]
        table[column != 0] -= np.outer(column[column != 0], pivot)
        table[row] = pivot
    return float(table[-1, -1])
