"""Shapes, every point of which is a target, laid out in a plane."""

import abc

import numpy as np
import shapely
from jaxtyping import Float, Shaped
from shapely.geometry.base import BaseGeometry

from sensorjax.core import checks
from sensorjax.geometry.arguments import Weights
from sensorjax.geometry.arrays import Bounds, Indices, Points, Values
from sensorjax.geometry.overlays import grown
from sensorjax.geometry.regions.density import Density, density_over
from sensorjax.geometry.regions.plane import LocalPlane, bounds_of
from sensorjax.geometry.shapes import Shapes, points_along, require_valid, segments_of
from sensorjax.geometry.space import Space

_AREA_ROUNDING = 2e-9
"""Two ways of adding up an area agree to this share of it: twice the tolerance on a radius."""


class PlanarShapes(abc.ABC):
    """A field's lines or polygons, in their `LocalPlane`: a `PlanarRegion`, or a `Scene`.

    Attributes:
        polygon: All the targets, in the field's coordinates. They may be lines.
        outline: The targets in the plane.
        margin: How far `outline` was grown, so as to hold the targets although edges bend.
        parts: The parts of `outline` that have weights of their own. They may overlap.
        part_density: Each part's weight per unit of area or length, to be multiplied by `density`.
        density: The weight per unit of the plane's area.
        uniform: Whether weight is simply area or length.
        linear: Whether the targets are lines.
        segments: The straight pieces of the lines. Polygons have none.
        segment_density: Each segment's weight per unit of the plane's length.
    """

    def __init__(
        self,
        *,
        polygon: BaseGeometry,
        plane: LocalPlane,
        outline: BaseGeometry,
        margin: float,
        parts: Shaped[np.ndarray, " parts"],
        part_density: Float[np.ndarray, " parts"],
        density: Density,
        uniform: bool,
        linear: bool,
    ) -> None:
        self.polygon = polygon
        self.plane = plane
        self.space = plane.space
        self.outline = outline
        self.margin = margin
        self.parts = parts
        self.part_density = part_density
        self.density = density
        self.uniform = uniform
        self.linear = linear

        self.segments = np.zeros((0, 2, 2))
        self.segment_density = np.zeros(0)
        if linear:
            self.segments, part = segments_of(parts)
            self.segment_density = part_density[part]

    @property
    def greatest_density(self) -> float:
        """A bound on the weight in one unit of the plane's area. Lines have none."""
        if self.linear:
            return np.inf
        parts_overlap = shapely.area(self.parts).sum() > self.outline.area * (1 + _AREA_ROUNDING)
        of_parts = self.part_density.sum() if parts_overlap else self.part_density.max(initial=0)
        return float(of_parts * self.density.values.max())

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.polygon.geom_type}, bounds={self.polygon.bounds})"

    @property
    @abc.abstractmethod
    def rounding(self) -> float:
        """Two sums of the targets' weight that differ by no more than this are equal."""

    @property
    def bounds(self) -> Bounds:
        """The outline's lower left and upper right corners."""
        return bounds_of(self.outline)

    @property
    def measure(self) -> str:
        return "length" if self.linear else "area"

    def to_plane(self, points: Points) -> Points:
        """Points in the field's coordinates, as points of the plane."""
        return self.plane.to_plane(points)

    def from_plane(self, points: Points) -> Points:
        """Points of the plane, in the field's coordinates."""
        return self.plane.from_plane(points)

    def along_segments(self, segment: Indices, share: Values) -> Points:
        """The field's coordinates at a share of the way along each of some `segments`."""
        return self.from_plane(points_along(self.segments[segment], share))


class PlanarRegion(PlanarShapes):
    """One polygon, which messages call `name`, with a density of `weights`."""

    def __init__(
        self, name: str, polygon: BaseGeometry, space: Space, weights: Weights = 1
    ) -> None:
        polygon = _checked(name, polygon, space)
        plane = LocalPlane(space, polygon)
        outline, margin = _outline_and_margin(name, polygon, plane)
        shapely.prepare(outline)
        super().__init__(
            polygon=polygon,
            plane=plane,
            outline=outline,
            margin=margin,
            parts=np.array([outline]),
            part_density=np.ones(1),
            density=density_over(outline, plane, weights),
            uniform=is_unit_density(weights),
            linear=False,
        )

    @property
    def rounding(self) -> float:
        return _AREA_ROUNDING * self.outline.area * float(self.density.values.max())


def is_unit_density(weights: Weights) -> bool:
    return not callable(weights) and bool(weights == 1)


def edges_of(polygon: BaseGeometry | Shapes) -> tuple[Points, Points]:
    """The start and the end of each edge of each ring."""
    segments, _ = segments_of(polygon)
    return segments[:, 0], segments[:, 1]


def _checked(name: str, polygon: BaseGeometry, space: Space) -> BaseGeometry:
    if not isinstance(polygon, shapely.Polygon | shapely.MultiPolygon):
        raise checks.argument_error(
            name,
            f"is a {type(polygon).__name__}: give a Shapely Polygon or MultiPolygon, such "
            "as shapely.box(0, 0, 35, 35). Buffer a line, and give points as an array.",
        )
    space.points(f"{name}.coordinates", shapely.get_coordinates(polygon))
    require_valid(name, polygon)
    return shapely.force_2d(polygon)


def _outline_and_margin(
    name: str, polygon: BaseGeometry, plane: LocalPlane
) -> tuple[BaseGeometry, float]:
    """The polygon in the plane, with its inside to the left of each edge, and how far it was grown.

    On the Earth, it is grown by more than its edges bend, so that it holds the whole region.
    """
    if not plane.space.geographic or polygon.is_empty:
        return shapely.orient_polygons(shapely.transform(polygon, plane.to_plane)), 0.0

    allowed_bend = plane.allowed_bend(name, polygon)
    outline = plane.in_short_edges(polygon, allowed_bend)
    if not outline.is_valid:
        outline = shapely.make_valid(outline, method="structure")
    margin = 2 * allowed_bend
    return shapely.orient_polygons(grown(outline, margin, "mitre")), margin
