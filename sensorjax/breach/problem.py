"""The minimum breach problem of Cheng, Ruan and Wu."""

from typing import Any, Self

import jax
import jax.numpy as jnp
from jaxtyping import PRNGKeyArray

from sensorjax.breach.base import BreachProblem
from sensorjax.breach.family import BREACH
from sensorjax.breach.solution import SHORT_SLOTS
from sensorjax.breach.verify import check_schedule
from sensorjax.core import checks
from sensorjax.core.arrays import Numbers, is_traced
from sensorjax.core.description import Description
from sensorjax.core.problem import Choice
from sensorjax.core.solution import Verdict
from sensorjax.core.vocabulary import Message
from sensorjax.geometry.field import Field, ranged_field

GOALS = ("total", "worst", "longest")


class MinBreach(BreachProblem):
    """Share the sensors among slots of at most `bandwidth`, so that least goes unseen.

    Each site holds a sensor, and each sensor is in exactly one of ⌈sites / bandwidth⌉ slots of
    duration 1. A site carries every type of sensor that the field has, and a target's modalities
    share its weight equally.

    Args:
        field: Who can see what, and each target's weight. A region's weight is its area.
        bandwidth: The most sensors that are awake in one slot.
        goal: What is minimised. `"total"` is the unseen weight, summed over the slots. `"worst"` is
            the unseen weight in the worst slot. `"longest"` is the most slots in a row that miss
            any one target, as the schedule repeats. It leaves out only the targets of weight 0, so
            one that no sensor sees makes it infeasible.
        full_slots: Whether to have ⌊sites / bandwidth⌋ slots of exactly `bandwidth` sensors. The
            sensors left over then sleep.

    Example:
        >>> field = sj.Field.from_matrix([[1, 1, 0, 0], [0, 0, 1, 0]])
        >>> float(sj.solve(sj.MinBreach(field, bandwidth=2)).objective)
        1.0
    """

    family = BREACH

    def __init__(
        self, field: Field, *, bandwidth: int, goal: str = "total", full_slots: bool = False
    ) -> None:
        field = ranged_field(field, installed=True)
        self.bandwidth = checks.count("bandwidth", bandwidth, least=1)
        self.goal = checks.one_of("goal", goal, GOALS)
        if is_traced(full_slots) or full_slots not in (True, False):
            raise checks.argument_error("full_slots", f"is {full_slots!r:.40}: give True or False.")
        self.full_slots = bool(full_slots)
        if full_slots and 0 < field.n_sites < self.bandwidth:
            raise ValueError(_too_wide(self.bandwidth, field.n_sites))
        points = field.target_set.listed(weighted=True)
        self.field = field
        self.faces = None if points is field else points

    @classmethod
    def random(
        cls,
        key: PRNGKeyArray,
        *,
        sites: int,
        targets: int,
        breach_factor: Numbers,
        weights: Numbers = 1,
        **options: Any,
    ) -> Self:
        """Cheng, Ruan and Wu's random bipartite instance. It can be drawn under `vmap`.

        Args:
            key: A JAX random key.
            sites, targets: How many of each. Asking for more sites keeps the first ones.
            breach_factor: A sensor sees a target with a probability of 1 over this. It may be
                traced.
            weights: A scalar or one per target.
            **options: `bandwidth`, `goal` and `full_slots`.

        Returns:
            The problem.
        """
        shape = checks.count("sites", sites), checks.count("targets", targets)
        factor = checks.amounts("breach_factor", breach_factor, infinite=True)
        if not is_traced(factor):
            checks.refuse("breach_factor", factor, factor < 1, "give 1 or more")
        # Float32 draws are the same whether or not x64 is on.
        draws = jax.random.uniform(key, shape, jnp.float32).T
        covers = draws * factor.astype(jnp.float32) < 1
        return cls(Field.from_matrix(covers, weights=weights), **options)

    @property
    def described_by(self) -> type[Description]:
        from sensorjax.breach.description import BreachDescription

        return BreachDescription

    def check(self, choice: Choice) -> Verdict:
        return check_schedule(self, choice)


def _too_wide(bandwidth: int, sites: int) -> Message:
    return Message(
        lambda words: (
            f"{words.argument('bandwidth')} is {bandwidth}, so {sites} sites cannot fill "
            f"a slot: lower it, or {words.fix(SHORT_SLOTS)}."
        )
    )
