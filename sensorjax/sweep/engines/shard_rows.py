"""The rows of one shard, while they are filled in."""

from collections.abc import Mapping, Sequence

import numpy as np
import pyarrow as pa
from jaxtyping import Int

from sensorjax.core.arrays import Scalar
from sensorjax.sweep.answers import Answers
from sensorjax.sweep.columns import ERROR, STATUSES
from sensorjax.sweep.engines.engine import Done
from sensorjax.sweep.folder import as_parquet
from sensorjax.sweep.layout import Shard
from sensorjax.sweep.notes import Note
from sensorjax.sweep.specs.axes import column_of
from sensorjax.sweep.specs.design import Design


class ShardRows:
    """A shard's columns. Each row has the status `error` until its figures are put in.

    Attributes:
        trials, combinations: Those of each row.
        errors: The message of each row that has failed, by its place in the shard.
        answers: Those that are kept for `replay`.
        notes: What the user should hear.
    """

    def __init__(self, design: Design, shard: Shard) -> None:
        self.design = design
        self.shard = shard
        self.label = design.method_specs[shard.method].label
        self.trials, self.combinations = design.layout.rows_of(shard)
        self.errors: dict[int, str] = {}
        self.answers = Answers()
        self.notes: list[Note] = []

        self._figures = {name: np.full(shard.rows, np.nan) for name in design.figure_names}
        self._figures["status"] = np.full(shard.rows, ERROR, np.int32)

    def put(
        self, rows: int | slice | Int[np.ndarray, " rows"], figures: Mapping[str, Scalar]
    ) -> None:
        for name, values in figures.items():
            self._figures[name][rows] = values

    def parquet(self) -> bytes:
        design = self.design
        columns = {
            "trial": self.trials,
            "method": _words([self.label], np.zeros(self.shard.rows, np.int32)),
            "status": _words(STATUSES, self._figures["status"]),
            "error": self._error_column(),
        }
        places = design.layout.places(self.combinations)
        for axis, place in zip(design.axes, places, strict=True):
            columns[axis.column] = column_of(axis.values).take(place)
        for name in design.figure_names:
            columns[name] = pa.array(self._figures[name], from_pandas=True)  # NaN becomes null
        return as_parquet({name: columns[name] for name in design.schema().names})

    def _error_column(self) -> pa.Array:
        if not self.errors:
            return pa.nulls(self.shard.rows, pa.string())
        return pa.array(map(self.errors.get, range(self.shard.rows)), pa.string())


def failed(design: Design, shard: Shard, reason: str) -> Done:
    """A shard in which every row is an error."""
    rows = ShardRows(design, shard)
    rows.errors = dict.fromkeys(range(shard.rows), reason)
    return Done(shard, rows.parquet(), seconds=0.0)


def _words(words: Sequence[str], codes: Int[np.ndarray, " rows"]) -> pa.Array:
    """A column of text, in which each row has the word that its code names."""
    return pa.DictionaryArray.from_arrays(codes, pa.array(words))
