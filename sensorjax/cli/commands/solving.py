"""The way from settings to an answer, which every command that solves a problem takes."""

import dataclasses

from sensorjax.cli import catalogue, destinations
from sensorjax.cli.commands import placing, scheduling
from sensorjax.cli.commands.steps import Steps
from sensorjax.cli.reading.inputs import read_inputs
from sensorjax.cli.settings import Settings
from sensorjax.cli.task import Task
from sensorjax.cli.values import Length
from sensorjax.core.progress import step
from sensorjax.geometry.field import Field
from sensorjax.io._messages import note, recorded_notes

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

        with step("reading the files"):
            inputs = read_inputs(settings)
        destinations.check_degrees(settings.output, inputs.sites)

        with step("building the field"):
            problem = steps.build_problem(inputs)
        task = Task(_with_sample(settings, problem.field), inputs, problem, notes)
        destinations.check_targets_out(task, plan_path=settings.output.out)

        with step("solving"):
            outcome = steps.solve(task, method)
        with step("writing the answer"):
            return steps.deliver(outcome)


def _with_sample(settings: Settings, field: Field) -> Settings:
    """The settings with any spacing of samples that was chosen, so that a saved plan keeps it."""
    spacing = field.target_set.sample_spacing
    if settings.field.sample is not None:
        if spacing is None:
            note("the answer is exact, so --sample changes nothing.")
        return settings
    if spacing is None:
        return settings
    with_spacing = dataclasses.replace(settings.field, sample=Length(spacing))
    return dataclasses.replace(settings, field=with_spacing)
