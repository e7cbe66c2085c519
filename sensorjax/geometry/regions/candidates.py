"""Candidate sites, for those who have none."""

import math
from typing import Any, cast

import numpy as np
import shapely
from jaxtyping import Float
from shapely.geometry.base import BaseGeometry

from sensorjax.core import checks
from sensorjax.core.arrays import Numbers
from sensorjax.core.memory import require_memory
from sensorjax.geometry.arguments import space_of
from sensorjax.geometry.neighbours import pairs_within
from sensorjax.geometry.regions.grid import checked_spacing, grid_points, tile_centres
from sensorjax.geometry.regions.region import PlanarRegion, Points
from sensorjax.geometry.space import EARTH_RADIUS


def lattice_sites(
    region: BaseGeometry, *, spacing: float, outside: float = 0, geographic: bool = False
) -> Float[np.ndarray, "sites 2"]:
    """Candidate sites on a square lattice.

    Squares that the boundary cuts get a site on the boundary, so that every point of the region,
    however thin its part, is within `spacing` / √2 of a site.

    Args:
        region: A Shapely polygon.
        spacing: The distance between neighbours.
        outside: How far beyond the region the lattice goes.
        geographic: Whether the polygon is in longitude and latitude, and lengths are in metres.

    Returns:
        A row per site.

    Example:
        >>> import shapely
        >>> sj.lattice_sites(shapely.box(0, 0, 4, 2), spacing=2).tolist()
        [[1.0, 1.0], [3.0, 1.0]]
    """
    area = PlanarRegion("region", region, space_of(geographic))
    spacing = checked_spacing(spacing)
    outside = float(checks.amounts("outside", outside))
    if area.outline.is_empty:
        return np.zeros((0, 2))
    if not outside:
        return area.from_plane(grid_points(area, spacing))
    centres = tile_centres(area, spacing, math.ceil(outside / spacing))
    near = shapely.dwithin(area.outline, shapely.points(centres), outside)
    extra = grid_points(area, spacing)
    if outside >= spacing / math.sqrt(2):  # each square's own centre is among them
        extra = extra[:0]
    return area.from_plane(np.unique(np.vstack([centres[near], extra]), axis=0))


def scattered_sites(
    region: BaseGeometry, *, radius: float, seed: int = 0, geographic: bool = False
) -> Points:
    """Xu, Sahni and Rao's candidate sites: a lattice, and random points.

    Args:
        region, geographic: As for `lattice_sites`.
        radius: The sensors' longest range.
        seed: For the random points.

    Returns:
        A lattice of spacing 7 × radius / 12 with a ring outside the region, and then
        ⌊3 area / (π radius²)⌋ random points.
    """
    area = PlanarRegion("region", region, space_of(geographic))
    spacing = 7 * positive_radius(radius) / 12
    if area.outline.is_empty:
        return np.zeros((0, 2))
    centres = tile_centres(area, spacing, rings=1)
    reach = 1.5 * spacing * (1 - 1e-9)  # a square next to one that holds some of the region
    near = shapely.intersects(area.outline, shapely.box(*(centres - reach).T, *(centres + reach).T))
    count = int(3 * area.outline.area / (math.pi * radius**2))
    random = np.random.default_rng(checks.count("seed", seed))
    return area.from_plane(np.vstack([centres[near], uniform_points(area, count, random)]))


def crossing_sites(
    targets: Numbers, *, radius: float, geographic: bool = False, earth_radius: float = EARTH_RADIUS
) -> Float[np.ndarray, "sites 2"]:
    """Candidate sites that are as good as free placement, for point targets.

    A sensor anywhere else can slide to one of these and lose no target, so for sensors of one range
    and cost, with no separation, they give the optimum of free placement (with q above 1, if a site
    may hold several).

    Args:
        targets: A row per point, in 2-D.
        radius: The sensors' range.
        geographic, earth_radius: As for `Field`.

    Returns:
        The targets, and then the points that are `radius` from two of them.
    """
    space = space_of(geographic, earth_radius)
    radius = positive_radius(radius)
    points = np.asarray(space.points("targets", targets))
    if points.shape[1] != 2:
        raise ValueError(f"targets has shape {points.shape}: circles cross in 2-D, so drop z.")
    points = points[np.sort(np.unique(points, axis=0, return_index=True)[1])]
    a, b = pairs_within(space, points, points, 2 * radius * (1 + 5e-10), np.less_equal)
    require_memory(128 * len(a), f"{len(a):,} crossings", "check the radius, or use the targets")
    a, b = a[a < b], b[a < b]
    if space.earth_radius is None:
        half = (points[b] - points[a]) / 2
        rise = np.sqrt(((radius / np.hypot(*half.T)) ** 2 - 1).clip(0))[:, None]
        sides = [points[a] + half + sign * rise * half[:, ::-1] * [-1, 1] for sign in (1, -1)]
    else:
        import pyproj

        sphere = cast("Any", pyproj.Geod(a=space.earth_radius, f=0))
        heading, _, gap = map(np.array, sphere.inv(*points[a].T.tolist(), *points[b].T.tolist()))
        # A nanometre of rounding in degrees would pass the tolerance of a short radius.
        reach = np.full(len(a), radius - min(1e-7, 1e-6 * radius))
        cosine = np.tan(gap / 2 / space.earth_radius) / np.tan(reach / space.earth_radius)
        turn = np.degrees(np.arccos(cosine.clip(-1, 1)))
        reach = np.maximum(reach, gap / 2).tolist()
        sides = [
            np.transpose(sphere.fwd(*points[a].T.tolist(), (heading + side).tolist(), reach)[:2])
            for side in (-turn, turn)
        ]
    return np.vstack([points, *sides])


def positive_radius(radius: float) -> float:
    if not checks.amounts("radius", radius) > 0:
        raise ValueError("radius is 0: give how far a sensor sees.")
    return float(radius)


def uniform_points(region: PlanarRegion, count: int, random: np.random.Generator) -> Points:
    triangles = shapely.get_parts(shapely.constrained_delaunay_triangles(region.outline))
    areas = shapely.area(triangles)
    picked = triangles[random.choice(len(triangles), count, p=areas / areas.sum())]
    corners = shapely.get_coordinates(picked).reshape(count, 4, 2)[:, :3]
    return np.einsum("nk,nkd->nd", random.dirichlet(np.ones(3), count), corners)
