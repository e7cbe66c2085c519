"""A plan for `MinRadius` or `MinImpact` as sentences, tables and map layers."""

import math
from typing import cast

import numpy as np
from jaxtyping import Int
from scipy import sparse

from sensorjax.core.description import Figure, Listing
from sensorjax.core.features import Features
from sensorjax.core.solution import Verdict
from sensorjax.core.text import number, span, with_unit
from sensorjax.description.marks import ServiceLines
from sensorjax.facility.impact.base import ImpactProblem
from sensorjax.facility.problem import FacilityProblem
from sensorjax.facility.solution import objective_text, radius_text
from sensorjax.geometry.field import Field
from sensorjax.geometry.targets.distances import at_radius, given_distances
from sensorjax.placement.description.plan import Placing, PlanDescription
from sensorjax.placement.solution import Placement


class _FacilityDescription(PlanDescription[Placing]):
    def service(self) -> sparse.coo_array | None:
        """Each target goes to its nearest sensor."""
        if self.coverage.covered is None or not self.answered:
            return None
        nearest = self.assignment.sensor
        targets = np.flatnonzero(nearest >= 0)
        weights = np.asarray(self.field.weights, float)[targets]
        shape = (self.field.n_targets, self.field.n_sites)
        return sparse.coo_array((weights, (targets, nearest[targets])), shape)

    def service_lines(self) -> ServiceLines | None:
        if (service := self.service()) is None:
            return None
        target, site = service.coords
        return ServiceLines("To its nearest sensor", target, site)

    @property
    def suits_radio_tree(self) -> bool:
        return False

    def _result_sentences(self) -> list[str]:
        if not math.isfinite(self.objective):
            return []
        plan = self.problem.family.evaluate(
            self.problem, self.deployment.counts, Verdict(self.objective)
        )
        return [objective_text(cast("Placement", plan), self.vocabulary)]

    def _result_facts(self) -> dict[str, object]:
        return {"uncovered": self._uncovered_ids()}


class RadiusDescription(_FacilityDescription[FacilityProblem]):
    def _seen_field(self) -> Field:
        # A solution is not taken at its word here, since it may be that of another problem.
        verdict = self._given_verdict
        if verdict is None:
            verdict = self.problem.check(self.answer)
        return at_radius(self.problem.field, verdict.objective)

    @property
    def covers_all(self) -> bool:
        return self.is_valid

    @property
    def _radius(self) -> str:
        return radius_text(self.objective, self.range_unit)

    def goal(self) -> str:
        each = self.field.target_set.words.each
        return f"Cover {each} with the shortest possible range{self._on_a_budget}."

    def _achievement(self) -> str:
        return f"{super()._achievement()} within {self._radius}"

    def _result(self) -> Figure:
        if not math.isfinite(self.objective):
            return super()._result()
        return Figure("Radius", self._radius, "the furthest that a sensor must see")

    def service_lines(self) -> ServiceLines | None:
        """The longest is the radius, if each target needs just its nearest sensor."""
        lines = super().service_lines()
        if lines is None or not len(lines.target) or np.any(self.problem.q != 1):
            return lines
        return lines._replace(longest=int(self.assignment.distance[lines.target].argmax()))


class ImpactDescription(_FacilityDescription[ImpactProblem]):
    @property
    def _q(self) -> Int[np.ndarray, "targets modalities"]:
        """A target may go undetected, and is then still shown as not covered."""
        return self.problem.q.clip(min=1)

    @property
    def _mean(self) -> str:
        return with_unit(number(self.objective), self.range_unit)

    @property
    def _label(self) -> str:
        """A table with no unit may hold anything, such as damage."""
        if self.range_unit or given_distances(self.field) is None:
            return "Mean distance"
        return "Mean impact"

    def goal(self) -> str:
        aim = "Bring the targets as near to a sensor as possible, on average"
        return f"{aim}{self._on_a_budget}."

    def rules(self) -> list[str]:
        rules = super().rules()
        if self.problem.undetected is not None:
            value = span(self.problem.undetected, self.range_unit)
            rules.append(f"A target that no sensor reaches counts as {value}.")
        return rules

    def _achievement(self) -> str:
        return f"With {self._sensors_text}, the {self._label.lower()} is {self._mean}"

    def _result(self) -> Figure:
        if not math.isfinite(self.objective):
            return super()._result()
        target_set = self.field.target_set
        remark = "over all targets"
        if target_set.is_weighted:
            remark = f"weighted by {self.context.weight_name}"
        elif not target_set.words.is_counted:
            remark = f"over {target_set.words.name}"
        return Figure(self._label, self._mean, remark)

    def _sensors_table(self, sensors: Features) -> Listing:
        labels = {"sensor": "Status", "loss": "Rise in the mean if it fails"}
        return Listing("Sensors", sensors, self._about_load(), labels, is_located=True)
