"""What `sensorjax curve` does with its coverage against budget."""

import dataclasses
import json

import sensorjax as sj
from sensorjax.cli.answers import output, plotting, reporting
from sensorjax.cli.messages import say
from sensorjax.cli.task import Task
from sensorjax.placement.curve import CoverageCurve, with_budget


def deliver(task: Task[sj.MaxCoverage], curve: CoverageCurve) -> int:
    """Print the table or the JSON, write the files, and give the exit status."""
    wanted = task.settings.output
    rows = [
        {
            "budget": float(budget),
            "cost": output.finite(curve.plans.cost[i]),
            "share": output.finite(curve.shares[i]),
        }
        | output.headline(curve.plans[i])
        for i, budget in enumerate(curve.budgets)
    ]
    lines = [str(curve)]
    if wanted.out:
        sj.io.write_csv(wanted.out, {name: [row[name] for row in rows] for name in rows[0]})
        lines.append(f"Wrote {wanted.out}.")
    if wanted.report is not None:
        largest = dataclasses.replace(task, problem=with_budget(task.problem, curve.budgets[-1]))
        plan = curve.plans[-1]
        summary = output.explanation(largest, plan)
        lines += reporting.write_curve(task, curve, summary)
    lines += plotting.draw(task, curve)
    if wanted.json:
        print(json.dumps({"curve": rows}, allow_nan=False))
    else:
        say("\n".join(lines))
    return 0
