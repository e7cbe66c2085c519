"""A Bokeh figure with no axes, on which a map's layers are drawn."""

import itertools
import math
from typing import Any, TypedDict

import numpy as np
import shapely
from bokeh import models
from bokeh.plotting import figure

from sensorjax.geometry.shapes import Shapes, single_parts
from sensorjax.report.page.basemap import Basemap
from sensorjax.report.page.projection import Points, Projection

MOST_CORNERS = 200_000
_DIGITS = 7


class Key(TypedDict):
    """An entry of the legend, which turns the Bokeh renderer of that `name` on and off."""

    name: str
    label: str
    symbol: str
    colour: str
    on: bool


class Canvas:
    """Each layer has a filter of its rows, which the page's script sets for a slot."""

    def __init__(self, projection: Projection, width: float, basemap: Basemap | None) -> None:
        """`width` is about that of the whole map, and says how many digits matter."""
        self.projection = projection
        self.keys = list[Key]()
        self.decimals = _DIGITS - math.ceil(math.log10(width or 1))
        zoom = models.WheelZoomTool(zoom_on_axis=False, speed=1 / 400)
        self.figure: Any = figure(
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
        if basemap is not None:  # the page shows the attribution, as text
            tiles = models.WMTSTileSource(url=basemap.url, max_zoom=basemap.most_zoom)
            self.figure.add_tile(tiles, name="basemap", alpha=0.75)
            self.key("basemap", "Background map", "area", "#c9d3c0")

    def key(self, name: str, label: str, symbol: str, colour: str, on: bool = True) -> None:
        self.keys.append(
            {"name": name, "label": label, "symbol": symbol, "colour": colour, "on": on}
        )

    def source(self, name: str, points: Points, **columns: Any) -> models.ColumnDataSource:
        x, y = np.ascontiguousarray(points.T)
        return models.ColumnDataSource({"x": x, "y": y, **columns}, name=name)

    def dots(self, name: str, source: models.ColumnDataSource, **look: Any) -> None:
        self.figure.scatter("x", "y", source=source, name=name, view=_view(), **look)

    def shapes(self, name: str, shapes: Shapes, colour: str, fill: float, **look: Any) -> None:
        """Polygons or else lines, a row for each shape. `fill` is the opacity of a polygon."""
        shapes = simplified(self.projection.shapes(shapes))
        look = {"name": name, "view": _view(), "line_color": colour} | look
        if (shapely.get_dimensions(shapes) == 2).any():
            xs, ys = self._polygons(shapes)
            look = {"fill_color": colour, "fill_alpha": fill} | look
            self.figure.multi_polygons(xs, ys, **look)
        else:
            self.figure.multi_line(*self._lines(shapes), **look)

    def image(self, name: str, light: np.ndarray, low: np.ndarray, size: np.ndarray) -> None:
        """Brightness from -1 to 1, or NaN, with the top row first."""
        levels = np.nan_to_num(127 * (light[::-1] + 1), nan=255).astype(np.uint8)
        greys = models.LinearColorMapper(
            palette="Greys256", low=0, high=254, high_color="#ffffff00"
        )
        place = {"x": low[0], "y": low[1], "dw": size[0], "dh": size[1]}
        self.figure.image([levels], color_mapper=greys, global_alpha=0.6, name=name, **place)

    def echo(self, of: str, name: str, colour: str) -> None:
        """The polygons of another layer again, to highlight some. At first it shows none."""
        source = self.figure.select_one({"name": of}).data_source
        look = {"fill_color": colour, "fill_alpha": 0.25, "line_color": colour, "line_width": 2}
        self.figure.multi_polygons("xs", "ys", source=source, name=name, view=_view([]), **look)

    def labels(self, name: str, source: models.ColumnDataSource, colour: str) -> None:
        look = {"text_color": colour, "text_font_size": "11px", "x_offset": 8, "y_offset": -6}
        look |= {"background_fill_color": "white", "background_fill_alpha": 0.75, "padding": 1}
        self.figure.text("x", "y", "id", source=source, name=name, **look)

    def _paths(self, paths: Shapes) -> tuple[list[list[float]], list[list[float]]]:
        places = shapely.get_coordinates(paths).round(self.decimals)
        ends = np.r_[0, shapely.get_num_coordinates(paths).cumsum()].tolist()
        x, y = places.T.tolist()
        spans = [slice(start, end) for start, end in itertools.pairwise(ends)]
        return [x[span] for span in spans], [y[span] for span in spans]

    def _polygons(self, shapes: Shapes) -> list[list[Any]]:
        """For each axis: shapes, of polygons, of rings, of coordinates."""
        parts, owner = single_parts(shapes)
        rings, part = shapely.get_rings(parts, return_index=True)
        return [
            _grouped(_grouped(paths, part, len(parts)), owner, len(shapes))
            for paths in self._paths(rings)
        ]

    def _lines(self, shapes: Shapes) -> list[list[Any]]:
        """For each axis: shapes, of coordinates, with NaN between a shape's parts."""
        parts, owner = single_parts(shapes)
        return [
            [[value for path in own for value in (math.nan, *path)][1:] for own in grouped]
            for grouped in (_grouped(paths, owner, len(shapes)) for paths in self._paths(parts))
        ]


def simplified(shapes: Shapes) -> Shapes:
    """With fewer corners, if there are too many. Each shape is changed by a share of its size."""
    bounds = np.nan_to_num(shapely.bounds(shapes))
    sizes = (bounds[:, 2:] - bounds[:, :2]).max(1, initial=0)
    simple = shapes
    for share in (1e-4, 1e-3, 5e-3, 2e-2):
        if shapely.get_num_coordinates(simple).sum() > MOST_CORNERS:
            simple = shapely.simplify(shapes, share * sizes)
    return simple


def _grouped(items: list[Any], owner: np.ndarray, count: int) -> list[Any]:
    groups: list[Any] = [[] for _ in range(count)]
    for item, index in zip(items, owner.tolist(), strict=True):
        groups[index].append(item)
    return groups


def _view(rows: list[int] | None = None) -> models.CDSView:
    return models.CDSView(filter=models.IndexFilter(indices=rows))
