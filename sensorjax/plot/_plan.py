"""A plan on a map."""

from typing import TYPE_CHECKING

from sensorjax.breach.problem import MinBreach
from sensorjax.core.arrays import Numbers
from sensorjax.core.problem import Choice, Problem
from sensorjax.core.text import Ids, rounded_up
from sensorjax.geometry.field import Field
from sensorjax.lifetime.problem import MaxLifetime
from sensorjax.placement.problem import PlacementProblem
from sensorjax.placement.radio import radio_tree
from sensorjax.plot._sheet import Sheet
from sensorjax.plot._subject import Deployment

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_FOR_RADIO = 300  # beyond this, the links hide the map


def plan(
    problem: Problem | Field,
    solution: Choice = None,
    ax: "Axes | None" = None,
    *,
    discs: bool = True,
    conflicts: bool = True,
    radio: bool | None = None,
    slot: int | None = None,
    site_ids: Ids | None = None,
    targets: Numbers | None = None,
) -> "Axes":
    """A map of the sensors, their `discs`, what they leave uncovered, their `conflicts` and their
    `radio` tree, which is drawn for up to 300 sensors unless told otherwise.

    `solution` may be a mask of sites or their indices. Without a valid one, the map shows what no
    site can cover. For a schedule it shows all sensors, or those of one `slot`, counted from 0.
    Up to 40 sensors are labelled with their `site_ids`. A field made from a matrix or distances
    has no discs, and its targets are drawn if `targets` gives their coordinates.
    """
    sheet = Sheet(Deployment.of(problem, solution, slot), ax, site_ids, targets)
    deployment, field = sheet.deployment, sheet.deployment.field
    placed = deployment.counts.any(1)
    placing = not isinstance(deployment.problem, MaxLifetime | MinBreach)
    sheet.sensors()
    if discs and field.targets is not None:
        sheet.discs()
    if field.region is not None:
        sheet.region()
    elif sheet.targets is not None:
        sheet.point_targets()
    sheet.spare_sites("Asleep" if not placing else "Unused site" if placed.any() else "Site")
    problem = deployment.problem
    if conflicts and isinstance(problem, PlacementProblem) and problem.restrictions().conflicts:
        sheet.conflicts()
    if placed.sum() > 1 and (radio or (radio is None and placed.sum() <= _MOST_FOR_RADIO)):
        tree = radio_tree(field, placed)
        label = f"Radio tree, range {rounded_up(tree.range)}{' m' * field.geographic}"
        sheet.links(tree.links, label, color="0.15", linewidth=0.8, zorder=4)
    return sheet.finish()
