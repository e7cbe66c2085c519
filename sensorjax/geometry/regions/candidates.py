"""Candidate sites in a polygon or among points, for those who have none."""

import math
from typing import Any, cast

import numpy as np
import shapely
from jaxtyping import Float
from shapely.geometry.base import BaseGeometry

from sensorjax.core import checks
from sensorjax.core.arrays import TOLERANCE, Numbers
from sensorjax.core.memory import require_memory
from sensorjax.geometry.arguments import checked_spacing, space_of
from sensorjax.geometry.arrays import Points
from sensorjax.geometry.neighbours import pairs_within
from sensorjax.geometry.regions.grid import grid_points, tile_centres
from sensorjax.geometry.regions.region import PlanarRegion, PlanarShapes
from sensorjax.geometry.shapes import are_near, boxes_between
from sensorjax.geometry.space import EARTH_RADIUS
from sensorjax.geometry.vectors import norm, turned_left, without_repeats

_RANDOM_SITES_PER_DISC = 3
"""`scattered_sites` adds so many random points for each disc's worth of area, as the paper does."""
_INSET_METRES = 1e-7
"""On the Earth, a crossing is put so far within range. A nanometre of rounding in degrees would
pass the tolerance of a short radius."""
_MOST_INSET = 1e-6
"""The inset is never more than this share of the radius."""
_BYTES_PER_CROSSING = 128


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

    centres = tile_centres(area, spacing, rings=math.ceil(outside / spacing))
    sites = centres[are_near(area.outline, centres, outside)]
    if outside < spacing / math.sqrt(2):  # a square that the boundary cuts may have no site yet
        sites = np.vstack([sites, grid_points(area, spacing)])
    return area.from_plane(np.unique(sites, axis=0))


def scattered_sites(
    region: BaseGeometry, *, radius: float, seed: int = 0, geographic: bool = False
) -> Float[np.ndarray, "sites 2"]:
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

    # A square is kept if it, or one of its eight neighbours, holds some of the region.
    centres = tile_centres(area, spacing, rings=1)
    reach = 1.5 * spacing * (1 - TOLERANCE)
    is_kept = shapely.intersects(area.outline, boxes_between(centres - reach, centres + reach))

    count = int(_RANDOM_SITES_PER_DISC * area.outline.area / (math.pi * radius**2))
    random = np.random.default_rng(checks.count("seed", seed))
    return area.from_plane(np.vstack([centres[is_kept], uniform_points(area, count, random)]))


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
        raise checks.argument_error(
            "targets", f"has shape {points.shape}: circles cross in 2-D, so drop z."
        )
    points = without_repeats(points)

    widest_gap = 2 * radius * (1 + TOLERANCE / 2)
    first, second = pairs_within(space, points, points, widest_gap, np.less_equal)
    fix = "check the radius, or use the targets"
    require_memory(_BYTES_PER_CROSSING * len(first), f"{len(first):,} crossings", fix)
    is_in_order = first < second
    starts = points[first[is_in_order]]
    ends = points[second[is_in_order]]

    if space.earth_radius is None:
        left, right = _flat_crossings(starts, ends, radius)
    else:
        left, right = _crossings_on_earth(starts, ends, radius, space.earth_radius)
    return np.vstack([points, left, right])


def _flat_crossings(starts: Points, ends: Points, radius: float) -> tuple[Points, Points]:
    """The points that are `radius` from both ends of each segment: on its left, and its right."""
    half = (ends - starts) / 2
    middle = starts + half
    height_in_halves = np.sqrt(((radius / norm(half)) ** 2 - 1).clip(0))  # by Pythagoras' theorem
    aside = height_in_halves[:, None] * turned_left(half)
    return middle + aside, middle - aside


def _crossings_on_earth(
    starts: Points, ends: Points, radius: float, earth_radius: float
) -> tuple[Points, Points]:
    """The points that are `radius` from both ends of each arc: on its left, and on its right."""
    import pyproj  # it is slow to load

    sphere = cast("Any", pyproj.Geod(a=earth_radius, f=0))
    lon, lat = starts.T.tolist()
    end_lon, end_lat = ends.T.tolist()
    bearing, _, gap = np.array(sphere.inv(lon, lat, end_lon, end_lat))
    reach = np.full(len(starts), radius - min(_INSET_METRES, _MOST_INSET * radius))

    # The start, the middle of the arc and a crossing form a right triangle on the sphere. By
    # Napier's rules, the cosine of its angle at the start is tan(adjacent) / tan(hypotenuse).
    cosine = np.tan(gap / 2 / earth_radius) / np.tan(reach / earth_radius)
    turn = np.degrees(np.arccos(cosine.clip(-1, 1)))
    distance = np.maximum(reach, gap / 2).tolist()

    def towards(bearings: np.ndarray) -> Points:
        crossing_lon, crossing_lat, _ = sphere.fwd(lon, lat, bearings.tolist(), distance)
        return np.column_stack([crossing_lon, crossing_lat])

    return towards(bearing - turn), towards(bearing + turn)


def positive_radius(radius: float) -> float:
    """A `radius` argument that may not be 0."""
    if not checks.amounts("radius", radius) > 0:
        raise checks.argument_error("radius", "is 0: give how far a sensor sees.")
    return float(radius)


def uniform_points(region: PlanarShapes, count: int, random: np.random.Generator) -> Points:
    """Uniform random points of a region, in its plane.

    Each picks a triangle in proportion to its area, and is a random mean of that one's corners.
    """
    triangles = shapely.get_parts(shapely.constrained_delaunay_triangles(region.outline))
    areas = shapely.area(triangles)
    picked = triangles[random.choice(len(triangles), count, p=areas / areas.sum())]
    rings = shapely.get_coordinates(picked).reshape(count, 4, 2)
    corners = rings[:, :3]  # a ring ends where it starts
    shares = random.dirichlet(np.ones(3), count)
    return np.einsum("nk,nkd->nd", shares, corners)
