"""A region: a polygon laid out in a plane where every sensor's range is exactly a disc."""

from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeVar, cast

import numpy as np
import shapely
from jaxtyping import Float
from shapely.geometry.base import BaseGeometry

from sensorjax.core import checks
from sensorjax.core.arrays import Numbers, is_traced
from sensorjax.core.text import place_text
from sensorjax.geometry.arguments import Weights
from sensorjax.geometry.shapes import Shapes, require_valid, segments_of
from sensorjax.geometry.space import Space
from sensorjax.geometry.vectors import Points

S = TypeVar("S", BaseGeometry, np.ndarray)

_EDGE_ERROR = 2e-8  # how far a projected edge may bend, as a share of the region's width
_WIDEST_DEGREES = 60
_DENSITY_CELLS = 256
_BAND_DIGITS = 3
_MOST_BANDS = 12


class Raster(NamedTuple):
    """Weight per unit of the plane's area: constant in each cell between the lines `xs`, `ys`."""

    xs: Float[np.ndarray, " columns+1"]
    ys: Float[np.ndarray, " rows+1"]
    values: Float[np.ndarray, "columns rows"]

    def cells(self, points: Points) -> tuple[np.ndarray, np.ndarray]:
        x, y = points.T
        return np.searchsorted(self.xs[1:-1], x), np.searchsorted(self.ys[1:-1], y)

    def at(self, points: Points) -> Float[np.ndarray, " n"]:
        return self.values[self.cells(points)]

    def bands(self) -> Iterator[Float[np.ndarray, "columns rows"]]:
        """Arrays that add up to `values`, each of which holds numbers of a similar size."""
        digits = np.log10(self.values[some := self.values > 0])
        band = np.minimum((digits.max(initial=-np.inf) - digits) // _BAND_DIGITS, _MOST_BANDS - 1)
        for index in np.unique(band):
            values = np.zeros_like(self.values)
            values[some] = np.where(band == index, self.values[some], 0)
            yield values


class PlanarRegion:
    """A polygon, every point of which is a target.

    The plane's origin is the middle of the polygon. On the Earth the plane is stereographic, which
    takes circles to circles with no error. Only the polygon's edges bend: they are cut into short
    pieces, and `outline` is grown by more than the bend that is left, so that it holds the region.

    Attributes:
        polygon: As it was given.
        outline: The polygon in the plane.
        margin: How far `outline` was grown.
        density: The weight per unit of the plane's area.
        parts, part_density, segments, segment_density: As for a `Scene`, which may have many.
        linear: Whether the targets are lines.
    """

    linear = False

    def __init__(
        self, name: str, polygon: BaseGeometry, space: Space, weights: Weights = 1
    ) -> None:
        self._centre_on(_checked(name, polygon, space), space)
        self.outline, self.margin = self._laid_out(name)
        shapely.prepare(self.outline)
        self.density = self._sampled(weights)
        self.uniform = not callable(weights) and bool(weights == 1)
        self.parts = np.array([self.outline])
        self.part_density = np.ones(1)
        self.segments = np.zeros((0, 2, 2))
        self.segment_density = np.zeros(0)

    def _centre_on(self, polygon: BaseGeometry, space: Space) -> None:
        self.polygon = polygon
        self.space = space
        low, high = np.reshape((0,) * 4 if polygon.is_empty else polygon.bounds, (2, 2))
        self._origin = (low + high) / 2
        self._projection = None
        if space.geographic:
            import pyproj

            lon, lat = self._origin
            self._projection = pyproj.Proj(proj="stere", lon_0=lon, lat_0=lat, R=space.earth_radius)

    def __repr__(self) -> str:
        return f"PlanarRegion({self.polygon.geom_type}, bounds={self.polygon.bounds})"

    @property
    def bounds(self) -> Float[np.ndarray, "2 2"]:
        """The outline's lower left and upper right corners."""
        return np.reshape((0.0,) * 4 if self.outline.is_empty else self.outline.bounds, (2, 2))

    @property
    def measure(self) -> str:
        return "length" if self.linear else "area"

    @property
    def rounding(self) -> float:
        """Two sums of the region's weight that differ by no more than this are equal."""
        return 2e-9 * self.outline.area * float(self.density.values.max())

    def to_plane(self, points: Points) -> Points:
        if self._projection is None:
            return points - self._origin
        return np.column_stack(self._projection(points[:, 0].tolist(), points[:, 1].tolist()))

    def from_plane(self, points: Points) -> Points:
        if self._projection is None:
            return points + self._origin
        lon, lat = np.array(self._projection(*points.T.tolist(), inverse=True))
        turns = np.round((self._origin[0] - lon) / 360)  # keep a region on the date line whole
        return np.column_stack([lon + 360 * turns, lat])

    def _laid_out(self, name: str) -> tuple[BaseGeometry, float]:
        outline = shapely.transform(self.polygon, self.to_plane)
        if self.space.earth_radius is None or outline.is_empty:
            return shapely.orient_polygons(outline), 0.0
        allowed = self._allowed_bend(name)
        outline = shapely.make_valid(self._in_pieces(self.polygon, allowed), method="structure")
        grown = outline.buffer(2 * allowed, join_style="mitre")
        return shapely.orient_polygons(grown), 2 * allowed

    def _allowed_bend(self, name: str) -> float:
        assert self.space.earth_radius is not None
        corners = shapely.get_coordinates(shapely.segmentize(self.polygon, 1))
        furthest = self.space.distance(corners, self._origin).max().item()
        if furthest > np.radians(_WIDEST_DEGREES) * self.space.earth_radius:
            raise ValueError(
                f"{name} reaches more than {_WIDEST_DEGREES} degrees from its middle: cover it in "
                "parts. If it crosses the date line, count its longitudes on past 180."
            )
        return max(2 * _EDGE_ERROR * furthest, 1e-7)

    def _in_pieces(self, shapes: S, allowed: float) -> S:
        """In the plane, with edges so short that none bends by more than is `allowed`."""
        step = 1.0
        while self._bend(cut := shapely.segmentize(shapes, step)) > allowed:
            step /= 2
        return cast("S", shapely.transform(cut, self.to_plane))

    def _bend(self, polygon: BaseGeometry | Shapes) -> float:
        """The most by which an edge, straight in longitude and latitude, leaves its chord."""
        start, end = edges_of(polygon)
        first = self.to_plane(start)
        chord = self.to_plane(end) - self.to_plane(start)
        length = np.hypot(*chord.T).clip(1e-12)
        bends = []
        for share in (0.25, 0.5, 0.75):
            x, y = (self.to_plane(start + share * (end - start)) - first).T
            bends.append((np.abs(x * chord[:, 1] - y * chord[:, 0]) / length).max(initial=0))
        return max(bends)

    def _sampled(self, weights: Weights) -> Raster:
        low, high = self.bounds
        width = (high - low).max() or 1.0
        sphere = self.space.earth_radius
        cells = 1 if sphere is None else int(np.clip(np.ceil(3000 * width / sphere), 1, 64))
        if callable(weights):
            cells = _DENSITY_CELLS
        shape = np.ceil((high - low) / width * cells).clip(1).astype(int)
        xs, ys = (np.linspace(low[axis], high[axis], shape[axis] + 1) for axis in (0, 1))
        x, y = np.meshgrid((xs[1:] + xs[:-1]) / 2, (ys[1:] + ys[:-1]) / 2, indexing="ij")
        if callable(weights):
            values = self._density_at(weights, x, y, (high - low) / shape / 2)
        elif is_traced(weights) or checks.as_floats("weights", weights).ndim:
            raise ValueError(
                "weights on a region is a density: give a single number, or a function from an "
                "array of points, shape (n, 2), to their n densities."
            )
        else:
            values = np.full(x.shape, float(checks.amounts("weights", weights)))
        if sphere is not None:  # the projection swells areas away from its middle
            values = values / (1 + (x * x + y * y) / (2 * sphere) ** 2) ** 2
        return Raster(xs, ys, values)

    def _density_at(
        self, density: Callable[[Points], Numbers], x: np.ndarray, y: np.ndarray, half: np.ndarray
    ) -> Float[np.ndarray, "columns rows"]:
        """At each cell's centre, or the region's nearest point: it may mean nothing outside."""
        cells = shapely.box(x - half[0], y - half[1], x + half[0], y + half[1])
        used = shapely.intersects(self.outline, cells)
        points = np.column_stack([x[used], y[used]])
        outside = ~shapely.intersects_xy(self.outline, *points.T)
        links = shapely.shortest_line(self.outline, shapely.points(points[outside]))
        points[outside] = shapely.get_coordinates(links)[::2]
        points = self.from_plane(points)
        sample = checks.as_floats("weights(points)", density(points))
        if sample.shape not in ((), (len(points),)):
            raise ValueError(
                f"weights returned shape {sample.shape} for points of shape {points.shape}: "
                "return one density for each point."
            )
        sample = np.broadcast_to(sample, len(points))
        if len(bad := np.flatnonzero(~(sample >= 0) | np.isinf(sample))):
            raise ValueError(
                f"weights is {sample[bad[0]]:g} at {place_text(points[bad[0]])}: a density must "
                "be a finite number, 0 or more."
            )
        values = np.zeros(x.shape)
        values[used] = sample
        return values


def edges_of(polygon: BaseGeometry | Shapes) -> tuple[Points, Points]:
    """The start and the end of each edge of each ring."""
    segments = segments_of(polygon)[0]
    return segments[:, 0], segments[:, 1]


def _checked(name: str, polygon: BaseGeometry, space: Space) -> BaseGeometry:
    if not isinstance(polygon, shapely.Polygon | shapely.MultiPolygon):
        raise ValueError(
            f"{name} is a {type(polygon).__name__}: give a Shapely Polygon or MultiPolygon, such "
            "as shapely.box(0, 0, 35, 35). Buffer a line, and give points as an array."
        )
    space.points(f"{name}.coordinates", shapely.get_coordinates(polygon))
    require_valid(name, polygon)
    return shapely.force_2d(polygon)
