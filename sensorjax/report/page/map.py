"""The page's map: which layers it has, and how they look."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import shapely

from sensorjax.geometry.arrays import Points
from sensorjax.geometry.shapes import Shapes, lines_of, of_dimension
from sensorjax.io import Region, printable
from sensorjax.io.layers.layer import Layer
from sensorjax.plot._maps.sight import shaded_relief
from sensorjax.report import colours
from sensorjax.report.case import Case
from sensorjax.report.page.basemap import Basemap
from sensorjax.report.page.canvas import Canvas, Key
from sensorjax.report.page.projection import MERCATOR_RADIUS, Projection
from sensorjax.report.page.slots import slot_views

_MOST_SHAPES = 20_000
_MOST_SITES = 20_000
_MOST_NAMED = 200
_NAMED_AT_FIRST = 20
_RELIEF_PIXELS = 900
_FEW_MISSED = 100  # so many uncovered targets are drawn large, however many are covered
_LEAST_CROWD, _CROWDED = 10, 3  # so many sensors, in a third of the width, are framed alone
_LEGEND_ORDER = (
    *("sensors", "asleep", "base", "footprints", "covered", "uncovered", "gaps", "slot"),
    *("links", "service", "region", "walls"),
)


class Map(NamedTuple):
    figure: Any
    keys: list[Key]
    data: dict[str, Any]
    """For the page's script."""
    notes: list[str]


def map_of(case: Case, layers: Mapping[str, Layer], basemap: Basemap | None) -> Map | None:
    """`None` if the sites have no coordinates. The `targets` layer has been thinned."""
    if case.site_places is None:
        return None
    drawing = _Drawing(case, layers, basemap)
    if basemap is None:
        drawing.relief()
    drawing.ground()
    drawing.areas()
    drawing.points()
    drawing.sensors()
    return drawing.finished()


class _Drawing:
    """Its methods draw from the bottom up."""

    def __init__(self, case: Case, layers: Mapping[str, Layer], basemap: Basemap | None) -> None:
        assert case.site_places is not None
        self.case = case
        self.layers = layers
        self.notes = list[str]()
        self.shapes = {n: one.shapes for n, one in layers.items() if one.shapes is not None}
        self.sites = np.asarray(shapely.points(case.site_places))
        everything = np.r_[self.sites, self.shapes.get("targets", [])]
        self.projection = Projection(case.system, everything, has_tiles=basemap is not None)
        self.everything = self.projection.corners(everything)
        self.canvas = Canvas(self.projection, _width(self.everything), basemap)
        self.rows: dict[str, list[int]] = {}
        """The rows that each layer shows at first, where that is not all."""

    def relief(self) -> None:
        obstacles = self.case.field.sensing.obstacles
        width = _width(self.everything)
        if obstacles is None or obstacles.terrain is None or self.projection.pole or not width:
            return
        pixel = 1.5 * width / _RELIEF_PIXELS
        low = self.everything.min(0) - width / 4
        counts = np.ceil((np.ptp(self.everything, axis=0) + width / 2) / pixel).astype(int)
        x, y = np.meshgrid(
            *(low[axis] + pixel * (np.arange(counts[axis]) + 0.5) for axis in (0, 1))
        )
        points = self.projection.to_field(np.c_[x.ravel(), y.ravel()])
        if (light := shaded_relief(obstacles.terrain, points, x.shape)) is not None:
            self.canvas.image("relief", light, low, pixel * counts)
            self.canvas.key("relief", "Relief", "area", colours.GREY)

    def ground(self) -> None:
        case = self.case
        canvas = self.canvas
        obstacles = self.case.field.sensing.obstacles
        region = case.targets.geometry if isinstance(case.targets, Region) else None
        if not case.field.target_set.is_listed:
            region = self.shapes["targets"]
        if region is not None and (shapely.get_dimensions(region) == 1).all():
            self._shapes("region", "Lines to cover", region, colours.GREEN, line_width=2.5)
        elif region is not None:
            look = {"fill_color": colours.REGION, "line_width": 1.2}
            self._shapes("region", "Region", region, colours.REGION_EDGE, 0.7, **look)
        if obstacles is not None and obstacles.segments is not None:
            solid = np.zeros(0, object) if obstacles.solid is None else obstacles.solid
            if len(solid := of_dimension(solid, 2)):
                canvas.shapes(
                    "walls", solid, colours.WALL_EDGE, fill_alpha=1, fill_color=colours.WALL
                )
            if len(thin := lines_of(np.asarray(obstacles.segments, float))):
                joined = np.array([shapely.line_merge(shapely.multilinestrings(thin))])
                canvas.shapes("walls", joined, colours.WALL_EDGE, line_width=2)
            canvas.key("walls", "Walls", "area" if len(solid) else "line", colours.WALL_EDGE)
        unused = self.sites[~case.deployment.counts.any(1)]
        places: Any = case.site_places, case.target_places
        if 0 < len(unused) <= _MOST_SITES and not np.array_equal(*places):
            source = canvas.source("site-places", unused)
            canvas.dots(
                "sites", source, size=3.5, marker="square", color=colours.GREY, line_width=0
            )
            label = f"{'Unused sites' if case.answered else 'Sites'} ({len(unused):,})"
            canvas.key(
                "sites", label, "square", colours.GREY, on=len(unused) <= 100 or not case.answered
            )

    def areas(self) -> None:
        case = self.case
        if (seen := self.shapes.get("footprints")) is not None:
            look = {"line_alpha": 0.45, "line_width": 0.8}
            if self._shapes(
                "footprints", "What each sensor sees", seen, colours.BLUE, 0.11, **look
            ):
                self.canvas.highlight("highlight", "footprints", colours.ORANGE)
        if not case.field.target_set.is_listed and (gaps := self.shapes.get("gaps")) is not None:
            width = 3.5 if case.field.target_set.words.measure == "length" else 0.8
            self._shapes("gaps", self._missed, gaps, colours.VERMILION, 0.4, line_width=width)
        if (lines := self.shapes.get("service")) is not None:
            look = {"line_alpha": 0.6 if len(lines) < 1000 else 0.25, "line_width": 0.8}
            self._shapes("service", "Served by", lines, colours.GREEN, **look)

    def points(self) -> None:
        """Point targets. Shape tells the two kinds apart too, for print and for any eyes."""
        if not self.case.field.target_set.is_listed or "targets" not in self.shapes:
            return
        canvas = self.canvas
        covered = self.case.covered
        rows = self.layers["targets"].rows
        source = canvas.source("target-places", self.shapes["targets"])
        size = float(np.clip(26 * max(len(self.shapes["targets"]), 1) ** -0.23, 1.5, 8))
        alpha = 1 if size > 3 else 0.5  # in a crowd, the tint then shows the density
        canvas.dots("covered", source, size=size, color=colours.GREEN, alpha=alpha, line_color=None)
        look = {"size": 1.2 * size, "line_width": max(size / 4, 0.7), "alpha": alpha}
        if (~covered).sum() <= _FEW_MISSED and not self.case.scheduled:
            look = {"size": 9, "line_width": 2}
        canvas.dots("uncovered", source, marker="x", color=colours.VERMILION, **look)
        self.rows["uncovered"] = np.flatnonzero(~covered[rows]).tolist()
        label = "Covered" if self.case.answered else "Within reach"
        counts = [
            f" ({n:,})" * (not self.case.scheduled) for n in (covered.sum(), (~covered).sum())
        ]
        canvas.key("covered", label + counts[0], "dot", colours.GREEN)
        if not (self.case.covers_all or (covered.all() and not self.case.scheduled)):
            canvas.key("uncovered", self._missed + counts[1], "cross", colours.VERMILION)

    def sensors(self) -> None:
        canvas = self.canvas
        layer = self.layers["sensors"]
        if len(links := self.shapes.get("links", ())):
            self._shapes("links", "Radio links", np.asarray(links), colours.INK, line_width=1.5)
        named = len(layer) <= _MOST_NAMED
        names = [printable(name)[:30] for name in layer.ids] if named else None
        source = canvas.source("sensor-places", self.shapes["sensors"], names)
        size = float(np.clip(26 * max(len(layer), 1) ** -0.22, 4, 13))
        look = {"size": size, "line_color": "white", "line_width": 1.5 if size > 7 else 0.5}
        if self.case.scheduled:
            canvas.dots("asleep", source, **look | {"fill_color": None, "line_color": colours.GREY})
            canvas.key("asleep", "Asleep", "ring", colours.GREY)
            self.rows["asleep"] = []
        for index, (label, rows, symbol, colour) in reversed([*enumerate(self._groups(layer))]):
            name = f"sensors-{index}"
            own = {"marker": "square", "size": 0.8 * size}
            canvas.dots(
                name, source, fill_color=colour, **look | (own if symbol == "square" else {})
            )
            canvas.key(name, label, f"large {symbol}", colour)
            self.rows[name] = rows.tolist()
        if (stations := self.shapes.get("base")) is not None:
            look = {"marker": "star", "size": 20, "fill_color": colours.ORANGE}
            places = canvas.source("base-places", stations)
            canvas.dots("base", places, line_color=colours.INK, **look)
            canvas.key("base", "Base stations", "star", colours.ORANGE)
        if named and len(layer):
            canvas.labels("names", source, colours.INK)
            on = len(layer) <= _NAMED_AT_FIRST and self.case.site_records.id_column is not None
            canvas.key("names", "Sensors' ids", "text", colours.INK, on=on)

    def finished(self) -> Map:
        case = self.case
        footprints = self.case.outlines.site
        focus = self._focus()
        slots = slot_views(case, self.layers["targets"], self.canvas, self.notes)
        data = {
            "focus": _bounds(focus),
            "whole": _bounds(np.vstack([self.everything, focus])),
            "unit": case.unit,
            "mercatorRadius": MERCATOR_RADIUS if self.projection.is_mercator else None,
            "sensorSites": np.asarray(self.layers["sensors"].rows).tolist(),
            "footprintSites": footprints.tolist() if len(footprints) <= _MOST_SHAPES else [],
            "rows": self.rows,
            "slots": slots,
        }
        order = {name: place for place, name in enumerate(_LEGEND_ORDER)}
        keys = sorted(
            self.canvas.keys,
            key=lambda k: (order.get(k["name"].split("-")[0], len(order)), k["name"]),
        )
        return Map(self.canvas.figure, keys, data, self.notes)

    @property
    def _missed(self) -> str:
        return "Not covered" if self.case.answered else "Out of reach"

    def _shapes(
        self, name: str, label: str, shapes: Shapes, colour: str, fill: float = 0, **look: Any
    ) -> bool:
        if len(shapes) > _MOST_SHAPES:
            self.notes.append(
                f"The layer '{label}' has {len(shapes):,} shapes, too many to draw here. The "
                "GIS layers have them all."
            )
            return False
        self.canvas.shapes(name, shapes, colour, fill_alpha=fill, **look)
        symbol = "area" if (shapely.get_dimensions(shapes) == 2).any() else "line"
        self.canvas.key(name, label, symbol, colour)
        return True

    def _groups(self, layer: Layer) -> list[tuple[str, np.ndarray, str, str]]:
        """The sensors that look alike: their label, rows, symbol and colour."""
        if self.case.scheduled:
            return [("Awake", np.arange(len(layer)), "dot", colours.BLUE)]
        old = layer.columns.get("sensor", np.full(len(layer), "new")) == "existing"
        types = layer.columns.get("sensor_type", np.full(len(layer), None)).tolist()
        groups = []
        for index, name in enumerate(dict.fromkeys(types)):
            rows = np.flatnonzero(~old & np.array([kind == name for kind in types]))
            label = printable(name) if name else "New sensors" if old.any() else "Sensors"
            groups.append((label, rows, "dot", colours.TYPES[index % len(colours.TYPES)]))
        groups.append(("Existing sensors", np.flatnonzero(old), "square", colours.INK))
        return [
            (f"{label} ({len(rows):,})", rows, *look) for label, rows, *look in groups if len(rows)
        ]

    def _focus(self) -> Points:
        """What the map shows at first. A few points far out would shrink the rest to a blob, so
        they are left out of view, unless they are what is wrong with the answer."""
        wanted = [self.shapes[n] for n in ("sensors", "base") if n in self.shapes]
        plan = np.vstack([self.projection.corners(shapes) for shapes in wanted])
        targets = self.projection.corners(self.shapes.get("targets", self.sites))
        focus = np.vstack([plan, targets])
        if self.case.answered and not self.case.faults and self.case.field.target_set.is_listed:
            focus = np.vstack([plan, _inliers(targets) if len(targets) > 100 else targets])
            crowd = _inliers(plan) if len(plan) >= _LEAST_CROWD else focus
            if 0 < _CROWDED * _width(crowd) < _width(focus):
                focus = crowd
        if len(focus) and "footprints" in self.shapes:
            margin = 0.15 * _width(focus) or np.inf
            seen = self.projection.corners(shapely.envelope(self.shapes["footprints"]))
            low = focus.min(0) - margin
            high = focus.max(0) + margin
            focus = np.vstack([focus, seen.clip(low[None], high[None])])
        return focus


def _inliers(points: Points) -> Points:
    """Those within Tukey's fences, which are made equally wide on both axes."""
    low, high = np.quantile(points, [0.25, 0.75], axis=0)[:, None]
    fence = 1.5 * (high - low).max()
    return points[((points >= low - fence) & (points <= high + fence)).all(1)]


def _width(points: Points) -> float:
    return float(np.ptp(points, axis=0).max()) if len(points) else 0.0


def _bounds(points: Points) -> list[float]:
    return [*points.min(0), *points.max(0)] if len(points) else [0.0] * 4
