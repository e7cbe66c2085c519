"""A scene as rows."""

import functools
import math
from typing import cast

import numpy as np
import shapely
from jaxtyping import Int

from sensorjax.geometry.field import Field
from sensorjax.geometry.joins import Values
from sensorjax.geometry.regions.faces import require_room
from sensorjax.geometry.regions.rows import RegionRows
from sensorjax.geometry.rows import Counts, Usable
from sensorjax.geometry.scenes.areas import area_holes, area_rows
from sensorjax.geometry.scenes.lines import line_rows
from sensorjax.geometry.scenes.scene import Scene
from sensorjax.geometry.scenes.views import Views
from sensorjax.geometry.vectors import Points


class SceneRows(RegionRows):
    """A view is no larger than its disc, so the bounds for discs hold too."""

    @property
    def scene(self) -> Scene:
        return cast("Scene", self.region)

    @functools.cached_property
    def discs(self) -> Views:
        return Views(self.field)

    def listed(self, *, weighted: bool = False, usable: Usable | None = None) -> Field:
        own = weighted or usable is not None
        views = Views(self.field, usable, weighted=weighted) if own else self.discs
        require_room(views, weighted=weighted)
        listing = (line_rows if self.scene.linear else area_rows)(views, weighted=weighted)
        return views.field_of(*listing)

    def most_weight(self, q: int, existing: Counts | None, budget: float) -> float:
        if self.scene.linear or (self.scene.part_density != 1).any() or len(self.scene.parts) > 1:
            return math.inf
        return super().most_weight(q, existing, budget)

    def pattern(self, usable: Usable, q: int) -> Counts | None:
        suits = self.field.unobstructed and not self.scene.linear
        return super().pattern(usable, q) if suits else None

    def holes(self, counts: Counts, q: Int[np.ndarray, " modalities"]) -> Points:
        return area_holes(Views(self.field, counts > 0), counts, q)

    def sample(self, per_radius: float) -> tuple[Points, Values]:
        """Each part's weight is shared among its points, of which it has at least one."""
        scene = self.scene
        parts = self.scene.parts
        points = super().sample(per_radius)[0]
        points = np.vstack([points, shapely.get_coordinates(shapely.point_on_surface(parts))])
        tree = shapely.STRtree(np.asarray(shapely.points(points)))
        part, point = tree.query(parts, "intersects")
        share = (shapely.area(parts) * scene.part_density)[part] / np.bincount(part)[part]
        return points, np.bincount(point, share, len(points)) * scene.density.at(points)
