"""Instances for the engine, and their optima by trying every plan."""

import numpy as np
from scipy import sparse

import sensorjax as sj
from sensorjax.core.deadline import Deadline
from sensorjax.core.incumbent import Result, Run
from sensorjax.cover.greedy import pruned
from sensorjax.cover.instance import CoverInstance
from sensorjax.cover.lists import Lists
from sensorjax.cover.rules import Conflicts, Limits
from sensorjax.placement.instances import listed as instances
from sensorjax.placement.model import build_model


def instance_of(problem):
    return instances.instance_of(build_model(problem))


def weighted_cover(seed, rows=60, columns=120):
    rng = np.random.default_rng(seed)
    covers, cost = rng.random((rows, columns)) < 0.1, rng.integers(5, 20, columns)
    return sj.Field.from_matrix(covers, cost=cost, weights=rng.integers(1, 9, rows))


def disc_field(seed, count, degree, **options):
    """Each point is a site and a target, and sees about `degree` others."""
    points = np.random.default_rng(seed).uniform(0, (count * np.pi / degree) ** 0.5, (count, 2))
    return sj.Field(sites=points, targets=points, radius=1, **options)


class Small:
    """A random instance of up to 13 columns under any mix of rules, and every plan's score."""

    def __init__(self, seed, partial):
        rng = np.random.default_rng([seed, partial])

        def maybe(chance=0.4):
            return rng.random() < chance

        columns, targets, modalities = rng.integers(1, 14), rng.integers(1, 34), 1 + maybe(0.2)
        covers = rng.random((targets * modalities, columns)) < rng.uniform(0.2, 0.7)
        covers[np.arange(len(covers)), rng.integers(columns, size=len(covers))] = True
        demand = rng.integers(0, 4, len(covers)) if maybe() else np.ones(len(covers), int)
        demand = demand if partial else np.minimum(demand, covers.sum(1))
        cost, weight = (
            rng.choice([np.ones(n), rng.integers(0, 6, n) * 1.0, rng.uniform(0.1, 3, n)])
            * rng.choice([1e-9, 1, 1, 1e9])
            for n in (columns, targets)
        )
        weight = weight if partial else np.ones(targets)
        budget = float(cost[rng.random(columns) < 0.4].sum()) if partial and maybe(0.7) else np.inf
        cost = np.minimum(cost, budget)
        plans = np.arange(2**columns)[:, None] >> np.arange(columns) & 1
        valid, rules = plans @ cost <= budget * (1 + 1e-10), []
        if maybe():
            pairs = np.triu(rng.random((columns, columns)) < 0.15, 1)
            rules.append(Conflicts(sparse.csr_array((pairs | pairs.T).astype(np.int32))))
            valid &= ((plans @ pairs) * plans).sum(1) == 0
        if maybe():
            groups, room = rng.random((3, columns)) < 0.4, rng.integers(1, 5, 3).astype(np.int32)
            rules.append(Limits(sparse.csr_array(groups.astype(np.int32)), room))
            valid &= (plans @ groups.T <= room).all(1)
        covered = (plans @ covers.T >= demand).reshape(-1, targets, modalities).all(2)
        self.valid = valid if partial else valid & covered.all(1)
        self.weights, self.costs, self.partial = covered @ weight, plans @ cost, partial
        by_row, demand = Lists.of(sparse.csr_array(covers)), demand.astype(np.int32)
        given = (np.arange(columns), tuple(rules), budget, partial, modalities)
        self.instance = CoverInstance(by_row, demand, weight, cost, *given)
        self.best = None
        """The most weight, and the least cost for it."""
        if self.valid.any():
            most = self.weights[self.valid].max()
            self.best = most, self.costs[self.valid & (self.weights >= most * (1 - 1e-12))].min()

    def value(self, chosen):
        """As `best`, or `None` for an invalid plan."""
        index = None if chosen is None else int(chosen @ 2 ** np.arange(len(chosen)))
        valid = index is not None and self.valid[index]
        return (self.weights[index], self.costs[index]) if valid else None

    def is_optimal(self, chosen):
        if (value := self.value(chosen)) is None or self.best is None:
            return value is self.best
        return np.allclose(value, self.best, rtol=1e-9, atol=0)

    def bound_holds(self, bound):
        if self.best is None or bound is None:
            return True
        if self.partial:
            return bound >= self.best[0] * (1 - 1e-9)
        return bound <= self.best[1] * (1 + 1e-9)


def run_of(instance, seed=0, seconds=None):
    return Run(instance, Deadline(seconds), np.array([seed, 0], np.uint32))


def solved(solver, instance, seed=0, **options):
    """The result of one of the engine's methods, pruned as a placement is."""
    solver(instance, run := run_of(instance, seed), **options)
    return Result(run.attempt if run.best is None else pruned(instance, run.best), run.bound)
