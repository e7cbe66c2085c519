"""Working out a shard's rows. Every engine calls this, and no row depends on the shard it is in."""

import functools
import threading
import time
from typing import Any, NamedTuple

import jax
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from sensorjax._solve import solve
from sensorjax.core.solution import Status
from sensorjax.sweep.engines import kernels
from sensorjax.sweep.engines.kernels import BatchedKernel, KernelChoice
from sensorjax.sweep.folder import Shard
from sensorjax.sweep.specs.axes import column_of
from sensorjax.sweep.specs.design import Design
from sensorjax.sweep.specs.names import Settings

STATUSES = (*(status.name.lower() for status in Status), "error")
ERROR = STATUSES.index("error")


class Done(NamedTuple):
    """A finished shard."""

    shard: Shard
    parquet: bytes
    seconds: float
    """Spent on its rows, with a kernel's compiling left out."""
    batched: bool = False
    note: str | None = None
    """Something that the user should hear once."""


def schema(design: Design) -> pa.Schema:
    varied = [(axis.column, column_of(axis.values).type) for axis in design.axes]
    figures = [(name, pa.float64()) for name in figure_names(design)]
    ends = [("trial", pa.int64()), ("method", pa.string())], [("error", pa.string())]
    return pa.schema([*ends[0], *varied, ("status", pa.string()), *figures, *ends[1]])


def figure_names(design: Design) -> tuple[str, ...]:
    return ("objective", "bound", "cost", *design.metrics, "seconds")


class ShardRows:
    """A shard's columns while they are filled in. A row is an error until it is put."""

    def __init__(self, design: Design, shard: Shard) -> None:
        self.design, self.shard = design, shard
        numbers = np.arange(shard.start, shard.stop)
        self.trials = numbers // design.combinations
        self.combinations = numbers - self.trials * design.combinations
        self.status = np.full(shard.rows, ERROR, np.int32)
        self.figures = {name: np.full(shard.rows, np.nan) for name in figure_names(design)}
        self.errors: dict[int, str] = {}

    def put(self, where: int | slice | np.ndarray, outcome: Settings) -> None:
        for name, value in outcome.items():
            (self.status if name == "status" else self.figures[name])[where] = value

    def parquet(self) -> bytes:
        design, count = self.design, self.shard.rows
        labels = {"method": [design.method_specs[self.shard.method].label], "status": STATUSES}
        indices = {"method": np.zeros(count, np.int32), "status": self.status}
        columns: Settings = {"trial": self.trials, "error": pa.nulls(count, pa.string())}
        for name, words in labels.items():
            columns[name] = pa.DictionaryArray.from_arrays(indices[name], pa.array(words))
        for axis, places in zip(design.axes, design.places(self.combinations), strict=True):
            columns[axis.column] = column_of(axis.values).take(places)
        for name, values in self.figures.items():
            columns[name] = pa.array(values, from_pandas=True)  # NaN becomes null
        if self.errors:
            columns["error"] = pa.array(map(self.errors.get, range(count)), pa.string())
        names, sink = schema(design).names, pa.BufferOutputStream()
        ranged: Any = ["trial", "method"]  # readers that filter by these skip whole files
        pq.write_table(
            pa.table({name: columns[name] for name in names}),
            sink,
            use_dictionary=names[1:],
            column_encoding={"trial": "DELTA_BINARY_PACKED"},
            write_statistics=ranged,
            store_schema=False,  # so that readers see plain text, not categories
        )
        return sink.getvalue().to_pybytes()


def failed(design: Design, shard: Shard, reason: str) -> Done:
    rows = ShardRows(design, shard)
    rows.errors = dict.fromkeys(range(shard.rows), reason)
    return Done(shard, rows.parquet(), 0.0)


class Runner:
    """Works out shards of one design, from any thread, and keeps the kernels between them."""

    def __init__(self, design: Design) -> None:
        self.design = design
        self._plans: dict[int, KernelChoice] = {}
        self._compiled: set[BatchedKernel] = set()
        self._devices = threading.Lock()  # one batch fills them all

    def plan(self, method: int) -> KernelChoice:
        if method not in self._plans:
            with self._devices, jax.enable_x64(self.design.float64):
                self._plans[method] = self._plans.get(method) or kernels.plan(self.design, method)
        return self._plans[method]

    def __call__(self, shard: Shard) -> Done:
        rows, plan = ShardRows(self.design, shard), self.plan(shard.method)
        which, seconds = plan.kernel_of[rows.combinations], 0.0
        for index, kernel in enumerate(plan.kernels):
            if len(mine := np.flatnonzero(which == index)):
                seconds += self._batch(kernel, rows, mine)
        seconds += self._one_by_one(rows, np.flatnonzero(which < 0))
        label = self.design.method_specs[shard.method].label
        note = plan.refusal and f"{label} runs on the host, one trial at a time: {plan.refusal}"
        return Done(shard, rows.parquet(), seconds, bool((which >= 0).all()), note)

    def _batch(self, kernel: BatchedKernel, rows: ShardRows, indices: np.ndarray) -> float:
        """A trial on which a user's code fails goes to the host, which can say what is wrong."""
        where = slice(None) if len(indices) == rows.shard.rows else indices
        trials, places = rows.trials[where], self.design.places(rows.combinations[where])
        try:
            with self._devices, jax.enable_x64(self.design.float64):
                if kernel not in self._compiled:  # so that compiling is not timed
                    kernel(trials[:1], tuple(place[:1] for place in places))
                    self._compiled.add(kernel)
                start = time.perf_counter()
                outcome, doubtful = kernel(trials, places)
                seconds = time.perf_counter() - start
        except Exception:
            if not self.design.has_own_code:
                raise
            if len(indices) == 1:
                return self._one_by_one(rows, indices)
            return sum(self._batch(kernel, rows, half) for half in np.array_split(indices, 2))
        if doubtful is not None and doubtful.any():
            where, outcome = indices[~doubtful], {k: v[~doubtful] for k, v in outcome.items()}
            self._one_by_one(rows, indices[doubtful])
        rows.put(where, outcome | {"seconds": seconds / len(indices)})
        return seconds

    def _one_by_one(self, rows: ShardRows, indices: np.ndarray) -> float:
        design, method, start = self.design, rows.shard.method, time.perf_counter()
        others = np.array([not (a.of_instance or method in a.owners) for a in design.axes], bool)

        @functools.lru_cache(maxsize=2**12)
        def solved(trial: int, places: tuple[int, ...]) -> Settings | str:
            values = tuple(a.values[i] for a, i in zip(design.axes, places, strict=True))
            try:
                problem, key = design.concrete(trial, values)
                solver, limit = design.method(method, values)
                began = time.perf_counter()
                with jax.enable_x64(design.float64):
                    solution = solve(problem, solver, time_limit=limit, key=key)
                    timing = {"seconds": time.perf_counter() - began}
                    figures = kernels.outcome(design, problem, solution) | timing
                return {name: float(figure) for name, figure in figures.items()}
            except Exception as error:
                message = f"{type(error).__name__}: {error}"
                return message.encode(errors="backslashreplace").decode()

        for index in map(int, indices):
            # Rows that differ only in another method's setting are solved once.
            places = np.where(others, 0, np.array(design.places(rows.combinations[index]), int))
            result = solved(int(rows.trials[index]), tuple(places.tolist()))
            if isinstance(result, str):
                rows.errors[index] = result
            else:
                rows.put(index, result)
        return time.perf_counter() - start
