"""The simplifications that come from a field."""

from sensorjax.core.caveats import Caveat
from sensorjax.geometry.field import Field

_WALLS_HAVE_NO_TOP = Caveat("Walls have no height of their own: nothing is seen over them.")


def field_caveats(field: Field) -> list[Caveat]:
    """Those that every problem on this field has."""
    caveats = list(field.target_set.caveats)

    obstacles = field.sensing.obstacles
    if obstacles.segments is not None:
        has_heights = obstacles.terrain is not None or field.places.sites.shape[1] > 2
        if has_heights:
            caveats.append(_WALLS_HAVE_NO_TOP)

    directions = 1 + max(sensor.direction for sensor in field.sensors)
    if directions > 1:
        text = f"That is for cameras that have {directions} directions. Others may do better."
        caveats.append(Caveat(text, is_about_bound=True))
    return caveats


def beside_straight_lines(field: Field) -> str | None:
    """Name all that a straight distance ignores in this field, such as "the walls", if anything."""
    obstacles = field.sensing.obstacles
    ignored = []
    if obstacles.segments is not None:
        ignored.append("the walls")
    if obstacles.terrain is not None:
        ignored.append("the ground")
    if not obstacles.are_complete:
        ignored.append("the filters")
    if metric := other_distances(field):
        ignored.append(metric)
    return " and ".join(ignored) or None


def other_distances(field: Field) -> str | None:
    """Name what measures the field's distances, if they are not straight."""
    metric = field.sensing.metric
    if metric.is_straight or metric.decides_alone:
        return None
    return "the table of distances" if metric.is_table else "the metric"
