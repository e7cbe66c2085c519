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
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from sensorjax.io import InputError, write_whole
from sensorjax.sweep import answers, growth, record
from sensorjax.sweep.layout import FolderLayout, Shard
from sensorjax.sweep.record import Record
from sensorjax.sweep.specs.encoding import holds_our_objects

# Readers of Parquet datasets skip names that start with an underscore or a dot.
_LOCK = "_lock"
_UNFINISHED = ".sensorjax-*.tmp"

_OUT_OF_SPACE = (errno.ENOSPC, errno.EDQUOT)


class Contents(NamedTuple):
    """What a folder holds as a run begins."""

    layout: FolderLayout
    shards: list[Shard]


# Shards


def listed_shards(folder: Path, layout: FolderLayout) -> list[Shard]:
    """The finished shards, in order, going by their files' names alone."""
    found = [layout.shard(name) for name in os.listdir(folder)]
    shards = [shard for shard in found if shard is not None]
    return sorted(shards, key=lambda shard: (shard.series, shard.start))


def checked_shards(folder: Path, layout: FolderLayout) -> list[Shard]:
    """The finished shards, in order, each seen to be whole and apart from the others."""
    shards = listed_shards(folder, layout)
    for shard in shards:
        file = folder / layout.name(shard)
        if _rows_in(file) != shard.rows:
            raise InputError(f"{file} is damaged: delete it, and run the sweep again.")
    for first, second in itertools.pairwise(shards):
        if first.series == second.series and second.start < first.stop:
            raise InputError(
                f"{folder} has rows twice, in {layout.name(first)} and {layout.name(second)}: "
                "delete one of them, and run the sweep again."
            )
    return shards


def _rows_in(file: Path) -> int | None:
    """How many rows a Parquet file has, or `None` if it cannot be read."""
    try:
        return pq.read_metadata(file).num_rows
    except (OSError, pa.ArrowException):
        return None


def as_parquet(columns: Mapping[str, object]) -> bytes:
    """The content of a shard's file."""
    # PyArrow takes lists for these options, though its signature says otherwise.
    repetitive: Any = [name for name in columns if name != "trial"]
    filtered_by: Any = ["trial", "method"]  # their statistics let a reader skip whole files

    sink = pa.BufferOutputStream()
    pq.write_table(
        pa.table(columns),
        sink,
        use_dictionary=repetitive,
        column_encoding={"trial": "DELTA_BINARY_PACKED"},
        write_statistics=filtered_by,
        store_schema=False,  # so that readers see plain text, not categories
    )
    return sink.getvalue().to_pybytes()


def write_shard(file: Path, parquet: bytes, kept_answers: bytes | None) -> None:
    # The rows come last, so that none is ever without its answer.
    if kept_answers is not None:
        _write(answers.file_beside(file), kept_answers)
    _write(file, parquet)


def _write(file: Path, content: bytes) -> None:
    try:
        with write_whole(file, binary=True) as stream:
            stream.write(content)
    except InputError as error:
        if getattr(error.__cause__, "errno", None) in _OUT_OF_SPACE:
            raise _disk_full(file.parent) from error
        raise InputError(f"{error} Every finished shard is kept.") from error


def _disk_full(folder: Path) -> InputError:
    return InputError(
        f"The disk is full: no space is left for {folder}. Every finished shard is kept: free some "
        "space, and run the same sweep again."
    )


# Beginning a run


@contextmanager
def locked(folder: Path, wanted: Record, redo: Collection[str]) -> Iterator[Contents]:
    """Hold a folder for a sweep that is new, resumed or grown. A refusal changes nothing in it.

    Args:
        folder: It is made if it does not exist.
        wanted: The record that the sweep would have in an empty folder.
        redo: The labels of the methods whose rows are to be deleted.
    """
    _require_locks()
    lock_file = _opened_lock_file(folder)
    try:
        _lock(folder, lock_file)
        yield _prepared(folder, wanted, redo)
    finally:
        os.close(lock_file)


def _require_locks() -> None:
    """Refuse to run where nothing would keep two sweeps from writing the same rows."""
    try:
        import fcntl  # noqa: F401
    except ImportError:
        raise InputError(
            "A sweep locks its folder with fcntl, which this system lacks. Run it on Linux or "
            "macOS, or on Windows inside WSL. A finished sweep can be summarised anywhere."
        ) from None


def _opened_lock_file(folder: Path) -> int:
    """Make sure that a folder is empty or a sweep's, and return its lock file's descriptor."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        names = os.listdir(folder)
        others = [name for name in names if not name.startswith(".") and name != _LOCK]
        if record.NAME in names:
            record.read(folder)  # it refuses a newer format, which may have another lock
        elif others:
            raise InputError(
                f"{folder} holds other files, such as {min(others)}: give a new or empty folder."
            )
        return os.open(folder / _LOCK, os.O_RDWR | os.O_CREAT, 0o666)
    except OSError as error:
        if error.errno in _OUT_OF_SPACE:
            raise _disk_full(folder) from error
        cause = "it is a file" if folder.is_file() else error.strerror
        raise InputError(f"{folder} cannot be used as a folder: {cause}.") from error


def _lock(folder: Path, lock_file: int) -> None:
    """Take the lock. The system lets it go when the process ends, however it ends."""
    import fcntl  # Windows lacks it, and can still summarise a sweep

    try:
        fcntl.flock(lock_file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise InputError(
            f"Another sweep is running in {folder}: wait for it, or give another folder."
        ) from None
    except OSError as error:
        raise InputError(
            f"{folder} cannot be locked: {error.strerror}. Use a local disk, or mount this one "
            "with flock."
        ) from error


def _prepared(folder: Path, wanted: Record, redo: Collection[str]) -> Contents:
    """Bring a locked folder's record and files into line with the sweep that is about to run."""
    old = None
    new = wanted
    if (folder / record.NAME).exists():
        old = record.read(folder)
        new = growth.renewed(folder, old, wanted, redo)
    layout = record.layout_of(new)

    # Rows to redo are deleted while the old record stands, so that it never passes them as new.
    labels = record.labels(new)
    redone = [shard for shard in listed_shards(folder, layout) if labels[shard.method] in redo]
    if redone:
        _delete(folder, [layout.name(shard) for shard in redone])
    if new != old:
        _write(folder / record.NAME, json.dumps(new, indent=2).encode() + b"\n")

    shards = checked_shards(folder, layout)
    _remove_leftovers(folder, [layout.name(shard) for shard in shards])
    _update_varied_columns(folder, new, shards)
    return Contents(layout, shards)


def _delete(folder: Path, names: list[str]) -> None:
    """Delete files, and wait until the disk has that."""
    try:
        for name in names:
            (folder / name).unlink()
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
    except OSError as error:
        raise InputError(f"The rows in {folder} cannot be deleted: {error.strerror}.") from error


def _remove_leftovers(folder: Path, shard_names: list[str]) -> None:
    """Delete the files that a killed run had not finished, and the answers that have no rows."""
    in_use = {answers.file_beside(folder / name) for name in shard_names}
    orphans = set(folder.glob(answers.PATTERN)) - in_use
    for file in [*folder.glob(_UNFINISHED), *orphans]:
        file.unlink()


def _update_varied_columns(folder: Path, recorded: Record, shards: list[Shard]) -> None:
    """Write again, with the same rows, each file whose varied columns are out of date.

    An added value may change a column's type, and files that differ in that are no dataset. Also,
    0.2.0 gave sensorjax's own objects other labels.
    """
    layout = record.layout_of(recorded)
    may_be_relabelled = holds_our_objects(recorded["spec"]["vary"])
    if layout.is_new and not may_be_relabelled:
        return

    axes = record.axes(recorded)
    for shard in shards:
        file = folder / layout.name(shard)
        schema = pq.read_schema(file)
        is_retyped = any(schema.field(name).type != values.type for name, values in axes.items())
        if is_retyped or may_be_relabelled:
            _, combinations = layout.rows_of(shard)
            places = dict(zip(axes, layout.places(combinations), strict=True))
            _replace_columns(file, {name: axes[name].take(places[name]) for name in axes})


def _replace_columns(file: Path, wanted: Mapping[str, pa.Array]) -> None:
    """Give a file these columns, unless it has them already."""
    with pq.ParquetFile(file) as reader:
        table = reader.read()
    if all(table[name].combine_chunks().equals(cells) for name, cells in wanted.items()):
        return
    columns = dict(zip(table.column_names, table.columns, strict=True))
    _write(file, as_parquet({**columns, **wanted}))
