"""Which picture suits which answer."""

from typing import TYPE_CHECKING, Any

from sensorjax.breach.problem import MinBreach
from sensorjax.core.problem import Choice, Problem
from sensorjax.core.solution import Solution
from sensorjax.geometry.field import Field
from sensorjax.lifetime.problem import MaxLifetime
from sensorjax.placement.curve import CoverageCurve
from sensorjax.plot._breach import breach
from sensorjax.plot._curve import coverage_curve
from sensorjax.plot._depth import depth
from sensorjax.plot._plan import plan
from sensorjax.plot._subject import unpack
from sensorjax.plot._timeline import timeline
from sensorjax.plot.sweep import sweep_summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw(
    problem: Problem | Field, solution: Choice = None, ax: "Axes | None" = None, **options: Any
) -> "Axes":
    """The natural picture of a solution, on `ax` or on a new figure. `plot(...)` calls this.

    A placement gets `plan`, a lifetime schedule `timeline` and a breach schedule `breach`, with the
    `options` of that function. A schedule that is not valid gets the map of what no sensor sees.
    A field, a layout, a coverage curve or a sweep's summary may be given alone.
    """
    for given in (problem, solution):
        if isinstance(given, CoverageCurve):
            return coverage_curve(given, ax, **options)
    if hasattr(problem, "means") and hasattr(problem, "varied"):
        return sweep_summary(problem, ax, **options)
    field, rules, answer = unpack(problem, solution)
    placing = not isinstance(rules, MaxLifetime | MinBreach)
    failed = isinstance(answer, Solution) and not answer.valid
    mappable = field.sites is not None
    if placing or answer is None or "slot" in options or (failed and mappable):
        return (plan if mappable else depth)(problem, solution, ax, **options)
    return (timeline if isinstance(rules, MaxLifetime) else breach)(
        problem, solution, ax, **options
    )
