"""The built-in generators. Each draws a field from a key, and its keywords are a spec's `field`."""

from __future__ import annotations

import functools
import math
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from jaxtyping import PRNGKeyArray

from sensorjax.core import checks
from sensorjax.core.arrays import AnyArray, Numbers, is_traced, namespace
from sensorjax.core.memory import require_memory
from sensorjax.geometry.arguments import is_shape, sensor_types, space_of
from sensorjax.geometry.field import Field
from sensorjax.geometry.filters.base import Filter
from sensorjax.geometry.metrics.base import Metric
from sensorjax.sweep.specs import draws, sight
from sensorjax.sweep.specs.encoding import encode
from sensorjax.sweep.specs.names import flag
from sensorjax.sweep.specs.sight import Types

if TYPE_CHECKING:
    from shapely.geometry.base import BaseGeometry

    from sensorjax.geometry.regions.region import PlanarRegion


def random_points(
    key: PRNGKeyArray,
    *,
    sites: int,
    targets: int,
    size: Numbers = 100.0,
    dimensions: int = 2,
    radius: Numbers | None = None,
    cost: Numbers = 1,
    weights: Numbers = 1,
    sensors: Types = None,
    fov: Numbers | None = None,
    azimuths: Numbers | str | None = None,
    walls: Numbers | None = None,
    wall_length: Numbers | None = None,
    metric: Metric | str | None = None,
    filters: Sequence[Filter] | None = None,
) -> Field:
    """The points of `Field.random`."""
    if dimensions not in (2, 3):
        raise ValueError(f"dimensions is {dimensions!r:.40}: give 2 or 3.")
    side = checks.amounts("size", size).astype(np.float32)
    axes = int(dimensions)
    points = {}
    for stream, (name, count) in enumerate({"sites": sites, "targets": targets}.items()):
        flat = draws.uniform(draws.fold_in(key, stream), _length(name, count, axes))
        points[name] = (flat.reshape(-1, axes) * side).astype(float)
    types = sight.types(key, len(points["sites"]), radius, cost, sensors, fov, azimuths)
    segments = sight.walls(key, walls, wall_length, sight.in_box(side))
    return Field(**points, **types, weights=weights, walls=segments, **_sensing(metric, filters))


def grid(
    key: PRNGKeyArray,
    *,
    shape: Any,
    spacing: Numbers = 1.0,
    radius: Numbers | None = None,
    cost: Numbers = 1,
    weights: Numbers = 1,
    sensors: Types = None,
    fov: Numbers | None = None,
    azimuths: Numbers | str | None = None,
    walls: Numbers | None = None,
    wall_length: Numbers | None = None,
    metric: Metric | str | None = None,
    filters: Sequence[Filter] | None = None,
) -> Field:
    """The same points in every trial. A single number for `shape` is the side of a square."""
    shape = shape if np.ndim(shape) else (shape, shape)
    sizes = [checks.count("shape", size) for size in shape]
    sides = (np.array(sizes[:2]) - 1).clip(0) * checks.amounts("spacing", spacing)
    types = sight.types(key, math.prod(sizes), radius, cost, sensors, fov, azimuths)
    segments = sight.walls(key, walls, wall_length, sight.in_box(sides))
    return Field.grid(
        shape,
        spacing=spacing,
        **types,
        weights=weights,
        walls=segments,
        **_sensing(metric, filters),
    )


def in_region(
    key: PRNGKeyArray,
    *,
    region: object,
    sites: Numbers | None = None,
    site_spacing: float | None = None,
    spacing: float | None = None,
    sample: float | None = None,
    geographic: bool | None = None,
    radius: Numbers | None = None,
    cost: Numbers = 1,
    weights: Numbers = 1,
    sensors: Types = None,
    fov: Numbers | None = None,
    azimuths: Numbers | str | None = None,
    walls: Numbers | None = None,
    wall_length: Numbers | None = None,
    metric: Metric | str | None = None,
    filters: Sequence[Filter] | None = None,
) -> Field:
    """Every point of `region` is a target or, given a `spacing`, every point of a grid over it."""
    from sensorjax.geometry.regions import candidates  # Shapely is slow to load

    polygon = _polygon(region)
    if geographic is None:
        geographic = isinstance(region, Mapping) and region.get("geographic", False)
    on_earth = flag("geographic", geographic)
    if (sites is None) == (site_spacing is None):
        raise ValueError(
            'A region needs one of sites (a number to draw, "scattered", or coordinates) and '
            "site_spacing (for a lattice)."
        )
    if site_spacing is not None:
        sites = candidates.lattice_sites(polygon, spacing=site_spacing, geographic=on_earth)
    elif isinstance(sites, str):
        checks.one_of("sites", sites, ("scattered",))
        kinds = sensor_types(**sight.types(key, 0, radius, cost, sensors, None, None))
        reach = max(float(np.max(r)) for sensor in kinds for r in sensor.ranges)
        seed = int(draws.bits(key, 1)[0]) >> 2
        sites = candidates.scattered_sites(polygon, radius=reach, seed=seed, geographic=on_earth)
    elif sites is not None and not np.ndim(sites):
        sites = _uniform_in(key, polygon, on_earth, sites)
    count = len(checks.as_floats("sites", cast("Numbers", sites)))
    shared = sight.types(key, count, radius, cost, sensors, fov, azimuths)
    shared |= {"sites": sites, "geographic": on_earth}

    def anywhere(key: PRNGKeyArray, count: int) -> AnyArray:
        if on_earth:
            raise ValueError("walls are drawn only in the plane: on the Earth, list their ends.")
        return _uniform_in(key, polygon, on_earth, count)

    segments = sight.walls(key, walls, wall_length, anywhere)
    sensing = _sensing(metric, filters)
    if spacing is None:
        return Field(
            targets=polygon, weights=weights, walls=segments, sample=sample, **sensing, **shared
        )
    for name, value in (sensing | {"sample": sample}).items():
        if value is not None:
            raise ValueError(f"A grid over a region has no {name}: drop {name} or spacing.")
    if segments is not None:
        raise ValueError("A grid over a region has no walls: drop walls or spacing.")
    if callable(weights) or not checks.is_constant(weights, 1):
        raise ValueError("A grid over a region has no weights: drop weights or spacing.")
    return Field.on_grid(region=polygon, spacing=spacing, **shared)


def bipartite(
    key: PRNGKeyArray, *, sites: int, targets: int, breach_factor: Numbers, weights: Numbers = 1
) -> Field:
    """Each sensor sees each target with probability 1 / `breach_factor`, as in
    `MinBreach.random`."""
    shape = checks.count("sites", sites), checks.count("targets", targets)
    factor = checks.amounts("breach_factor", breach_factor, infinite=True)
    if not is_traced(factor):
        checks.refuse("breach_factor", factor, factor < 1, "give 1 or more")
    chances = draws.uniform(key, _length("sites", *shape)).reshape(shape).T
    with np.errstate(invalid="ignore"):  # a draw of 0 times infinity sees nothing
        return Field.from_matrix(chances * factor.astype(np.float32) < 1, weights=weights)


GENERATORS = {"region": in_region, "shape": grid, "breach_factor": bipartite, "": random_points}
"""By the setting that calls for each."""


def generator_for(settings: Iterable[str]) -> Callable[..., Field]:
    names = {*settings, ""}
    return next(generator for name, generator in GENERATORS.items() if name in names)


def is_cut_into_faces(generator: object, settings: Mapping[str, Any]) -> bool:
    """Whether every point of a region is a target, with no grid or samples in its place."""
    if generator is not in_region or settings.get("spacing") is not None:
        return False
    sensing = _sensing(settings.get("metric"), settings.get("filters"))
    return all(value is None for value in sensing.values())


def _sensing(metric: object, filters: object) -> dict[str, Any]:
    return {"metric": None if isinstance(metric, str) else metric, "filters": filters or None}


def loaded_region(value: object, folder: str = "") -> object:
    """A region as the record holds it. A file is read now, so that no worker needs it."""
    if isinstance(value, os.PathLike) or (isinstance(value, str) and not _is_wkt(value)):
        from sensorjax import io

        name = os.fspath(value)
        region = io.read_region(os.path.join(folder, name))
        return {"name": name, "wkt": encode(region.polygon), "geographic": region.geographic}
    return encode(value)


def _is_wkt(text: str) -> bool:
    return text.split("(")[0].strip().upper() in ("POLYGON", "MULTIPOLYGON")


def _polygon(region: Any) -> BaseGeometry:
    import shapely

    if is_shape(region):
        return region
    if isinstance(region, str | Mapping):
        try:
            return shapely.from_wkt(region if isinstance(region, str) else region["wkt"])
        except (KeyError, shapely.errors.ShapelyError) as error:
            raise ValueError(f"region is not a polygon in well-known text: {error}") from None
    corners = np.asarray(checks.as_floats("region", region))
    if corners.shape in ((), (2,)):
        width, height = checks.amounts("region", np.resize(corners, 2), per=("side", 2))
        return shapely.box(0, 0, float(width), float(height))
    if corners.ndim == 2 and corners.shape[1] == 2 and len(corners) > 2:
        return shapely.Polygon(corners)
    raise ValueError(
        f"region has shape {corners.shape}: give a side, [width, height], a list of corners, "
        "well-known text, or the name of a file."
    )


@functools.lru_cache(maxsize=16)
def _triangulated(
    polygon: BaseGeometry, geographic: bool
) -> tuple[PlanarRegion, np.ndarray, np.ndarray]:
    """The region, its triangles' corners in the plane, and the share of area up to each."""
    import shapely

    from sensorjax.geometry.regions.region import PlanarRegion

    region = PlanarRegion("region", polygon, space_of(geographic))
    if not region.outline.area:
        raise ValueError("region has no area, so no site can be drawn in it.")
    triangles = shapely.get_parts(shapely.constrained_delaunay_triangles(region.outline))
    areas = np.cumsum(shapely.area(triangles))
    return region, shapely.get_coordinates(triangles).reshape(-1, 4, 2), areas / areas[-1]


def _uniform_in(
    key: PRNGKeyArray, polygon: BaseGeometry, geographic: bool, count: Numbers
) -> AnyArray:
    region, corners, shares = _triangulated(polygon, geographic)
    xp = namespace(key)
    which, u, v = draws.uniform(key, _length("sites", count, 3)).astype(float).reshape(-1, 3).T
    a, b, c, _ = xp.asarray(corners)[xp.searchsorted(shares, which, side="right")].swapaxes(0, 1)
    # A point of the parallelogram's far half is turned back into the triangle.
    u, v = (xp.where(u + v > 1, 1 - share, share)[:, None] for share in (u, v))
    points = a + u * (b - a) + v * (c - a)
    if geographic:
        return region.from_plane(np.asarray(points))
    return points + region.from_plane(np.zeros((1, 2)))


def _length(name: str, count: Numbers, each: int) -> int:
    """How many draws it takes to give `each` to so many points."""
    length = checks.count(name, count) * each
    require_memory(32.0 * length, f"{count:,} {name}", "ask for fewer")
    return length
