"""The part of a map that the page shows at first.

A few points far out would shrink the rest to a blob. So they are left out of view, unless they may
be what is wrong with the answer.
"""

import numpy as np
import shapely

from sensorjax.geometry.arrays import Points
from sensorjax.report.page.map.drawing import Drawing, width_of

_FEW_TARGETS = 100
"""So few targets are all kept in view."""
_LEAST_CROWD = 10
_CROWDING = 3
"""At least `_LEAST_CROWD` sensors are framed alone, if the view is then this many times closer."""
_FOOTPRINT_MARGIN = 0.15
"""The view grows by at most this share of its width, to take in what the sensors see."""
_FENCE = 1.5
"""Tukey's fences lie so many interquartile ranges beyond the quartiles."""


def focus_of(drawing: Drawing) -> Points:
    """Points on the map that the first view must hold."""
    shapes = drawing.shapes
    project = drawing.projection.corners
    plan = np.vstack([project(shapes[name]) for name in ("sensors", "base") if name in shapes])
    targets = project(shapes.get("targets", drawing.sites))

    if drawing.description.is_valid and drawing.layers["targets"].kind == "Point":
        focus = _without_outliers(plan, targets)
    else:
        focus = np.vstack([plan, targets])
    if not len(focus) or "footprints" not in shapes:
        return focus
    return _widened(focus, towards=project(shapely.envelope(shapes["footprints"])))


def _without_outliers(plan: Points, targets: Points) -> Points:
    if len(targets) > _FEW_TARGETS:
        targets = _inliers(targets)
    focus = np.vstack([plan, targets])
    if len(plan) < _LEAST_CROWD:
        return focus
    crowd = _inliers(plan)
    is_crowded = 0 < _CROWDING * width_of(crowd) < width_of(focus)
    return crowd if is_crowded else focus


def _inliers(points: Points) -> Points:
    """The points within Tukey's fences, which are made equally wide on both axes."""
    low, high = np.quantile(points, [0.25, 0.75], axis=0, keepdims=True)
    fence = _FENCE * (high - low).max()
    is_inside = (points >= low - fence) & (points <= high + fence)
    return points[is_inside.all(1)]


def _widened(focus: Points, towards: Points) -> Points:
    margin = _FOOTPRINT_MARGIN * width_of(focus)
    if not margin:  # a single spot has no scale but that of what is seen from it
        return np.vstack([focus, towards])
    low = focus.min(0, keepdims=True) - margin
    high = focus.max(0, keepdims=True) + margin
    return np.vstack([focus, towards.clip(low, high)])
