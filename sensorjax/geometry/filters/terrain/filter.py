"""Terrain as a filter: the ground blocks sight."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Literal

import equinox as eqx
import numpy as np
from jaxtyping import Float

from sensorjax.core import checks
from sensorjax.core.arrays import TOLERANCE, AnyArray, Numbers, is_traced
from sensorjax.core.text import span
from sensorjax.geometry.arguments import space_of
from sensorjax.geometry.filters.base import Filter, Hidden, Obstacles
from sensorjax.geometry.filters.terrain.model import Terrain, window_of
from sensorjax.geometry.pairs import PairMask, Pairs, PairsToCheck, Places, SiteReach
from sensorjax.geometry.part import Viewpoints, require_flat, untraceable
from sensorjax.geometry.space import Space
from sensorjax.geometry.verify import terrain as terrain_check

if TYPE_CHECKING:  # Shapely is slow to load
    from shapely.geometry.base import BaseGeometry

    from sensorjax.geometry.shapes import Shapes


class Ground(Filter):
    """Heights are in metres above the terrain."""

    terrain: Terrain = eqx.field(static=True)
    height: Float[AnyArray, " *sites"]
    target_height: Float[AnyArray, ""]

    works_in_blocks = False  # one viewshed serves all the targets
    has_ragged_outlines = True

    def sentence(self) -> str:
        return (
            f"The ground blocks sight, by {os.path.basename(self.terrain.source)}. Sensors are "
            f"{span(self.height, 'm')} above it, and targets {span(self.target_height, 'm')}."
        )

    def check_field(self, *, dimensions: int, traced: bool) -> None:
        require_flat("terrain", dimensions)
        if traced:
            raise untraceable("terrain")

    def mask(self, pairs: Pairs) -> PairMask:
        reach = np.zeros(len(pairs.places.sites))
        np.maximum.at(reach, pairs.site, pairs.lengths * (1 + 1000 * TOLERANCE))
        return pairs.are_among(self.kept_pairs(pairs.places, reach))

    def kept_pairs(self, places: Places, reach: SiteReach) -> Pairs:
        from sensorjax.geometry.filters.terrain import viewshed  # Numba is slow to load

        terrain = self.terrain
        space = places.space
        sites = np.asarray(places.sites)
        targets = np.asarray(places.targets)
        reach = reach.clip(0)
        site_cells = terrain.cells_of("sites", sites)
        towers = viewshed.Towers(
            numbers=np.arange(len(sites), dtype=np.int32),
            cells=site_cells,
            points=np.array(space.embed(sites)),
            reach=np.array(space.chord(reach)),
        )

        # A range is in the unit of the coordinates, which may be the foot.
        next_row = site_cells + np.array([[1.0, 0.0]])
        row_step = space.distance(terrain.from_grid(site_cells + 0.0), terrain.from_grid(next_row))
        reach_in_metres = reach * terrain.cell_sizes(site_cells)[:, 0] / row_step
        target, site = viewshed.visible_targets(
            terrain,
            towers,
            np.broadcast_to(np.asarray(self.height), len(sites)),
            reach_in_metres,
            terrain.cells_of("targets", targets),
            np.asarray(space.embed(targets)),
            float(np.asarray(self.target_height)),
        )
        return Pairs(places, target, site)

    def hidden(
        self, space: Space, noun: Literal["site", "target"], points: Float[AnyArray, "points _"]
    ) -> Hidden:
        cells = self.terrain.cells_of(f"{noun}s", np.asarray(points))
        is_void = np.isnan(self.terrain.ground(cells))
        return Hidden(f"where {self.terrain.source} has no height", is_void)

    def added_to(self, obstacles: Obstacles) -> Obstacles:
        return obstacles._replace(terrain=self.terrain)

    def clipped(self, outlines: Shapes, viewpoints: Viewpoints) -> Shapes:
        import shapely

        outlines = outlines.copy()
        for site, first in zip(*np.unique(viewpoints.site, return_index=True), strict=True):
            own = viewpoints.site == site
            bounds = shapely.total_bounds(outlines[own])
            viewshed = self._viewshed(viewpoints.space, site, viewpoints.points[first], bounds)
            outlines[own] = shapely.intersection(outlines[own], viewshed)
        return outlines

    def _viewshed(
        self,
        space: Space,
        site: int,
        point: Float[np.ndarray, " 2"],
        bounds: Float[np.ndarray, " 4"],
    ) -> BaseGeometry:
        """The cells within these bounds that a site sees, as a polygon."""
        import shapely

        from sensorjax.geometry.rasters import polygon_of_cells

        if np.isnan(bounds).any():
            return shapely.Polygon()
        terrain = self.terrain
        corners = terrain.cells(shapely.get_coordinates(shapely.box(*bounds)))
        last_cell = np.array([terrain.shape]) - 1
        low, high = window_of(corners.clip(0, last_cell))
        cells = np.indices(tuple(high - low)).reshape(2, -1).T + low[None]

        height = self.height[site] if self.height.ndim else self.height
        alone = Ground(terrain, height, self.target_height)
        places = Places(space, point[None], terrain.from_grid(cells + 0.5))
        seen = np.zeros(len(cells), bool)
        seen[alone.kept_pairs(places, np.array([np.inf])).target] = True
        polygon = polygon_of_cells(seen.reshape(high - low))
        return shapely.transform(polygon, lambda on_grid: terrain.from_grid(on_grid + low[None]))

    def check_mask(self, pairs: PairsToCheck) -> PairMask:
        target_height = float(np.asarray(self.target_height))
        return terrain_check.over_ground(
            pairs, self.terrain, np.asarray(self.height), target_height
        )


def terrain_for(given: object, sites: Numbers, geographic: bool) -> Terrain:
    """A field's `terrain` argument, set to read points in the frame of these sites."""
    if not isinstance(given, Terrain):
        raise checks.argument_error(
            "terrain", f"is {given!r:.40}: give what io.read_terrain returns."
        )
    if is_traced(sites):
        return given  # it is refused later, with all else that cannot be traced
    points = np.asarray(space_of(geographic or given.geographic).points("sites", sites))
    return given.for_sites(points[:, :2], geographic)


def ground_of(
    terrain: Terrain | None, height: Numbers | None, target_height: Numbers, sites: int
) -> Ground | None:
    """The filter for a field's arguments of these names, or `None` if it has no terrain."""
    if terrain is None:
        if height is not None:
            raise checks.argument_error("height", "is a height above the ground: give terrain too.")
        if not checks.is_constant(target_height, 0):
            raise checks.argument_error(
                "target_height", "is a height above the ground: give terrain too."
            )
        return None
    if height is None:
        raise checks.argument_error(
            "height", "is missing: say how far above the ground the sensors are."
        )
    return Ground(
        terrain,
        checks.amounts("height", height, per=("site", sites)),
        checks.amounts("target_height", target_height),
    )
