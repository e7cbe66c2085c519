"""What a filter is. A user writes `keeps`, and every other method here is derived from it."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from sensorjax.core.arrays import AnyArray
from sensorjax.geometry.formulas import Formula
from sensorjax.geometry.pairs import AllPairs, PairMask, Pairs, PairsToCheck, Places, SiteReach
from sensorjax.geometry.part import Part, Viewpoints
from sensorjax.geometry.space import Space

if TYPE_CHECKING:  # Shapely is slow to load
    from shapely.geometry.base import BaseGeometry

    from sensorjax.geometry.filters.terrain.model import Terrain
    from sensorjax.geometry.shapes import Shapes


class Obstacles(NamedTuple):
    """The shapes that limit sight. Maps draw them, and they cut lines and areas exactly."""

    segments: Float[AnyArray, "walls 2 2"] | None = None
    """The thin walls. It is `None` only if there are no walls of either kind."""
    solid: BaseGeometry | None = None
    """The union of the walls that are polygons."""
    footprints: BaseGeometry | None = None
    """A collection, with a polygon for each site."""
    terrain: Terrain | None = None
    are_complete: bool = True
    """False if some filter cannot be put as shapes."""


class Hidden(NamedTuple):
    """Points that are where nothing can be seen."""

    place: str
    """Where they are, such as "inside a wall"."""
    mask: Bool[np.ndarray, " points"]


class Filter(Part):
    """Which pairs in range really see each other. Subclass it, and write `keeps`.

    Declare any settings as fields. Written with `jax.numpy`, a filter also works under `batched`.

    Example:
        >>> class Eastward(sj.Filter):
        ...     def keeps(self, sites, points):
        ...         return points[..., 0] >= sites[..., 0]
        >>> targets = [[3, 0], [-3, 0]]
        >>> field = sj.Field(sites=[[0, 0]], targets=targets, radius=5, filters=[Eastward()])
        >>> field.covers.to_dense().tolist()
        [[True], [False]]
    """

    def keeps(self, sites: AnyArray, points: AnyArray) -> AnyArray:
        """Whether a sensor at each site sees each point, if that is in range.

        Args:
            sites, points: Arrays that broadcast, with coordinates on the last axis.

        Returns:
            A boolean for each pair.
        """
        raise NotImplementedError

    # What follows is asked by the rest of the package. A built-in filter has its own fast forms.

    @property
    def _formula(self) -> Formula:
        return Formula(self.keeps, f"{type(self).__name__}.keeps", "boolean")

    def sentence(self) -> str | None:
        return f"A sensor sees only what the filter {type(self).__name__} allows."

    def mask(self, pairs: Pairs) -> PairMask:
        """Which of some concrete pairs it keeps."""
        return self._formula.on_list(pairs.site_points, pairs.target_points)

    def prepared(self) -> Callable[[Pairs], PairMask]:
        """`mask`, for a filter that will be asked many times and may first build an index."""
        return self.mask

    def traced_mask(self, pairs: AllPairs) -> Bool[AnyArray, "targets sites"]:
        """Which of all the pairs it keeps, in a traced field."""
        return self._formula.on_traced(pairs.site_points, pairs.target_points)

    def kept_pairs(self, places: Places, reach: SiteReach) -> Pairs | None:
        """All that it keeps within a straight reach, if listing them is faster than `mask`."""
        return None

    def hidden(
        self, space: Space, noun: Literal["site", "target"], points: Float[AnyArray, "points _"]
    ) -> Hidden | None:
        """Those of these sites or targets that it keeps in no pair, if it knows of any."""
        return None

    def added_to(self, obstacles: Obstacles) -> Obstacles:
        """`obstacles`, with this filter's own shapes."""
        return obstacles._replace(are_complete=False)

    def clipped(self, outlines: Shapes, viewpoints: Viewpoints) -> Shapes:
        from sensorjax.geometry.rasters import outlines_where  # Shapely is slow to load

        def sees(index: int, sites: np.ndarray, points: np.ndarray) -> np.ndarray:
            return self._formula.on_list(sites, points)

        return outlines_where(sees, outlines, viewpoints)

    def check_mask(self, pairs: PairsToCheck) -> PairMask:
        """For `verify`: which of these pairs it keeps. A user's formula is one of the inputs."""
        return self._formula.on_list(pairs.site_points, pairs.target_points)

    def check_boxes(self) -> Float[np.ndarray, "sites 4"] | None:
        """For `verify`: the bounds, as Shapely gives them, of all that it keeps for each site."""
        return None
