"""What `sensorjax curve` does with its coverage against budget."""

import sensorjax as sj
from sensorjax.cli.answers import output, plotting, reporting
from sensorjax.cli.answers.describing import caveats_record, context_of
from sensorjax.cli.messages import say
from sensorjax.cli.task import Task
from sensorjax.placement.curve import CoverageCurve
from sensorjax.placement.description.curve import CurveDescription


def deliver(task: Task[sj.MaxCoverage], curve: CoverageCurve) -> int:
    """Print the table or the JSON, write the files, and give the exit status."""
    wanted = task.settings.output
    description = CurveDescription(task.problem, curve, context_of(task))
    rows = [_row(curve, index) for index in range(len(curve.budgets))]

    lines = [*curve._table(), *description.caveats()]
    if wanted.out:
        sj.io.write_csv(wanted.out, {name: [row[name] for row in rows] for name in rows[0]})
        lines.append(f"Wrote {wanted.out}.")
    lines += reporting.write_page(task, description, output.summary_of(description))
    lines += plotting.draw_curve(task, curve)

    if wanted.json:
        output.print_json({"curve": rows} | caveats_record(description))
    else:
        say("\n".join(lines))
    return 0


def _row(curve: CoverageCurve, index: int) -> dict[str, object]:
    plan = curve.plans[index]
    return {
        "budget": float(curve.budgets[index]),
        "cost": output.finite(plan.cost),
        "share": output.finite(curve.shares[index]),
        **output.common_record(plan),
    }
