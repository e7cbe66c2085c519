"""Candidate sites along lines, at corners and along walls, and on high ground."""

import math
from collections.abc import Sequence

import numpy as np
import shapely
from jaxtyping import Float
from shapely.geometry.base import BaseGeometry

from sensorjax.core import checks
from sensorjax.core.arrays import Numbers
from sensorjax.core.memory import require_memory
from sensorjax.geometry.arguments import checked_spacing, space_of
from sensorjax.geometry.arrays import Indices, Points, Segments, Values
from sensorjax.geometry.filters.terrain.cells import cell_targets
from sensorjax.geometry.filters.terrain.model import Terrain
from sensorjax.geometry.filters.walls.filter import Walls, walls_of
from sensorjax.geometry.joins import runs
from sensorjax.geometry.regions.candidates import lattice_sites
from sensorjax.geometry.regions.grid import steps_across
from sensorjax.geometry.shapes import (
    are_near,
    lines_of,
    of_dimension,
    pairs_near,
    point_tree,
    points_along,
    segments_of,
    shapes_in,
    single_parts,
)
from sensorjax.geometry.space import Space
from sensorjax.geometry.vectors import dot, tolerance_for, turned_left, without_repeats

_OFF_WALL = 0.01
"""Sites for a thin wall stand this share of the spacing away from it."""
_BESIDE_WALL = 0.01
"""Each side of a wall is probed so far out, as a share of the step that is taken along it."""
_MOST_CELLS_ACROSS = 2**30
"""No square of the lattice, and no model of terrain, has more cells along a side."""
_BYTES_PER_SITE = 200


def candidate_sites(
    targets: BaseGeometry | Sequence[BaseGeometry],
    *,
    spacing: float,
    walls: Numbers | BaseGeometry | Sequence[BaseGeometry] | None = None,
    terrain: Terrain | None = None,
    geographic: bool = False,
) -> Float[np.ndarray, "sites 2"]:
    """Good places for sensors, for those who have no list of sites.

    Lines get sites along them. Polygons get a lattice or, over terrain, the highest cell of each of
    its squares. Walls in a polygon add sites at their corners and along them, as does its own
    boundary. Those for a thin wall stand just off each side, so that none sees through it.

    Args:
        targets: Shapely polygons or lines, as for `Field`.
        spacing: About how far apart the sites are.
        walls, terrain, geographic: As for `Field`.

    Returns:
        A row per site. A plan's bound holds for these sites only.

    Example:
        >>> import shapely
        >>> sj.candidate_sites(shapely.LineString([(0, 0), (10, 0)]), spacing=5).tolist()
        [[0.0, 0.0], [5.0, 0.0], [10.0, 0.0]]
    """
    space = space_of(geographic or (terrain is not None and terrain.geographic))
    shapes = shapes_in("targets", targets, space)
    spacing = checked_spacing(spacing)
    if len(of_dimension(shapes, 0)):
        raise checks.argument_error(
            "targets", "has points: use them as the sites, or see crossing_sites."
        )
    wall_filter = walls_of(space, walls)

    lines = shapely.MultiLineString(list(of_dimension(shapes, 1)))
    area = shapely.union_all(of_dimension(shapes, 2))
    sites = _along_lines(space, lines, spacing)
    if not area.is_empty:
        sites = np.vstack([sites, _in_area(space, area, spacing, wall_filter, terrain)])
    sites = without_repeats(sites)

    if wall_filter is not None:
        is_in_wall = wall_filter.index().inside(np.asarray(wall_filter.beside(space, sites)))
        sites = sites[~is_in_wall]
    if terrain is not None:
        sites = _on_known_ground(terrain.for_sites(sites, space.geographic), sites)
    return sites


def _along_lines(space: Space, lines: shapely.MultiLineString, spacing: float) -> Points:
    """Sites from end to end of each line. Lines that continue each other count as one."""
    merged, _ = single_parts(shapely.line_merge(lines))
    segments, line = segments_of(merged)
    _, path = np.unique(line, return_inverse=True)  # a line of no length has no segments
    return _evenly_along(space, segments, path, spacing)


def _evenly_along(space: Space, segments: Segments, path: Indices, spacing: float) -> Points:
    """Points at equal steps from end to end of each path. A path's segments come together."""
    length = np.asarray(space.distance(segments[:, 0], segments[:, 1]))
    path_length: Values = np.bincount(path, length)
    size = _BYTES_PER_SITE * path_length.sum() / spacing
    require_memory(size, f"Sites at a spacing of {spacing:g}", "check its units, or widen it")
    steps = steps_across(path_length, spacing).astype(int)
    own_path, step = runs(np.zeros_like(steps), steps + 1)

    # With all the segments laid end to end, find how far along each point is, and so its segment.
    length_before = length.cumsum() - length
    first = np.searchsorted(path, own_path, "left")
    last = np.searchsorted(path, own_path, "right") - 1
    distance = length_before[first] + path_length[own_path] * step / steps[own_path]
    segment = (np.searchsorted(length_before, distance, "right") - 1).clip(first, last)

    share = ((distance - length_before[segment]) / length[segment]).clip(0, 1)
    start, end = segments[segment, 0], segments[segment, 1]
    is_last = step == steps[own_path]
    return np.where(is_last[:, None], end, start + share[:, None] * (end - start))


def _in_area(
    space: Space, area: BaseGeometry, spacing: float, walls: Walls | None, terrain: Terrain | None
) -> Points:
    """Sites spread over an area and, if there are walls, along those and at its corners."""
    if terrain is None:
        spread = lattice_sites(area, spacing=spacing, geographic=space.geographic)
    else:
        spread = _summits(terrain, space, area, spacing)
    if walls is None:
        return spread

    # A site that rounding has put just beyond a wall would see nothing.
    spread = spread[shapely.contains_xy(area, *spread.T)]
    corners = shapely.get_coordinates(area)
    sites = np.vstack([spread, _along_walls(space, area, walls, spacing), corners])
    return np.delete(sites, _on_partitions(space, area, walls, sites, spacing), axis=0)


def _on_partitions(
    space: Space, area: BaseGeometry, walls: Walls, sites: Points, spacing: float
) -> Indices:
    """The sites on a thin wall that has the area on both sides. They would see through it."""
    thin = np.asarray(space.unwrapped(np.asarray(walls.segments, float), area.bounds[0]))
    thin = thin[(thin[:, 0] != thin[:, 1]).any(1)]
    wall, site = pairs_near(point_tree(sites), lines_of(thin), walls.tolerance)
    start, end = thin[wall, 0], thin[wall, 1]
    step = end - start
    share = dot(sites[site] - start, step) / dot(step, step)
    stride = np.minimum(_OFF_WALL * spacing / np.asarray(space.distance(start, end)), 0.5)
    aside = _BESIDE_WALL * stride[:, None] * turned_left(step)

    is_partition = np.zeros(len(site), bool)
    for nearby in (share - stride, share + stride):
        on_wall = points_along(thin[wall], nearby.clip(stride, 1 - stride))
        has_area_on_left = shapely.intersects_xy(area, *(on_wall + aside).T)
        is_partition |= has_area_on_left & shapely.intersects_xy(area, *(on_wall - aside).T)
    return site[is_partition]


def _along_walls(space: Space, area: BaseGeometry, walls: Walls, spacing: float) -> Points:
    """Sites in an area, at the corners of the walls and along each of their faces."""
    thickened = _thickened(space, area, np.asarray(walls.segments), _OFF_WALL * spacing)
    faces, _ = segments_of(shapely.boundary(np.array([walls.solid, thickened])))
    sites = _evenly_along(space, faces, np.arange(len(faces)), spacing)
    shapely.prepare(area)
    return sites[are_near(area, sites, tolerance_for(shapely.get_coordinates(area)))]


def _thickened(space: Space, area: BaseGeometry, thin: Segments, margin: float) -> BaseGeometry:
    """Thin walls, grown by `margin` on every side. On the Earth, that is metres near the area."""
    middle = np.array(area.centroid.coords[0])
    scale = np.ones(2)
    if space.earth_radius is not None:
        metres_per_degree = math.radians(space.earth_radius)
        scale = metres_per_degree * np.array([np.cos(np.radians(middle[1])), 1])

    thin = np.asarray(space.unwrapped(thin, middle[0]))
    lines = shapely.MultiLineString(((thin - middle) * scale).tolist())
    grown = shapely.buffer(lines, margin, cap_style="square", join_style="mitre")
    return shapely.transform(grown, lambda points: points / scale + middle)


def _summits(terrain: Terrain, space: Space, area: BaseGeometry, spacing: float) -> Points:
    """The highest cell of the area in each square of about `spacing` across."""
    inner_point = shapely.get_coordinates(area.point_on_surface())
    terrain = terrain.for_sites(inner_point, space.geographic)
    points, _ = cell_targets(terrain, space, np.array([area]), 1, None)
    cells = terrain.cells(points)

    next_row_and_column = terrain.from_grid(cells[:1] + 0.5 + np.eye(2))
    cell_size = np.asarray(space.distance(next_row_and_column, points[:1]))
    cells_across = np.round(spacing / cell_size).clip(1, _MOST_CELLS_ACROSS).astype(int)
    row, column = ((cells - cells.min(0)) // cells_across).T
    square = row * _MOST_CELLS_ACROSS + column

    highest_first = np.lexsort((-terrain.ground(cells), square))
    _, first_in_square = np.unique(square[highest_first], return_index=True)
    return points[highest_first[first_in_square]]


def _on_known_ground(terrain: Terrain, sites: Points) -> Points:
    """Those of the sites where the terrain has a height."""
    sites = sites[terrain.holds(terrain.cells(sites))]
    return sites[~np.isnan(terrain.ground(terrain.cells(sites)))]
