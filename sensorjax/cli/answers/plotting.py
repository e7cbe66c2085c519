"""`--plot FILE`."""

import sensorjax as sj
from sensorjax import io
from sensorjax.cli.task import Placing, Task
from sensorjax.placement.curve import CoverageCurve


def draw(task: Task, answer: object, title: str = "") -> list[str]:
    """Write the picture, if one was asked for, and give the summary's line about it. With no valid
    answer, it shows what is out of reach."""
    path = task.settings.output.plot
    if path is None:
        return []
    from matplotlib.figure import Figure  # not pyplot, which would look for a screen

    from sensorjax import plot
    from sensorjax.plot import _style

    ax = Figure(figsize=_style.SIZE, layout="compressed").add_subplot()
    problem = task.problem
    inputs = task.inputs
    sites = inputs.sites
    targets = inputs.targets
    if isinstance(answer, CoverageCurve):
        plot.coverage_curve(answer, ax)
    elif isinstance(problem, Placing) or not getattr(answer, "valid", True):
        places = targets.coordinates if isinstance(targets, io.Points) else None
        if not sites.coordinates.shape[1] or (places is not None and not places.shape[1]):
            raise ValueError("--plot draws a map, so the targets and the sites need coordinates.")
        ids = sites.ids if sites.id_column else None
        plot.plan(
            problem, answer, ax, site_ids=ids, targets=places, unit=inputs.unit and inputs.unit.name
        )
    elif isinstance(problem, sj.MaxLifetime):
        plot.timeline(problem, answer, ax, site_ids=sites.ids)
    else:
        plot.breach(problem, answer, ax, target_ids=inputs.target_ids)
    if title:
        _style.title(ax, [title])
    plot.save(ax, path)
    return [f"Drew {path}."]
