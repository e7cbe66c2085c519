"""Small specs, and ways to get at their rows."""

import os
import sys

import pyarrow as pa
import pyarrow.parquet as pq

from sensorjax.sweep import Spec
from sensorjax.sweep.engines.rows import Runner
from sensorjax.sweep.folder import Shard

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
    design.rehearse()
    runner = runner or Runner(design)
    shards = [Shard(m, 0, design.rows_of(m)) for m in range(len(design.method_specs))]
    tables = [pq.read_table(pa.BufferReader(runner(shard).parquet)) for shard in shards]
    return pa.concat_tables(tables).drop_columns("seconds").to_pylist()


def contents(folder):
    return {file.name: (file.stat().st_mtime_ns, file.read_bytes()) for file in folder.iterdir()}


def command(cache, *arguments):
    """The command line, as the target of a new process."""
    from sensorjax.cli import main

    os.environ["SENSORJAX_CACHE"] = str(cache)
    sys.exit(main([str(argument) for argument in arguments]))
