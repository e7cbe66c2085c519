"""What a Python user gives as `sites`, `targets` and `crs`, as if it had been read from files."""

from __future__ import annotations

import contextlib
import dataclasses
import os
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import shapely

from sensorjax.core.arrays import AnyArray
from sensorjax.geometry.field import Field
from sensorjax.io import InputError, Points, Region, read_points, read_targets
from sensorjax.io.formats.data_frames import read_frame
from sensorjax.io.frames.crs import given_crs, metres_per_unit
from sensorjax.io.layers.layer import Records
from sensorjax.report.system import System, height_unit, on_earth
from sensorjax.report.user_files import UserFiles

if TYPE_CHECKING:
    from pyproj import CRS

Given: TypeAlias = Any
"""What `io` read, a path, a list of ids, or a frame, which is known only by its attributes."""


def given_files(field: Field, sites: Given, targets: Given, crs: object) -> UserFiles:
    """Read the arguments of `Report`, and check them against the field."""
    site_file = _site_file(sites, field)
    target_file = _target_file(targets, field)
    if sites is targets:
        target_file = site_file

    files = [file for file in (site_file, target_file) if file is not None]
    system = System.of(files, field.geographic)
    declared = on_earth(given_crs(crs))
    if declared is not None:
        system = _with_declared(system, declared)
    elif not system.is_on_earth:
        system = _system_of_frames(field, sites, targets)
    return UserFiles(site_file, target_file, system)


def _site_file(given: Given, field: Field) -> Points | None:
    if given is None:
        return None
    if isinstance(given, str | os.PathLike):
        given = read_points(given)
    if not isinstance(given, Points):
        given = _points(given, _records("sites", given), field.sites, field.geographic)
    _require_rows("sites", given, field.n_sites)
    return given


def _target_file(given: Given, field: Field) -> Points | Region | None:
    if isinstance(given, str | os.PathLike):
        given = read_targets(given)
    if given is None or isinstance(given, Region):
        return given

    if not isinstance(given, Points):
        records = _records("targets", given)
        table = records.table
        shapes = table.geometry
        if shapes is not None and shapely.get_dimensions(shapes).any():
            whole = shapely.union_all(shapes)
            return Region(whole, field.geographic, table.source, features=shapes, table=table)
        given = _points(given, records, field.targets, field.geographic)

    if not field.target_set.words.is_counted:
        raise ValueError("targets lists points, but the field's are a region: give its shapes.")
    _require_rows("targets", given, field.n_targets)
    return given


def _require_rows(name: str, points: Points, count: int) -> None:
    if len(points) != count:
        raise ValueError(f"{name} has {len(points):,} rows: give one for each of the {count:,}.")


def _is_from_pandas(given: Given) -> bool:
    return hasattr(given, "isna")


def _records(name: str, given: Given) -> Records:
    """Read the rows of a frame or a series of shapes, or else a list of ids."""
    if _is_from_pandas(given) and (given.ndim == 2 or hasattr(given, "set_geometry")):
        return Records.of_table(read_frame(given))
    if np.ndim(given) != 1:
        raise ValueError(
            f"{name} is {given!r:.40}: give what io.read_points returns, a data frame, or a list "
            "of ids."
        )
    ids = tuple(map(str, given))
    table = dataclasses.replace(Records.numbered(len(ids)).table, columns={"id": ids})
    return Records(table, ids, "id")


def _points(given: Given, records: Records, places: AnyArray | None, geographic: bool) -> Points:
    """Put records at the field's `places`. If it has none, a frame may have its own."""
    if places is None:
        if _is_from_pandas(given):
            with contextlib.suppress(InputError):
                return read_points(given)
        places = np.zeros((len(records.ids), 0))
    coordinates = np.asarray(places, float)
    return Points(coordinates, geographic, tuple(records.ids), records.id_column, records.table)


def _with_declared(system: System, declared: CRS) -> System:
    """`crs` is the field's own system if that is not known, and otherwise the one to write in."""
    if system.is_on_earth:
        return dataclasses.replace(system, original=declared)
    return System(declared, declared)


def _system_of_frames(field: Field, sites: Given, targets: Given) -> System:
    """Take the system of the first GeoPandas frame that has one."""
    for frame, is_sites in ((sites, True), (targets, False)):
        crs = on_earth(frame.crs) if hasattr(frame, "total_bounds") else None
        if crs is None:
            continue
        places = field.sites if is_sites else field.target_set.corners()
        if places is None or not crs.is_projected:
            return System(crs, crs, height_scale=height_unit(crs))
        corners = np.nan_to_num(shapely.get_coordinates(frame.geometry, include_z=True))
        scale = _scale(corners[:, :2], places[:, :2], metres_per_unit(crs))
        height_scale = _scale(corners[:, 2:], places[:, 2:], height_unit(crs))
        return System(crs, crs, scale, height_scale)
    return System()


def _scale(of_frame: AnyArray, of_field: AnyArray, metres: float) -> float:
    """Tell whether a field holds a frame's feet as they are, or as the metres that `io` reads."""
    in_field = np.abs(of_field).max(initial=0)
    in_frame = np.abs(of_frame).max(initial=0)
    return min(1.0, metres, key=lambda scale: abs(in_field - scale * in_frame))
