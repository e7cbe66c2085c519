"""A lifetime schedule as sentences, tables and map layers."""

import math

import numpy as np
from jaxtyping import Int

from sensorjax.core.description import Figure
from sensorjax.core.features import Column
from sensorjax.core.text import number, plural, span
from sensorjax.description.schedule import ScheduleDescription
from sensorjax.geometry.field import Field
from sensorjax.lifetime.base import LifetimeProblem


class LifetimeDescription(ScheduleDescription[LifetimeProblem]):
    picture = "timeline"

    @property
    def given_field(self) -> Field:
        return self.problem.field

    @property
    def points(self) -> Field:
        return self.problem.points

    @property
    def objective_name(self) -> str:
        return "lifetime"

    @property
    def _q(self) -> Int[np.ndarray, "points modalities"]:
        return np.asarray(self.problem.given_q)

    @property
    def covers_all(self) -> bool:
        return self.problem.wants_all and self.is_valid

    @property
    def latest_end(self) -> float | None:
        return None if self.solution is None else float(self.solution.bound)

    def goal(self) -> str:
        each = self.field.target_set.words.each
        if self.problem.q_if_reachable is not None:
            each += " within reach"
        return f"Let the sensors take turns, so that {each} stays covered for longest."

    def rules(self) -> list[str]:
        problem = self.problem
        rules = [*super().rules(), f"A battery lasts for a time of {span(problem.battery)}."]
        if problem.disjoint:
            rules.append("No sensor wakes twice.")
        if problem.share is not None:
            rules.append(f"A target must be covered for {span(100 * problem.share)}% of the time.")
        return rules

    def _achievement(self) -> str:
        if math.isinf(self.objective):
            return "Nothing has to be seen, so the lifetime has no end"
        sensors = plural(self.field.n_sites, "sensor")
        return f"Taking turns gives {sensors} a lifetime of {number(self.objective)}"

    def _result(self) -> Figure:
        return Figure("Lifetime", number(self.objective), "in the batteries' unit of time")

    def _sensor_columns(self) -> dict[str, Column]:
        return {"battery": np.asarray(self.problem.battery, float)}
