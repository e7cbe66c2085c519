"""From the arguments of a picture to the description that it draws."""

import functools
from typing import Any

import jax
import numpy as np
from jaxtyping import Bool, Int

from sensorjax.core.arrays import is_traced
from sensorjax.core.description import Figure
from sensorjax.core.features import Features, SensorList
from sensorjax.core.problem import Choice, ChoiceSolution, Problem
from sensorjax.core.solution import Schedule, Solution
from sensorjax.core.text import number
from sensorjax.description.field import FieldDescription
from sensorjax.description.schedule import ScheduleDescription
from sensorjax.geometry.coverage.places import points_at
from sensorjax.geometry.deployment import Deployment
from sensorjax.geometry.field import Field
from sensorjax.placement.verify import plan_counts

Subject = Problem | Field
"""What a picture is of."""


def describe(subject: object, answer: Choice) -> FieldDescription[Any]:
    """The family's description or, for a field or a user's own problem, a plain one."""
    subject, answer = _checked(subject, answer)
    if isinstance(subject, Field):
        if isinstance(answer, Schedule):
            return _PlainSchedule(subject, answer)
        return _PlainPlan(subject, answer)

    description = subject.described_by(subject, answer)
    if isinstance(description, FieldDescription):
        return description
    if description.why_no_picture is not None:
        raise ValueError(description.why_no_picture)
    if not isinstance(getattr(subject, "field", None), Field):
        raise ValueError(
            f"A {type(subject).__name__} has no field to draw: give it one, as its attribute "
            "field, or give a field in its place, as in plot(field, plan)."
        )
    return _PlainPlan(subject, answer)


def describe_schedule(subject: object, answer: Choice) -> ScheduleDescription[Any]:
    """The same, for an answer that is read as a schedule, whatever the problem."""
    description = describe(subject, answer)
    if isinstance(description, ScheduleDescription):
        return description
    return _PlainSchedule(description.given_field, description.answer)


def _checked(subject: object, answer: Choice) -> tuple[Subject, Choice]:
    """The subject and its answer, in concrete arrays. A layout brings its own problem."""
    for given in (answer, subject):
        if isinstance(given, Solution) and hasattr(given, "positions"):
            subject = given.problem  # pyright: ignore[reportAttributeAccessIssue]
            answer = given
            break
    if not isinstance(subject, Subject):
        raise ValueError(
            f"problem is a {type(subject).__name__}: give the problem first and then its "
            "solution, as in plot(problem, plan)."
        )
    if is_traced(subject, answer):
        raise ValueError("Pictures need concrete numbers: draw outside jit and vmap.")
    if isinstance(answer, Solution) and np.ndim(answer.status):
        raise ValueError("This is a batch: draw one of it, as solutions[i], with its own problem.")
    return jax.device_get(subject), answer


def _choice_of(answer: Choice) -> Choice:
    """The solution of a user's own problem holds a bare choice."""
    return answer.choice if isinstance(answer, ChoiceSolution) else answer


class _PlainPlan(FieldDescription[Any]):
    """A plan for a field alone, or for a problem that has a `field`.

    Such a problem's `q`, `existing`, `forbidden` and `copies` are read as those of a `MinCost`.
    """

    @property
    def given_field(self) -> Field:
        return getattr(self.problem, "field", self.problem)

    @property
    def _shape(self) -> tuple[int, int]:
        return self.given_field.n_sites, len(self.given_field.sensors)

    def _counts_in(self, attribute: str) -> Int[np.ndarray, "sites types"]:
        value = getattr(self.problem, attribute, None)
        return np.zeros(self._shape, int) if value is None else np.asarray(value, int)

    def _deploy(self) -> Deployment:
        field = self.given_field
        q = getattr(self.problem, "q", None)
        if q is not None:
            q = np.atleast_2d(q)
        if self.answered:
            choice = _choice_of(self.answer)
            counts = plan_counts(getattr(choice, "counts", choice), self._shape)
            return Deployment.of(field, counts, q)

        held = self._counts_in("existing")
        allowed = np.where(self._counts_in("forbidden"), 0, getattr(self.problem, "copies", 1))
        return Deployment.of(field, held, q, possible=np.maximum(held, allowed))

    @property
    def existing(self) -> Int[np.ndarray, "sites types"]:
        return np.minimum(self._counts_in("existing"), self.deployment.counts)

    @property
    def forbidden_sites(self) -> Bool[np.ndarray, " sites"]:
        return np.asarray(self._counts_in("forbidden").all(1))

    def _sensors(self) -> Features:
        sensors = SensorList.of(self.deployment.counts, existing=None)
        points = points_at(self.site_places, sensors.site)
        return Features(self._type_columns(sensors), points, "Point", sensors.site, "sites")


class _PlainSchedule(ScheduleDescription[Any]):
    """A timetable for a field alone, which stands in the place of the problem."""

    @property
    def given_field(self) -> Field:
        return self.problem

    @functools.cached_property
    def points(self) -> Field:  # pyright: ignore[reportIncompatibleMethodOverride]
        return self.given_field.target_set.listed(weighted=True)

    @property
    def unused_site_label(self) -> str:
        return "Unused site"

    @property
    def objective_name(self) -> str:
        return "value"

    def _result(self) -> Figure:
        return Figure("Objective", number(self.objective))
