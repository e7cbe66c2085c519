"""A sweep's folder: its lock, its record, and a Parquet file for each shard.

Every file is replaced whole, and in such an order that a kill at any moment leaves true rows.
"""

import errno
import itertools
import json
import os
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from sensorjax.io import InputError, write_whole
from sensorjax.sweep import answers, growth, record
from sensorjax.sweep.layout import Layout, Shard
from sensorjax.sweep.specs.encoding import holds_our_objects
from sensorjax.sweep.specs.names import Settings

# Readers of Parquet datasets skip names that start with an underscore or a dot.
_LOCK = "_lock"
_UNFINISHED = ".sensorjax-*.tmp"


def shards_in(folder: Path, layout: Layout) -> list[Shard]:
    """The finished shards, in order, each seen to be whole and apart from the others."""
    shards = listed_shards(folder, layout)
    for shard in shards:
        try:
            intact = pq.read_metadata(folder / layout.name(shard)).num_rows == shard.rows
        except (OSError, pa.ArrowException):
            intact = False
        if not intact:
            raise InputError(
                f"{folder / layout.name(shard)} is damaged: delete it, and run the sweep again."
            )
    for first, second in itertools.pairwise(shards):
        if first.series == second.series and second.start < first.stop:
            raise InputError(
                f"{folder} has rows twice, in {layout.name(first)} and {layout.name(second)}: "
                "delete one of them, and run the sweep again."
            )
    return shards


def listed_shards(folder: Path, layout: Layout) -> list[Shard]:
    """The same by their names alone."""
    shards = filter(None, map(layout.shard, os.listdir(folder)))
    return sorted(shards, key=lambda shard: (shard.series, shard.start))


def as_parquet(columns: Mapping[str, object]) -> bytes:
    sink = pa.BufferOutputStream()
    ranged: Any = ["trial", "method"]  # readers that filter by these skip whole files
    repetitive: Any = list(columns)[1:]
    pq.write_table(
        pa.table(columns),
        sink,
        use_dictionary=repetitive,
        column_encoding={"trial": "DELTA_BINARY_PACKED"},
        write_statistics=ranged,
        store_schema=False,  # so that readers see plain text, not categories
    )
    return sink.getvalue().to_pybytes()


def write_shard(path: Path, parquet: bytes, kept: bytes | None) -> None:
    """The rows come last, so that none is ever without its `kept` answer."""
    if kept is not None:
        _write(answers.file_beside(path), kept)
    _write(path, parquet)


def _write(path: Path, content: bytes) -> None:
    try:
        with write_whole(path, binary=True) as file:
            file.write(content)
    except InputError as error:
        if getattr(error.__cause__, "errno", None) in (errno.ENOSPC, errno.EDQUOT):
            raise _full(path.parent) from error
        raise InputError(f"{error} Every finished shard is kept.") from error


@contextmanager
def locked(
    folder: Path, wanted: Settings, redo: Collection[str]
) -> Iterator[tuple[Layout, list[Shard]]]:
    """Hold `folder` for the sweep with the record `wanted`, new, resumed or grown, and yield its
    layout and its finished shards. A refusal changes nothing in it."""
    import fcntl

    try:
        folder.mkdir(parents=True, exist_ok=True)
        names = os.listdir(folder)
        if record.NAME in names:
            record.read(folder)  # another format may have another lock
        elif others := [name for name in names if name[0] != "." and name != _LOCK]:
            raise InputError(
                f"{folder} holds other files, such as {min(others)}: give a new or empty folder."
            )
        lock = os.open(folder / _LOCK, os.O_RDWR | os.O_CREAT, 0o666)
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise _full(folder) from error
        cause = "it is a file" if folder.is_file() else error.strerror
        raise InputError(f"{folder} cannot be used as a folder: {cause}.") from error
    try:
        try:  # the kernel lets go when the process ends, however it ends
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"Another sweep is running in {folder}: wait for it, or give another folder."
            ) from None
        except OSError as error:
            raise InputError(
                f"{folder} cannot be locked: {error.strerror}. Use a local disk, or mount this one "
                "with flock."
            ) from error
        yield _prepared(folder, wanted, redo)
    finally:
        os.close(lock)


def _full(folder: Path) -> InputError:
    return InputError(
        f"The disk is full: no space is left for {folder}. Every finished shard is kept: free some "
        "space, and run the same sweep again."
    )


def _prepared(folder: Path, wanted: Settings, redo: Collection[str]) -> tuple[Layout, list[Shard]]:
    old = record.read(folder) if (folder / record.NAME).exists() else None
    new = wanted if old is None else growth.renewed(folder, old, wanted, redo)
    layout = record.layout_of(new)
    labels = record.labels(new)
    if redone := [shard for shard in listed_shards(folder, layout) if labels[shard.method] in redo]:
        _delete(folder, [layout.name(shard) for shard in redone])  # while the old record stands
    if new != old:
        _write(folder / record.NAME, json.dumps(new, indent=2).encode() + b"\n")
    shards = shards_in(folder, layout)
    wanted_answers = {answers.file_beside(folder / layout.name(shard)) for shard in shards}
    for leftover in (
        *folder.glob(_UNFINISHED),
        *set(folder.glob(answers.PATTERN)) - wanted_answers,
    ):
        leftover.unlink()
    if not layout.is_new or holds_our_objects(new["spec"]["vary"]):
        for shard in shards:
            _retype(folder / layout.name(shard), shard, layout, new)
    return layout, shards


def _delete(folder: Path, names: list[str]) -> None:
    try:
        for name in names:
            (folder / name).unlink()
        handle = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)
    except OSError as error:
        raise InputError(f"The rows in {folder} cannot be deleted: {error.strerror}.") from error


def _retype(path: Path, shard: Shard, layout: Layout, recorded: Settings) -> None:
    """Files whose columns differ in type are no dataset, so a value that changes a column's type
    has every older file written again, with the same rows. So does an object whose text has
    changed since 0.2.0."""
    varied = record.varied_columns(recorded)
    schema = pq.read_schema(path)
    same_types = all(str(schema.field(name).type) == recorded["columns"][name] for name in varied)
    if same_types and not holds_our_objects(recorded["spec"]["vary"]):
        return
    with pq.ParquetFile(path) as file:
        columns = dict(zip(schema.names, file.read().columns, strict=True))
    places = layout.places(layout.rows_of(shard)[1])
    axes = zip(record.axes(recorded).items(), places, strict=True)
    wanted = {name: pa.chunked_array([values.take(at)]) for (name, values), at in axes}
    if not all(columns[name].equals(cells) for name, cells in wanted.items()):
        _write(path, as_parquet(columns | wanted))
