"""`--north`: on a map grid, directions count from true north unless they are to count from +y."""

import dataclasses
import math
from collections.abc import Mapping, Sequence

import sensorjax as sj
from sensorjax import io
from sensorjax.cli.reading.columns import degrees_in
from sensorjax.cli.settings import GRID_NORTH, TRUE_NORTH, Settings
from sensorjax.cli.values import FULL_CIRCLE
from sensorjax.io._messages import note
from sensorjax.io.frames.same_frame import Layer, is_placed
from sensorjax.io.plans.read_plan import azimuth_column
from sensorjax.io.plans.sensor_file import SensorFile


def _north_of(settings: Settings) -> str:
    """The north from which a run's directions count."""
    return settings.field.north or TRUE_NORTH


def north_of_saved(saved: Mapping[str, object]) -> object:
    """The north of a plan that keeps these settings. Up to 0.2.0 it was +y, and was not saved."""
    return saved.get("north", GRID_NORTH)


def with_north(types: Sequence[sj.Sensor], settings: Settings, sites: io.Points) -> list[sj.Sensor]:
    """The types, whose cameras know where north is at each site."""
    has_cameras = any(kind.fov is not None for kind in types)
    if not has_cameras or sites.crs is None or _north_of(settings) == GRID_NORTH:
        return list(types)
    north = sites.north()
    return [kind.with_north(north, mirrored=sites.is_mirrored) for kind in types]


def to_save(settings: Settings, sites: io.Points, field: sj.Field) -> Settings:
    """The settings, with their north spelt out if a saved plan needs to say which it means."""
    has_cameras = any(kind.fov is not None for kind in field.sensors)
    if not (has_cameras and is_placed(sites)):
        return settings
    spelt_out = dataclasses.replace(settings.field, north=_north_of(settings))
    return dataclasses.replace(settings, field=spelt_out)


def check_flag(settings: Settings, targets: Layer, *, has_cameras: bool) -> None:
    """Refuse a `--north` that would have no effect, or that the files' common frame lacks."""
    north = settings.field.north
    if north is None:
        return
    if not has_cameras:
        raise ValueError("--north has no effect on a full circle: add --fov, as in --fov 90.")
    if north == TRUE_NORTH and not is_placed(targets):
        raise ValueError(
            f"--north {north}: it is not known where on Earth {targets.source} lies, so north is "
            "+y. Declare its system with --crs, or drop this."
        )
    if north == GRID_NORTH and targets.geographic:
        raise ValueError(
            f"--north {north} is for a map grid, and these files are worked on in degrees: drop it."
        )


def note_for_plan(plan: io.Plan, settings: Settings, sites: io.Points) -> None:
    """Say which north a plan with cameras is checked by, if neither it nor the user has said."""
    if sites.crs is None or "north" in plan.settings:
        return
    source = plan.table.source
    if settings.field.north is None:
        note(
            f"{source} does not say which north it means, so true north is taken. If sensorjax "
            f"0.2.0 made it, add --north {GRID_NORTH}."
        )
    elif plan.settings and settings.field.north == GRID_NORTH:
        note(f"{source} is checked as it was made, with directions from the grid's +y.")


def in_own_north(file: SensorFile, settings: Settings) -> SensorFile:
    """The sensors of a file, whose directions are converted if it is a plan with another north."""
    column = azimuth_column(file.table.columns)
    wanted = _north_of(settings)
    if not file.settings or column is None or file.sites.crs is None:
        return file
    if north_of_saved(file.settings) == wanted:
        return file

    north = file.sites.north()[file.site]
    way = -1 if file.sites.is_mirrored else 1
    saved = degrees_in(file.table, column)
    turned = way * (saved - north) if wanted == TRUE_NORTH else north + way * saved
    cells = tuple(
        "" if math.isnan(angle) else repr(angle % FULL_CIRCLE) for angle in turned.tolist()
    )
    note(f"{file.table.source}: its directions are converted, to count from {wanted} north.")
    columns = {**file.table.columns, column: cells}
    return file._replace(table=dataclasses.replace(file.table, columns=columns))
