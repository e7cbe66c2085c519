"""The coverage relation of points, where more than distance decides it."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from scipy import sparse

from sensorjax.core.arrays import TOLERANCE, AnyArray, is_traced
from sensorjax.core.memory import require_memory
from sensorjax.core.relation import Relation, relation
from sensorjax.geometry.joins import Indices
from sensorjax.geometry.sensor import Sensors
from sensorjax.geometry.sight.masks import coverage_mask, in_blocks, pairs_within
from sensorjax.geometry.sight.obstacles import Obstacles
from sensorjax.geometry.sight.traced_walls import clear_lines
from sensorjax.geometry.sight.wedges import in_wedge
from sensorjax.geometry.space import Space

Pairs = tuple[Indices, Indices]
"""Targets and sites."""
_PAIRS_AT_ONCE = 2**18


class Setting(NamedTuple):
    space: Space
    sites: Any
    sensors: Sensors
    obstacles: Obstacles


def obstructed_mask(setting: Setting, targets: AnyArray, modality: str) -> Relation:
    """Targets × (sites × types), for one modality."""
    ranges = [sensor.range_for(modality) for sensor in setting.sensors]
    views = [(sensor.fov, sensor.azimuths) for sensor in setting.sensors]
    if is_traced(setting.sites, setting.obstacles, targets, ranges, views):
        return _traced(setting, targets, ranges)
    each = [np.broadcast_to(-1 if r is None else r, len(setting.sites)) for r in ranges]
    reach = np.stack(each, 1) * (1 + TOLERANCE)
    clear = _wall_filter(setting)

    def matrix(part: np.ndarray) -> sparse.sparray:
        pairs = clear(part, _candidates(setting, part, reach.max(1)))
        found = list(_by_type(setting, part, pairs, reach))
        row, column = found[0] if len(found) == 1 else np.concatenate(found, axis=1)
        shape = (len(part), reach.size)
        return sparse.csr_array((np.ones(len(row), bool), (row, column)), shape=shape)

    if setting.obstacles.terrain is not None:  # a viewshed serves all the targets at once
        return relation(matrix(np.asarray(targets)))
    return in_blocks(matrix, np.asarray(targets), reach.size)


def _candidates(setting: Setting, targets: np.ndarray, reach: np.ndarray) -> Pairs:
    """The pairs in range that the terrain, or the footprints, allow."""
    space, sites, _, obstacles = setting
    if obstacles.footprints is not None:
        target, site = _in_footprints(setting, targets)
        near = space.distance(targets[target], sites[site]) <= reach[site]
        return target[near], site[near]
    if (terrain := obstacles.terrain) is None:
        return pairs_within(space, targets, sites, reach, np.less_equal)
    from sensorjax.geometry.sight.viewshed import Towers, visible_targets  # Numba is slow to load

    at = terrain.cells_of("sites", sites)
    cells = terrain.cells_of("targets", targets)
    numbers = np.arange(len(sites), dtype=np.int32)
    towers = Towers(numbers, at, np.array(space.embed(sites)), np.array(space.chord(reach.clip(0))))
    masts = np.broadcast_to(np.asarray(obstacles.height), len(sites))
    # A range is in the unit of the coordinates, which may be the foot.
    step = space.distance(*(terrain.from_grid(at + np.array([[k, 0.0]])) for k in (0, 1)))
    metres = reach.clip(0) * terrain.cell_sizes(at)[:, 0] / step
    places = np.asarray(space.embed(targets))
    above = float(np.asarray(obstacles.target_height))
    target, site = visible_targets(terrain, towers, masts, metres, cells, places, above)
    return target, site


def _in_footprints(setting: Setting, targets: np.ndarray) -> Pairs:
    import shapely

    polygons = shapely.get_parts(setting.obstacles.footprints)
    found = []
    for turn in (-360, 0, 360) if setting.space.geographic else (0,):
        tree = shapely.STRtree(np.asarray(shapely.points(targets + np.array([[turn, 0]]))))
        found.append(tree.query(polygons, "intersects"))
    site, target = np.concatenate(found, axis=1)
    return target, site


def _wall_filter(setting: Setting) -> Callable[[np.ndarray, Pairs], Pairs]:
    space, _, _, obstacles = setting
    if obstacles.segments is None:
        return lambda _, pairs: pairs
    walls = obstacles.walls()
    sites = np.asarray(obstacles.beside_walls(space, setting.sites))

    def clear(targets: np.ndarray, pairs: Pairs) -> Pairs:
        targets = np.asarray(obstacles.beside_walls(space, targets))
        target, site = pairs
        if len(site) > _PAIRS_AT_ONCE:  # so that each batch meets the walls of few sites
            order = np.argsort(site)
            target = target[order]
            site = site[order]
        kept = np.ones(len(site), bool)
        for start in range(0, len(site), _PAIRS_AT_ONCE):
            some = slice(start, start + _PAIRS_AT_ONCE)
            kept[some] = ~walls.blocked(sites, site[some], np.take(targets, target[some], 0))
        return target[kept], site[kept]

    return clear


def _by_type(
    setting: Setting, targets: np.ndarray, pairs: Pairs, reach: np.ndarray
) -> Iterator[Pairs]:
    """Rows and columns, of the pairs that are within each type's range and wedge."""
    (target, site) = pairs
    (space, sites, sensors, _) = setting
    if len(sensors) == 1 and sensors[0].fov is None:
        yield pairs
        return
    share = sum(1 if s.fov is None else np.max(s.fov, initial=0) / 360 for s in sensors)
    require_memory(64.0 * len(site) * share, "So many directions", "give fewer azimuths")
    ends = sites[site], targets[target]
    length = space.distance(*ends)
    heading = space.heading(*ends)
    for kind, sensor in enumerate(sensors):
        seen = length <= reach[site, kind]
        if sensor.fov is not None and sensor.azimuth is not None:
            view = (np.asarray(v)[site] if v.ndim else v for v in (sensor.azimuth, sensor.fov))
            seen &= in_wedge(*heading, *view)
        yield target[seen], site[seen] * len(sensors) + kind


def _traced(setting: Setting, targets: AnyArray, ranges: list[AnyArray | None]) -> Relation:
    space, sites, sensors, obstacles = setting
    shape = (len(targets), len(sites))
    size = 8.0 * shape[0] * shape[1] * len(sensors)
    require_memory(size, "A traced field of this size", "build it outside jit")
    clear = jnp.ones(shape, bool)
    if obstacles.segments is not None:
        ends, eyes = (obstacles.beside_walls(space, points) for points in (targets, sites))
        clear = clear_lines(ends, eyes, obstacles.segments)
    heading = space.heading(sites[None], targets[:, None])
    columns = []
    in_range = clear
    for sensor, radius in zip(sensors, ranges, strict=True):
        if radius is None:
            in_range = jnp.zeros(shape, bool)
        elif not sensor.direction:  # a type's directions have the same range
            in_range = clear & coverage_mask(space, targets, sites, radius).to_dense()
        columns.append(in_range)
        if sensor.fov is not None and sensor.azimuth is not None:
            view = (v.reshape(1, -1) for v in (sensor.azimuth, sensor.fov))
            columns[-1] = in_range & in_wedge(*heading, *view)
    return relation(jnp.stack(columns, -1).reshape(shape[0], shape[1] * len(sensors)))
