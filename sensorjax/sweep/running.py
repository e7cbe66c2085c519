"""Running a sweep: hand out what is missing, and write what comes back."""

import contextlib
import dataclasses
import os
from collections.abc import Callable, Sequence
from pathlib import Path

from sensorjax.core.memory import release_freed_memory, require_memory
from sensorjax.sweep import folder, record, replaying
from sensorjax.sweep.engines import rows
from sensorjax.sweep.engines.backlog import Backlog
from sensorjax.sweep.engines.engine import Engine, Lost
from sensorjax.sweep.engines.local import Local
from sensorjax.sweep.notes import Teller
from sensorjax.sweep.progress import display
from sensorjax.sweep.specs.design import Design
from sensorjax.sweep.specs.names import unknown, whole
from sensorjax.sweep.specs.spec import Spec

_MOST_LOST = 64  # shards lost with none finished between: enough to halve any down to one row


def run(
    spec: Spec | str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    workers: int | None = None,
    scheduler: object = None,
    chunk_size: int | None = None,
    progress: bool = True,
    redo: str | Sequence[str] = (),
) -> int:
    """Write the rows of `spec` that the folder `out` lacks.

    Args:
        spec: A `Spec`, or the name of a TOML file.
        out: A new folder, or that of an earlier run. The spec may have gained trials, methods and
            values of its varied settings since then.
        workers: Start so many Dask workers on this machine, on loopback.
        scheduler: Use a Dask cluster: its scheduler's address, the cluster, or a `Client` of it.
        chunk_size: Rows in a shard. By default, a second's work at first. It changes no row.
        progress: Whether to show the rate and the time left, on standard error.
        redo: The labels of methods whose rows are deleted first, as they must be once the methods
            have changed.

    Returns:
        How many rows were written.
    """
    if not isinstance(spec, Spec | str | os.PathLike):
        raise ValueError(f"spec is a {type(spec).__name__}: give a Spec, or a TOML file's name.")
    design = (spec if isinstance(spec, Spec) else Spec.read(spec))._design
    if workers is not None and scheduler is not None:
        raise ValueError("workers starts a cluster and scheduler names one: give one of the two.")
    workers = None if workers is None else whole("workers", workers, 1)
    redo = [redo] if isinstance(redo, str) else list(redo)
    for label in redo:
        if label not in (labels := [method_spec.label for method_spec in design.method_specs]):
            raise unknown("method to redo", label, labels)
    if chunk_size is not None:
        chunk_size = whole("chunk_size", chunk_size, 1)
        most = min(chunk_size, design.trials * design.combinations)
        require_memory(256 * most, "Such a shard", "lower chunk_size")
    if not os.fspath(out):
        raise ValueError("out is empty: name a folder.")
    teller = Teller()
    with teller.without_repeats():
        rehearsal = design.rehearse()
    wanted = record.new(design) | {"maximise": rehearsal.maximise}
    if rehearsal.caveats:
        wanted["caveats"] = rehearsal.caveats

    with folder.locked(path := Path(out), wanted, redo) as (layout, done):
        design = dataclasses.replace(design, layout=layout)
        replaying.remember(path, design)
        backlog = Backlog(design.all_rows(), done, chunk_size)
        if backlog.wanted:
            engine = _engine(design, workers, scheduler)
            with contextlib.closing(engine), display(backlog, progress) as update:
                _drain(design, backlog, engine, path, update, teller)
    return backlog.wanted


def _engine(design: Design, workers: int | None, scheduler: object) -> Engine:
    if workers is None and scheduler is None:
        return Local(design)
    from sensorjax.sweep.engines.cluster import Cluster  # Dask is an extra

    return Cluster(design, workers, scheduler)


def _drain(
    design: Design,
    backlog: Backlog,
    engine: Engine,
    path: Path,
    update: Callable[[], None],
    teller: Teller,
) -> None:
    lost = 0
    while backlog.finished < backlog.wanted:
        while engine.room() > 0 and (shard := backlog.take()) is not None:
            engine.submit(shard)
        result = engine.collect(timeout=0.5)
        if isinstance(result, Lost):
            if (lost := lost + 1) > _MOST_LOST:
                raise ValueError(
                    "The workers die on every shard: see their logs, and check their memory. "
                    "Every finished shard is kept."
                )
            if result.shard.rows > 1:  # close in on the row that kills its process
                backlog.split(result.shard)
                continue
            result = rows.failed(design, result.shard, "The process died while solving this row.")
        elif result is not None:
            lost = 0
        if result is not None:
            file = path / design.layout.name(result.shard)
            folder.write_shard(file, result.parquet, result.answers)
            release_freed_memory()
            backlog.finish(result.shard, result.seconds, batched=result.batched)
            teller.tell(result.notes)
        update()
