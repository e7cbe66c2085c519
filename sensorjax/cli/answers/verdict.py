"""What `sensorjax verify` says of a plan that it has checked."""

from sensorjax import io
from sensorjax.cli.answers import output, plotting, reporting, targets_out
from sensorjax.cli.answers.describing import caveats_record, describe
from sensorjax.cli.messages import say
from sensorjax.cli.reading.plan_settings import OpenedPlan
from sensorjax.cli.task import Task
from sensorjax.core.problem import Choice
from sensorjax.core.solution import Verdict
from sensorjax.description.field import FieldDescription


def deliver(task: Task, opened: OpenedPlan, choice: Choice, verdict: Verdict) -> int:
    """Print the verdict or the JSON, write the files, and give the exit status."""
    description = describe(FieldDescription, task, choice, verdict)
    first, *findings = description.findings()
    headline = f"Valid: {first}" if verdict.ok else f"Not valid: {first}"
    summary = [headline, *findings, *_what_was_checked(task, opened, verdict), *opened.notes]

    lines = list(summary)
    lines += reporting.write_page(task, description, summary)
    lines += targets_out.write(task, description)
    lines += plotting.draw(task, description, title=headline)

    if task.settings.output.json:
        record = {
            "valid": verdict.ok,
            "problem": task.settings.command.name,
            "objective": output.finite(verdict.objective),
            **description.facts(),
            "faults": [io.printable(fault) for fault in description.faults],
            "notes": opened.notes,
            **caveats_record(description),
        }
        output.print_json(record)
    else:
        say(output.with_faults(lines, description))
    return 0 if verdict.ok else 1


def _what_was_checked(task: Task, opened: OpenedPlan, verdict: Verdict) -> list[str]:
    settings = task.settings
    claims = opened.plan.claims
    lines = [f"Checked against {settings.field.targets}, by the rules of {settings.command.name}."]
    if opened.changed and claims:
        changed = ", ".join(opened.changed)
        lines.append(f"Its own figures are not compared, since you changed {changed}.")
    elif "bound" in claims and verdict.ok:
        lines.append("Its own figures agree. Its bound is not proved again.")
    return lines
