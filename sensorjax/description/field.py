"""The description of an answer to a problem on a field."""

import abc
import dataclasses
import functools
from typing import ClassVar, Literal

import numpy as np
import shapely
from jaxtyping import Bool, Int

from sensorjax.core.description import Description, Figure, LayerBuilders, Listing, P
from sensorjax.core.features import Column, Features, SensorList, column_name, names_column
from sensorjax.core.text import Ids, percent, span
from sensorjax.description.marks import Conflicts, ServiceLines, Snapshot, Zone
from sensorjax.geometry.coverage.base import Coverage, Known
from sensorjax.geometry.coverage.places import (
    Coordinates,
    of_one_type,
    site_places,
    target_places,
)
from sensorjax.geometry.deployment import Deployment
from sensorjax.geometry.field import Field
from sensorjax.geometry.sentences import sensing_sentences

Picture = Literal["plan", "timeline", "breach"]


class FieldDescription(Description[P], abc.ABC):
    """It has the layers `sensors`, `footprints`, `targets` and `gaps`."""

    picture: ClassVar[Picture] = "plan"
    """The function of `sensorjax.plot` that suits a valid answer."""

    @property
    @abc.abstractmethod
    def given_field(self) -> Field:
        """The field as the problem has it."""

    @functools.cached_property
    def deployment(self) -> Deployment:
        """The answer's sensors, all awake."""
        return self._deploy()

    @abc.abstractmethod
    def _deploy(self) -> Deployment: ...

    @property
    def field(self) -> Field:
        """The field as the answer's sensors see it."""
        return self.deployment.field

    @property
    def covers_all(self) -> bool:
        """Whether the answer has been checked to cover everything, at all times."""
        return False

    @functools.cached_property
    def coverage(self) -> Coverage:
        """What the sensors cover. Without an answer, what any choice of sites could."""
        return self.field.target_set.coverage(self.deployment, self._known())

    def _known(self) -> Known:
        return Known(self.covers_all)

    # The reader's words and places.

    @property
    def length_unit(self) -> str:
        return self.vocabulary.unit_of_lengths(self.field.space.unit)

    @property
    def range_unit(self) -> str:
        """The unit of ranges and of distances to targets, which may be times."""
        return self.vocabulary.unit_of_ranges(self.field.range_unit)

    @property
    def measure(self) -> str:
        """What a share is a share of, such as "the targets", "the area" or "the weight"."""
        target_set = self.field.target_set
        if target_set.is_weighted:
            return self.context.weight_name
        return f"the {target_set.words.measure or 'targets'}"

    @property
    def site_ids(self) -> Ids:
        return self.vocabulary.site_ids or range(self.field.n_sites)

    @property
    def target_ids(self) -> Ids:
        return self.vocabulary.target_ids or range(self.field.n_targets)

    @property
    def site_places(self) -> Coordinates | None:
        return site_places(self.field, self.context)

    @property
    def target_places(self) -> Coordinates | None:
        return target_places(self.field, self.context)

    # Sentences and figures.

    def rules(self) -> list[str]:
        rules = sensing_sentences(self.given_field, self.range_unit)
        q = self.deployment.q
        if q.max(initial=0) > 1:
            rules.append(f"A target must be seen by {span(q)} sensors.")
        return rules

    def _figures_without_answer(self) -> list[Figure]:
        remark = f"of {self.measure}, with every site in use"
        if self.coverage.share == 1 and not self.coverage.misses_nothing:  # they weigh nothing
            remark += f", but not {self.coverage.words.each}"
        return [Figure("Within reach", percent(self.coverage.share), remark)]

    # Layers.

    def _layer_builders(self) -> LayerBuilders:
        return {
            "sensors": self._sensors,
            "footprints": self._footprints,
            "targets": self._targets,
            "gaps": self._gaps,
        }

    @abc.abstractmethod
    def _sensors(self) -> Features:
        """A point for each sensor, which stands for the row of its site."""

    def _type_columns(self, sensors: SensorList) -> dict[str, Column]:
        names = [sensor.name for sensor in self.field.sensors]
        return sensors.columns(names, np.asarray(self.field.azimuths))

    def _footprints(self) -> Features | None:
        """What each sensor sees, in each of its modalities."""
        field = self.field
        site, kind, modality, shapes, _ = self.coverage.outlines
        if not len(site):
            return None

        columns = {"sensor": names_column(self.site_ids, site)}
        columns |= self._type_columns(SensorList(site, kind, existing=None))
        if len(field.modalities) > 1:
            columns["modality"] = names_column(field.modalities, modality)
        radii = np.asarray(field.ranges, float)[site, kind, modality]
        if np.isfinite(radii).any():
            columns[column_name("radius", self.range_unit)] = radii
        return Features(columns, of_one_type(shapes, shapely.MultiPolygon), "MultiPolygon")

    @property
    def _adjective(self) -> str:
        """The word from which the layers of targets name their column."""
        return "covered" if self.answered else "reachable"

    def _targets(self) -> Features:
        return self._with_details(self.coverage.targets(self.context, self._adjective))

    def _gaps(self) -> Features | None:
        gaps = self.coverage.gaps(self.context, self._adjective)
        return None if gaps is None else self._with_details(gaps)

    def _with_details(self, features: Features) -> Features:
        """Add what the answer says of each target, if the features stand for targets."""
        if features.source != "targets":
            return features
        details = {name: values[features.rows] for name, values in self._details.items()}
        return dataclasses.replace(features, columns={**features.columns, **details})

    @functools.cached_property
    def _details(self) -> dict[str, Column]:
        columns = self._target_columns() if self.answered else {}
        if not self.field.unit_weights:
            columns["weight"] = np.asarray(self.field.weights, float)
        return columns

    def _target_columns(self) -> dict[str, Column]:
        """What an answer says of each of the field's own targets."""
        return {}

    # What only pictures show.

    def caption(self, lines: int = 1) -> list[str]:
        """The first lines of what a solution says of itself. A bare choice says nothing."""
        if self.solution is None:
            return []
        return self.solution.explain().split("\n")[:lines]

    def snapshot(self, slot: int | None = None) -> Snapshot:
        """What a map shows of the answer or, in a timetable, of one slot."""
        if slot is not None:
            raise ValueError("slot chooses among the slots of a schedule: leave it out for a plan.")
        return Snapshot(self.deployment, self.caption(2 if self.answered else 1))

    @property
    def existing(self) -> Int[np.ndarray, "sites types"]:
        """Those of the answer's sensors that were already there."""
        return np.zeros_like(self.deployment.counts)

    @property
    def forbidden_sites(self) -> Bool[np.ndarray, " sites"]:
        """Whether each site may have no new sensor of any type."""
        return np.zeros(self.field.n_sites, bool)

    @property
    def unused_site_label(self) -> str:
        return "Unused site" if self.deployment.counts.any() else "Site"

    @property
    def link_label(self) -> str:
        """What a legend calls the layer `links`."""
        return "Link"

    @property
    def suits_radio_tree(self) -> bool:
        """Whether a map has room for the radio tree. It would be lost among `service_lines`."""
        return True

    def zones(self) -> list[Zone]:
        return []

    def conflicts(self) -> Conflicts | None:
        return None

    def service_lines(self) -> ServiceLines | None:
        return None

    # Tables.

    def tables(self) -> dict[str, Listing]:
        tables = {}
        layers = self.layers()
        if len(layers["sensors"]):
            tables["sensors"] = self._sensors_table(layers["sensors"])

        targets = layers["targets"]
        gaps = layers.get("gaps")
        if targets.source == "targets":  # its gaps are some of its own rows
            return tables | {"targets": self._points_table(targets)}
        if len(targets) > 1:
            tables["targets"] = Listing("Targets", targets)
        if gaps is not None:
            about = "The largest come first, each with a point in it."
            tables["gaps"] = Listing("Gaps", gaps, about, is_located=True)
        return tables

    def _points_table(self, targets: Features) -> Listing:
        words = self.coverage.words
        title = "Targets"
        sentences = []
        if not words.is_counted:
            title = "Samples"
            sentences.append(
                f"A sample's weight is its part of {self.measure}. Those that were added at the "
                "edges and corners have none."
            )
        if not self.coverage.misses_nothing:
            sentences.append("Those that are not covered come first.")
        return Listing(title, targets, " ".join(sentences), is_located=True)

    def _sensors_table(self, sensors: Features) -> Listing:
        return Listing("Sensors", sensors, is_located=True)
