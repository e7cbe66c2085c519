"""The answers that could not be found again, kept beside their shard: those of a user's method,
whose code may be gone, and those found under a time limit."""

import collections
import io
import zipfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from sensorjax.core.problem import Choice
from sensorjax.io import InputError

PATTERN = "_part-*.npz"


def file_beside(shard: Path) -> Path:
    return shard.with_name(f"_{shard.stem}.npz")


class Answer(NamedTuple):
    choice: Choice
    dtype: np.dtype
    """That in which it was scored."""


class Answers:
    """One shard's, while they are found. They are held in groups of one shape."""

    def __init__(self) -> None:
        self._groups: dict[object, list[dict[str, np.ndarray]]] = collections.defaultdict(list)

    def add(self, rows: Int[np.ndarray, " rows"], choices: Choice, dtype: np.dtype) -> None:
        """`choices` is an array or a tuple of arrays, with a first axis of rows."""
        arrays = {"rows": rows.astype(np.uint32), "dtype": np.empty(0, dtype)}
        for index, part in enumerate(choices if isinstance(choices, tuple) else (choices,)):
            flat = np.reshape(part := np.asarray(part), (len(rows), part.size // len(rows)))
            arrays[f"like{index}"] = np.empty((0, *part.shape[1:]), part.dtype)
            if part.dtype.kind != "f" and flat.min(initial=0) >= 0 and flat.max(initial=0) <= 1:
                arrays[f"bits{index}"] = np.packbits(flat.astype(bool, copy=False), axis=1)
            else:
                arrays[f"values{index}"] = flat
        self._groups[*((name, a.shape[1:], a.dtype) for name, a in arrays.items())].append(arrays)

    def encoded(self) -> bytes | None:
        arrays = {
            f"{group}-{name}": np.concatenate([piece[name] for piece in pieces])
            for group, pieces in enumerate(self._groups.values())
            for name in pieces[0]
        }
        for name in [name for name in arrays if name.endswith("rows")]:
            if np.array_equal(arrays[name], np.arange(len(arrays[name]))):  # the usual case
                arrays[name] = np.array(len(arrays[name]))
        if not arrays:
            return None
        np.savez(content := io.BytesIO(), **arrays)  # pyright: ignore[reportArgumentType]
        return content.getvalue()


def stored(shard: Path, row: int) -> Answer | None:
    """The answer of a shard's `row`, counted from its start, if it was kept."""
    try:
        with np.load(file_beside(shard), allow_pickle=False) as arrays:
            for group in (name.removesuffix("rows") for name in arrays if name.endswith("rows")):
                rows = arrays[f"{group}rows"]
                for place in np.flatnonzero((rows if rows.ndim else np.arange(rows)) == row):
                    mine = (name for name in arrays if name.startswith(group))
                    return _answer({name.removeprefix(group): arrays[name] for name in mine}, place)
    except FileNotFoundError:
        return None
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        raise InputError(
            f"{file_beside(shard)} is damaged: delete it and {shard.name}, and run the sweep again."
        ) from None
    return None


def _answer(arrays: dict[str, np.ndarray], place: np.intp) -> Answer:
    parts = []
    while (like := arrays.get(f"like{(index := len(parts))}")) is not None:
        if (packed := arrays.get(f"bits{index}")) is None:
            flat = arrays[f"values{index}"][place]
        else:
            flat = np.unpackbits(packed[place], count=np.prod(like.shape[1:], dtype=int))
        parts.append(flat.astype(like.dtype).reshape(like.shape[1:]))
    return Answer(tuple(parts) if parts[1:] else parts[0], arrays["dtype"].dtype)
