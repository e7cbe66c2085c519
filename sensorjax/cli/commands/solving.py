"""The way from settings to an answer, which every command that solves a problem takes."""

import dataclasses

from sensorjax.cli import catalogue, destinations
from sensorjax.cli.commands import placing, scheduling
from sensorjax.cli.commands.steps import Steps
from sensorjax.cli.reading import north
from sensorjax.cli.reading.inputs import read_inputs
from sensorjax.cli.reading.saved_sensors import with_saved_sensors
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
    with recorded_notes() as notes:
        settings = with_saved_sensors(settings)
        steps = steps_of(settings)
        destinations.check_paths(settings)
        steps.check()
        method = steps.method()

        with step("reading the files"):
            inputs = read_inputs(settings)
        destinations.check_degrees(settings.output, inputs.sites)

        with step("building the field"):
            problem = steps.build_problem(inputs)
        note_unused_sample(settings, problem.field)
        settings = north.to_save(settings, inputs.sites, problem.field)
        task = Task(_with_sample(settings, problem.field), inputs, problem, notes)
        destinations.check_targets_out(task, plan_path=settings.output.out)

        with step("solving"):
            outcome = steps.solve(task, method)
        with step("writing the answer"):
            return steps.deliver(outcome)


def note_unused_sample(settings: Settings, field: Field) -> None:
    if settings.field.sample is not None and field.target_set.sample_spacing is None:
        note("the answer is exact, so --sample changes nothing.")


def _with_sample(settings: Settings, field: Field) -> Settings:
    """The settings with any spacing of samples that was chosen, so that a saved plan keeps it."""
    spacing = field.target_set.sample_spacing
    if spacing is None or settings.field.sample is not None:
        return settings
    with_spacing = dataclasses.replace(settings.field, sample=Length(spacing))
    return dataclasses.replace(settings, field=with_spacing)
