"""A polygon for each site, such as an isochrone, outside which it sees nothing."""

import equinox as eqx
import numpy as np
import shapely
from jaxtyping import Float
from shapely.geometry.base import BaseGeometry

from sensorjax.geometry.filters.base import Filter, Obstacles
from sensorjax.geometry.pairs import PairMask, Pairs, PairsToCheck, Places, SiteReach
from sensorjax.geometry.part import Viewpoints, require_flat, untraceable
from sensorjax.geometry.regions.plane import bounds_of
from sensorjax.geometry.shapes import Shapes, inner_points, pairs_near, point_tree, polygons_in
from sensorjax.geometry.space import Space
from sensorjax.geometry.vectors import tolerance_for
from sensorjax.geometry.verify import footprints as footprints_check


class Footprints(Filter):
    collection: BaseGeometry = eqx.field(static=True)
    """The polygons, in the order of the sites."""

    @property
    def polygons(self) -> Shapes:
        return shapely.get_parts(self.collection)

    @property
    def tolerance(self) -> float:
        """What is within this distance of a polygon is on its boundary."""
        return tolerance_for(bounds_of(self.collection))

    def inner_points(self) -> Float[np.ndarray, "sites 2"]:
        """A place for each site, inside its polygon."""
        return inner_points(self.polygons)

    def sentence(self) -> str:
        return "A sensor sees what lies in its site's own area."

    def check_field(self, *, dimensions: int, traced: bool) -> None:
        require_flat("a footprint", dimensions)
        if traced:
            raise untraceable("footprints")

    def mask(self, pairs: Pairs) -> PairMask:
        return pairs.are_among(self._pairs_inside(pairs.places))

    def kept_pairs(self, places: Places, reach: SiteReach) -> Pairs:
        pairs = self._pairs_inside(places)
        return pairs.where(pairs.lengths <= reach[pairs.site])

    def _pairs_inside(self, places: Places) -> Pairs:
        polygons = self.polygons
        found = []
        for turn in places.space.longitude_turns:
            points = np.asarray(places.targets, float) + np.array([[turn, 0]])
            found.append(pairs_near(point_tree(points), polygons, self.tolerance))
        site, target = np.concatenate(found, axis=1)
        return Pairs(places, target, site)

    def added_to(self, obstacles: Obstacles) -> Obstacles:
        return obstacles._replace(footprints=self.collection)

    def clipped(self, outlines: Shapes, viewpoints: Viewpoints) -> Shapes:
        """An unlimited sensor sees its whole footprint, even beyond the edge of the map."""
        footprints = self.polygons[viewpoints.site]
        limited = ~viewpoints.is_unlimited
        footprints[limited] = shapely.intersection(footprints[limited], outlines[limited])
        return footprints

    def check_mask(self, pairs: PairsToCheck) -> PairMask:
        return footprints_check.inside(pairs, self.polygons, self.tolerance)

    def check_boxes(self) -> Float[np.ndarray, "sites 4"]:
        return shapely.bounds(self.polygons) + self.tolerance * np.array([[-1, -1, 1, 1]])


def footprints_of(space: Space, polygons: object) -> Footprints:
    """The filter for the `polygons` that `Field.from_footprints` was given."""
    return Footprints(shapely.GeometryCollection(list(polygons_in("polygons", polygons, space))))
