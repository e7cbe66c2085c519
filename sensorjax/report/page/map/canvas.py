"""A Bokeh figure with no axes, on which a map's layers are drawn."""

import itertools
import math
from collections.abc import Sequence
from typing import Any, TypeAlias, TypedDict, TypeVar

import numpy as np
import shapely
from bokeh import models
from bokeh.plotting import figure
from jaxtyping import Float

from sensorjax.geometry.arrays import Indices, Point
from sensorjax.geometry.shapes import Shapes, single_parts
from sensorjax.report.page.basemap import Basemap
from sensorjax.report.page.map.projection import Projection

T = TypeVar("T")

Look: TypeAlias = Any
"""The value of one of Bokeh's visual properties, such as `line_width`. Bokeh checks it."""
Path = list[float]
"""The x, or the y, of each corner of a line or a ring."""

_MOST_CORNERS = 200_000
"""A layer with more corners is simplified."""
_TOLERANCES = (1e-4, 1e-3, 5e-3, 2e-2)
"""How far simplifying may move an outline, as a share of its size. They are tried in turn."""
_DIGITS = 7
"""Corners are rounded to so many digits of the map's width, which keeps the page small."""
_ZOOM_SPEED = 1 / 400

_WHITE_LEVEL = 254
_CLEAR_LEVEL = 255
"""A pixel of an image is one byte: a grey from 0 to `_WHITE_LEVEL`, or this for no colour."""


class Key(TypedDict):
    """An entry of the legend, which turns the Bokeh renderers of that `name` on and off."""

    name: str
    label: str
    symbol: str
    """One or more classes of the page's style sheet."""
    colour: str
    on: bool


class Canvas:
    """A figure and its legend. Each layer has a filter of its rows, for the page's script."""

    def __init__(self, projection: Projection, width: float, basemap: Basemap | None) -> None:
        """`width` is about that of the whole map, and says how many digits matter."""
        self.projection = projection
        self.keys: list[Key] = []
        self.figure = _empty_figure()
        self._decimals = _DIGITS - math.ceil(math.log10(width or 1))
        if basemap is not None:  # the page shows the attribution, as text
            tiles = models.WMTSTileSource(url=basemap.url, max_zoom=basemap.max_zoom)
            self.figure.add_tile(tiles, name="basemap", alpha=0.75)
            self.key("basemap", "Background map", "area", "#c9d3c0")

    def key(self, name: str, label: str, symbol: str, colour: str, *, on: bool = True) -> None:
        """Add an entry to the legend."""
        self.keys.append(Key(name=name, label=label, symbol=symbol, colour=colour, on=on))

    def source(
        self, name: str, points: Shapes, labels: Sequence[str] | None = None
    ) -> models.ColumnDataSource:
        """Project points, for several layers to share. The script finds them by the `name`."""
        x, y = np.ascontiguousarray(self.projection.corners(points).T)
        if labels is None:
            return models.ColumnDataSource({"x": x, "y": y}, name=name)
        return models.ColumnDataSource({"x": x, "y": y, "id": labels}, name=name)

    def dots(self, name: str, source: models.ColumnDataSource, **look: Look) -> None:
        """Draw a marker at each point."""
        self.figure.scatter("x", "y", source=source, name=name, view=_view(), **look)

    def labels(self, name: str, source: models.ColumnDataSource, colour: str) -> None:
        """Write each point's label beside it."""
        look: dict[str, Look] = {
            "text_color": colour,
            "text_font_size": "11px",
            "x_offset": 8,
            "y_offset": -6,
            "background_fill_color": "white",
            "background_fill_alpha": 0.75,
            "padding": 1,
        }
        self.figure.text("x", "y", "id", source=source, name=name, **look)

    def shapes(self, name: str, shapes: Shapes, colour: str, **look: Look) -> None:
        """Draw polygons or else lines, with a row for each shape. Lines have no use for a fill."""
        shapes = _simplified(self.projection.shapes(shapes))
        if has_polygons(shapes):
            xs, ys = self._polygons(shapes)
            look.setdefault("fill_color", colour)
            self.figure.multi_polygons(xs, ys, name=name, view=_view(), line_color=colour, **look)
        else:
            xs, ys = self._lines(shapes)
            look = {key: value for key, value in look.items() if not key.startswith("fill_")}
            self.figure.multi_line(xs, ys, name=name, view=_view(), line_color=colour, **look)

    def highlight(self, name: str, of: str, colour: str) -> None:
        """Draw the polygons of another layer again, for the script to show a few of them."""
        (original,) = self.figure.select(name=of)
        assert isinstance(original, models.GlyphRenderer)
        assert isinstance(original.data_source, models.ColumnDataSource)
        self.figure.multi_polygons(
            "xs",
            "ys",
            source=original.data_source,
            name=name,
            view=_view(rows=[]),
            fill_color=colour,
            fill_alpha=0.25,
            line_color=colour,
            line_width=2,
        )

    def image(
        self, name: str, brightness: Float[np.ndarray, "rows columns"], low: Point, size: Point
    ) -> None:
        """Draw a grey image whose top row is first. A brightness is from -1 to 1, or NaN."""
        levels = _WHITE_LEVEL / 2 * (brightness[::-1] + 1)
        levels = np.nan_to_num(levels, nan=_CLEAR_LEVEL).astype(np.uint8)
        greys = models.LinearColorMapper(
            palette="Greys256", low=0, high=_WHITE_LEVEL, high_color="#ffffff00"
        )
        look: dict[str, Look] = {"image": [levels], "color_mapper": greys, "global_alpha": 0.6}
        self.figure.image(x=low[0], y=low[1], dw=size[0], dh=size[1], name=name, **look)

    def _paths(self, lines: Shapes) -> tuple[list[Path], list[Path]]:
        """The x of each line or ring, and the y."""
        x, y = shapely.get_coordinates(lines).round(self._decimals).T.tolist()
        ends = shapely.get_num_coordinates(lines).cumsum().tolist()
        spans = [slice(start, end) for start, end in itertools.pairwise([0, *ends])]
        return [x[span] for span in spans], [y[span] for span in spans]

    def _polygons(self, shapes: Shapes) -> list[list[list[list[Path]]]]:
        """Nest the coordinates as Bokeh wants them: by axis, shape, polygon and ring."""
        polygons, shape_of_polygon = single_parts(shapes)
        rings, polygon_of_ring = shapely.get_rings(polygons, return_index=True)
        axes = []
        for paths in self._paths(rings):
            by_polygon = _grouped(paths, polygon_of_ring, len(polygons))
            axes.append(_grouped(by_polygon, shape_of_polygon, len(shapes)))
        return axes

    def _lines(self, shapes: Shapes) -> list[list[Path]]:
        """Nest the coordinates as Bokeh wants them: by axis and shape."""
        lines, shape_of_line = single_parts(shapes)
        axes = []
        for paths in self._paths(lines):
            by_shape = _grouped(paths, shape_of_line, len(shapes))
            axes.append([_joined(own_paths) for own_paths in by_shape])
        return axes


def has_polygons(shapes: Shapes) -> bool:
    return bool((shapely.get_dimensions(shapes) == 2).any())


def _empty_figure() -> figure:
    zoom = models.WheelZoomTool(zoom_on_axis=False, speed=_ZOOM_SPEED)
    return figure(
        name="map",
        x_range=models.Range1d(),
        y_range=models.Range1d(),
        x_axis_type=None,
        y_axis_type=None,
        tools=[models.PanTool(), zoom],
        active_scroll=zoom,
        toolbar_location=None,
        sizing_mode="stretch_both",
        min_border=0,
        outline_line_color=None,
        background_fill_color="#fbfcfd",
        context_menu=None,
    )


def _view(rows: list[int] | None = None) -> models.CDSView:
    """A filter that at first shows these rows, or else all."""
    return models.CDSView(filter=models.IndexFilter(indices=rows))


def _simplified(shapes: Shapes) -> Shapes:
    """Drop corners until there are few enough, or until the largest tolerance has been tried."""
    bounds = np.nan_to_num(shapely.bounds(shapes))
    sizes = (bounds[:, 2:] - bounds[:, :2]).max(1, initial=0)
    simpler = shapes
    for tolerance in _TOLERANCES:
        if shapely.get_num_coordinates(simpler).sum() <= _MOST_CORNERS:
            break
        simpler = shapely.simplify(shapes, tolerance * sizes)
    return simpler


def _grouped(items: list[T], group_of_item: Indices, count: int) -> list[list[T]]:
    groups: list[list[T]] = [[] for _ in range(count)]
    for item, group in zip(items, group_of_item.tolist(), strict=True):
        groups[group].append(item)
    return groups


def _joined(paths: list[Path]) -> Path:
    """Join paths into one, with a NaN wherever Bokeh must lift its pen."""
    joined: Path = []
    for path in paths:
        if joined:
            joined.append(math.nan)
        joined.extend(path)
    return joined
