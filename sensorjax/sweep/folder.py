"""A sweep's folder: its lock, a Parquet file for each shard, and the writing of its record."""

import errno
import itertools
import json
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from sensorjax.io import InputError, write_whole
from sensorjax.sweep import record
from sensorjax.sweep.specs.names import Settings

# Readers of Parquet datasets skip names that start with an underscore or a dot.
_LOCK, _UNFINISHED = "_lock", ".sensorjax-*.tmp"
_SHARD = re.compile(r"part-(\d+)-(\d+)-(\d+)\.parquet")


class Shard(NamedTuple):
    """One method's rows from `start` up to `stop`."""

    method: int
    start: int
    stop: int

    @property
    def rows(self) -> int:
        return self.stop - self.start

    @property
    def name(self) -> str:
        return f"part-{self.method:02d}-{self.start:012d}-{self.stop:012d}.parquet"


def shards_in(folder: Path) -> list[Shard]:
    """The finished shards, in order, each seen to be whole and apart from the others."""
    shards = []
    for name in os.listdir(folder):
        if (match := _SHARD.fullmatch(name)) is None:
            continue
        shards.append(shard := Shard(*map(int, match.groups())))
        try:
            intact = pq.read_metadata(folder / name).num_rows == shard.rows
        except (OSError, pa.ArrowException):
            intact = False
        if not intact:
            raise InputError(f"{folder / name} is damaged: delete it, and run the sweep again.")
    shards.sort()
    for first, second in itertools.pairwise(shards):
        if first.method == second.method and second.start < first.stop:
            raise InputError(
                f"{folder} has rows twice, in {first.name} and {second.name}: delete one of them, "
                "and run the sweep again."
            )
    return shards


def write(path: Path, content: bytes) -> None:
    try:
        with write_whole(path, binary=True) as file:
            file.write(content)
    except InputError as error:
        if getattr(error.__cause__, "errno", None) in (errno.ENOSPC, errno.EDQUOT):
            raise _full(path.parent) from error
        raise InputError(f"{error} Every finished shard is kept.") from error


@contextmanager
def locked(folder: Path, spec: Settings, columns: Settings) -> Iterator[None]:
    """Hold `folder` for a sweep of `spec`, new or resumed. A refusal changes nothing in it."""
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
        _update_record(folder, spec, columns)
        for leftover in folder.glob(_UNFINISHED):
            leftover.unlink()
        yield
    finally:
        os.close(lock)


def _full(folder: Path) -> InputError:
    return InputError(
        f"The disk is full: no space is left for {folder}. Every finished shard is kept: free some "
        "space, and run the same sweep again."
    )


def _update_record(folder: Path, spec: Settings, columns: Settings) -> None:
    old = record.read(folder) if (folder / record.NAME).exists() else None
    if (new := record.renewed(folder, old, spec, columns)) != old:
        write(folder / record.NAME, json.dumps(new, indent=2).encode() + b"\n")
