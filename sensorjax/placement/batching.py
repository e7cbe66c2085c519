"""How `MinCost` and `MaxCoverage` may share a sweep's compiled kernels."""

import copy
from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
from jaxtyping import Bool

from sensorjax.core.arrays import AnyArray
from sensorjax.core.problem import Batching, Problem
from sensorjax.cover.branch_and_bound import is_small

_PADDED_ARGUMENTS = {"q", "budget", "separation", "capacity", "site_limit", "type_limit"}
"""Those whose meaning no padding changes. A share of the weight, for one, would count it."""


class _PlacementBatching(Batching):
    def suits_exact(self, problem: Any) -> bool:
        field = problem.field
        modalities = len(field.modalities)
        rows = field.target_set.count * modalities
        columns = field.covers.shape[1] * problem.copies
        return is_small(rows, columns, problem.maximise, modalities)

    def allows_padding(self, arguments: Mapping[str, object]) -> bool:
        return arguments.keys() <= _PADDED_ARGUMENTS


class FullCoverBatching(_PlacementBatching):
    """For a problem that must cover every target, and so must be told which are padding."""

    def without_padding(self, problem: Any, is_real: Bool[AnyArray, " targets"]) -> Problem:
        # Given as `q=`, a traced demand would hide that it is at most `most_q`, and so would lose
        # the fast kernel.
        problem = copy.copy(problem)
        object.__setattr__(problem, "q", jnp.where(is_real[:, None], problem.q, 0))
        object.__setattr__(problem, "unit_q", False)
        return problem


class PartialCoverBatching(_PlacementBatching):
    """For a problem that counts covered targets, which the padding never is unless `q` is 0."""

    def allows_padding(self, arguments: Mapping[str, object]) -> bool:
        q = arguments.get("q", 1)
        demands = q.values() if isinstance(q, Mapping) else [q]
        return super().allows_padding(arguments) and any(demands)
