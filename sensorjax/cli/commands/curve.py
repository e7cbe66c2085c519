"""`sensorjax curve`: coverage against budget."""

import argparse
import json
from typing import cast

import sensorjax as sj
from sensorjax.cli import output, plotting, reporting, running
from sensorjax.cli.commands.cover import build_problem
from sensorjax.cli.messages import say
from sensorjax.cli.reading.inputs import read_inputs
from sensorjax.placement.curve import with_budget


def run(args: argparse.Namespace) -> int:
    output.check_destination(args, "out", (".csv",))
    plotting.check(args)
    reporting.check(args)
    inputs = read_inputs(args)
    reporting.check_inputs(args, inputs)
    problem = cast("sj.MaxCoverage", build_problem(args, inputs))
    running.use_compilation_cache()
    method = running.method_named(args.method)
    curve = sj.coverage_curve(
        problem, args.budgets, method, time_limit=args.time_limit, key=args.seed
    )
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
    if args.out:
        sj.io.write_csv(args.out, {name: [row[name] for row in rows] for name in rows[0]})
        lines.append(f"Wrote {args.out}.")
    if args.report is not None:
        largest = with_budget(problem, curve.budgets[-1])
        plan = curve.plans[-1]
        summary = output.explanation(largest, plan, inputs)
        lines += reporting.write_solution(args, inputs, largest, plan, summary, curve=curve)
    lines += plotting.draw(args, inputs, problem, curve)
    if args.json:
        print(json.dumps({"curve": rows}, allow_nan=False))
    else:
        say("\n".join(lines))
    return 0
