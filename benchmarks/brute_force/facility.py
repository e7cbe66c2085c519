"""Small `MinRadius` and `MinImpact` problems, and their optima."""

from typing import Any, NamedTuple

import numpy as np

import sensorjax as sj
from benchmarks.brute_force.cases import Case, Mix, amounts
from benchmarks.brute_force.plans import SITE_RULES, draw_budget, plans_under

RADIUS_RULES = (*SITE_RULES, "radius", "q")
IMPACT_RULES = (*SITE_RULES, "radius", "undetected")


class _Scene(NamedTuple):
    """A field and its rules, with the plans that keep them. An *option* is a site and a type."""

    field: sj.Field
    rules: dict[str, Any]
    distances: np.ndarray
    """Targets × options."""
    counts: np.ndarray
    """Plans × options."""


def least_radius(random: np.random.Generator, extreme: bool, mix: Mix) -> Case:
    field, rules, distances, counts = _scene(random, extreme, mix)
    q = np.ones(len(distances), int)
    if "q" in mix:
        q = random.integers(0, 3, len(distances))

    # A plan's radius is the least distance at which the depth is enough.
    order = np.argsort(distances, axis=1)
    depth = counts[:, order].cumsum(2)
    ranked = np.take_along_axis(distances, order, 1)
    needed = np.where(depth >= q[:, None], ranked, np.inf).min(2)
    best = np.where(q > 0, needed, 0).max(1).min()
    return Case(sj.MinRadius(field, q=q, **rules), best if best < np.inf else None)


def least_impact(random: np.random.Generator, extreme: bool, mix: Mix) -> Case:
    field, rules, distances, counts = _scene(random, extreme, mix)
    nearest = np.where(counts[:, None] > 0, distances, np.inf).min(2)
    if "undetected" in mix:
        usual = np.median(np.r_[distances[distances < np.inf], 1])
        shape = len(distances) if random.random() < 0.5 else ()
        rules["undetected"] = usual * random.choice([1, 3, 1e6 if extreme else 10], shape)
        nearest = np.minimum(nearest, rules["undetected"])

    weights = np.asarray(field.weights)
    best = (np.where(weights > 0, nearest, 0) * weights).sum(1).min() / (weights.sum() or 1)
    return Case(sj.MinImpact(field, **rules), best if best < np.inf else None)


def _scene(random: np.random.Generator, extreme: bool, mix: Mix) -> _Scene:
    plans = plans_under(random, mix)
    sites, types = plans.existing.shape
    targets = random.integers(1, 41)
    points = random.random((targets, 2))
    cost = amounts(random, (sites, types), extreme)
    weights = amounts(random, targets, extreme)

    by_table = random.random() < 0.5
    distances = np.linalg.norm(points[:, None] - plans.places, axis=-1)
    if by_table:
        distances = amounts(random, (targets, sites), extreme)
        distances[random.random(distances.shape) < random.choice([0, 0.1, 0.4])] = np.inf
    ranges = np.full(types, np.inf)
    if "radius" in mix:  # between two distances, so that no tolerance decides what is seen
        known = np.unique(np.r_[distances[distances < np.inf], 0])
        clear = known[np.diff(known, append=np.inf) > 1e-6 * known] * (1 + 1e-7)
        ranges = random.choice(clear[len(clear) // 2 :], types)

    sensors = [sj.Sensor(radius=r, cost=c) for r, c in zip(ranges, cost.T, strict=True)]
    options = {"sites": plans.places, "sensors": sensors, "weights": weights}
    if by_table:
        field = sj.Field.from_distances(distances, **options)
    else:
        field = sj.Field(targets=points, **options)

    budget, fits = draw_budget(random, plans.spent(cost))
    in_range = np.where(distances[..., None] <= ranges, distances[..., None], np.inf)
    counts = plans.counts[fits].reshape(-1, sites * types)
    return _Scene(field, plans.rules | {"budget": budget}, in_range.reshape(targets, -1), counts)
