"""The built-in generators. Each draws a field from a key, and its keywords are a spec's `field`."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Float, PRNGKeyArray

from sensorjax.core import checks
from sensorjax.core.arrays import AnyArray, Numbers, is_traced
from sensorjax.geometry.arguments import sensor_types
from sensorjax.geometry.field import Field
from sensorjax.geometry.filters.base import Filter
from sensorjax.geometry.metrics.base import Metric
from sensorjax.sweep.specs import draws, regions, sight
from sensorjax.sweep.specs.draws import Stream
from sensorjax.sweep.specs.names import Settings, as_flag
from sensorjax.sweep.specs.sight import SensorArguments, SensorTypes

if TYPE_CHECKING:  # Shapely is slow to load
    from shapely.geometry.base import BaseGeometry

Generator = Callable[..., object]
"""A function of a key and keywords, which returns a field or a whole problem."""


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
    sensors: SensorTypes | None = None,
    fov: Numbers | None = None,
    azimuths: Numbers | str | None = None,
    walls: Numbers | None = None,
    wall_length: Numbers | None = None,
    metric: Metric | str | None = None,
    filters: Sequence[Filter] | None = None,
) -> Field:
    """Draw sites and targets in a square or a cube. They are those of `Field.random`."""
    if dimensions not in (2, 3):
        raise ValueError(f"dimensions is {dimensions!r:.40}: give 2 or 3.")
    side = checks.amounts("size", size).astype(np.float32)

    def drawn(name: str, count: int, stream: Stream) -> Float[AnyArray, "points dimensions"]:
        in_unit_box = draws.uniform_rows(draws.fold_in(key, stream), name, count, int(dimensions))
        return (in_unit_box * side).astype(float)

    site_points = drawn("sites", sites, Stream.SITES)
    target_points = drawn("targets", targets, Stream.TARGETS)
    types = sight.sensor_arguments(key, len(site_points), radius, cost, sensors, fov, azimuths)
    segments = sight.wall_segments(key, walls, wall_length, sight.scatter_in_box(side))
    sensing = sight.sensing_arguments(metric, filters)
    return Field(
        sites=site_points,
        targets=target_points,
        weights=weights,
        walls=segments,
        **types,
        **sensing,
    )


def grid(
    key: PRNGKeyArray,
    *,
    shape: Any,
    spacing: Numbers = 1.0,
    radius: Numbers | None = None,
    cost: Numbers = 1,
    weights: Numbers = 1,
    sensors: SensorTypes | None = None,
    fov: Numbers | None = None,
    azimuths: Numbers | str | None = None,
    walls: Numbers | None = None,
    wall_length: Numbers | None = None,
    metric: Metric | str | None = None,
    filters: Sequence[Filter] | None = None,
) -> Field:
    """Make the same points in every trial. A single number for `shape` is the side of a square."""
    if not np.ndim(shape):
        shape = (shape, shape)
    counts = [checks.count("shape", count) for count in shape]
    steps = (np.array(counts[:2]) - 1).clip(0)
    sides = steps * checks.amounts("spacing", spacing)

    types = sight.sensor_arguments(key, math.prod(counts), radius, cost, sensors, fov, azimuths)
    segments = sight.wall_segments(key, walls, wall_length, sight.scatter_in_box(sides))
    sensing = sight.sensing_arguments(metric, filters)
    return Field.grid(shape, spacing=spacing, weights=weights, walls=segments, **types, **sensing)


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
    sensors: SensorTypes | None = None,
    fov: Numbers | None = None,
    azimuths: Numbers | str | None = None,
    walls: Numbers | None = None,
    wall_length: Numbers | None = None,
    metric: Metric | str | None = None,
    filters: Sequence[Filter] | None = None,
) -> Field:
    """Make every point of `region` a target or, given a `spacing`, those of a grid over it."""
    polygon = regions.polygon_of(region)
    if geographic is None:  # a region from a file says for itself
        geographic = isinstance(region, Mapping) and region.get("geographic", False)
    on_earth = as_flag("geographic", geographic)

    if site_spacing is None and isinstance(sites, str):
        checks.one_of("sites", sites, ("scattered",))
        all_round = sight.sensor_arguments(key, 0, radius, cost, sensors)
        site_points = _scattered_sites(key, polygon, on_earth, all_round)
    else:
        site_points = _sites_in(key, polygon, on_earth, sites, site_spacing)
    n_sites = len(checks.as_floats("sites", site_points))

    def scatter(key: PRNGKeyArray, count: int) -> Float[AnyArray, "points 2"]:
        if on_earth:
            raise ValueError("walls are drawn only in the plane: on the Earth, list their ends.")
        return regions.uniform_points(key, polygon, on_earth, count)

    types = sight.sensor_arguments(key, n_sites, radius, cost, sensors, fov, azimuths)
    segments = sight.wall_segments(key, walls, wall_length, scatter)
    sensing = sight.sensing_arguments(metric, filters)
    if spacing is not None:
        _refuse_on_grid(weights, walls=segments, sample=sample, **sensing)
        return Field.on_grid(
            sites=site_points, region=polygon, spacing=spacing, geographic=on_earth, **types
        )
    return Field(
        sites=site_points,
        targets=polygon,
        weights=weights,
        geographic=on_earth,
        walls=segments,
        sample=sample,
        **types,
        **sensing,
    )


def _sites_in(
    key: PRNGKeyArray,
    polygon: BaseGeometry,
    geographic: bool,
    sites: Numbers | None,
    site_spacing: float | None,
) -> Numbers:
    """A region's sites: on a lattice, drawn at random, or as they are listed."""
    from sensorjax.geometry.regions.candidates import lattice_sites  # Shapely is slow to load

    if sites is None and site_spacing is not None:
        return lattice_sites(polygon, spacing=site_spacing, geographic=geographic)
    if sites is None or site_spacing is not None:
        raise ValueError(
            'A region needs one of sites (a number to draw, "scattered", or coordinates) and '
            "site_spacing (for a lattice)."
        )
    if np.ndim(sites):
        return sites
    return regions.uniform_points(key, polygon, geographic, sites)


def _scattered_sites(
    key: PRNGKeyArray, polygon: BaseGeometry, geographic: bool, types: SensorArguments
) -> Float[np.ndarray, "sites 2"]:
    """Scatter sites to suit the longest range of any type, taken as a straight distance."""
    from sensorjax.geometry.regions.candidates import scattered_sites  # Shapely is slow to load

    ranges = [radius for sensor in sensor_types(**types) for radius in sensor.ranges]
    longest = max(float(np.max(radius)) for radius in ranges)
    seed = int(draws.bits(key, 1)[0]) >> 2  # 30 bits
    return scattered_sites(polygon, radius=longest, seed=seed, geographic=geographic)


def _refuse_on_grid(weights: Numbers, **others: object) -> None:
    """Refuse the settings that `Field.on_grid` cannot honour."""
    given = [name for name, value in others.items() if value is not None]
    if callable(weights) or not checks.is_constant(weights, 1):
        given.append("weights")
    if given:
        raise ValueError(f"A grid over a region has no {given[0]}: drop {given[0]} or spacing.")


def bipartite(
    key: PRNGKeyArray, *, sites: int, targets: int, breach_factor: Numbers, weights: Numbers = 1
) -> Field:
    """Let each site see each target with probability 1 / `breach_factor`, as `MinBreach.random`."""
    n_sites = checks.count("sites", sites)
    n_targets = checks.count("targets", targets)
    factor = checks.amounts("breach_factor", breach_factor, infinite=True)
    if not is_traced(factor):
        checks.refuse("breach_factor", factor, factor < 1, "give 1 or more")

    chances = draws.uniform_rows(key, "sites", n_sites, n_targets).T
    with np.errstate(invalid="ignore"):  # a draw of 0 times infinity sees nothing
        return Field.from_matrix(chances * factor.astype(np.float32) < 1, weights=weights)


CHOSEN_BY: dict[str, Generator] = {"region": in_region, "shape": grid, "breach_factor": bipartite}
"""Generators, by the setting that calls for each. With none of these, points are drawn."""

GENERATORS = (*CHOSEN_BY.values(), random_points)


def generator_for(settings: Collection[str]) -> Generator:
    for setting, generator in CHOSEN_BY.items():
        if setting in settings:
            return generator
    return random_points


def needs_float64(generator: Generator) -> bool:
    """A lattice puts targets exactly at a sensor's range, and a map has large coordinates."""
    return generator in (grid, in_region)


def is_cut_into_faces(generator: Generator, settings: Settings) -> bool:
    """Whether every point of a region is a target, with no grid or samples in its place."""
    if generator is not in_region or settings.get("spacing") is not None:
        return False
    sensing = sight.sensing_arguments(settings.get("metric"), settings.get("filters"))
    return sensing["metric"] is None and sensing["filters"] is None
