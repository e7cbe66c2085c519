"""A plan on a map."""

from typing import TYPE_CHECKING

from sensorjax.core.arrays import Numbers
from sensorjax.core.problem import Choice
from sensorjax.core.text import Ids
from sensorjax.plot._maps.connections import draw_radio, draw_service
from sensorjax.plot._maps.field_map import FieldMap
from sensorjax.plot._maps.ranges import draw_ranges
from sensorjax.plot._maps.rules import draw_conflicts, draw_zones
from sensorjax.plot._maps.sensors import draw_sensors, draw_unused_sites
from sensorjax.plot._maps.sight import draw_obstacles
from sensorjax.plot._maps.targets import draw_targets
from sensorjax.plot._subject import Subject, describe

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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
    description = describe(problem, solution)
    sheet = FieldMap(description, description.snapshot(slot), ax, targets, zoom=zoom)

    # This is the order of the legend.
    draw_sensors(sheet, site_ids)
    if discs:
        draw_ranges(sheet)
    draw_targets(sheet)
    draw_obstacles(sheet, sheet.field.sensing.obstacles)
    draw_unused_sites(sheet)
    draw_zones(sheet)
    if conflicts:
        draw_conflicts(sheet)
    draw_service(sheet)
    draw_radio(sheet, radio, unit)
    return sheet.finish(unit)
