"""Random rules on where sensors may stand, with every plan that keeps them."""

import math
from typing import Any, NamedTuple

import numpy as np

from benchmarks.brute_force.cases import Mix, TooCloseError

SPACING_RULES = ("separation", "conflicts")
SITE_RULES = (
    *SPACING_RULES,
    "types",
    "existing",
    "forbidden",
    "capacity",
    "site_limit",
    "type_limit",
    "limits",
)

_MOST_PLANS = 2**12


class Plans(NamedTuple):
    """Some sites and rules, with every plan that keeps them."""

    places: np.ndarray
    rules: dict[str, Any]
    """The rules, as the arguments of a problem."""
    counts: np.ndarray
    """Plans × sites × types."""
    existing: np.ndarray
    """Sites × types."""

    @property
    def new(self) -> np.ndarray:
        return self.counts - self.existing

    def spent(self, cost: np.ndarray) -> np.ndarray:
        """Return what each plan costs, given a cost for each site and type."""
        return (self.new * cost).sum((1, 2))


def plans_under(random: np.random.Generator, mix: Mix, most_sites: int = 12) -> Plans:
    """Draw some sites, and those of the `SITE_RULES` that are in the mix."""
    types = 2 if "types" in mix else 1
    copies = 2 if mix & {"capacity", "site_limit"} else 1
    listable_sites = int(math.log2(_MOST_PLANS) / math.log2(copies + 1)) // types
    sites = int(random.integers(2, min(listable_sites, most_sites) + 1))
    places = random.random((sites, 2))
    counts = np.indices([copies + 1] * sites * types).reshape(sites, types, -1).transpose(2, 0, 1)

    rules: dict[str, Any] = {}
    existing = np.zeros((sites, types), int)
    valid = np.ones(len(counts), bool)
    if "capacity" in mix:
        rules["capacity"] = random.integers(1, 3, (sites, types))
        valid &= (counts <= rules["capacity"]).all((1, 2))
    if "site_limit" in mix:
        rules["site_limit"] = random.integers(1, 3, sites)
        valid &= (counts.sum(2) <= rules["site_limit"]).all(1)
    if copies == 1 or "separation" in mix:
        valid &= counts.sum(2).max(1) <= 1
    if "existing" in mix:
        rules["existing"] = [0]
        existing[0, 0] = 1
        valid &= counts[:, 0, 0] > 0
    if "forbidden" in mix:
        rules["forbidden"] = [sites - 1]
        valid &= ~counts[:, -1].any(1)
    if "type_limit" in mix:
        rules["type_limit"] = random.integers(1, sites + 1, types)
        valid &= (counts.sum(1) <= rules["type_limit"]).all(1)
    if "limits" in mix:
        zones = random.random((3, sites)) < 0.4
        most = random.integers(0, 4, 3)
        rules["limits"] = list(zip(zones, most, strict=True))
        valid &= ((counts - existing).sum(2) @ zones.T <= most).all(1)
    if "separation" in mix:
        rules["separation"] = random.uniform(0.05, 0.4)
    if "conflicts" in mix:
        rules["conflicts"] = [random.choice(sites, 2, replace=False) for _ in range(2)]

    held = counts.any(2)
    valid &= ~((held @ clashes(places, rules)) & held).any(1)
    return Plans(places, rules, counts[valid], existing)


def clashes(places: np.ndarray, rules: dict[str, Any]) -> np.ndarray:
    """Mark the pairs of sites that may not both hold a sensor."""
    clash = np.linalg.norm(places[:, None] - places, axis=-1) < rules.get("separation", 0)
    for pair in rules.get("conflicts", ()):
        clash[pair, pair[::-1]] = True
    np.fill_diagonal(clash, False)
    return clash


def draw_budget(random: np.random.Generator, spent: np.ndarray) -> tuple[float, np.ndarray]:
    """Draw a budget, and mark the plans that fit it.

    One that some plan meets exactly is the hardest for a solver's tolerances.
    """
    if random.random() < 0.15:
        return math.inf, np.ones(len(spent), bool)

    budget = random.choice(spent) * random.choice([1, 1, 0.6])
    limit = budget * (1 + 1e-9)
    if (abs(spent - limit) < 1e-14 * limit).any():
        raise TooCloseError
    return budget, spent <= limit
