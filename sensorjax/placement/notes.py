"""The facts that a `Placement` keeps about its problem, so that it can explain itself."""

import enum
from types import ModuleType
from typing import Any, Literal

import equinox as eqx
import numpy as np
from jaxtyping import Float, Int

from sensorjax.core.arrays import AnyArray
from sensorjax.core.caveats import Caveats
from sensorjax.core.text import NAMED
from sensorjax.core.vocabulary import Vocabulary
from sensorjax.geometry.targets.words import TargetWords
from sensorjax.placement.rules.base import Obstacle
from sensorjax.placement.rules.problem import ProblemWithRules

Goal = Literal["cost", "coverage", "product", "radius", "distance", "impact"]


class Cause(enum.IntEnum):
    """Why some targets cannot be, or were not, covered."""

    NOTHING = 0
    RANGE = 1
    FORBIDDEN = 2
    RULES = 3
    TIME = 4
    SERVICE = 5
    LINKS = 6
    APART = 7
    """The existing sensors and base stations cannot be joined."""


class Shortfall(eqx.Module):
    """The targets that stand in the way of a plan, and why."""

    cause: Int[AnyArray, ""]
    count: Int[AnyArray, ""]
    targets: Int[AnyArray, " named"]
    """The first few of them, padded with -1."""
    radii: Float[AnyArray, " named"]
    """The radius that would reach each, or infinity if none is known to. On lines and areas, the
    radius that would reach all of them."""
    places: Float[AnyArray, "named 2"] | None = None
    """On lines and areas, where each lies."""

    @staticmethod
    def of(cause: Cause, targets: Int[np.ndarray, " some"] | None = None) -> "Shortfall":
        """The concrete shortfall of these targets, or of none. No radius is known to reach them."""
        if targets is None:
            targets = np.zeros(0, int)
        count = np.asarray(len(targets), np.int32)
        return Shortfall(
            np.asarray(cause, np.int32), count, first_few(targets), np.full(NAMED, np.inf)
        )


def first_few(targets: Int[np.ndarray, " some"]) -> Int[np.ndarray, " named"]:
    """As many of the targets as a message names, padded with -1."""
    few = np.full(NAMED, -1, np.int32)
    few[: len(targets)] = targets[:NAMED]
    return few


class PlacementNotes(eqx.Module):
    """The few facts about the problem that `explain()` needs."""

    shortfall: Shortfall
    caveats: Caveats
    total_weight: Float[AnyArray, ""]
    existing: Int[AnyArray, ""]
    """How many sensors were already there."""
    azimuths: Float[AnyArray, "sites types"] | None
    """Where each sensor points, if any has a field of view."""
    goal: Goal = eqx.field(static=True)
    words: TargetWords = eqx.field(static=True)
    unit: str = eqx.field(static=True)
    """The unit of ranges."""
    length_unit: str = eqx.field(static=True)
    type_names: tuple[str | None, ...] = eqx.field(static=True)
    type_of: tuple[int, ...] = eqx.field(static=True)
    obstacles: tuple[Obstacle, ...] = eqx.field(static=True)
    weighted: bool = eqx.field(static=True, default=False)
    """Whether the targets have weights of their own, which play a part."""
    weight: Float[AnyArray, ""] | None = None
    """What is covered or served, if the objective does not say. Without a valid plan, the most that
    the shortfall's cause allows."""
    share: Float[AnyArray, ""] | None = None
    """The share of the weight that was asked for."""
    reaches_all: bool = eqx.field(static=True, default=False)
    passed_over: Int[AnyArray, ""] | None = None
    """With `reaches_all`, how many targets no sensor sees, though an allowed one would."""
    served: bool = eqx.field(static=True, default=False)
    """Whether the sites have a limit on what they serve."""
    has_base: bool = eqx.field(static=True, default=False)
    """Whether the network includes a base station."""

    def targets_in_the_way(self, vocabulary: Vocabulary) -> str:
        """Name the shortfall's targets."""
        shortfall = self.shortfall
        count = int(shortfall.count)
        return self.words.named(shortfall.targets, shortfall.places, count, vocabulary)

    @property
    def rules_in_the_way(self) -> str:
        """Name the rules that may stand in the way of a plan."""
        return " and ".join(rule for rule, _ in self.obstacles) or "the rules"

    def fixes(self, vocabulary: Vocabulary) -> list[str]:
        """How to loosen each of those rules."""
        return [vocabulary.fix(fix) for _, fix in self.obstacles]

    @staticmethod
    def of(
        problem: ProblemWithRules,
        goal: Goal,
        shortfall: Shortfall,
        total_weight: Float[AnyArray, ""],
        xp: ModuleType = np,
        **optional: Any,
    ) -> "PlacementNotes":
        """The notes on a problem's field and rules, and any of the `optional` fields above."""
        field = problem.field
        existing = 0 if problem.existing is None else problem.existing.sum()
        has_wedges = any(sensor.fov is not None for sensor in field.sensors)
        return PlacementNotes(
            shortfall=shortfall,
            caveats=problem._caveats(),
            total_weight=xp.asarray(total_weight, float),
            existing=xp.asarray(existing, np.int32),
            azimuths=field.azimuths if has_wedges else None,
            goal=goal,
            words=field.target_set.words,
            unit=field.range_unit,
            length_unit=field.space.unit,
            type_names=tuple(sensor.name for sensor in field.sensors),
            type_of=tuple(field.type_of.tolist()),
            obstacles=problem.rules.obstacles,
            has_base=problem.base is not None,
            **optional,
        )
