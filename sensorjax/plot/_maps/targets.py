"""The layers of a map that show the targets, and which of them are not covered."""

import numpy as np
import shapely

from sensorjax.geometry.scenes.scene import Scene
from sensorjax.plot import _style as style
from sensorjax.plot._maps.field_map import FieldMap
from sensorjax.plot._maps.raster import depth_along, depth_image
from sensorjax.plot._subject import Deployment

_MOST_FOR_EXACT = 2000  # sensors, beyond which the search for a small hole is too slow


def draw_targets(sheet: FieldMap) -> None:
    deployment = sheet.deployment
    region = None if sheet.deployment.field.target_set.is_listed else sheet.deployment.field.region
    if region is None:
        return _points(sheet)
    share = (_lines if region.linear else _area)(sheet)
    # A hole may be smaller than a pixel.
    if share < 1e-3 and deployment.seeing.any(1).sum() <= _MOST_FOR_EXACT:
        hole = deployment.field.target_set.uncovered_point(deployment.seeing, deployment.q[0])
        look = {"marker": "x", "markeredgewidth": 2, "color": style.VERMILION, "zorder": 8}
        if hole is not None:
            sheet.dots(sheet.frame.to_map([hole]), "A small hole", size=9, **look)
    return None


def draw_outline(sheet: FieldMap) -> None:
    sheet.region(fill=False, edgecolor="0.1", zorder=3)


def _shortfall(deployment: Deployment) -> str:
    if deployment.possible is not None:
        return "Too few sites in range"
    return "Uncovered" if deployment.q.max(initial=0) <= 1 else "Seen too few times"


def _points(sheet: FieldMap) -> None:
    deployment = sheet.deployment
    points = sheet.targets
    if not len(points):
        return
    short = deployment.under_covered()
    label = "Covered target" if deployment.possible is None else "Target"
    label = f"{label} ({(~short).sum():,})"
    crowd = int(sheet.frame.shows(points).sum())
    if crowd >= style.SHADED_FROM:
        obstacles = deployment.field.sensing.obstacles
        relief = obstacles is not None and obstacles.terrain is not None
        sheet.shading(
            points[~short], label, colour="0.45", opacity=0.15 if relief else 0.55, zorder=1.8
        )
    else:
        grey = "0.3" if crowd < 1000 else "0.5"
        sheet.dots(points[~short], label, size=3.5, crowd=crowd, marker="o", color=grey, zorder=3)
    label = f"{_shortfall(deployment)} ({short.sum():,})"
    missed = points[short]
    if (shown := int(sheet.frame.shows(missed).sum())) >= style.SHADED_FROM:
        sheet.shading(missed, label, colour=style.ORANGE, opacity=0.6, zorder=2.5)
    else:
        look = {"marker": "x", "markeredgewidth": 1.5, "color": style.VERMILION, "zorder": 5}
        sheet.dots(missed, label, size=6, crowd=min(crowd, 4 * shown), **look)


def _lines(sheet: FieldMap) -> float:
    """Gives the share that falls short."""
    ends, depth = depth_along(sheet.deployment, sheet.frame)
    short = np.asarray((depth < sheet.deployment.q).any(1))
    look = {"linewidth": 1.8 if len(ends) < 8000 else 0.9, "capstyle": "round"}
    sheet.lines(ends[~short], "Covered line", color="0.2", zorder=3, **look)
    look["linewidth"] *= 1.5
    sheet.lines(ends[short], _shortfall(sheet.deployment), color=style.ORANGE, zorder=3.05, **look)
    return short.sum() / max(len(short), 1)


def _area(sheet: FieldMap) -> float:
    """Gives the share that falls short."""
    from matplotlib.colors import ListedColormap

    deployment = sheet.deployment
    ax = sheet.ax
    sheet.region(facecolor="0.95", linewidth=0, zorder=1)
    draw_outline(sheet)
    scene = None if deployment.field.target_set.is_listed else deployment.field.region
    weighted = isinstance(scene, Scene) and len(scene.parts) > 1
    if isinstance(scene, Scene) and weighted:
        _parts(sheet, scene)
    else:
        sheet.key.append((style.swatch("0.95", edgecolor="0.1"), "Region"))
    depth, extent = depth_image(deployment, sheet.frame)
    short = (depth < deployment.q[None]).filled(False).any(2)
    if short.any():
        image = np.ma.masked_array(short, ~short)
        label = _shortfall(deployment)
        colour = (style.ORANGE, 0.5 if weighted else 1)  # the weights show through
        look = {"origin": "lower", "interpolation": "nearest", "zorder": 2.5}
        ax.imshow(image, ListedColormap([colour]), extent=extent, label=label, **look)
        sheet.key.append((style.swatch(colour), label))
    return float(short.mean())


def _parts(sheet: FieldMap, scene: Scene) -> None:
    densest = np.quantile(scene.part_density, 0.95) or scene.part_density.max() or 1
    greys = 0.97 - 0.5 * (scene.part_density / densest).clip(0, 1)
    look = {"facecolor": np.repeat(greys[:, None], 3, 1), "edgecolor": "0.4", "linewidth": 0.4}
    sheet.polygons(shapely.transform(scene.parts, scene.from_plane), "Part", zorder=1.2, **look)
    sheet.key.append((style.swatch("0.95", edgecolor="0.4"), "Little weight per area"))
    sheet.key.append((style.swatch("0.47", edgecolor="0.4"), "Much weight per area"))
