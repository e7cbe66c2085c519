"""What the families share: their numbers, and their mixes of rules."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

import sensorjax as sj

Mix = frozenset[str]
"""The names of the rules that a problem has."""

_RIVALS = (
    {"share", "reachable"},
    {"radio_range", "links"},
    {"share", "disjoint"},
    {"worst", "longest"},
)
"""No problem can have both rules of one of these pairs."""

_FURTHER_RULE_CHANCE = 0.25


class Case(NamedTuple):
    """A problem, and its optimum."""

    problem: sj.Problem
    optimum: float | None
    """`None` if no answer is valid."""


class TooCloseError(Exception):
    """Some plan is so close to a tolerance's edge that it is neither valid nor invalid."""


def mixes(rules: tuple[str, ...]) -> Iterator[Mix]:
    """Yield no rule, each rule alone, and each pair."""
    for size in range(3):
        for names in itertools.combinations(rules, size):
            if _is_possible(frozenset(names)):
                yield frozenset(names)


def with_further_rules(random: np.random.Generator, mix: Mix, rules: tuple[str, ...]) -> Mix:
    """Add some more of the `rules` to a mix, at random."""
    for rule in random.permutation(rules).tolist():
        if random.random() < _FURTHER_RULE_CHANCE and _is_possible(mix | {rule}):
            mix |= {rule}
    return mix


def _is_possible(mix: Mix) -> bool:
    return not any(pair <= mix for pair in _RIVALS)


def amounts(random: np.random.Generator, shape: int | tuple[int, ...], extreme: bool) -> np.ndarray:
    """Draw costs, weights or batteries. Extreme ones lie between 1e-12 and 1e20."""
    whole = random.integers(1, 10, shape).astype(float)
    real = random.uniform(0.1, 1, shape)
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
            10.0 ** random.uniform(-3, 9, shape),
        ]
    return kinds[random.integers(len(kinds))]


def subsets(count: int) -> np.ndarray:
    """Return every subset of so many things. Row `i` holds the bits of `i`."""
    return np.arange(2**count)[:, None] >> np.arange(count) & 1
