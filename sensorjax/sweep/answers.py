"""The answers that could not be found again, which are kept in a file beside their shard.

They are those of a user's method, whose code may be gone, and those found under a time limit. An
answer is an array or a tuple of arrays, which are its *parts*. Answers of one shape form a group.
The file is NumPy's `.npz`, and has these arrays for group `G` and part `P`:

- `G-rows`: each answer's row in the shard. If they are 0, 1, 2 and so on, only their number.
- `G-dtype`: an empty array of the dtype in which the answers were scored.
- `G-likeP`: an array of no rows, with the part's dtype and the shape of one answer's.
- `G-bitsP` or `G-valuesP`: a flat row for each answer. It is packed if it holds only 0 and 1.
"""

import collections
import io
import math
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Int, Shaped

from sensorjax.core.problem import Choice
from sensorjax.io import InputError

PATTERN = "_part-*.npz"

Arrays = dict[str, Shaped[np.ndarray, "..."]]
"""One group's arrays, by their names less the group's number."""


class Answer(NamedTuple):
    choice: Choice
    dtype: np.dtype
    """The dtype in which it was scored."""


def file_beside(shard: Path) -> Path:
    return shard.with_name(f"_{shard.stem}.npz")


class Answers:
    """One shard's answers, while they are found."""

    def __init__(self) -> None:
        self._batches_by_shape: dict[object, list[Arrays]] = collections.defaultdict(list)

    def add(self, rows: Int[np.ndarray, " rows"], choices: Choice, dtype: np.dtype) -> None:
        """Keep a batch of answers, each of whose parts has a first axis of rows."""
        parts = choices if isinstance(choices, tuple) else (choices,)
        arrays = {"rows": rows.astype(np.uint32), "dtype": np.empty(0, dtype)}
        for index, part in enumerate(parts):
            arrays |= _stored_part(index, np.asarray(part))

        shapes = tuple((name, array.shape[1:], array.dtype) for name, array in arrays.items())
        self._batches_by_shape[shapes].append(arrays)

    def encoded(self) -> bytes | None:
        """The content of their file, or `None` if there are no answers."""
        if not self._batches_by_shape:
            return None
        named: dict[str, Any] = {}
        for group, batches in enumerate(self._batches_by_shape.values()):
            for name, array in _joined(batches).items():
                named[f"{group}-{name}"] = array

        content = io.BytesIO()
        np.savez(content, **named)
        return content.getvalue()


def _stored_part(index: int, part: Shaped[np.ndarray, "rows ..."]) -> Arrays:
    flat = part.reshape(len(part), part.size // len(part))
    arrays: Arrays = {f"like{index}": np.empty((0, *part.shape[1:]), part.dtype)}
    is_binary = part.dtype.kind != "f" and flat.min(initial=0) >= 0 and flat.max(initial=0) <= 1
    if is_binary:
        arrays[f"bits{index}"] = np.packbits(flat.astype(bool, copy=False), axis=1)
    else:
        arrays[f"values{index}"] = flat
    return arrays


def _joined(batches: list[Arrays]) -> Arrays:
    arrays = {name: np.concatenate([batch[name] for batch in batches]) for name in batches[0]}
    count = len(arrays["rows"])
    if np.array_equal(arrays["rows"], np.arange(count)):  # the usual case
        arrays["rows"] = np.array(count)
    return arrays


def stored(shard: Path, row: int) -> Answer | None:
    """The answer of a shard's `row`, counted from its start, if it was kept."""
    file = file_beside(shard)
    try:
        with np.load(file, allow_pickle=False) as named:
            return _find(named, row)
    except FileNotFoundError:
        return None
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        raise InputError(
            f"{file} is damaged: delete it and {shard.name}, and run the sweep again."
        ) from None


def _find(named: Mapping[str, Shaped[np.ndarray, "..."]], row: int) -> Answer | None:
    prefixes = [name.removesuffix("rows") for name in named if name.endswith("rows")]
    for prefix in prefixes:
        rows = named[f"{prefix}rows"]
        if not rows.ndim:
            rows = np.arange(int(rows))
        matches = np.flatnonzero(rows == row)
        if len(matches):
            names = [name for name in named if name.startswith(prefix)]
            arrays = {name.removeprefix(prefix): named[name] for name in names}
            return _answer_at(arrays, int(matches[0]))
    return None


def _answer_at(arrays: Arrays, place: int) -> Answer:
    n_parts = sum(name.startswith("like") for name in arrays)
    parts = tuple(_part_at(arrays, index, place) for index in range(n_parts))
    choice = parts if n_parts > 1 else parts[0]
    return Answer(choice, arrays["dtype"].dtype)


def _part_at(arrays: Arrays, index: int, place: int) -> Shaped[np.ndarray, "..."]:
    like = arrays[f"like{index}"]
    shape = like.shape[1:]
    if f"bits{index}" in arrays:
        flat = np.unpackbits(arrays[f"bits{index}"][place], count=math.prod(shape))
    else:
        flat = arrays[f"values{index}"][place]
    return flat.astype(like.dtype).reshape(shape)
