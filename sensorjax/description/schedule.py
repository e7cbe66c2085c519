"""The description of a timetable."""

import abc
import functools
import operator
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse

from sensorjax.core.description import Figure, LayerBuilders, Listing, P
from sensorjax.core.features import Column, Features, starts_of, timetable_columns
from sensorjax.core.solution import Schedule, Solution
from sensorjax.core.text import number, plural
from sensorjax.description.field import FieldDescription
from sensorjax.description.marks import Snapshot
from sensorjax.geometry.coverage.places import points_at
from sensorjax.geometry.deployment import Deployment
from sensorjax.geometry.field import Field

_CELLS_AT_ONCE = 2**24
"""The most pairs of a row and a slot that are held in one dense array."""
_DECIMALS = 12
"""Shares are rounded to so many places, so that a sum that should be 0 or 1 is."""


class Slots(NamedTuple):
    """Which sensors are awake in each slot of a timetable, and for how long."""

    active: Bool[np.ndarray, "slots sites"]
    duration: Float[np.ndarray, " slots"]


def slots_of(field: Field, schedule: object) -> Slots:
    """Read a `Schedule`, a pair (active, duration), or `active` alone.

    Padding is left out, and an endless slot lasts 1.
    """
    if isinstance(schedule, Schedule):
        active = schedule.active
        duration = np.where(schedule.valid, schedule.duration, 0)
    elif schedule is None or isinstance(schedule, Solution):
        raise ValueError(f"This picture needs a Schedule, not a {type(schedule).__name__}.")
    elif isinstance(schedule, tuple | list) and len(schedule) == 2 and np.ndim(schedule[0]) == 2:
        active, duration = schedule
    else:
        active = np.asarray(schedule)
        duration = np.ones(active.shape[:1])

    active = np.asarray(active, bool)
    duration = np.asarray(duration, float)
    if duration.ndim != 1 or active.shape != (len(duration), field.n_sites):
        raise ValueError(
            f"The schedule has shape {active.shape}: give a row for each slot, and a column for "
            f"each of the problem's {field.n_sites} sites."
        )
    is_used = duration > 0
    duration = np.where(np.isinf(duration), 1, duration)
    return Slots(active[is_used], duration[is_used])


def all_awake(field: Field) -> Int[np.ndarray, "sites types"]:
    """In a timetable, each site carries one sensor of every type."""
    return np.ones((field.n_sites, len(field.sensors)), int)


class ScheduleDescription(FieldDescription[P]):
    """It adds the layer `timetable` and the table `slots`."""

    title = "Timetable"
    noun = "timetable"

    @property
    @abc.abstractmethod
    def points(self) -> Field:
        """The field as points. For lines and areas, each stands for a piece."""

    @property
    @abc.abstractmethod
    def objective_name(self) -> str:
        """What the objective is, such as "lifetime"."""

    @property
    def _q(self) -> Int[np.ndarray, "_ modalities"]:
        """How many awake sensors must see each of the `points`. It may have one row for all."""
        return np.ones((1, len(self.given_field.modalities)), int)

    def _deploy(self) -> Deployment:
        return Deployment.of(self.given_field, all_awake(self.given_field), self._q)

    @functools.cached_property
    def slots(self) -> Slots:
        return slots_of(self.field, self.answer)

    # What each slot sees.

    @property
    def demand(self) -> Int[np.ndarray, " rows"]:
        """How many sensors are needed, with an entry for each of the `points` in each modality."""
        shape = (self.points.n_targets, len(self.points.modalities))
        return np.broadcast_to(self._q, shape).ravel()

    def seen_in(self, active: Bool[np.ndarray, "slots sites"]) -> sparse.csr_array:
        """A row for each entry of `demand`, and a column for each slot: 1 where it is met."""
        covers = self.points.covers.to_scipy()
        types = len(self.points.sensors)
        # A sum of booleans is their union, so a site counts once, whichever of its types see.
        by_type = (covers[:, kind::types] for kind in range(types))
        by_site = functools.reduce(operator.add, by_type)

        depth = sparse.csr_array(by_site.astype(np.int32) @ sparse.csr_array(active.T))
        needed = self.demand.repeat(np.diff(depth.indptr))
        depth.data = (depth.data >= needed).astype(np.int32)
        return depth

    def _seen_by_slot(self) -> Iterator[tuple[slice, sparse.csr_array]]:
        """Some slots at a time, with what is `seen_in` them."""
        active = self.slots.active
        step = _CELLS_AT_ONCE // max(len(self.demand), 1) + 1
        for first in range(0, len(active), step):
            some = slice(first, first + step)
            yield some, self.seen_in(active[some])

    def unseen_by_slot(self) -> Iterator[tuple[slice, Bool[np.ndarray, "points modalities slots"]]]:
        """Some slots at a time, with what each leaves unseen of the `points`."""
        is_wanted = self.demand > 0
        for some, seen in self._seen_by_slot():
            unseen = (seen.toarray() == 0) & is_wanted[:, None]
            shape = (self.points.n_targets, len(self.points.modalities), unseen.shape[1])
            yield some, unseen.reshape(shape)

    @functools.cached_property
    def unseen_shares(self) -> Float[np.ndarray, " slots"]:
        """The share of the weight that each slot misses."""
        shares = np.zeros(len(self.slots.duration))
        if not self.covers_all:
            for some, seen in self._seen_by_slot():
                shares[some] = self.shares_missed(seen)
        return shares

    def shares_missed(self, seen: sparse.csr_array) -> Float[np.ndarray, " slots"]:
        """The same, from what is `seen_in` some slots. A target's modalities share its weight."""
        weights = np.asarray(self.points.weights, float).repeat(len(self.points.modalities))
        is_unseen = seen.toarray() == 0
        missed = (weights * (self.demand > 0)) @ is_unseen
        return (missed / (weights.sum() or 1)).round(_DECIMALS)

    # Sentences and figures.

    @property
    def _listed_slots(self) -> int:
        """How many slots there are. One that a file lists counts even if it lasts no time."""
        slots = self.answer if isinstance(self.answer, Slots) else self.slots
        return len(slots.duration)

    def findings(self) -> list[str]:
        slots = plural(self._listed_slots, "slot")
        finding = f"{slots}, with a {self.objective_name} of {number(self.objective)}."
        return [finding, *self.caveats()]

    def facts(self) -> dict[str, object]:
        return {"slots": self._listed_slots}

    @abc.abstractmethod
    def _result(self) -> Figure:
        """The figure that says how good the timetable is."""

    def _figures(self) -> list[Figure]:
        active = self.slots.active
        most_awake = plural(active.sum(1).max(initial=0), "sensor")
        sensors = plural(self.field.n_sites, "sensor")
        return [
            self._result(),
            Figure("Slots", f"{len(active):,}", f"each with up to {most_awake} awake"),
            Figure("Sensors used", f"{active.any(0).sum():,}", f"of {sensors}"),
        ]

    # What only pictures show.

    def snapshot(self, slot: int | None = None) -> Snapshot:
        if slot is None:
            found_nothing = self.solution is not None and not self.answered
            caption = self.caption() if found_nothing else ["All sensors awake."]
            return Snapshot(self.deployment, caption)

        active = self.slots.active
        if not isinstance(slot, int | np.integer) or not 0 <= slot < len(active):
            raise ValueError(f"slot is {slot!r}: there are {len(active)}, counted from 0.")
        caption = f"Slot {slot + 1} of {len(active)}: {plural(active[slot].sum(), 'sensor')}."
        return Snapshot(self.deployment.only(active[slot]), [caption])

    @property
    def unused_site_label(self) -> str:
        return "Asleep"

    @property
    def latest_end(self) -> float | None:
        """A time beyond which no timetable can last, if the solution proves one."""
        return None

    # Layers and tables.

    def _layer_builders(self) -> LayerBuilders:
        return {**super()._layer_builders(), "timetable": self._timetable}

    def _sensors(self) -> Features:
        field = self.field
        active, duration = self.slots
        columns = {"awake": duration @ active, "slots": active.sum(0), **self._sensor_columns()}
        if field.sensors[0].fov is not None:
            columns["azimuth"] = np.asarray(field.azimuths[:, 0], float)
        sites = np.arange(field.n_sites)
        return Features(columns, points_at(self.site_places, sites), "Point", sites, "sites")

    def _sensor_columns(self) -> dict[str, Column]:
        """What the family adds to the layer of sensors."""
        return {}

    def _target_columns(self) -> dict[str, Column]:
        """The share of the timetable for which each target is covered."""
        if self.covers_all:
            return {"time_covered": np.ones(self.field.n_targets)}
        duration = self.slots.duration
        time = np.zeros(self.field.n_targets)
        for some, unseen in self.unseen_by_slot():
            time += ~unseen.any(1) @ duration[some]
        return {"time_covered": (time / (duration.sum() or 1)).round(_DECIMALS)}

    def _timetable(self) -> Features | None:
        if not self.answered:
            return None
        return Features(timetable_columns(self.site_ids, *self.slots))

    def tables(self) -> dict[str, Listing]:
        if not self.answered:
            return super().tables()
        return {"slots": self._slots_table(), **super().tables()}

    def awake_ids(self) -> list[list[str]]:
        """For each slot, the ids of the sensors that are awake."""
        ids = self.site_ids
        return [[str(ids[i]) for i in np.flatnonzero(row).tolist()] for row in self.slots.active]

    def _slots_table(self) -> Listing:
        active, duration = self.slots
        columns = {
            "slot": np.arange(1, len(active) + 1),
            "start": starts_of(duration),
            "duration": duration,
            "unseen": self.unseen_shares,
            "awake": active.sum(1),
            "sensors": np.array([", ".join(ids) for ids in self.awake_ids()], object),
        }
        labels = {"awake": "Sensors awake", "sensors": "Which"}
        return Listing("Slots", Features(columns), labels=labels)
