"""Small random problems of every family, each with its optimum by brute force.

Nothing here uses a solver's code or a solver's tolerances. Sums are of positive numbers only, and
the lifetime's linear program is solved in exact fractions.
"""

import itertools
import math
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

import sensorjax as sj


class Case(NamedTuple):
    problem: sj.Problem
    optimum: float | None
    """`None` if no answer is valid."""


def amounts(random: np.random.Generator, shape: int | tuple[int, ...], extreme: bool) -> np.ndarray:
    """Costs, weights or batteries. Extreme ones lie between 1e-12 and 1e20."""
    whole, real = random.integers(1, 10, shape).astype(float), random.uniform(0.1, 1, shape)
    few = random.random(shape) < 0.25
    if not extreme:
        kinds = [np.ones(shape), whole, real, (100 * real).round(2), np.where(few, 0, whole)]
    else:
        size = 10.0 ** random.integers(-11, 20)
        kinds = [
            size * whole,
            size * real,
            10.0 ** random.integers(5, 13) + whole,  # nearly equal
            size * (1 + whole * 10.0 ** -random.integers(6, 12)),
            np.where(few, 10.0 ** random.integers(6, 21), whole),  # wildly unequal
            np.where(few, 10.0 ** -random.integers(6, 13), real),
            10.0 ** random.uniform(-12, 20, shape),
        ]
    return kinds[random.integers(len(kinds))]


class Plans(NamedTuple):
    """A field and some rules, with every plan that keeps them."""

    field: sj.Field
    rules: dict[str, Any]
    sees: np.ndarray
    """Types × modalities × targets × sites."""
    counts: np.ndarray
    """Plans × sites × types."""
    new: np.ndarray
    spent: np.ndarray
    covered: np.ndarray


def plans_under_rules(random: np.random.Generator, extreme: bool, goal: str) -> Plans:
    types, modalities = 1 + (random.random(2) < 0.25)
    copies = 1 + (goal != "product" and random.random() < 0.2)
    sites = int(random.integers(2, 1 + 12 // (types * copies)))
    targets = int(random.integers(1, 16))
    sees = random.random((types, modalities, targets, sites)) < random.uniform(0.25, 0.7)
    cost, weights = amounts(random, (types, sites), extreme), amounts(random, targets, extreme)
    places = random.random((sites, 2))
    locations = [{f"m{m}": matrix for m, matrix in enumerate(kind)} for kind in sees]
    field = sj.Field.from_locations(locations, cost=list(cost), weights=weights, sites=places)

    counts = itertools.product(range(copies + 1), repeat=sites * types)
    plans = np.array(list(counts)).reshape(-1, sites, types)
    valid, rules = plans.sum(2).max(1) <= copies, {}
    existing, q = np.zeros((sites, types), int), np.ones(targets, int)
    if goal != "product":
        if copies > 1:
            rules["site_limit"] = int(copies)
            if random.random() < 0.3:
                rules["capacity"] = capacity = random.integers(1, 3, (sites, types))
                valid &= (plans <= capacity).all((1, 2))
        if random.random() < 0.35:
            rules["q"] = q = random.integers(0, 3, targets)
        if random.random() < 0.2:
            existing[0, 0], rules["existing"] = 1, [0]
            valid &= plans[:, 0, 0] > 0
        if random.random() < 0.2:
            rules["forbidden"] = [sites - 1]
            valid &= ~plans[:, -1].any(1)
        if random.random() < 0.2:
            rules["type_limit"] = most = random.integers(1, sites + 1, types)
            valid &= (plans.sum(1) <= most).all(1)
    held, clash = plans.any(2), np.zeros((sites, sites), bool)
    if random.random() < 0.25:
        rules["separation"] = random.uniform(0.05, 0.4)
        clash = np.linalg.norm(places[:, None] - places, axis=-1) < rules["separation"]
        valid &= plans.sum(2).max(1) <= 1
    if random.random() < 0.25:
        rules["conflicts"] = pairs = [random.choice(sites, 2, replace=False) for _ in range(2)]
        clash[tuple(np.transpose(pairs))] = True
    np.fill_diagonal(clash, False)
    valid &= ~((held @ clash) & held).any(1)

    plans = plans[valid]
    spent = ((plans - existing) * cost.T).sum((1, 2))
    covered = (np.einsum("kmts,psk->pmt", sees.astype(int), plans) >= q).all(1)
    return Plans(field, rules, sees, plans, plans - existing, spent, covered)


def placement(random: np.random.Generator, extreme: bool) -> Case:
    """`MinCost`, `MaxCoverage` or `MinProduct`, under a random mix of all the rules."""
    goal = random.choice(["cost", "coverage", "product"], p=[0.45, 0.45, 0.1])
    field, rules, _, plans, _, spent, covered = plans_under_rules(random, extreme, goal)
    if goal == "cost":
        return Case(sj.MinCost(field, **rules), min(spent[covered.all(1)], default=None))
    if goal == "product":
        alpha, sensors = random.choice([1e-3, 0.5, 5]), plans.sum((1, 2))
        products = ((~covered).sum(1) + alpha) * sensors
        return Case(sj.MinProduct(field, alpha=alpha, **rules), products[sensors > 0].min())
    # A budget that some plan meets exactly is the hardest for a solver's tolerances.
    budget = (
        random.choice(spent) * random.choice([1, 1, 0.6]) if random.random() < 0.8 else math.inf
    )
    seen = np.where(covered, field.weights, 0).sum(1)[spent <= budget * (1 + 1e-9)]
    return Case(sj.MaxCoverage(field, budget=budget, **rules), seen.max())


def discs(random: np.random.Generator, extreme: bool) -> Case:
    """`MinCost` in the plane, as the tiled methods need it."""
    sites, targets = random.random((10, 2)), random.random((8, 2))
    radius, cost, q = random.uniform(0.3, 0.6), amounts(random, 10, extreme), random.integers(1, 3)
    sees, plans = np.linalg.norm(targets[:, None] - sites, axis=-1) <= radius, _subsets(10)
    field = sj.Field(sites=sites, targets=targets, radius=radius, cost=cost)
    costs = (plans * cost).sum(1)[(plans @ sees.T >= q).all(1)]
    return Case(sj.MinCost(field, q=q), min(costs, default=None))


def detection(random: np.random.Generator, extreme: bool) -> Case:
    chance = random.random((6, 9)) * (random.random((6, 9)) < 0.7)
    level, cost, plans = random.uniform(0.5, 0.95), amounts(random, 9, extreme), _subsets(9)
    detected = 1 - (1 - chance * plans[:, None]).prod(2)
    costs = (plans * cost).sum(1)[(detected >= level).all(1)]
    return Case(sj.soft.MinCostDetection(chance, level=level, cost=cost), min(costs, default=None))


def lifetime(random: np.random.Generator, extreme: bool) -> Case:
    sites, targets = int(random.integers(2, 8)), int(random.integers(1, 7))
    sees, battery = random.random((targets, sites)) < 0.6, amounts(random, sites, extreme)
    q, kind, plans = 1 + (random.random() < 0.25), random.random(), _subsets(sites)
    met, field = plans @ sees.T >= q, sj.Field.from_matrix(sees)
    if kind < 0.3:
        best = _best_partition(np.where(met.all(1), np.where(plans, battery, np.inf).min(1), 0))
        return Case(sj.MaxLifetime(field, battery=battery, q=q, disjoint=True), best or None)
    share = random.choice([0.5, 0.75, 1], targets) if kind < 0.5 else np.ones(targets)
    usable = (met | (share < 1)).all(1)
    rows = np.vstack([plans[usable].T, (share - met[usable]).T[share < 1]])
    best = _most_in_all(rows, [*battery, *[0] * (len(rows) - sites)])
    return Case(sj.MaxLifetime(field, battery=battery, q=q, share=share), best or None)


def breach(random: np.random.Generator, extreme: bool) -> Case:
    sites, targets = int(random.integers(3, 9)), int(random.integers(1, 14))
    width, full = int(random.integers(-(-sites // 3), sites)), bool(random.random() < 0.25)
    sees = random.random((targets, sites)) < random.uniform(0.25, 0.6)
    weights, goal = amounts(random, targets, extreme), random.choice(["total", "worst", "longest"])
    slots = sites // width if full else -(-sites // width)
    turns = np.indices([slots + full] * sites, np.int8).reshape(sites, -1).T  # the last is no slot
    active = turns[:, None] == np.arange(slots)[:, None]
    active = active[((active.sum(2) == width) if full else (active.sum(2) <= width)).all(1)]
    unseen = ~(active @ sees.T) & (weights > 0)
    by_slot, waiting, longest = (unseen * weights).sum(2), 0, np.zeros(len(active))
    for slot in range(2 * slots):
        waiting = np.where(unseen[:, slot % slots], waiting + 1, 0)
        longest = np.maximum(longest, waiting.max(1))
    longest[longest >= slots] = np.inf
    best = {"total": by_slot.sum(1), "worst": by_slot.max(1), "longest": longest}[goal].min()
    field = sj.Field.from_matrix(sees, weights=weights)
    problem = sj.MinBreach(field, bandwidth=width, goal=str(goal), full_slots=full)
    return Case(problem, best if best < np.inf else None)


def _subsets(count: int) -> np.ndarray:
    """Row `i` holds the bits of `i`."""
    return np.arange(2**count)[:, None] >> np.arange(count) & 1


def _best_partition(value: np.ndarray) -> float:
    """The greatest sum of `value[subset]` over disjoint subsets."""
    best, subsets = np.zeros(len(value)), np.arange(len(value))
    for whole in subsets[1:]:
        parts = subsets[1:][subsets[1:] & ~whole == 0]
        best[whole] = (value[parts] + best[whole & ~parts]).max()
    return best[-1]


def _most_in_all(matrix: np.ndarray, limits: list[float]) -> float:
    """The most `sum(x)` with `matrix @ x <= limits` and `x >= 0`: simplex, with Bland's rule."""
    rows, columns = matrix.shape
    table = np.block(
        [[matrix, np.eye(rows), np.c_[limits]], [-np.ones(columns), np.zeros(rows + 1)]]
    )
    table, basis = np.vectorize(Fraction)(table), list(range(columns, columns + rows))
    while len(improving := np.flatnonzero(table[-1, :-1] < 0)):
        column = table[:, improving[0]].copy()
        row = min(np.flatnonzero(column > 0), key=lambda r: (table[r, -1] / column[r], basis[r]))
        basis[row], pivot = improving[0], table[row] / column[row]
        table[column != 0] -= np.outer(column[column != 0], pivot)
        table[row] = pivot
    return float(table[-1, -1])
