"""`sensorjax breach`."""

import argparse

import sensorjax as sj
from sensorjax.cli import output, plotting, reporting, running, scheduling
from sensorjax.cli.reading.inputs import Inputs, build_field, read_inputs


def run(args: argparse.Namespace) -> int:
    output.check_destination(args, "out", scheduling.TIMETABLE_EXTENSIONS)
    plotting.check(args)
    reporting.check(args)
    inputs = read_inputs(args)
    reporting.check_inputs(args, inputs)
    problem = build_problem(args, inputs)
    schedule = running.solve(args, problem, running.method_named(args.method))
    return scheduling.deliver(args, inputs, problem, schedule)


def build_problem(args: argparse.Namespace, inputs: Inputs) -> sj.MinBreach:
    if args.sites is None and isinstance(inputs.targets, sj.io.Region):
        raise ValueError("--sites is missing: give a file of the sensors that watch the region.")
    return sj.MinBreach(
        build_field(args, inputs),
        bandwidth=args.bandwidth,
        goal=args.goal,
        full_slots=args.full_slots,
    )
