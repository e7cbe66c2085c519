"""Small random `MinRadius` and `MinImpact` problems, each with its optimum by brute force."""

import itertools
import math

import numpy as np

import sensorjax as sj
from benchmarks.brute_force import Case, amounts


def radius(random: np.random.Generator, extreme: bool) -> Case:
    copies = 1 + (random.random() < 0.2)
    field, distances, plans, rules = _scene(random, extreme, copies)
    q = np.full(len(distances), copies)
    if random.random() < 0.35:
        q = random.integers(0, 3, len(distances))
    # A plan's radius is the least distance at which the depth is enough.
    order = np.argsort(distances, axis=1)
    depth = plans[:, order].cumsum(2)
    ranked = np.take_along_axis(distances, order, 1)
    needed = np.where(depth >= q[:, None], ranked, np.inf).min(2)
    best = np.where(q > 0, needed, 0).max(1).min()
    return Case(sj.MinRadius(field, q=q, **rules), best if best < np.inf else None)


def impact(random: np.random.Generator, extreme: bool) -> Case:
    field, distances, plans, rules = _scene(random, extreme, 1)
    nearest = np.where(plans[:, None] > 0, distances, np.inf).min(2)
    if random.random() < 0.5:
        usual = np.median(np.r_[distances[distances < np.inf], 1])
        shape = len(distances) if random.random() < 0.5 else ()
        rules["undetected"] = usual * random.choice([1, 3, 1e6 if extreme else 10], shape)
        nearest = np.minimum(nearest, rules["undetected"])
    weights = np.asarray(field.weights)
    best = (np.where(weights > 0, nearest, 0) * weights).sum(1).min() / (weights.sum() or 1)
    return Case(sj.MinImpact(field, **rules), best if best < np.inf else None)


def _scene(
    random: np.random.Generator, extreme: bool, copies: int
) -> tuple[sj.Field, np.ndarray, np.ndarray, dict]:
    """A field; its distances and the plans that keep the rules, by site and type; and the rules."""
    types = 1 + (random.random() < 0.25)
    sites, targets = int(random.integers(2, 1 + 12 // (types * copies))), random.integers(1, 41)
    places, points = random.random((sites, 2)), random.random((targets, 2))
    cost, weights = amounts(random, (sites, types), extreme), amounts(random, targets, extreme)
    by_table = random.random() < 0.5
    distances = np.linalg.norm(points[:, None] - places, axis=-1)
    if by_table:
        distances = amounts(random, (targets, sites), extreme)
        distances[random.random(distances.shape) < random.choice([0, 0.1, 0.4])] = np.inf
    ranges = np.full(types, np.inf)
    if random.random() < 0.3:  # between two distances, so that no tolerance decides what is seen
        known = np.unique(np.r_[distances[distances < np.inf], 0])
        clear = known[np.diff(known, append=np.inf) > 1e-6 * known] * (1 + 1e-7)
        ranges = random.choice(clear[len(clear) // 2 :], types)
    sensors = [sj.Sensor(radius=r, cost=c) for r, c in zip(ranges, cost.T, strict=True)]
    options = {"sites": places, "sensors": sensors, "weights": weights}
    if by_table:
        field = sj.Field.from_distances(distances, **options)
    else:
        field = sj.Field(targets=points, **options)
    distances = np.where(distances[..., None] <= ranges, distances[..., None], np.inf)
    plans, rules = _plans(random, places, cost, copies)
    return field, distances.reshape(targets, -1), plans.reshape(len(plans), -1), rules


def _plans(
    random: np.random.Generator, places: np.ndarray, cost: np.ndarray, copies: int
) -> tuple[np.ndarray, dict]:
    sites, types = cost.shape
    plans = np.array(list(itertools.product(range(copies + 1), repeat=cost.size)))
    plans = plans.reshape(-1, sites, types)
    valid, rules, existing = plans.sum(2).max(1) <= copies, {}, np.zeros(cost.shape, int)
    if copies > 1:
        rules["site_limit"] = int(copies)
    if random.random() < 0.25:
        existing[0, 0], rules["existing"] = 1, [0]
        valid &= plans[:, 0, 0] > 0
    if random.random() < 0.25:
        rules["forbidden"] = [sites - 1]
        valid &= ~plans[:, -1].any(1)
    if random.random() < 0.2:
        rules["type_limit"] = most = random.integers(1, sites + 1, types)
        valid &= (plans.sum(1) <= most).all(1)
    if random.random() < 0.3:
        zones = random.random((2, sites)) < 0.6
        rules["limits"] = [(zone, int(random.integers(0, 3))) for zone in zones]
        for zone, most in rules["limits"]:
            valid &= (plans - existing)[:, zone].sum((1, 2)) <= most
    held, clash = plans.any(2), np.zeros((sites, sites), bool)
    if random.random() < 0.25:
        rules["separation"] = random.uniform(0.05, 0.5)
        clash = np.linalg.norm(places[:, None] - places, axis=-1) < rules["separation"]
        valid &= plans.sum(2).max(1) <= 1
    if random.random() < 0.25:
        rules["conflicts"] = pairs = [random.choice(sites, 2, replace=False) for _ in range(2)]
        clash[tuple(np.transpose(pairs))] = True
    np.fill_diagonal(clash, False)
    plans = plans[valid & ~((held @ clash) & held).any(1)]
    spent = ((plans - existing) * cost).sum((1, 2))
    # A budget that some plan meets exactly is the hardest for a solver's tolerances.
    exact = random.choice(spent) * random.choice([1, 1, 0.6])
    rules["budget"] = exact if random.random() < 0.9 else math.inf
    return plans[spent <= rules["budget"] * (1 + 1e-9)], rules
