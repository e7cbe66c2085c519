"""All that a report is about: the description of an answer, and the user's own files."""

import dataclasses
import functools
from collections.abc import Sequence

from sensorjax.core.description import Description
from sensorjax.core.features import Features
from sensorjax.description.field import FieldDescription
from sensorjax.description.schedule import ScheduleDescription
from sensorjax.io import Points, Region
from sensorjax.io.layers.layer import Layer, Records
from sensorjax.report.user_files import UserFiles


@dataclasses.dataclass(frozen=True)
class Case:
    description: Description
    summary: Sequence[str]
    """What was found. The command line has more to say than the description's own summary."""
    files: UserFiles = dataclasses.field(default_factory=UserFiles)

    @property
    def on_field(self) -> FieldDescription | None:
        """The description, unless it is a plain one, which has no layers."""
        return self.description if isinstance(self.description, FieldDescription) else None

    @property
    def schedule(self) -> ScheduleDescription | None:
        """The description, if it is that of a timetable."""
        return self.description if isinstance(self.description, ScheduleDescription) else None

    @property
    def is_on_earth(self) -> bool:
        """Whether the sites have a longitude and a latitude."""
        if self.on_field is None or self.on_field.site_places is None:
            return False
        return self.files.system.is_on_earth

    @property
    def why_no_layers(self) -> str:
        """The reason that an error gives, when a plain report is asked for more than it has."""
        return f"the report of a {type(self.description.problem).__name__} has no map or layers"

    # The description's features, with the user's ids and columns.

    def layer(self, name: str) -> Layer | None:
        features = self.description.layer(name)
        return None if features is None else self.joined(features)

    def layers(self) -> dict[str, Layer]:
        return {name: self.joined(layer) for name, layer in self.description.layers().items()}

    def joined(self, features: Features) -> Layer:
        """Join features to the rows of the user's file that they stand for, if any."""
        match features.source:
            case "sites":
                return Layer.of(features, self.site_records)
            case "targets":
                return Layer.of(features, self._target_records)
            case "shapes":
                return Layer.of(features, self._shape_records)
            case None:
                return Layer.of(features, None)

    @functools.cached_property
    def site_records(self) -> Records:
        assert self.on_field is not None
        return _point_records(self.files.sites, self.on_field.field.n_sites)

    @functools.cached_property
    def _target_records(self) -> Records:
        """The samples of a region, and its cells of terrain, are in no file and are numbered."""
        assert self.on_field is not None
        return _point_records(self.files.targets, self.on_field.field.n_targets)

    @functools.cached_property
    def _shape_records(self) -> Records:
        region = self.files.targets
        if not isinstance(region, Region):
            return Records.numbered(1)
        if region.table is None:
            return Records.numbered(len(region.geometry))
        return Records.of_table(region.table)


def _point_records(file: Points | Region | None, count: int) -> Records:
    return Records.of_points(file) if isinstance(file, Points) else Records.numbered(count)
