"""Reading and checking a field's arguments."""

from __future__ import annotations

import sys
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from sensorjax.core import checks
from sensorjax.core.arrays import AnyArray, Matrix, Numbers, is_traced
from sensorjax.geometry.matrices import GivenMatrix, MatricesByType, SparseMatrix, cover_matrix
from sensorjax.geometry.sensor import UNNAMED, Ranges, Sensor, Sensors, modality_table
from sensorjax.geometry.space import EARTH_RADIUS, Space

Weights = Numbers | Callable[[np.ndarray], Numbers]
"""Numbers or, for a region, a function from points to their densities."""
ByModality = Matrix | Mapping[str, Matrix]
"""What one type of sensor sees: a matrix, or a dictionary of them by modality."""
Locations = Sequence[ByModality] | Mapping[str, ByModality]
"""What each type sees, in a list or by the type's name."""


class LocatedTypes(NamedTuple):
    """The types of sensor that `Field.from_locations` was given, and what they see."""

    shape: tuple[int, ...]
    """The number of targets and of sites."""
    sensors: Sensors
    tables: MatricesByType


def is_shape(value: Any) -> bool:
    """Whether `value` is a Shapely geometry, or holds some.

    It does not import Shapely, so that fields of points never wait for that to load.
    """
    if "shapely" not in sys.modules:
        return False
    value = getattr(value, "geometry", value)
    dtype = getattr(value, "dtype", None)
    holds_objects = isinstance(value, list | tuple) or getattr(dtype, "kind", "") == "O"
    if holds_objects:
        value = next(iter(value), None)
    return isinstance(value, sys.modules["shapely"].Geometry)


def space_of(geographic: bool, earth_radius: float = EARTH_RADIUS) -> Space:
    """The space for a field's arguments of these names."""
    if not geographic:
        return Space()
    if is_traced(earth_radius) or not checks.amounts("earth_radius", earth_radius) > 0:
        raise ValueError("earth_radius must be a concrete, positive number of metres.")
    return Space(float(earth_radius))


def sensor_types(radius: Ranges | None, cost: Numbers, sensors: Sequence[Sensor] | None) -> Sensors:
    """The types for a field's arguments of these names, each once for each of its directions."""
    if sensors is None:
        return (Sensor(radius=np.inf if radius is None else radius, cost=cost),)
    if radius is not None or not checks.is_constant(cost, 1):
        raise ValueError("sensors takes the place of radius and cost: set those on each Sensor.")
    if not isinstance(sensors, Sequence) or not sensors:
        raise checks.argument_error(
            "sensors", "must be a list of at least one Sensor(radius=, cost=)."
        )

    types = []
    for index, sensor in enumerate(sensors):
        if not isinstance(sensor, Sensor):
            raise ValueError(f"sensors[{index}] is {sensor!r:.40}: give a Sensor(radius=, cost=).")
        types.extend(sensor.pointed())
    return tuple(types)


def modalities_of(sensors: Sensors) -> tuple[str, ...]:
    """The names of all that these types sense, in the order in which they first appear."""
    names = tuple(dict.fromkeys(name for sensor in sensors for name in sensor.modalities))
    if UNNAMED in names and len(names) > 1:
        example = next(name for name in names if name != UNNAMED)
        raise ValueError(
            "Some sensors name their modalities and some do not: give each a dictionary, such as "
            f"radius={{{example!r}: ...}}."
        )
    return names


def located_types(locations: Locations, cost: Numbers | Mapping[str, Numbers]) -> LocatedTypes:
    """Read the arguments of `Field.from_locations`."""
    if not isinstance(locations, Mapping | list | tuple) or not len(locations):
        raise ValueError("locations must be a list or a dictionary with an entry per type.")
    entries = dict(locations if isinstance(locations, Mapping) else enumerate(locations))
    labels = list(entries)
    by_type = [_tables_by_modality(label, entry) for label, entry in entries.items()]
    shapes = {table.shape for tables in by_type for table in tables.values()}
    if len(shapes) > 1:
        raise ValueError(f"locations has matrices of shapes {sorted(shapes)}: give them one.")

    sensors = []
    for label, tables, own_cost in zip(labels, by_type, _costs_of(labels, cost), strict=True):
        # The tables say what it sees, so its ranges only name its modalities.
        radius = 0 if UNNAMED in tables else dict.fromkeys(tables, 0)
        name = label if isinstance(label, str) else None
        sensors.append(Sensor(radius=radius, cost=own_cost, name=name))

    by_modality = []
    for modality in modalities_of(tuple(sensors)):
        by_modality.append(tuple(tables.get(modality) for tables in by_type))
    return LocatedTypes(shapes.pop(), tuple(sensors), tuple(by_modality))


def _tables_by_modality(label: Hashable, entry: ByModality) -> dict[str, GivenMatrix]:
    """The checked matrices of one type."""
    given = modality_table("locations", entry)
    name = f"locations[{label!r}]"
    return {modality: cover_matrix(name, matrix) for modality, matrix in given.items()}


def _costs_of(labels: Sequence[Hashable], cost: Any) -> Sequence[Numbers]:
    """Each type's cost, from one for all, a list, or a dictionary by label."""
    if np.isscalar(cost) or getattr(cost, "ndim", 1) == 0:
        return [cost for _ in labels]
    if isinstance(cost, Mapping):
        cost = [cost[label] for label in labels if label in cost]
    if len(cost) != len(labels):
        raise checks.argument_error(
            "cost", f"has {len(cost)} entries: give one for each of the types."
        )
    return cost


def given_tables(covers: Any, shape: tuple[int, int], sensors: Sensors) -> MatricesByType:
    """The checked `covers`: a plain matrix, or lists of them by modality and then by type."""
    modalities = modalities_of(sensors)
    if not _is_lists_of_matrices(covers):
        covers = [[covers]]
    if len(covers) != len(modalities) or any(len(row) != len(sensors) for row in covers):
        raise ValueError(
            f"covers needs a matrix for each of {len(modalities)} modalities and {len(sensors)} "
            "types: give a list by modality of lists by type."
        )

    by_modality = []
    for modality, matrices in zip(modalities, covers, strict=True):
        by_type = []
        for sensor, matrix in zip(sensors, matrices, strict=True):
            has_modality = modality in sensor.modalities
            by_type.append(_checked_table(matrix, shape) if has_modality else None)
        by_modality.append(tuple(by_type))
    return tuple(by_modality)


def _is_lists_of_matrices(covers: object) -> bool:
    """One matrix may be a list of lists too, but its entries are numbers."""
    if not isinstance(covers, list | tuple):
        return False
    if not all(isinstance(row, list | tuple) for row in covers):
        return False
    return any(entry is None or np.shape(entry) != () for row in covers for entry in row)


def _checked_table(given: Matrix | SparseMatrix, shape: tuple[int, int]) -> GivenMatrix:
    table = given if isinstance(given, SparseMatrix) else cover_matrix("covers", given)
    if table.shape != shape:
        raise ValueError(f"covers has shape {table.shape}: give targets × sites, {shape}.")
    return table


def check_lengths(
    shape: tuple[int, int], sensors: Sensors, weights: AnyArray, *, table: bool
) -> None:
    """Refuse an argument that is neither a scalar nor one for each target, or for each site.

    `shape` is the number of targets and of sites. With `table`, it is that of a given matrix.
    """

    def check(name: str, array: AnyArray, per: Literal["target", "site"]) -> None:
        wanted, other = shape if per == "target" else shape[::-1]
        if array.shape in ((), (wanted,)):
            return
        message = (
            f"has shape {array.shape}: give a single number or one per {per}, shape ({wanted},)."
        )
        if table:
            message += f" The matrix has shape {shape}, a row per target and a column per site."
            if array.shape == (other,):
                message += " Did you mean its transpose?"
        raise checks.argument_error(name, message)

    check("weights", weights, per="target")
    for sensor in sensors:
        check("cost", sensor.cost, per="site")
        for radius in sensor.ranges:
            check("radius", radius, per="site")
        if sensor.fov is not None and sensor.azimuth is not None:
            check("fov", sensor.fov, per="site")
            check("Each column of azimuths", sensor.azimuth, per="site")
        if sensor.north is not None:
            check("north", sensor.north, per="site")


def checked_sample(sample: float | None) -> float | None:
    """A field's `sample` argument."""
    if sample is None:
        return None
    return _distance_between("samples", "sample", sample)


def checked_spacing(spacing: float) -> float:
    """The `spacing` argument of a grid or of a list of sites."""
    return _distance_between("points", "spacing", spacing)


def _distance_between(noun: str, name: str, distance: float) -> float:
    if is_traced(distance):
        raise ValueError(f"{name} sets a shape, so it cannot be traced: pass a Python number.")
    if not checks.amounts(name, distance) > 0:
        raise checks.argument_error(name, f"is 0: give the distance between neighbouring {noun}.")
    return float(distance)


def table_places(
    space: Space, shape: tuple[int, int], sites: Numbers | None, targets: Numbers | None
) -> tuple[AnyArray | None, AnyArray | None]:
    """The checked coordinates of a table's columns and of its rows, where they are given."""
    if is_shape(targets):
        raise checks.argument_error(
            "targets", "has lines or polygons, but a table has a row for each point."
        )
    site_points = None
    target_points = None
    if sites is not None and targets is not None:
        site_points, target_points = space.pair("sites", sites, targets)
    elif sites is not None:
        site_points = space.points("sites", sites)
    elif targets is not None:
        target_points = space.points("targets", targets)

    rows, columns = shape
    if site_points is not None and len(site_points) != columns:
        raise checks.argument_error(
            "sites", f"has {len(site_points)} rows: give one for each of {columns} columns."
        )
    if target_points is not None and len(target_points) != rows:
        raise checks.argument_error(
            "targets", f"has {len(target_points)} rows: give one for each of the table's {rows}."
        )
    return site_points, target_points
