"""A spec's `region`: reading it as a polygon, and drawing points in it.

Shapely is imported only where it is used, since it is slow to load and most sweeps have no region.
"""

from __future__ import annotations

import functools
import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from jaxtyping import Float, PRNGKeyArray

from sensorjax import io
from sensorjax.core import checks
from sensorjax.core.arrays import AnyArray, Numbers, namespace
from sensorjax.geometry.arguments import is_shape, space_of
from sensorjax.sweep.specs import draws
from sensorjax.sweep.specs.encoding import Json, encode

if TYPE_CHECKING:
    from shapely.geometry.base import BaseGeometry

    from sensorjax.geometry.regions.region import PlanarRegion


class _Triangulation(NamedTuple):
    region: PlanarRegion
    corners: Float[np.ndarray, "triangles 4 2"]
    """In the region's plane. Each triangle's last corner is its first again."""
    cumulative_shares: Float[np.ndarray, " triangles"]
    """The share of the region's area that lies in each triangle and those before it."""


def loaded_region(given: object, folder: str) -> Json:
    """A region as the record holds it. A file is read now, so that no worker needs it."""
    if not isinstance(given, str | os.PathLike) or _is_well_known_text(given):
        return encode(given)
    name = os.fspath(given)
    region = io.read_region(os.path.join(folder, name))
    return {"name": name, "wkt": encode(region.polygon), "geographic": region.geographic}


def _is_well_known_text(given: object) -> bool:
    if not isinstance(given, str):
        return False
    first_word = given.split("(")[0].strip()
    return first_word.upper() in ("POLYGON", "MULTIPOLYGON")


def polygon_of(region: Any) -> BaseGeometry:
    """The polygon that a region stands for, in any of the forms that a spec may give."""
    import shapely

    if is_shape(region):
        return region
    if isinstance(region, str | Mapping):
        try:
            text = region if isinstance(region, str) else region["wkt"]
            return shapely.from_wkt(text)
        except (KeyError, shapely.errors.ShapelyError) as error:
            raise ValueError(f"region is not a polygon in well-known text: {error}") from None

    numbers = np.asarray(checks.as_floats("region", region))
    if numbers.shape in ((), (2,)):
        width, height = checks.amounts("region", np.resize(numbers, 2), per=("side", 2))
        return shapely.box(0, 0, float(width), float(height))
    if numbers.ndim == 2 and numbers.shape[1] == 2 and len(numbers) > 2:
        return shapely.Polygon(numbers)
    raise ValueError(
        f"region has shape {numbers.shape}: give a side, [width, height], a list of corners, "
        "well-known text, or the name of a file."
    )


def uniform_points(
    key: PRNGKeyArray, polygon: BaseGeometry, geographic: bool, count: Numbers
) -> Float[AnyArray, "points 2"]:
    """Draw points in a polygon: a triangle in proportion to its area, and then a point of that."""
    region, corners, cumulative_shares = _triangulated(polygon, geographic)
    xp = namespace(key)
    share, u, v = draws.uniform_rows(key, "sites", count, 3).astype(float).T
    triangles = xp.asarray(corners)[xp.searchsorted(cumulative_shares, share, side="right")]
    a, b, c, _ = triangles.swapaxes(0, 1)

    # (u, v) is a point of a parallelogram. Its far half is turned back into the triangle.
    is_in_far_half = u + v > 1
    u = xp.where(is_in_far_half, 1 - u, u)
    v = xp.where(is_in_far_half, 1 - v, v)
    points = a + u[:, None] * (b - a) + v[:, None] * (c - a)

    if geographic:
        return region.from_plane(np.asarray(points))
    origin = region.from_plane(np.zeros((1, 2)))
    return points + origin  # unlike `from_plane`, this can be traced


@functools.lru_cache(maxsize=16)
def _triangulated(polygon: BaseGeometry, geographic: bool) -> _Triangulation:
    import shapely

    from sensorjax.geometry.regions.region import PlanarRegion

    region = PlanarRegion("region", polygon, space_of(geographic))
    if not region.outline.area:
        raise ValueError("region has no area, so no site can be drawn in it.")
    triangles = shapely.get_parts(shapely.constrained_delaunay_triangles(region.outline))
    corners = shapely.get_coordinates(triangles).reshape(-1, 4, 2)
    areas = np.cumsum(shapely.area(triangles))
    return _Triangulation(region, corners, areas / areas[-1])
