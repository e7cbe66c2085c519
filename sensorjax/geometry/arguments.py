"""Reading and checking a field's arguments."""

from __future__ import annotations

import sys
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from sensorjax.core import checks
from sensorjax.core.arrays import AnyArray, Matrix, Numbers, is_traced
from sensorjax.geometry.matrices import GivenMatrix, MatricesByType, SparseMatrix, cover_matrix
from sensorjax.geometry.sensor import UNNAMED, Ranges, Sensor, Sensors, modality_table
from sensorjax.geometry.space import EARTH_RADIUS, Space

Weights = Numbers | Callable[[np.ndarray], Numbers]
"""Numbers or, for a region, a function from points to their densities."""
ByModality = Matrix | Mapping[str, Matrix]
Locations = Sequence[ByModality] | Mapping[str, ByModality]


def is_shape(value: Any) -> bool:
    """Whether `value` is a Shapely geometry, or holds some. Fields of points never wait for Shapely
    to load."""
    if "shapely" not in sys.modules:
        return False
    value = getattr(value, "geometry", value)
    if isinstance(value, list | tuple) or getattr(getattr(value, "dtype", None), "kind", "") == "O":
        value = next(iter(value), None)
    return isinstance(value, sys.modules["shapely"].Geometry)


def space_of(geographic: bool, earth_radius: float = EARTH_RADIUS) -> Space:
    if not geographic:
        return Space()
    if is_traced(earth_radius) or not checks.amounts("earth_radius", earth_radius) > 0:
        raise ValueError("earth_radius must be a concrete, positive number of metres.")
    return Space(float(earth_radius))


def sensor_types(radius: Ranges | None, cost: Numbers, sensors: Sequence[Sensor] | None) -> Sensors:
    if sensors is None:
        return (Sensor(radius=np.inf if radius is None else radius, cost=cost),)
    if radius is not None or not checks.is_constant(cost, 1):
        raise ValueError("sensors takes the place of radius and cost: set those on each Sensor.")
    if not isinstance(sensors, Sequence) or not sensors:
        raise ValueError("sensors must be a list of at least one Sensor(radius=, cost=).")
    for index, sensor in enumerate(sensors):
        if not isinstance(sensor, Sensor):
            raise ValueError(f"sensors[{index}] is {sensor!r:.40}: give a Sensor(radius=, cost=).")
    return tuple(one for sensor in sensors for one in sensor.pointed())


def located_types(
    locations: Locations, cost: Any
) -> tuple[tuple[int, ...], Sensors, MatricesByType]:
    """The tables' shape, the types, and their tables."""
    if not isinstance(locations, Mapping | list | tuple) or not len(locations):
        raise ValueError("locations must be a list or a dictionary with an entry per type.")
    labels = dict(locations if isinstance(locations, Mapping) else enumerate(locations))
    by_type = [
        {
            modality: cover_matrix(f"locations[{label!r}]", matrix)
            for modality, matrix in modality_table("locations", entry).items()
        }
        for label, entry in labels.items()
    ]
    shapes = {table.shape for entry in by_type for table in entry.values()}
    if len(shapes) > 1:
        raise ValueError(f"locations has matrices of shapes {sorted(shapes)}: give them one.")
    costs = [cost] * len(by_type) if np.isscalar(cost) or getattr(cost, "ndim", 1) == 0 else cost
    if isinstance(costs, Mapping):
        costs = [costs[label] for label in labels if label in costs]
    if len(costs) != len(by_type):
        raise ValueError(f"cost has {len(costs)} entries: give one for each of the types.")
    sensors = tuple(
        Sensor(
            radius=0 if UNNAMED in entry else dict.fromkeys(entry, 0),
            cost=each,
            name=label if isinstance(label, str) else None,
        )
        for label, entry, each in zip(labels, by_type, costs, strict=True)
    )
    given = tuple(tuple(entry.get(m) for entry in by_type) for m in modalities_of(sensors))
    return shapes.pop(), sensors, given


def given_tables(covers: Any, shape: tuple[int, int], sensors: Sensors) -> MatricesByType:
    """From a plain matrix, or from lists of them by modality and then by type."""
    modalities = modalities_of(sensors)
    lists = isinstance(covers, list | tuple) and all(isinstance(c, list | tuple) for c in covers)
    if not (lists and any(entry is None or np.shape(entry) for row in covers for entry in row)):
        covers = [[covers]]
    if [len(row) for row in covers] != [len(sensors)] * len(modalities):
        raise ValueError(
            f"covers needs a matrix for each of {len(modalities)} modalities and {len(sensors)} "
            "types: give a list by modality of lists by type."
        )

    def checked(table: Any, sensor: Sensor, modality: str) -> GivenMatrix | None:
        if modality not in sensor.modalities:
            return None
        table = table if isinstance(table, SparseMatrix) else cover_matrix("covers", table)
        if table.shape != shape:
            raise ValueError(f"covers has shape {table.shape}: give targets × sites, {shape}.")
        return table

    return tuple(
        tuple(checked(matrix, sensor, name) for matrix, sensor in zip(row, sensors, strict=True))
        for row, name in zip(covers, modalities, strict=True)
    )


def modalities_of(sensors: Sensors) -> tuple[str, ...]:
    names = tuple(dict.fromkeys(name for sensor in sensors for name in sensor.modalities))
    if UNNAMED in names and len(names) > 1:
        raise ValueError(
            "Some sensors name their modalities and some do not: give each a dictionary, such as "
            f"radius={{{next(filter(None, names))!r}: ...}}."
        )
    return names


def check_lengths(
    shape: Sequence[int], sensors: Sensors, weights: AnyArray, *, table: bool
) -> None:
    arguments = [("weights", weights, 0)]
    for sensor in sensors:
        arguments += [("cost", sensor.cost, 1), *(("radius", r, 1) for r in sensor.ranges)]
        if sensor.fov is not None and sensor.azimuth is not None:
            arguments += [("fov", sensor.fov, 1), ("Each column of azimuths", sensor.azimuth, 1)]
    for name, array, axis in arguments:
        if array.ndim == 0 or array.shape == (shape[axis],):
            continue
        message = (
            f"{name} has shape {array.shape}: give a single number or one per "
            f"{('target', 'site')[axis]}, shape ({shape[axis]},)."
        )
        if table:
            message += f" The matrix has shape {shape}, a row per target and a column per site."
            if array.shape == (shape[1 - axis],):
                message += " Did you mean its transpose?"
        raise ValueError(message)


def checked_sample(sample: float | None) -> float | None:
    """A field's `sample` argument."""
    if sample is None:
        return None
    if is_traced(sample):
        raise ValueError("sample sets a shape, so it cannot be traced: pass a Python number.")
    if not checks.amounts("sample", sample) > 0:
        raise ValueError("sample is 0: give the distance between neighbouring samples.")
    return float(sample)


def table_places(
    space: Space, shape: tuple[int, int], sites: Numbers | None, targets: Numbers | None
) -> tuple[AnyArray | None, AnyArray | None]:
    """The checked coordinates of a table's columns and of its rows, where they are given."""
    if is_shape(targets):
        raise ValueError("targets has lines or polygons, but a table has a row for each point.")
    site_points = target_points = None
    if sites is not None and targets is not None:
        site_points, target_points = space.pair("sites", sites, targets)
    elif sites is not None:
        site_points = space.points("sites", sites)
    elif targets is not None:
        target_points = space.points("targets", targets)

    rows, columns = shape
    if site_points is not None and len(site_points) != columns:
        raise ValueError(
            f"sites has {len(site_points)} rows: give one for each of {columns} columns."
        )
    if target_points is not None and len(target_points) != rows:
        raise ValueError(
            f"targets has {len(target_points)} rows: give one for each of the table's {rows}."
        )
    return site_points, target_points
