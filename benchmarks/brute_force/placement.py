"""Small placements, and their optima.

Every plan is tried. What a plan can serve comes from every cut of its sites, with no flow.
"""

from typing import Any, NamedTuple

import numpy as np

import sensorjax as sj
from benchmarks.brute_force.cases import Case, Mix, TooCloseError, amounts, subsets
from benchmarks.brute_force.plans import (
    SITE_RULES,
    SPACING_RULES,
    Plans,
    clashes,
    draw_budget,
    plans_under,
)

_NETWORK_RULES = ("radio_range", "links", "base")
COVERAGE_RULES = (*SITE_RULES, *_NETWORK_RULES, "modalities", "q", "serves")
COST_RULES = (*COVERAGE_RULES, "share", "reachable")
PRODUCT_RULES = (*SPACING_RULES, "types", "modalities")
DETECTION_RULES = (*SPACING_RULES, "existing", "forbidden")

_MOST_SITES_TO_CUT = 9


class _Scene(NamedTuple):
    """A field and its rules, with what each plan achieves."""

    field: sj.Field
    rules: dict[str, Any]
    plans: Plans
    sees: np.ndarray
    """Types × modalities × targets × sites."""
    talks: np.ndarray | None
    """Which sites and base stations can talk, if there is a network."""
    spent: np.ndarray
    covered: np.ndarray
    """Plans × targets."""
    weight: np.ndarray
    """The weight that each plan covers or, with a limit on service, serves."""
    is_connected: np.ndarray


def least_cost(random: np.random.Generator, extreme: bool, mix: Mix) -> Case:
    scene = _scene(random, extreme, mix)
    rules = dict(scene.rules)
    weights = scene.field.weights
    must_be_covered = np.ones(len(weights), bool)
    wanted = np.where(scene.covered, weights, 0).sum(1)

    if "reachable" in mix:
        rules["share"] = "reachable"
        must_be_covered = _reachable(scene)
    if "share" in mix:
        # A share that some plan meets exactly is the hardest for a solver's tolerances.
        met = min(random.choice(scene.weight) / (weights.sum() or 1), 1)
        rules["share"] = random.choice([met, met, random.random(), 0.9, 1])
        must_be_covered = (weights > 0) & (rules["share"] == 1)
        wanted = rules["share"] * weights.sum()

    missing = wanted - scene.weight
    if ((missing > 2e-10 * wanted) & (missing < 2e-9 * wanted)).any():
        raise TooCloseError
    valid = scene.is_connected & (missing <= 1e-9 * wanted)
    valid &= scene.covered[:, must_be_covered].all(1)
    return Case(sj.MinCost(scene.field, **rules), min(scene.spent[valid], default=None))


def most_coverage(random: np.random.Generator, extreme: bool, mix: Mix) -> Case:
    scene = _scene(random, extreme, mix)
    budget, fits = draw_budget(random, scene.spent)
    problem = sj.MaxCoverage(scene.field, budget=budget, **scene.rules)
    return Case(problem, max(scene.weight[fits & scene.is_connected], default=None))


def least_product(random: np.random.Generator, extreme: bool, mix: Mix) -> Case:
    scene = _scene(random, extreme, mix)
    alpha = random.choice([1e-12, 1e-7, 1e9] if extreme else [1e-3, 0.5, 5])
    sensors = scene.plans.counts.sum((1, 2))
    products = ((~scene.covered).sum(1) + alpha) * sensors
    return Case(sj.MinProduct(scene.field, alpha=alpha, **scene.rules), products[sensors > 0].min())


def discs(random: np.random.Generator, extreme: bool, mix: Mix) -> Case:
    """Draw a `MinCost` in the plane, as the tiled methods need it."""
    sites = random.random((10, 2))
    targets = random.random((8, 2))
    radius = random.uniform(0.3, 0.6)
    cost = amounts(random, len(sites), extreme)
    q = 2 if "q" in mix else 1
    field = sj.Field(sites=sites, targets=targets, radius=radius, cost=cost)

    sees = np.linalg.norm(targets[:, None] - sites, axis=-1) <= radius
    plans = subsets(len(sites))
    costs = (plans * cost).sum(1)[(plans @ sees.T >= q).all(1)]
    return Case(sj.MinCost(field, q=q), min(costs, default=None))


def detection(random: np.random.Generator, extreme: bool, mix: Mix) -> Case:
    plans = plans_under(random, mix)
    shape = (random.integers(1, 7), len(plans.places))
    cost = amounts(random, len(plans.places), extreme)
    chance = random.random(shape)
    if extreme:
        chance = np.where(random.random(shape) < 0.4, 10 ** random.uniform(-12, 0, shape), chance)
    chance *= random.random(shape) < 0.8

    # A level that some plan meets exactly is the hardest for a solver's tolerances.
    evidence = plans.counts[:, :, 0] @ -np.log1p(-chance.T)
    level = random.uniform(0.3, 0.95)
    if random.random() < 0.5:
        level = -np.expm1(-random.choice(evidence)).clip(-0.999)
    wanted = -np.log1p(-level)
    missing = wanted - evidence
    if ((missing > 5e-10 * wanted) & (missing < 2e-8 * wanted)).any():
        raise TooCloseError

    costs = plans.spent(cost[:, None])[(missing <= 1e-9 * wanted).all(1)]
    problem = sj.soft.MinCostDetection(
        chance, level=level, cost=cost, sites=plans.places, **plans.rules
    )
    return Case(problem, min(costs, default=None))


def _scene(random: np.random.Generator, extreme: bool, mix: Mix) -> _Scene:
    plans = plans_under(random, mix, _MOST_SITES_TO_CUT if "serves" in mix else 12)
    rules = dict(plans.rules)
    sites, types = plans.existing.shape
    modalities = 2 if "modalities" in mix else 1
    targets = int(random.integers(1, 16))

    sees = random.random((types, modalities, targets, sites)) < random.uniform(0.25, 0.7)
    cost = amounts(random, (sites, types), extreme)
    weights = amounts(random, targets, extreme)
    locations = [{f"m{m}": matrix for m, matrix in enumerate(kind)} for kind in sees]
    field = sj.Field.from_locations(
        locations, cost=list(cost.T), weights=weights, sites=plans.places
    )

    q = np.ones(targets, int)
    if "q" in mix:
        q = rules["q"] = random.integers(0, 3, targets)
    covered = (np.einsum("kmts,psk->pmt", sees.astype(int), plans.counts) >= q).all(1)
    offered = np.where(covered, weights, 0)
    weight = offered.sum(1)
    if "serves" in mix:
        rules["serves"] = _draw_serves(random, extreme, weights, sites)
        serves = np.broadcast_to(rules["serves"], sites)
        weight = _served(plans, sees, offered * (q > 0), serves) + weights[q == 0].sum()

    talks = None
    is_connected = np.ones(len(weight), bool)
    if mix.intersection(_NETWORK_RULES):
        talks = _draw_network(random, mix, plans.places, rules)
        stations = np.ones((len(weight), len(talks) - sites), bool)
        held = np.c_[plans.counts.any(2), stations]
        first_held = held & (held.cumsum(1) == 1)
        is_connected = (_joined(first_held, held, talks) == held).all(1)
    spent = plans.spent(cost)
    return _Scene(field, rules, plans, sees, talks, spent, covered, weight, is_connected)


def _draw_serves(
    random: np.random.Generator, extreme: bool, weights: np.ndarray, sites: int
) -> np.ndarray:
    """Draw limits that some targets fill exactly, or nearly, or that bear no relation to them."""
    filled = np.where(random.random((sites, len(weights))) < 0.6, weights, 0).sum(1)
    near = random.choice(weights, sites) * random.uniform(0.3, 3, sites)
    kinds = [filled, filled[0], near, amounts(random, sites, extreme)]
    return kinds[random.integers(len(kinds))]


def _served(plans: Plans, sees: np.ndarray, offered: np.ndarray, serves: np.ndarray) -> np.ndarray:
    """The least, over all sets of full sites, of their limits and the weight that others see."""
    seen = np.einsum("kts,psk->pts", sees.any(1).astype(int), plans.counts) > 0
    site_bits = 2 ** np.arange(len(serves))
    seen_by = seen @ site_bits
    least = np.inf
    for is_full in subsets(len(serves)):
        by_others = seen_by & ~(is_full @ site_bits) > 0
        least = np.minimum(least, serves @ is_full + (offered * by_others).sum(1))
    return least


def _draw_network(
    random: np.random.Generator, mix: Mix, places: np.ndarray, rules: dict[str, Any]
) -> np.ndarray:
    """Draw a network into the rules, and say which sites and base stations can talk."""
    sites = len(places)
    stations = random.integers(1, 3) if "base" in mix else 0
    if "links" in mix:
        talks = np.triu(random.random((sites, sites)) < random.uniform(0.2, 0.7), 1)
        rules["links"] = np.argwhere(talks)
        base = random.choice(sites, stations, replace=False)
        at = np.r_[:sites, base]
        talks = (talks | talks.T | np.eye(sites, dtype=bool))[at][:, at]
    else:
        rules["radio_range"] = random.uniform(0.25, 0.7)
        base = random.random((stations, 2))
        points = np.vstack([places, base])
        talks = np.linalg.norm(points[:, None] - points, axis=-1) <= rules["radio_range"]
    if stations:
        rules["base"] = base
    return talks


def _joined(first: np.ndarray, among: np.ndarray, talks: np.ndarray) -> np.ndarray:
    """Mark the nodes that a chain `among` some nodes joins to the `first`."""
    for _ in talks:
        first = among & (first @ talks)
    return first


def _reachable(scene: _Scene) -> np.ndarray:
    """The targets that are covered if each site holds what suits them best, as far as the rules
    allow where it alone has new sensors, and some chain joins it to the fixed nodes."""
    plans = scene.plans
    used = plans.new.any(2)
    alone = used & (used.sum(1, keepdims=True) == 1)
    usable = alone.any(0)
    if scene.talks is not None:
        sites = len(usable)
        stations = np.ones(len(scene.talks) - sites, bool)
        fixed = np.r_[plans.existing.any(1), stations]
        talks = scene.talks.copy()
        talks[:sites, :sites] &= ~clashes(plans.places, plans.rules)
        if fixed.any():
            usable &= _joined(fixed, fixed | np.r_[usable, stations], talks)[:sites]

    sees = scene.sees.astype(int)
    added = np.einsum("kmts,psk->mtsp", sees, plans.new * (alone & usable)[..., None])
    depth = added.max(3).sum(2) + np.einsum("kmts,sk->mt", sees, plans.existing)
    return (depth >= scene.rules.get("q", 1)).all(0)
