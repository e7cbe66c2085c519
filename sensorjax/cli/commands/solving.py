"""The way from settings to an answer, which every command that solves a problem takes."""

from sensorjax.cli import catalogue, destinations
from sensorjax.cli.commands import placing, scheduling
from sensorjax.cli.commands.steps import Steps
from sensorjax.cli.reading.inputs import read_inputs
from sensorjax.cli.settings import Settings
from sensorjax.cli.task import Task
from sensorjax.io._messages import recorded_notes

_STEPS: dict[catalogue.ProblemCommand, type[Steps]] = {
    catalogue.COVER: placing.Cover,
    catalogue.MAXCOVER: placing.MaxCover,
    catalogue.CURVE: placing.Curve,
    catalogue.RADIUS: placing.Radius,
    catalogue.IMPACT: placing.Impact,
    catalogue.LIFETIME: scheduling.Lifetime,
    catalogue.BREACH: scheduling.Breach,
}


def steps_of(settings: Settings) -> Steps:
    """The code of the command that these settings are for."""
    return _STEPS[settings.command](settings)


def run(settings: Settings) -> int:
    """Read, solve and deliver. Each check comes as early as it can, so that a slip costs little."""
    steps = steps_of(settings)
    with recorded_notes() as notes:
        destinations.check_paths(settings)
        steps.check()
        method = steps.method()

        inputs = read_inputs(settings)
        destinations.check_degrees(settings.output, inputs.sites)

        task = Task(settings, inputs, steps.build_problem(inputs), notes)
        destinations.check_targets_out(task, plan_path=settings.output.out)

        return steps.deliver(steps.solve(task, method))
