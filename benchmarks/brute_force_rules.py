"""Small placements with a share, zones, a limit on service or a network, and their optima.

Every plan is tried. What a plan can serve comes from every cut of its sites, with no flow.
"""

import itertools
import math

import numpy as np

import sensorjax as sj
from benchmarks.brute_force import Case, Plans, plans_under_rules

RULES = ("share", "reachable", "limits", "serves", "radio_range", "links")
_EXCLUSIVE = ({"share", "reachable"}, {"radio_range", "links"})
MIXES = [
    mix
    for size in (1, 2, 4)
    for mix in itertools.combinations(RULES, size)
    if not any(pair <= set(mix) for pair in _EXCLUSIVE)
]
"""Each rule alone, each pair, and all at once."""


def further_rules(random: np.random.Generator, extreme: bool, mix: tuple[str, ...] = ()) -> Case:
    """A `mix` of these rules, random unless given, beside a random mix of the others."""
    mix = mix or MIXES[random.integers(len(MIXES))]
    cheapest = "share" in mix or "reachable" in mix or random.random() < 0.5
    plans = plans_under_rules(random, extreme, "cost")
    while plans.field.n_sites > 9:  # too many cuts
        plans = plans_under_rules(random, extreme, "cost")
    field, rules, _, _, new, spent, covered = plans
    sites, weights, valid = field.n_sites, field.weights, np.ones(len(spent), bool)
    if "limits" in mix:
        zones, most = random.random((3, sites)) < 0.4, random.integers(0, 4, 3)
        rules["limits"] = list(zip(zones, most, strict=True))
        valid &= (new.sum(2) @ zones.T <= most).all(1)
    talks = None
    if "radio_range" in mix or "links" in mix:
        talks = _network(random, plans, "links" in mix)
        held = np.c_[plans.counts.any(2), np.ones((len(spent), len(talks) - sites), bool)]
        valid &= (_joined(held & (held.cumsum(1) == 1), held, talks) == held).all(1)
    offered = weight = np.where(covered, weights, 0).sum(1)
    if "serves" in mix:
        some = np.where(random.random((sites, len(weights))) < 0.6, weights, 0).sum(1)
        rules["serves"] = some if random.random() < 0.6 else some[0]
        weight = _served(plans, np.broadcast_to(rules["serves"], sites))
    if not cheapest:
        budget = random.choice(spent) if random.random() < 0.8 else math.inf
        valid &= spent <= budget * (1 + 1e-9)
        return Case(sj.MaxCoverage(field, budget=budget, **rules), max(weight[valid], default=None))
    if "share" in mix:
        # A share that some plan meets exactly is the hardest for a solver's tolerances.
        met = min(random.choice(weight) / (weights.sum() or 1), 1)
        rules["share"] = share = random.choice([met, met, random.random(), 0.9, 1])
        wanted = weights > 0 if share == 1 else np.zeros(len(weights), bool)
        surplus, size = weight - share * weights.sum(), share * weights.sum()
    else:
        wanted, surplus, size = np.ones(len(weights), bool), weight - offered, offered
    if "reachable" in mix:
        rules["share"], wanted = "reachable", _reachable(plans, talks)
    if ((surplus < -2e-10 * size) & (surplus > -2e-9 * size)).any():  # neither valid nor invalid
        return further_rules(random, extreme, mix)
    valid &= covered[:, wanted].all(1) & (surplus >= -1e-9 * size)
    return Case(sj.MinCost(field, **rules), min(spent[valid], default=None))


def _network(random: np.random.Generator, plans: Plans, listed: bool) -> np.ndarray:
    """Draw a network into the rules, and say which sites and base stations can talk."""
    sites, rules, stations = plans.field.n_sites, plans.rules, random.choice([0, 0, 1, 2])
    if listed:
        talks = np.triu(random.random((sites, sites)) < random.uniform(0.2, 0.7), 1)
        rules["links"], base = np.argwhere(talks), random.choice(sites, stations, replace=False)
        at = np.r_[:sites, base]
        talks = (talks | talks.T | np.eye(sites, dtype=bool))[at][:, at]
    else:
        rules["radio_range"], base = random.uniform(0.25, 0.7), random.random((stations, 2))
        points = np.vstack([plans.field.sites, base])
        talks = np.linalg.norm(points[:, None] - points, axis=-1) <= rules["radio_range"]
    rules["base"] = base if stations else None
    return talks


def _joined(first: np.ndarray, among: np.ndarray, talks: np.ndarray) -> np.ndarray:
    for _ in talks:
        first = among & (first @ talks)
    return first


def _reachable(plans: Plans, talks: np.ndarray | None) -> np.ndarray:
    """The targets that are covered if each site holds what suits them best, as far as the rules
    allow where it alone has new sensors, and some chain joins it to the fixed nodes."""
    used, existing = plans.new.any(2), (plans.counts - plans.new)[0]
    alone = used & (used.sum(1, keepdims=True) == 1)
    usable = alone.any(0)
    for zone, most in plans.rules.get("limits", ()):
        usable &= ~zone | (most > 0)
    if talks is not None:
        stations, sites = np.ones(len(talks) - len(usable), bool), len(usable)
        fixed, talks = np.r_[existing.any(1), stations], talks.copy()
        talks[:sites, :sites] &= ~plans.field.conflicts(plans.rules.get("separation", 0)).to_dense()
        for first, second in plans.rules.get("conflicts", ()):
            talks[first, second] = talks[second, first] = False
        if fixed.any():
            usable &= _joined(fixed, fixed | np.r_[usable, stations], talks)[:sites]
    sees = plans.sees.astype(int)
    added = np.einsum("kmts,psk->mtsp", sees, plans.new * (alone & usable)[..., None])
    depth = added.max(3).sum(2) + np.einsum("kmts,sk->mt", sees, existing)
    return (depth >= plans.rules.get("q", 1)).all(0)


def _served(plans: Plans, serves: np.ndarray) -> np.ndarray:
    """The least, over all sets of full sites, of their limits and the weight that others see."""
    weights = plans.field.weights
    asked = np.broadcast_to(np.asarray(plans.rules.get("q", 1)) > 0, weights.shape)
    seen = np.einsum("kts,psk->pts", plans.sees.any(1).astype(int), plans.counts) > 0
    due, least = np.where(plans.covered & asked, weights, 0), np.inf
    for full in itertools.product([False, True], repeat=len(serves)):
        others = seen[:, :, ~np.array(full)].any(2)
        least = np.minimum(least, serves[list(full)].sum() + (due * others).sum(1))
    return least + weights[~asked].sum()
