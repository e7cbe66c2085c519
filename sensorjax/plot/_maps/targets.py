"""The layers of a map that show the targets, and which of them are not covered."""

import numpy as np
import shapely

from sensorjax.geometry.deployment import Deployment
from sensorjax.geometry.regions.region import PlanarShapes
from sensorjax.plot import _style as style
from sensorjax.plot._maps import zorder
from sensorjax.plot._maps.field_map import FieldMap
from sensorjax.plot._maps.projections import Points
from sensorjax.plot._maps.raster import depth_along, depth_image

_REGION_FACE = "0.95"
_REGION_EDGE = "0.1"
_PART_EDGE = "0.4"
_LIGHTEST_PART = 0.97
_DARKEST_PART = 0.47
_DARKEST_QUANTILE = 0.95
"""Parts from this quantile of the density are darkest, so that one outlier pales no others."""

_PALE_DOTS_FROM = 1000
_CROSS_CROWDING = 4
"""Crosses shrink as if there were this many times as many, but never more than the other dots."""
_THIN_LINES_FROM = 8000

_NEARLY_COVERED = 1e-3
"""If less than this share of the pixels falls short, there may be a hole between pixels."""
_MOST_FOR_HOLE_SEARCH = 2000
"""With more sensors than this, the search for such a hole is too slow."""


def draw_targets(sheet: FieldMap) -> None:
    draw = {"Point": _draw_points, "LineString": _draw_lines, "Polygon": _draw_areas}
    draw[sheet.coverage.shape_type](sheet)


def _shortfall_label(deployment: Deployment) -> str:
    if deployment.possible is not None:
        return "Too few sites in range"
    if deployment.q.max(initial=0) > 1:
        return "Seen too few times"
    return "Uncovered"


# Points.


def _draw_points(sheet: FieldMap) -> None:
    if not len(sheet.targets):
        return
    is_covered = np.asarray(sheet.coverage.covered)
    crowd = sheet.frame.count_shown(sheet.targets)
    _draw_covered(sheet, sheet.targets[is_covered], crowd)
    _draw_uncovered(sheet, sheet.targets[~is_covered], crowd)


def _draw_covered(sheet: FieldMap, points: Points, crowd: int) -> None:
    name = "Covered target" if sheet.deployment.possible is None else "Target"
    label = f"{name} ({len(points):,})"
    if crowd < style.SHADED_FROM:
        grey = "0.3" if crowd < _PALE_DOTS_FROM else "0.5"
        look = {"marker": "o", "color": grey, "zorder": zorder.TARGETS}
        sheet.dots(points, label, size=3.5, crowd=crowd, **look)
    else:
        has_relief = sheet.field.sensing.obstacles.terrain is not None
        opacity = 0.15 if has_relief else 0.55  # the relief must show through
        sheet.shading(points, label, colour="0.45", opacity=opacity, zorder=zorder.COVERED_SHADING)


def _draw_uncovered(sheet: FieldMap, points: Points, crowd: int) -> None:
    label = f"{_shortfall_label(sheet.deployment)} ({len(points):,})"
    shown = sheet.frame.count_shown(points)
    if shown < style.SHADED_FROM:
        sheet.dots(
            points,
            label,
            size=6,
            crowd=min(crowd, _CROSS_CROWDING * shown),
            marker="x",
            color=style.VERMILION,
            markeredgewidth=1.5,
            zorder=zorder.FAILED_TARGETS,
        )
    else:
        level = zorder.UNCOVERED_SHADING
        sheet.shading(points, label, colour=style.ORANGE, opacity=0.6, zorder=level)


# Lines and areas.


def _draw_lines(sheet: FieldMap) -> None:
    segments, depths = depth_along(sheet.coverage, sheet.frame)
    is_short = depths.is_short
    width = 1.8 if len(segments) < _THIN_LINES_FROM else 0.9

    look = {"color": "0.2", "zorder": zorder.TARGETS}
    sheet.lines(segments[~is_short], "Covered line", linewidth=width, capstyle="round", **look)
    label = _shortfall_label(sheet.deployment)
    look = {"color": style.ORANGE, "zorder": zorder.UNCOVERED_LINES}
    sheet.lines(segments[is_short], label, linewidth=1.5 * width, capstyle="round", **look)
    _mark_small_hole(sheet, share_short=is_short.sum() / max(len(is_short), 1))


def _draw_areas(sheet: FieldMap) -> None:
    from matplotlib.colors import ListedColormap

    shapes = sheet.coverage.region
    sheet.region(facecolor=_REGION_FACE, linewidth=0, zorder=zorder.REGION)
    draw_outline(sheet)
    if len(shapes.parts) > 1:
        _draw_parts(sheet, shapes)
        colour = (style.ORANGE, 0.5)  # the weights show through
    else:
        sheet.add_to_key(style.swatch(_REGION_FACE, edgecolor=_REGION_EDGE), "Region")
        colour = (style.ORANGE, 1)

    image = depth_image(sheet.coverage, sheet.frame)
    is_short = image.is_short
    if is_short.any():
        label = _shortfall_label(sheet.deployment)
        sheet.ax.imshow(
            np.ma.masked_array(is_short, ~is_short),
            ListedColormap([colour]),
            extent=image.extent,
            origin="lower",
            interpolation="nearest",
            zorder=zorder.UNCOVERED_SHADING,
            label=label,
        )
        sheet.add_to_key(style.swatch(colour), label)
    _mark_small_hole(sheet, share_short=float(is_short.mean()))


def draw_outline(sheet: FieldMap) -> None:
    sheet.region(fill=False, edgecolor=_REGION_EDGE, zorder=zorder.TARGETS)


def _draw_parts(sheet: FieldMap, shapes: PlanarShapes) -> None:
    """Draw polygons that have weights of their own: the denser, the darker."""
    density = shapes.part_density
    darkest = np.quantile(density, _DARKEST_QUANTILE) or density.max() or 1
    darkness = (density / darkest).clip(0, 1)
    greys = _LIGHTEST_PART - (_LIGHTEST_PART - _DARKEST_PART) * darkness
    sheet.polygons(
        shapely.transform(shapes.parts, shapes.from_plane),
        "Part",
        facecolor=np.column_stack([greys, greys, greys]),
        edgecolor=_PART_EDGE,
        linewidth=0.4,
        zorder=zorder.REGION_PARTS,
    )
    sheet.add_to_key(style.swatch(_REGION_FACE, edgecolor=_PART_EDGE), "Little weight per area")
    sheet.add_to_key(style.swatch(str(_DARKEST_PART), edgecolor=_PART_EDGE), "Much weight per area")


def _mark_small_hole(sheet: FieldMap, share_short: float) -> None:
    """If the picture shows almost nothing uncovered, search exactly for a hole."""
    deployment = sheet.deployment
    if share_short >= _NEARLY_COVERED or deployment.seeing.any(1).sum() > _MOST_FOR_HOLE_SEARCH:
        return
    hole = sheet.field.target_set.uncovered_point(deployment.seeing, deployment.q)
    if hole is None:
        return
    sheet.dots(
        sheet.frame.to_map([hole]),
        "A small hole",
        size=9,
        marker="x",
        color=style.VERMILION,
        markeredgewidth=2,
        zorder=zorder.SMALL_HOLE,
    )
