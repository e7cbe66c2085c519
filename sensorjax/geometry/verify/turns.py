"""What sensors leave unseen when they take turns, in a cycle of slots."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse

from sensorjax.core.arrays import Csr
from sensorjax.geometry.verify.pairs import sightings

if TYPE_CHECKING:  # a field's targets call these checks
    from sensorjax.geometry.field import Field

Active = Bool[np.ndarray, "slots sites"]
Awake = Bool[np.ndarray, " sites"]


class Breaches(NamedTuple):
    """What a cycle of slots leaves unseen."""

    by_slot: Float[np.ndarray, " slots"]
    """The weight that each slot leaves unseen, as a mean over the modalities."""
    longest: float
    """The most slots in a row that miss the same target. It is NaN if it was not worked out."""


def breaches_of_points(field: Field, active: Active) -> Breaches:
    """Follow each target through the slots."""
    weights = np.asarray(field.weights, np.float64) / len(field.modalities)
    awake = sparse.csr_array(active).astype(np.int64)
    sites = np.arange(field.n_sites)
    kinds = range(len(field.sensors))
    by_slot = np.zeros(len(active))
    longest = 0.0
    for modality in range(len(field.modalities)):
        sees: Csr = sum(sightings(field, sites, kind, modality) for kind in kinds)
        seen = (awake @ sees.T).astype(bool).toarray()
        by_slot += [weights[~row].sum() for row in seen]
        longest = max(longest, _longest_wait(seen[:, weights > 0]))
    return Breaches(by_slot, longest)


def _longest_wait(seen: Bool[np.ndarray, "slots targets"]) -> float:
    if not seen.any(0).all():
        return math.inf
    longest = 0.0
    waiting = np.zeros(seen.shape[1], int)
    for row in (*seen, *seen):  # a wait may run over the end of the cycle
        waiting = np.where(row, 0, waiting + 1)
        longest = max(longest, float(waiting.max(initial=0)))
    return longest


def breaches_of_shapes(field: Field, active: Active, claimed_longest: float | None) -> Breaches:
    """Sweep the shapes for each slot. The longest breach takes many more sweeps."""
    shapes = field.target_set
    whole = shapes.total_weight()
    each_modality = np.eye(len(field.modalities), dtype=int)

    def counts_of(awake: Awake) -> Int[np.ndarray, "sites types"]:
        return awake[:, None] * np.ones((1, len(field.sensors)), int)

    def unseen_weight(awake: Awake) -> float:
        seen = np.mean([shapes.covered_weight(counts_of(awake), q) for q in each_modality])
        unseen = float(whole - seen)
        return unseen if unseen > shapes.rounding else 0.0

    def leaves_any_hole(awake: Awake) -> bool:
        return shapes.uncovered_point(counts_of(awake)) is not None

    by_slot = np.array([unseen_weight(awake) for awake in active])
    if claimed_longest is None:
        return Breaches(by_slot, math.nan)

    # A hole whose weight is within the shapes' rounding may be counted or not.
    longest = _longest_run(active, lambda awake: unseen_weight(awake) > 0)
    if claimed_longest > longest and claimed_longest <= _longest_run(active, leaves_any_hole):
        longest = claimed_longest
    return Breaches(by_slot, longest)


def _longest_run(active: Active, leaves_hole: Callable[[Awake], bool]) -> float:
    """The most slots in a row, round the cycle, whose sensors together leave a hole."""
    if leaves_hole(active.sum(0) > 0):
        return math.inf
    longest = 0
    for start in range(len(active)):
        from_start = np.roll(active, -start, 0)
        while leaves_hole(from_start[: longest + 1].sum(0) > 0):
            longest += 1
    return float(longest)
