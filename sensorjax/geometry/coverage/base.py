"""What a deployment covers, whichever kind of targets the field has."""

from __future__ import annotations

import abc
import functools
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from sensorjax.core.description import Context
from sensorjax.core.features import Features
from sensorjax.core.text import number, with_unit
from sensorjax.geometry.deployment import Deployment

if TYPE_CHECKING:  # Shapely is slow to load
    from sensorjax.geometry.outlines import Outlines
    from sensorjax.geometry.regions.region import PlanarShapes
    from sensorjax.geometry.shapes import Shapes


class Known(NamedTuple):
    """What a check has already found, and so need not be worked out again."""

    covers_all: bool = False
    covered_weight: float | None = None


class Depths(NamedTuple):
    """How many sensors see each of some places, and whether those are too few."""

    depth: Int[np.ndarray, "*places modalities"]
    is_short: Bool[np.ndarray, " *places"]


class Coverage(abc.ABC):
    """What is covered or, where there is no plan, what all the possible sensors could cover."""

    def __init__(self, deployment: Deployment, known: Known) -> None:
        self.deployment = deployment
        self.field = deployment.field
        self.words = deployment.field.target_set.words
        self.known = known

    # Figures.

    @property
    @abc.abstractmethod
    def total_weight(self) -> float: ...

    @property
    @abc.abstractmethod
    def covered_weight(self) -> float: ...

    @property
    def share(self) -> float:
        """The share of the weight that is covered."""
        if self.known.covers_all or not self.total_weight:
            return 1.0
        return max(self.covered_weight / self.total_weight, 0.0)

    @property
    @abc.abstractmethod
    def covered(self) -> Bool[np.ndarray, " targets"] | None:
        """Whether each of the field's own targets is covered, or `None` if it lists none."""

    @property
    @abc.abstractmethod
    def misses_nothing(self) -> bool: ...

    # Words.

    @property
    def whole(self) -> str:
        """The words for all the targets, such as "all 12 targets" or "the whole region"."""
        return self.words.whole

    @property
    def count(self) -> str | None:
        """Words such as "9 of 12 targets", if a reader can count the targets."""
        return None

    def amount(self, length_unit: str) -> str:
        """The `count` or, for lines and areas, words such as "75 of 100 m²"."""
        if self.count is not None:
            return self.count
        amount = f"{number(self.covered_weight)} of {number(self.total_weight)}"
        if self.field.target_set.is_weighted:
            return amount
        return with_unit(amount, self.words.unit_of_measure(length_unit))

    # Layers.

    @functools.cached_property
    def outlines(self) -> Outlines:
        """What each placed sensor sees. Sensors that have no range have none."""
        from sensorjax.geometry.outlines import seen_outlines

        return seen_outlines(self.field, self.deployment.counts * self.field.has_range)

    def shapes(self, context: Context) -> Shapes | None:
        """The lines or polygons that the targets are, or were taken from, if there are any."""
        if context.target_shapes is not None:
            return context.target_shapes
        if self.field.region is None:
            return None
        return np.array([self.field.region.polygon])

    @abc.abstractmethod
    def targets(self, context: Context, adjective: str) -> Features:
        """The targets, each with whether, or how much of it, is "covered" or "reachable"."""

    @abc.abstractmethod
    def gaps(self, context: Context, adjective: str) -> Features | None:
        """The targets, or the parts of them, that are not covered, if there are any."""

    @abc.abstractmethod
    def gaps_while(self, awake: Bool[np.ndarray, " sites"], context: Context) -> Features | None:
        """The `gaps` while only the sensors at these sites are awake."""

    # Pictures, which draw samples as the lines or areas that they stand for.

    @property
    def shape_type(self) -> str:
        """The type of shape that the targets are drawn as: "Point", "LineString" or "Polygon"."""
        shapes = self.field.target_set.shapes
        if shapes is None:
            return "Point"
        return "LineString" if shapes.linear else "Polygon"

    @property
    def region(self) -> PlanarShapes:
        """The lines or areas, if the targets are of those kinds."""
        shapes = self.field.target_set.shapes
        assert shapes is not None
        return shapes

    @property
    def is_union_of_discs(self) -> bool:
        """Whether painting each sensor's disc gives `depths_at` every point, which is faster."""
        return False

    @abc.abstractmethod
    def depths_at(self, points: Float[np.ndarray, "points 2"]) -> Depths:
        """The depths at points of the `region`, which are given in its plane."""
