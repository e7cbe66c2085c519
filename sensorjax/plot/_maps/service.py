"""The layers of a map that show who serves whom."""

import numpy as np

from sensorjax.facility.radius.problem import MinRadius
from sensorjax.placement.assignment import assign
from sensorjax.placement.rules.serves import Serves
from sensorjax.plot import _style as style
from sensorjax.plot._maps.field_map import FieldMap

_MOST_LINES = 20_000  # beyond this, an even sample shows the same


def draw_nearest(sheet: FieldMap) -> None:
    """A line from each target to its nearest sensor. For a radius, the longest stands out."""
    problem = sheet.deployment.problem
    counts = sheet.deployment.counts
    if sheet.deployment.possible is not None or not len(sheet.targets):
        return
    found = assign(problem, counts)
    served = np.flatnonzero(found.sensor >= 0)
    _spokes(sheet, served, found.sensor[served], "To its nearest sensor")
    if isinstance(problem, MinRadius) and len(served) and np.all(problem.q == 1):
        farthest = served[found.distance[served].argmax()]
        ends = np.array([[sheet.targets[farthest], sheet.sites[found.sensor[farthest]]]])
        sheet.lines(
            ends, "To the farthest target", color=style.VERMILION, linewidth=2.5, zorder=4.9
        )


def draw_service(sheet: FieldMap, rule: Serves) -> None:
    """A line from each target to each site that serves some of it."""
    deployment = sheet.deployment
    field = sheet.deployment.field
    if not len(sheet.targets) or not field.target_set.is_listed:
        return
    due = ~deployment.under_covered() & deployment.q.any(1)
    served = rule.served(field, deployment.counts, due)
    target, site = served.nonzero()
    _spokes(sheet, target, site, "To the site that serves it")
    short = due & (served.sum(1) < field.weights * (1 - 1e-6)) & (deployment.possible is None)
    look = {"marker": "o", "markerfacecolor": "none", "markeredgewidth": 1.2, "zorder": 5}
    label = f"Not fully served ({short.sum():,})"
    sheet.dots(
        sheet.targets[short], label, size=6.5, crowd=len(short), color=style.VERMILION, **look
    )


def _spokes(sheet: FieldMap, targets: np.ndarray, sites: np.ndarray, label: str) -> None:
    ends = np.stack([sheet.targets[targets], sheet.sites[sites]], 1)
    ends = ends[:: len(ends) // _MOST_LINES + 1]
    sheet.lines(ends, label, color=style.SKY, linewidth=0.7 if len(ends) < 500 else 0.3, zorder=2.9)
