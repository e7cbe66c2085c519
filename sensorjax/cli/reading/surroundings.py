"""What limits a sensor's sight: `--walls`, `--terrain`, and polygons as `--sites`."""

import contextlib
import dataclasses
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import shapely

from sensorjax import io
from sensorjax.cli.flags import flag_of
from sensorjax.cli.reading.lengths import read_lengths
from sensorjax.cli.settings import OUTLINE, Settings
from sensorjax.cli.values import Length
from sensorjax.core.arrays import Numbers
from sensorjax.core.text import Ids
from sensorjax.geometry.arguments import space_of
from sensorjax.geometry.filters.terrain.cells import cell_targets
from sensorjax.geometry.filters.terrain.model import Terrain
from sensorjax.geometry.part import SightWarning
from sensorjax.geometry.shapes import Shapes, inner_points
from sensorjax.io._messages import note
from sensorjax.io.columns.roles import Wanted, id_column
from sensorjax.io.columns.units import METRE
from sensorjax.io.frames.crs import metres_per_unit

_SIGHT_FLAGS = ("walls", "terrain", "fov")


@dataclasses.dataclass(frozen=True)
class Surroundings:
    """All in the frame of the sites."""

    walls: Shapes | None = None
    terrain: Terrain | None = None
    footprints: Shapes | None = None

    def __bool__(self) -> bool:
        return any(part is not None for part in (self.walls, self.terrain, self.footprints))


def check_flags(settings: Settings) -> None:
    """Refuse those that would have no effect."""
    for name in (
        ("height", "target_height", "terrain_unit") if settings.field.terrain is None else ()
    ):
        if settings.first_given([name]):
            raise ValueError(
                f"{flag_of(name)} has no effect without --terrain: add it, or drop this."
            )
    if settings.field.terrain is not None and settings.field.height is None:
        raise ValueError(
            "--height is missing: say how far above the ground the sensors are, as in --height 30m."
        )
    for name in _SIGHT_FLAGS if settings.field.distances is not None else ():
        if settings.first_given([name]):
            raise ValueError(f"--distances already says what each site sees: drop {flag_of(name)}.")


def open_terrain(settings: Settings, wanted: Wanted) -> tuple[Terrain, io.Region | None]:
    """The model, and the area that it covers if it says where on Earth that is."""
    assert settings.field.terrain is not None
    terrain = io.read_terrain(settings.field.terrain, unit=settings.field.terrain_unit)
    declared = None
    if terrain.crs is None and not isinstance(wanted.crs, str | None):
        declared = wanted.crs
        terrain = io.read_terrain(
            settings.field.terrain, unit=settings.field.terrain_unit, crs=declared
        )
    if (crs := terrain.crs) is None:
        return terrain, None
    if crs.is_projected and metres_per_unit(crs) != 1:
        terrain = dataclasses.replace(terrain, frame="metres")
    corners = terrain.from_grid(np.array([[0, 0], [0, 1], [1, 1], [1, 0.0]]) * [terrain.shape])
    frame = crs.is_geographic, terrain.source, None if crs.is_geographic else crs, declared
    return terrain, io.Region(shapely.Polygon(corners), *frame)


def walls_for(
    settings: Settings, targets: io.Points | io.Region, walls: io.Region | None
) -> Shapes | None:
    if walls is not None or settings.field.walls != OUTLINE:
        return None if walls is None else walls.geometry
    if isinstance(targets, io.Points) or not targets.polygon.area:
        raise ValueError(
            f"--walls {OUTLINE} means the boundary of an area, and {targets.source} holds none: "
            "give a file of walls."
        )
    return np.array([targets.polygon.boundary])


def footprint_sites(settings: Settings, areas: io.Region, wanted: Wanted) -> io.Points:
    """A site inside each polygon, with the polygon's id and columns."""
    for name in ("radius", "sensor", "sensors", "distances", *_SIGHT_FLAGS):
        if settings.first_given([name]):
            raise ValueError(
                f"The polygons of {areas.source} already say what each site sees: drop "
                f"{flag_of(name)}, or give --sites a file of points."
            )
    assert areas.table is not None
    table = dataclasses.replace(areas.table, geometry=None)
    points = inner_points(areas.geometry)
    if areas.geographic:
        points[:, 0] -= 360 * (points[:, 0] > 180)
    label = id_column(table, wanted, ())
    rows = range(len(table)) if table.positions is None else table.positions.tolist()
    ids = tuple(map(str, rows)) if label is None else table.columns[label]
    note(
        f"{areas.source} holds polygons: each is taken as a site that stands inside it, and sees "
        "what lies in it."
    )
    return io.Points(points, areas.geographic, ids, label, table, crs=areas.crs)


def as_cells(
    targets: io.Region, terrain: Terrain, totals: Numbers | None
) -> tuple[io.Points, Numbers]:
    """The cells that the shapes hold or cross, named by row and column, and their weights."""
    shapes = np.array([targets.polygon]) if totals is None else targets.geometry
    totals = None if totals is None else np.broadcast_to(np.asarray(totals, float), len(shapes))
    with sight_notes({}):
        points, weights = cell_targets(terrain, space_of(targets.geographic), shapes, 1, totals)
    ids = tuple(map("r{}c{}".format, *terrain.cells(points).T.tolist()))
    note(f"The targets are {len(ids):,} cells of {terrain.source}, named by row and column.")
    table = io.Table(f"The grid of cells in {targets.source}", {}, range(len(ids)), "cell")
    return io.Points(points, targets.geographic, ids, None, table, crs=targets.crs), weights


def field_options(settings: Settings, around: Surroundings, sites: io.Points) -> dict[str, Any]:
    """The arguments of `Field` for the walls and the terrain."""
    options: dict[str, Any] = {"walls": None if around.walls is None else list(around.walls)}
    if around.terrain is not None:
        assert settings.field.height is not None
        height, unit = read_lengths("--height", settings.field.height, sites)
        if unit and unit.time:
            raise ValueError(
                f"--height {settings.field.height} is a time: give a length, such as 30m."
            )
        options |= {"terrain": around.terrain, "height": height * Length(1, unit).to(METRE)}
        options["target_height"] = (settings.field.target_height or Length(0)).to(METRE)
    return options


@contextlib.contextmanager
def sight_notes(ids: dict[str, Ids | None]) -> Iterator[None]:
    """Turn warnings of hidden sites and targets into notes, with the ids given for each noun."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SightWarning)
        yield
    for found in caught:
        if isinstance(found.message, SightWarning):
            note(found.message.with_ids(ids.get(found.message.noun)))
        else:
            warnings.warn(found.message, stacklevel=2)
