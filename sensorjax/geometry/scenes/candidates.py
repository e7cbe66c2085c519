"""Candidate sites along lines, at corners and along walls, and on high ground."""

import math
from collections.abc import Sequence

import numpy as np
import shapely
from jaxtyping import Float
from shapely.geometry.base import BaseGeometry

from sensorjax.core.arrays import Numbers
from sensorjax.core.memory import require_memory
from sensorjax.geometry.arguments import space_of
from sensorjax.geometry.filters.terrain.cells import cell_targets
from sensorjax.geometry.filters.terrain.model import Terrain
from sensorjax.geometry.filters.walls.filter import Walls, walls_of
from sensorjax.geometry.joins import Values, runs
from sensorjax.geometry.regions.candidates import lattice_sites
from sensorjax.geometry.regions.grid import checked_spacing
from sensorjax.geometry.shapes import of_dimension, segments_of, shapes_in, single_parts
from sensorjax.geometry.space import Space
from sensorjax.geometry.vectors import Points, tolerance_for

_OFF_WALL = 0.01  # of the spacing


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
    area = shapely.union_all(of_dimension(shapes, 2))
    lines = of_dimension(shapes, 1)
    if len(of_dimension(shapes, 0)):
        raise ValueError("targets has points: use them as the sites, or see crossing_sites.")
    obstacles = walls_of(space, walls)
    found = [
        _along(space, shapely.line_merge(shapely.MultiLineString(list(lines))), spacing, False)
    ]
    if not area.is_empty:
        if terrain is None:
            found.append(lattice_sites(area, spacing=spacing, geographic=space.geographic))
        else:
            found.append(_summits(terrain, space, area, spacing))
        if obstacles is not None:
            # A site that rounding has put just beyond a wall would see nothing.
            found[-1] = found[-1][shapely.contains_xy(area, *found[-1].T)]
            found.append(_on_walls(space, area, obstacles, spacing))
    sites = np.vstack(found)
    sites = sites[np.sort(np.unique(sites, axis=0, return_index=True)[1])]
    if obstacles is not None:
        sites = sites[~obstacles.index().inside(np.asarray(obstacles.beside(space, sites)))]
    if terrain is not None:
        terrain = terrain.for_sites(sites, space.geographic)
        sites = sites[terrain.holds(terrain.cells(sites))]
        sites = sites[~np.isnan(terrain.ground(terrain.cells(sites)))]
    return sites


def _along(space: Space, lines: BaseGeometry, spacing: float, corners: bool) -> Points:
    """Evenly along each line, from end to end. With `corners`, along each straight piece."""
    segments, line = segments_of(single_parts(lines)[0])
    line = np.arange(len(segments)) if corners else np.unique(line, return_inverse=True)[1]
    length = np.asarray(space.distance(segments[:, 0], segments[:, 1]))
    total: Values = np.bincount(line, length)
    what = f"Sites at a spacing of {spacing:g}"
    require_memory(200 * total.sum() / spacing, what, "check its units, or widen it")
    steps = np.ceil(total / spacing * (1 - 1e-12)).astype(int)
    owner, step = runs(0 * steps, steps + 1)
    first, stop = np.searchsorted(line, [owner, owner + 1])
    before = length.cumsum() - length
    at = before[first] + total[owner] * step / steps[owner]
    piece = (np.searchsorted(before, at, "right") - 1).clip(first, stop - 1)
    share = ((at - before[piece]) / length[piece]).clip(0, 1)[:, None]
    start, end = segments[piece, 0], segments[piece, 1]
    return np.where((step == steps[owner])[:, None], end, start + share * (end - start))


def _on_walls(space: Space, area: BaseGeometry, obstacles: Walls, spacing: float) -> Points:
    middle = np.array(area.centroid.coords)
    scale = np.ones((1, 2))
    if space.earth_radius is not None:
        scale = math.radians(space.earth_radius) * np.array([[np.cos(np.radians(middle[0, 1])), 1]])
    thin = np.asarray(space.unwrapped(np.asarray(obstacles.segments), middle[0, 0]))
    thin = shapely.MultiLineString(((thin - middle[None]) * scale[None]).tolist())
    sides = shapely.buffer(thin, _OFF_WALL * spacing, cap_style="square", join_style="mitre")
    sides = shapely.transform(sides, lambda xy: xy / scale + middle)
    rims = shapely.boundary(np.array([obstacles.solid, sides]))
    sites = _along(space, shapely.GeometryCollection(list(rims)), spacing, True)
    shapely.prepare(area)
    tolerance = tolerance_for(shapely.get_coordinates(area))
    sites = sites[shapely.dwithin(area, shapely.points(sites), tolerance)]
    return np.vstack([sites, shapely.get_coordinates(area)])


def _summits(terrain: Terrain, space: Space, area: BaseGeometry, spacing: float) -> Points:
    inner = shapely.get_coordinates(area.point_on_surface())
    terrain = terrain.for_sites(inner, space.geographic)
    points, _ = cell_targets(terrain, space, np.array([area]), 1, None)
    cells = terrain.cells(points)
    steps = terrain.from_grid(cells[:1] + 0.5 + np.eye(2))
    across = np.round(spacing / np.asarray(space.distance(steps, points[:1]))).clip(1, 2**30)
    square = (cells - cells.min(0)[None]) // across.astype(int)[None] @ [2**31, 1]
    order = np.lexsort((-terrain.ground(cells), square))
    return points[order[np.unique(square[order], return_index=True)[1]]]
