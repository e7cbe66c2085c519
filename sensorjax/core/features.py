"""A map layer or a table, as plain data that any reader can draw or write."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple, Self

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped

Column = Shaped[np.ndarray, " features"]
"""A value for each feature: numbers, in which anything but a finite one is missing; booleans; or
objects, which are text or `None`."""

Source = Literal["sites", "targets", "shapes"]
"""A list of the user's: the sites, the targets if they are points, or else their shapes."""


@dataclasses.dataclass(frozen=True)
class Features:
    """Rows with named columns. Each may have a shape, and may stand for a row of the user's."""

    columns: Mapping[str, Column]
    shapes: Shaped[np.ndarray, " features"] | None = None
    """Shapely geometries in the field's coordinates, or `None` if there are no coordinates."""
    kind: str = "Point"
    """The type of the shapes, as GDAL names it. An empty layer has one too."""
    rows: Int[np.ndarray, " features"] | None = None
    """The row of the `source` that each feature stands for."""
    source: Source | None = None

    def __len__(self) -> int:
        if self.rows is not None:
            return len(self.rows)
        first_column = next(iter(self.columns.values()))
        return len(first_column)

    def take(self, features: Int[np.ndarray, " some"]) -> Self:
        """Keep the features at these positions."""
        return dataclasses.replace(
            self,
            columns={name: values[features] for name, values in self.columns.items()},
            shapes=None if self.shapes is None else self.shapes[features],
            rows=None if self.rows is None else self.rows[features],
        )


def column_name(name: str, unit: str) -> str:
    """The name of a column of amounts, such as `distance_m`. The unit may be empty."""
    return f"{name}_{unit}" if unit else name


def names_column(names: Sequence[object], indices: Int[np.ndarray, " features"]) -> Column:
    """The names at these indices, as text. The index -1 names nothing."""
    return np.array([*map(str, names), None], object)[indices]


class SensorList(NamedTuple):
    """A placement with an entry for each sensor, in the order of the sites."""

    site: Int[np.ndarray, " sensors"]
    kind: Int[np.ndarray, " sensors"]
    """The index of each sensor's type."""
    existing: Bool[np.ndarray, " sensors"] | None
    """Whether each sensor was already there, or None if the problem has no existing sensors."""

    @staticmethod
    def of(
        counts: Int[np.ndarray, "sites types"], existing: Int[np.ndarray, "sites types"] | None
    ) -> "SensorList":
        """List the sensors that `counts` has. At each site, the `existing` ones come first."""
        site, kind = np.nonzero(counts)
        copies = np.asarray(counts[site, kind])
        site = site.repeat(copies)
        kind = kind.repeat(copies)
        if existing is None:
            return SensorList(site, kind, None)

        # Number the sensors of each type at each site from 0.
        first_copy = np.cumsum(copies) - copies
        copy = np.arange(len(site)) - first_copy.repeat(copies)
        return SensorList(site, kind, copy < np.asarray(existing[site, kind]))

    def columns(
        self,
        type_names: Sequence[str | None],
        azimuths: Float[np.ndarray, "sites types"] | None = None,
    ) -> dict[str, Column]:
        """Make the columns that `read_plan` understands, leaving out any that would say nothing."""
        columns: dict[str, Column] = {}
        if any(type_names):
            columns["sensor_type"] = np.array(type_names, object)[self.kind]
        if azimuths is not None and np.isfinite(azimuths).any():
            columns["azimuth"] = np.asarray(azimuths, float)[self.site, self.kind]
        if self.existing is not None:
            columns["sensor"] = np.where(self.existing, "existing", "new").astype(object)
        return columns


def timetable_columns(
    ids: Sequence[object],
    active: Bool[np.ndarray, "slots sites"],
    duration: Float[np.ndarray, " slots"],
) -> dict[str, Column]:
    """Make a row for each sensor in each slot, and one with no sensor for a slot that has none."""
    # A last sensor, with no id, is awake whenever no other is.
    nobody = ~active.any(axis=1)
    slot, sensor = np.nonzero(np.column_stack([active, nobody]))

    return {
        "slot": slot + 1,
        "start": starts_of(duration)[slot],
        "end": np.cumsum(duration)[slot],
        "duration": duration[slot],
        "sensor": names_column(ids, sensor),
    }


def starts_of(duration: Float[np.ndarray, " slots"]) -> Float[np.ndarray, " slots"]:
    """Give the time at which each slot starts, if they follow one another from 0."""
    boundaries = np.concatenate([[0.0], np.cumsum(duration)])
    return boundaries[:-1]
