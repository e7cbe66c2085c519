"""A small random problem for each traced kernel, which `doctor`, tests and benchmarks all run."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import PRNGKeyArray

import sensorjax as sj


class Example(NamedTuple):
    """A random problem and its method. Called with a key, it draws an instance and solves it."""

    problem: Callable[[PRNGKeyArray], sj.Problem]
    method: sj.Method
    alike: bool = True
    """Whether all devices should find the same objective. A search takes other steps on each."""

    def __call__(self, key: PRNGKeyArray) -> sj.Solution:
        return sj.solve(self.problem(key), self.method, key=jax.random.fold_in(key, 9))


def _separated(key: PRNGKeyArray) -> sj.Problem:
    return sj.MaxCoverage(sj.Field.random(key, sites=50, targets=150, radius=30.0), separation=35)


def _priced(key: PRNGKeyArray) -> sj.Problem:
    sites = 50
    targets = 150
    draws = jax.random.randint(jax.random.fold_in(key, 2), (sites + targets,), 1, 9, jnp.int32)
    field = sj.Field.random(
        key, sites=sites, targets=targets, radius=30.0, cost=draws[:sites], weights=draws[sites:]
    )
    return sj.MaxCoverage(field, budget=12, q=2)


def _typed(key: PRNGKeyArray) -> sj.Problem:
    sensors = [sj.Sensor(radius=25), sj.Sensor(radius=45, cost=3)]
    return sj.MinCost(sj.Field.random(key, sites=24, targets=60, sensors=sensors))


def _cameras(key: PRNGKeyArray) -> sj.Problem:
    walls = 100 * jax.random.uniform(jax.random.fold_in(key, 2), (3, 2, 2), jnp.float32)
    sensors = [sj.Sensor(radius=45, fov=120, azimuths=4)]
    field = sj.Field.random(key, sites=16, targets=60, sensors=sensors, walls=walls)
    return sj.MaxCoverage(field, budget=6)


def _lifetime(key: PRNGKeyArray) -> sj.Problem:
    return sj.MaxLifetime(sj.Field.random(key, sites=24, targets=8, radius=50.0))


def _breach(key: PRNGKeyArray) -> sj.Problem:
    return sj.MinBreach.random(key, sites=24, targets=24, breach_factor=4, bandwidth=4)


def examples() -> dict[str, Example]:
    """The examples, by the names that `doctor` takes."""
    return {
        "greedy": Example(_separated, sj.Greedy()),
        "greedy-ratio": Example(_separated, sj.Greedy(merit="ratio")),
        "greedy-budget": Example(_priced, sj.Greedy()),
        "greedy-types": Example(_typed, sj.Greedy()),
        "greedy-cameras": Example(_cameras, sj.Greedy()),
        "search": Example(_priced, sj.Search(steps=100), alike=False),
        "gradient": Example(_separated, sj.Gradient(steps=50, chains=2), alike=False),
        "exact": Example(_separated, sj.Exact()),
        "critical-target": Example(_lifetime, sj.CriticalTarget(0.25)),
        "most-constrained": Example(_lifetime, sj.MostConstrained()),
        "lifetime-search": Example(_lifetime, sj.Search(steps=2, chains=1), alike=False),
        "elimination": Example(_breach, sj.Elimination()),
        "breach-search": Example(_breach, sj.Search(steps=50, chains=2), alike=False),
        "breach-gradient": Example(_breach, sj.Gradient(steps=50, chains=2), alike=False),
    }
