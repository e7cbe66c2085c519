"""All that a report is about: the problem, its answer, and the user's own files."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from jaxtyping import Bool, Float
from shapely.geometry.base import BaseGeometry

from sensorjax.breach.problem import MinBreach
from sensorjax.core.problem import Choice
from sensorjax.core.solution import Solution, Status
from sensorjax.facility.radius.problem import MinRadius
from sensorjax.geometry.field import Field
from sensorjax.geometry.outlines import Outlines, seen_outlines
from sensorjax.io import Points, Region
from sensorjax.io.layers.layer import Records
from sensorjax.lifetime.problem import MaxLifetime
from sensorjax.placement.assignment import Assignment, assign
from sensorjax.placement.curve import CoverageCurve
from sensorjax.placement.problem import MinCost
from sensorjax.plot._subject import Deployment, seen_in_slots, slots_of
from sensorjax.report.gaps import RegionCover
from sensorjax.report.system import System

Places = Float[np.ndarray, "points dimensions"]

_CELLS_AT_ONCE = 2**24


@dataclasses.dataclass(frozen=True)
class Case:
    deployment: Deployment
    answer: Solution | Choice
    """A bare choice, such as a plan that `verify` read, has no bound."""
    objective: float
    summary: Sequence[str]
    """What was found, as the command line says it."""
    faults: Sequence[str] = ()
    sites: Points | None = None
    targets: Points | Region | None = None
    system: System = dataclasses.field(default_factory=System)
    unit: str = ""
    """Of lengths between the coordinates, if it is known."""
    range_unit: str = ""
    """Of ranges and of distances to targets, which may be times."""
    weight_name: str = "the weight"
    curve: CoverageCurve | None = None
    """If there is one, the `answer` is its last plan."""

    @property
    def field(self) -> Field:
        return self.deployment.field

    @property
    def problem(self) -> Any:
        return self.deployment.problem

    @property
    def scheduled(self) -> bool:
        return isinstance(self.problem, MaxLifetime | MinBreach)

    @property
    def status(self) -> Status:
        if self.faults:
            return Status.INVALID
        answer = self.answer
        return Status(int(answer.status)) if isinstance(answer, Solution) else Status.FEASIBLE

    @property
    def answered(self) -> bool:
        """Whether there is a plan or a timetable to show, valid or not."""
        return self.status not in (Status.INFEASIBLE, Status.UNKNOWN)

    @property
    def covers_all(self) -> bool:
        """Whether the answer has been checked to cover everything, at all times."""
        full = isinstance(self.problem, MinCost | MaxLifetime) and self.problem.share is None
        full = full or isinstance(self.problem, MinRadius)
        return full and self.status <= Status.FEASIBLE

    @functools.cached_property
    def site_records(self) -> Records:
        return _records(self.sites, self.field.n_sites)

    @functools.cached_property
    def target_records(self) -> Records:
        """Of point targets. Over terrain, a region has become cells, which are numbered."""
        return _records(self.targets, self.field.n_targets)

    @property
    def site_places(self) -> Places | None:
        return _places(self.field.sites, self.sites)

    @property
    def target_places(self) -> Places | None:
        return _places(self.field.targets, self.targets)

    @functools.cached_property
    def assignment(self) -> Assignment:
        """Of a placement."""
        return assign(self.problem, self.deployment.counts)

    @functools.cached_property
    def covered(self) -> Bool[np.ndarray, " targets"]:
        """With all sensors awake. Without an answer: whether any choice of sites could do it."""
        return ~self.deployment.under_covered()

    @functools.cached_property
    def total_weight(self) -> float:
        deployment = self.deployment
        if self.field.target_set.is_listed:
            return float(np.sum(self.field.weights))
        return self.field.target_set.covered_weight(0 * deployment.counts, 0 * deployment.q)

    @functools.cached_property
    def share(self) -> float:
        """Of the weight, that is `covered`."""
        field = self.field
        deployment = self.deployment
        if self.covers_all or not self.total_weight:
            return 1.0
        if field.target_set.is_listed:
            missed = float(np.asarray(field.weights)[~self.covered].sum())
        else:
            missed = self.total_weight - field.target_set.covered_weight(
                deployment.seeing, deployment.q
            )
            missed *= missed > field.target_set.rounding
        return max(1 - missed / self.total_weight, 0.0)

    @functools.cached_property
    def outlines(self) -> Outlines:
        """What each placed sensor sees. Sensors that have no range have none."""
        return seen_outlines(self.field, self.deployment.counts * self.field.has_range)

    @functools.cached_property
    def region_cover(self) -> RegionCover:
        deployment = self.deployment
        placed = deployment.possible is None
        outlines = self.outlines if placed else seen_outlines(self.field, deployment.seeing)
        return RegionCover(self.field, outlines, deployment.q[0])

    @functools.cached_property
    def seen_area(self) -> BaseGeometry:
        """As `covered`, for a region. It is in the region's plane."""
        return self.region_cover.seen(self.deployment.seeing)

    @functools.cached_property
    def slots(self) -> tuple[Bool[np.ndarray, "slots sites"], Float[np.ndarray, " slots"]]:
        """Of a timetable: who is awake in each slot, and for how long."""
        return slots_of(self.field, self.answer)

    def unseen_by_slot(
        self,
    ) -> Iterator[tuple[slice, Bool[np.ndarray, "targets modalities slots"]]]:
        """Some slots at a time. For a region, the targets are its faces."""
        points = self.problem.points
        active = self.slots[0]
        shape = points.n_targets, len(points.modalities)
        q = np.broadcast_to(getattr(self.problem, "q", 1), shape).ravel()
        step = _CELLS_AT_ONCE // max(len(q), 1) + 1
        for some in (slice(first, first + step) for first in range(0, len(active), step)):
            unseen = (seen_in_slots(points, active[some], q).toarray() == 0) & (q > 0)[:, None]
            yield some, unseen.reshape(*shape, unseen.shape[1])


def _records(file: Points | Region | None, count: int) -> Records:
    return Records.of_points(file) if isinstance(file, Points) else Records.numbered(count)


def _places(own: object, file: Points | Region | None) -> Places | None:
    """A field from distances has no coordinates, but the files may have them."""
    if own is not None:
        return np.asarray(own, float)
    return file.coordinates if isinstance(file, Points) and file.coordinates.shape[1] else None
