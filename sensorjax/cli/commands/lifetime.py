"""`sensorjax lifetime`."""

import argparse
import math

import sensorjax as sj
from sensorjax._solve import MethodLike
from sensorjax.cli import output, plotting, reporting, running, scheduling
from sensorjax.cli.reading.inputs import Inputs, build_field, number_or_column, read_inputs
from sensorjax.cli.values import share, whole

_SETTINGS = {
    "granularity": ("critical-target", sj.CriticalTarget),
    "tolerance": ("iterated-lp", sj.IteratedLP),
}


def run(args: argparse.Namespace) -> int:
    output.check_destination(args, "out", scheduling.TIMETABLE_EXTENSIONS)
    plotting.check(args)
    reporting.check(args)
    method = _method(args)
    inputs = read_inputs(args)
    reporting.check_inputs(args, inputs)
    problem = build_problem(args, inputs)
    schedule = running.solve(args, problem, method)
    if math.isinf(schedule.objective):
        raise ValueError("nothing has to be seen: give some targets, with -q and --share above 0.")
    return scheduling.deliver(args, inputs, problem, schedule)


def build_problem(args: argparse.Namespace, inputs: Inputs) -> sj.MaxLifetime:
    return sj.MaxLifetime(
        build_field(args, inputs),
        battery=number_or_column("--battery", args.battery, inputs.sites),
        q=number_or_column("-q", (args.q or ["1"])[-1], inputs.targets, whole),
        share=number_or_column("--share", args.share or "1", inputs.targets, share),
        disjoint=args.disjoint,
    )


def _method(args: argparse.Namespace) -> MethodLike | None:
    method = running.method_named(args.method)
    for setting, (owner, build) in _SETTINGS.items():
        if (value := getattr(args, setting)) is not None:
            if args.method != owner:
                raise ValueError(f"--{setting} is a setting of --method {owner}: add that.")
            method = build(value)
    return method
