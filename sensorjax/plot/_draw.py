"""Which picture suits which answer."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from sensorjax.core.problem import Choice
from sensorjax.core.solution import Solution
from sensorjax.description.field import FieldDescription
from sensorjax.placement.curve import CoverageCurve
from sensorjax.plot._breach import breach
from sensorjax.plot._curve import coverage_curve
from sensorjax.plot._maps.depth import depth
from sensorjax.plot._maps.plan import plan
from sensorjax.plot._subject import Subject, describe
from sensorjax.plot._timeline import timeline
from sensorjax.plot.sweep import sweep_summary
from sensorjax.sweep.summary import Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CHARTS = {"timeline": timeline, "breach": breach}


def draw(
    problem: Subject | Solution | CoverageCurve | Summary,
    solution: Choice = None,
    ax: "Axes | None" = None,
    **options: Any,
) -> "Axes":
    """The picture that suits an answer. `plot(...)` calls this.

    A placement gets `plan`, a lifetime schedule `timeline` and a breach schedule `breach`. A
    schedule that is not valid gets the map of what no sensor sees.

    Args:
        problem: A problem, a field, a layout, a coverage curve or a sweep's summary.
        solution: Its solution, or a bare choice.
        ax: The Matplotlib axes to draw on. By default, those of a new figure.
        **options: Those of the function that draws the picture.

    Returns:
        The axes.

    Example:
        >>> from matplotlib.figure import Figure
        >>> sj.plot(sj.Field.grid((3, 3), radius=1), [4], Figure().subplots()).get_xlabel()
        'x'
    """
    for given in (problem, solution):
        if isinstance(given, CoverageCurve):
            return coverage_curve(given, ax, **options)
    if isinstance(problem, Summary):
        return sweep_summary(problem, ax, **options)
    description = describe(problem, solution)
    picture = _picture_for(description, of_one_slot="slot" in options)
    return picture(description.problem, description.answer, ax, **options)


def _picture_for(description: FieldDescription[Any], *, of_one_slot: bool) -> Callable[..., "Axes"]:
    has_places = description.site_places is not None
    chart = _CHARTS.get(description.picture)
    if chart is None or description.answer is None or of_one_slot:
        return plan if has_places else depth
    return plan if description.method_failed and has_places else chart
