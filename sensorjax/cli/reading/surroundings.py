"""What limits a sensor's sight: `--walls`, `--terrain`, and polygons as `--sites`."""

import contextlib
import dataclasses
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import shapely
from jaxtyping import Float

from sensorjax import io
from sensorjax.cli.flags import flag_of
from sensorjax.cli.reading.columns import length_or_column
from sensorjax.cli.settings import OUTLINE, FieldSettings, Settings
from sensorjax.cli.values import Length
from sensorjax.core.arrays import Numbers
from sensorjax.core.text import Ids
from sensorjax.geometry.arguments import space_of
from sensorjax.geometry.filters.terrain.cells import cell_targets
from sensorjax.geometry.filters.terrain.model import Terrain
from sensorjax.geometry.part import SightWarning
from sensorjax.geometry.shapes import Shapes, inner_points, of_dimension
from sensorjax.io._messages import note
from sensorjax.io.columns.roles import Wanted, id_column
from sensorjax.io.columns.units import METRE
from sensorjax.io.frames.crs import metres_per_unit

_TERRAIN_SETTINGS = ("height", "target_height", "terrain_unit")


@dataclasses.dataclass(frozen=True)
class Surroundings:
    """The shapes and the ground that limit sight, all in the frame of the sites."""

    walls: Shapes | None = None
    terrain: Terrain | None = None
    footprints: Shapes | None = None
    """For each site, the polygon that it sees."""

    @property
    def limit_sight(self) -> bool:
        """Whether there are any."""
        return any(part is not None for part in (self.walls, self.terrain, self.footprints))


def check_flags(settings: Settings) -> None:
    """Refuse the flags of sight that would have no effect, or that lack another."""
    field = settings.field
    if field.terrain is None:
        if name := settings.first_given(_TERRAIN_SETTINGS):
            raise ValueError(
                f"{flag_of(name)} has no effect without --terrain: add it, or drop this."
            )
    elif field.height is None:
        raise ValueError(
            "--height is missing: say how far above the ground the sensors are, as in --height 30m."
        )
    elif field.sample is not None:
        raise ValueError("--sample has no effect with --terrain, whose cells are the targets.")


def open_terrain(field: FieldSettings, wanted: Wanted) -> tuple[Terrain, io.Region | None]:
    """The elevation model, and the area that it covers if it is known where on Earth that is."""
    assert field.terrain is not None
    terrain = io.read_terrain(field.terrain, unit=field.terrain_unit)
    declared = None
    if terrain.crs is None and not isinstance(wanted.crs, str | None):  # text there is "planar"
        declared = wanted.crs
        terrain = io.read_terrain(field.terrain, unit=field.terrain_unit, crs=declared)

    crs = terrain.crs
    if crs is None:
        return terrain, None
    if crs.is_projected and metres_per_unit(crs) != 1:  # points are converted as they are read
        terrain = dataclasses.replace(terrain, frame="metres")

    rows, columns = terrain.shape
    corners = np.array([[0, 0], [0, columns], [rows, columns], [rows, 0]], float)
    outline = shapely.Polygon(terrain.from_grid(corners))
    projection = None if crs.is_geographic else crs
    return terrain, io.Region(outline, crs.is_geographic, terrain.source, projection, declared)


def walls_for(
    field: FieldSettings, targets: io.Points | io.Region, files: Sequence[io.Region]
) -> Shapes | None:
    """The shapes that `--walls` means: those of its files, and perhaps the targets' outline."""
    parts = [file.geometry for file in files]
    if OUTLINE in field.walls:
        parts.append(_outline(targets))
    return np.concatenate(parts) if parts else None


def _outline(targets: io.Points | io.Region) -> Shapes:
    if isinstance(targets, io.Points) or not targets.polygon.area:
        raise ValueError(
            f"--walls {OUTLINE} means the boundary of an area, and {targets.source} holds none: "
            "give a file of walls."
        )
    # Each polygon keeps its own boundary, so that the wall between two rooms stays.
    return np.asarray(shapely.boundary(of_dimension(targets.geometry, 2)))


def footprint_sites(settings: Settings, areas: io.Region, wanted: Wanted) -> io.Points:
    """A site inside each polygon, with the polygon's id and columns."""
    if settings.field.distances is not None:
        raise ValueError(
            f"The polygons of {areas.source} and --distances each say what a site reaches: drop "
            "--distances, or give --sites a file of points."
        )

    points = inner_points(areas.geometry)
    if areas.geographic:
        wrap_longitudes(points)

    assert areas.table is not None
    table = dataclasses.replace(areas.table, geometry=None)
    label = id_column(table, wanted, ())
    if label is not None:
        ids = table.columns[label]
    else:
        rows = range(len(table)) if table.positions is None else table.positions.tolist()
        ids = tuple(str(row) for row in rows)

    note(
        f"{areas.source} holds polygons: each is taken as a site that stands inside it, and sees "
        "what lies in it."
    )
    return io.Points(points, areas.geographic, ids, label, table, crs=areas.crs, units=areas.units)


def wrap_longitudes(points: Float[np.ndarray, "points dimensions"]) -> None:
    """Bring back, in place, the longitudes past 180 of points in a region across the date line."""
    points[points[:, 0] > 180, 0] -= 360


def as_cells(targets: io.Region, terrain: Terrain, weights: Numbers) -> tuple[io.Points, Numbers]:
    """The cells that the shapes hold or cross, named by row and column, and their weights.

    `weights` is a total for each shape, which its cells share, or one factor for all cells.
    """
    space = space_of(targets.geographic)
    with sight_notes({}):
        if np.ndim(weights):
            totals = np.asarray(weights, float)
            points, cell_weights = cell_targets(terrain, space, targets.geometry, 1, totals)
        else:
            points, measures = cell_targets(terrain, space, np.array([targets.polygon]), 1, None)
            cell_weights = np.multiply(measures, weights)

    ids = tuple(f"r{row}c{column}" for row, column in terrain.cells(points).tolist())
    note(f"The targets are {len(ids):,} cells of {terrain.source}, named by row and column.")
    table = io.Table(f"The grid of cells in {targets.source}", {}, range(len(ids)), "cell")
    return io.Points(points, targets.geographic, ids, None, table, crs=targets.crs), cell_weights


def sight_keywords(field: FieldSettings, around: Surroundings, sites: io.Points) -> dict[str, Any]:
    """The arguments of `Field` for the walls and the terrain."""
    keywords: dict[str, Any] = {}
    if around.walls is not None:
        keywords["walls"] = list(around.walls)
    if around.terrain is None:
        return keywords

    assert field.height is not None
    height = length_or_column("--height", field.height, sites)
    if height.unit and height.unit.time:
        raise ValueError(f"--height {field.height} is a time: give a length, such as 30m.")
    target_height = field.target_height or Length(0)
    return keywords | {
        "terrain": around.terrain,
        "height": height.to(METRE),
        "target_height": target_height.to(METRE),
    }


@contextlib.contextmanager
def sight_notes(ids: Mapping[str, Ids | None]) -> Iterator[None]:
    """Turn warnings of hidden sites and targets into notes, with the ids given for each noun."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SightWarning)
        yield

    for found in caught:
        warning = found.message
        if isinstance(warning, SightWarning):
            note(warning.with_ids(ids.get(warning.noun)))
        else:
            warnings.warn(warning, stacklevel=2)
