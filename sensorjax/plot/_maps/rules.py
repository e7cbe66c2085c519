"""The layers of a map that show a network and zones."""

import numpy as np
import shapely

from sensorjax.core.text import rounded_up
from sensorjax.facility.problem import FacilityProblem
from sensorjax.placement.problem import PlacementProblem
from sensorjax.placement.rules.network import Connected
from sensorjax.plot import _style as style
from sensorjax.plot._maps.field_map import FieldMap

_MOST_CONFLICTS = 150  # beyond this, their lines hide the map
_MOST_ZONES = 400  # beyond this, their lines hide the map


def draw_network(sheet: FieldMap, rule: Connected, *, links: bool) -> None:
    field = sheet.deployment.field
    placed = sheet.deployment.counts.sum(1) > 0
    nodes = sheet.frame.to_map(rule.points(field))
    sheet.frame.include(nodes)
    look = {"marker": "*", "markerfacecolor": style.ORANGE, "markeredgecolor": style.BLACK}
    sheet.dots(
        nodes[field.n_sites :],
        "Base station",
        size=14,
        crowd=0,
        markeredgewidth=0.7,
        zorder=6.5,
        **look,
    )
    label = "Link"
    if rule.radio_range is not None and np.isfinite(rule.radio_range):
        label += f", up to {rounded_up(float(rule.radio_range))}{' m' * field.geographic}"
    if links:
        width = 1.3 if placed.sum() < 300 else 0.6
        tree = nodes[rule.tree(field, placed)]
        # Walls and roads are dark lines too.
        sheet.lines(tree, label, color=style.GREEN, linewidth=width, zorder=4)


def draw_zones(sheet: FieldMap, problem: PlacementProblem | FacilityProblem) -> None:
    """The hull of each zone's sites. A limit on all the sites has none."""
    from matplotlib.collections import PolyCollection

    new = sheet.deployment.counts - (0 if problem.existing is None else problem.existing)
    zones = [pair for pair in problem.limits or () if 0 < len(pair[0]) < len(new)]
    if not 0 < len(zones) <= _MOST_ZONES:
        return
    margin = 0.008 * (np.max(sheet.frame.high - sheet.frame.low) or 1)
    for full, label, colour in ((True, "Zone at its limit", style.PURPLE), (False, "Zone", "0.55")):
        hulls = [
            shapely.get_coordinates(
                shapely.MultiPoint(sheet.sites[sites]).convex_hull.buffer(margin)
            )
            for sites, most in zones
            if (new[sites].sum() >= most) == full
        ]
        if hulls:
            look = {"facecolor": (colour, 0.08), "edgecolor": colour, "linestyle": "-."}
            shapes = PolyCollection(hulls, linewidth=0.9, zorder=1.5, label=label, **look)
            sheet.ax.add_collection(shapes, autolim=False)
            key = style.swatch((colour, 0.08), edgecolor=colour, linestyle="-.")
            sheet.key.append((key, f"{label} ({len(hulls):,})"))


def draw_conflicts(sheet: FieldMap) -> None:
    """The sites that each sensor rules out or, if they are many, the room that it needs."""
    problem = sheet.deployment.problem
    counts = sheet.deployment.counts
    placed = counts.sum(1) > 0
    new = counts.sum(1) > (0 if problem.existing is None else problem.existing.sum(1))
    sensors = np.flatnonzero(placed)
    row, other = problem.restrictions().conflicts.to_scipy()[sensors].nonzero()
    pairs = np.c_[sensors[row], other]
    blocked = pairs[~placed[other]]
    if len(blocked) <= _MOST_CONFLICTS or not problem.separation > 0:
        look = {"color": style.PURPLE, "linestyle": ":", "linewidth": 1.3, "zorder": 3.2}
        sheet.lines(sheet.sites[blocked], "Conflict with a site", **look)
    else:
        label = "Half the separation"
        width = 1 if len(sensors) < 300 else 0.3
        look = {"linestyle": "--", "linewidth": width, "zorder": 3.2}
        radii = np.full(len(sensors), problem.separation / 2)
        sheet.circles(
            sheet.deployment.sites[sensors],
            radii,
            label,
            facecolor="none",
            edgecolor=style.PURPLE,
            **look,
        )
        sheet.key.append((style.stroke(color=style.PURPLE, linestyle="--"), label))
    broken = pairs[placed[other] & (pairs[:, 0] < other) & new[pairs].any(1)]
    label = f"Sensors in conflict ({len(broken):,})"
    sheet.lines(sheet.sites[broken], label, color=style.BLACK, linewidth=3.5, zorder=5.5)
