"""A plan on a map."""

from typing import TYPE_CHECKING

from sensorjax.breach.problem import MinBreach
from sensorjax.core.arrays import Numbers
from sensorjax.core.problem import Choice
from sensorjax.core.text import Ids, rounded_up
from sensorjax.facility.problem import FacilityProblem
from sensorjax.lifetime.problem import MaxLifetime
from sensorjax.placement.problem import PlacementProblem
from sensorjax.placement.radio import radio_tree
from sensorjax.placement.rules.network import Connected
from sensorjax.placement.rules.serves import Serves
from sensorjax.plot._maps.field_map import FieldMap
from sensorjax.plot._maps.ranges import draw_discs, draw_views
from sensorjax.plot._maps.rules import draw_conflicts, draw_network, draw_zones
from sensorjax.plot._maps.sensors import draw_sensors, draw_unused_sites
from sensorjax.plot._maps.service import draw_nearest, draw_service
from sensorjax.plot._maps.sight import draw_obstacles
from sensorjax.plot._maps.targets import draw_targets
from sensorjax.plot._subject import Deployment, Subject

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_FOR_RADIO = 300  # beyond this, the links hide the map


def plan(
    problem: Subject,
    solution: Choice = None,
    ax: "Axes | None" = None,
    *,
    discs: bool = True,
    conflicts: bool = True,
    radio: bool | None = None,
    slot: int | None = None,
    site_ids: Ids | None = None,
    targets: Numbers | None = None,
    unit: str | None = None,
    zoom: bool = True,
) -> "Axes":
    """A map of the sensors, and of what they leave uncovered.

    Args:
        problem: A problem, a field, or a layout.
        solution: A solution, a mask of sites, or their indices. Without a valid one, the map shows
            what no site can cover.
        ax: The Matplotlib axes to draw on. By default, those of a new figure.
        discs: Whether to draw what each sensor sees. A matrix or distances do not say.
        conflicts: Whether to draw the sites that each sensor rules out.
        radio: Whether to draw the radio tree. By default it is drawn if the problem asks for a
            network, and otherwise for up to 300 sensors, on a whole map of plain discs.
        slot: For a schedule, the one slot to show, counted from 0. By default, all sensors.
        site_ids: Labels, which are shown for up to 40 sensors.
        targets: Coordinates for the targets of a field from a matrix or distances.
        unit: That of plain coordinates, such as `"m"`, for the scale bar.
        zoom: Whether to frame only the crowded part, if that is small, with an overview beside it.

    Returns:
        The axes.
    """
    sheet = FieldMap(Deployment.of(problem, solution, slot), ax, targets, zoom=zoom)
    deployment = sheet.deployment
    field = sheet.deployment.field
    placed = deployment.counts.any(1)
    placing = not isinstance(deployment.problem, MaxLifetime | MinBreach)
    draw_sensors(sheet, site_ids)
    obstructed = not field.sees_discs and not field.sensing.metric.is_table
    if discs and obstructed:
        draw_views(sheet)
    elif discs and field.sees_discs and field.has_range:
        draw_discs(sheet)
    draw_targets(sheet)
    draw_obstacles(sheet, field.sensing.obstacles)
    draw_unused_sites(sheet, "Asleep" if not placing else "Unused site" if placed.any() else "Site")
    problem = deployment.problem
    if isinstance(problem, PlacementProblem | FacilityProblem):
        draw_zones(sheet, problem)
        if conflicts and problem.restrictions().conflicts:
            draw_conflicts(sheet)
    if isinstance(problem, FacilityProblem):
        draw_nearest(sheet)
        radio = bool(radio)  # its links would be lost among those lines
    elif isinstance(problem, PlacementProblem):
        if (serves := problem.rule(Serves)) is not None:
            draw_service(sheet, serves)
            radio = radio if problem.rule(Connected) is not None else bool(radio)
        if (network := problem.rule(Connected)) is not None:
            draw_network(sheet, network, links=radio is not False)
            radio = False
    plain = placed.sum() <= _MOST_FOR_RADIO and not (obstructed or sheet.frame.zoomed)
    if placed.sum() > 1 and (radio or (radio is None and plain)):
        tree = radio_tree(field, placed)
        unit = "m" if field.geographic else unit
        label = f"Radio tree, range {rounded_up(tree.range)} {unit or ''}".rstrip()
        sheet.lines(sheet.sites[tree.links], label, color="0.15", linewidth=0.8, zorder=4)
    return sheet.finish(unit)
