"""Small specs, and ways to get at their rows."""

import os
import sys

import pyarrow as pa
import pyarrow.parquet as pq

from sensorjax.sweep import Spec
from sensorjax.sweep.engines.runner import Runner
from sensorjax.sweep.specs.rehearsal import rehearse

FIELD = {"sites": 12, "targets": 20, "size": 50, "radius": 16}
TOML = """
problem = "max-coverage"
methods = ["greedy"]
trials = 600
seed = 3

[field]
sites = 12
targets = 20
size = 50
radius = 16

[vary]
separation = [0, 15, 30]
"""


def small(**changes):
    """On the host, so that nothing is compiled."""
    given = {
        "problem": "max-coverage",
        "methods": [{"name": "greedy", "host": True}],
        "trials": 3,
        "field": FIELD,
    }
    return Spec(**given | changes)


def table_of(folder):
    """The rows in the order of their files, less the timings."""
    return pq.read_table(folder).drop_columns("seconds")


def worked_out(spec, runner=None):
    """All rows as dictionaries, with no folder and no engine."""
    design = spec._design
    rehearse(design)
    runner = runner or Runner(design)
    shards = design.all_rows()
    tables = [pq.read_table(pa.BufferReader(runner(shard).parquet)) for shard in shards]
    return pa.concat_tables(tables).drop_columns("seconds").to_pylist()


def name_of(start, stop, method=0):
    return f"part-{method:02d}-{start:012d}-{stop:012d}.parquet"


def sorted_rows(folder):
    """Whatever the order of their files."""
    return sorted(table_of(folder).to_pylist(), key=repr)


def contents(folder):
    return {file.name: (file.stat().st_mtime_ns, file.read_bytes()) for file in folder.iterdir()}


def command(cache, *arguments):
    """The command line, as the target of a new process."""
    from sensorjax.cli import main

    os.environ["SENSORJAX_CACHE"] = str(cache)
    sys.exit(main([str(argument) for argument in arguments]))
