"""Working out a shard's rows. Every engine calls this, and no row depends on the shard it is in."""

import dataclasses
import functools
import threading
import time
from typing import NamedTuple

import jax
import numpy as np
import pyarrow as pa
from jaxtyping import Int

from sensorjax._solve import solve
from sensorjax.core.problem import Choice, ChoiceSolution
from sensorjax.core.solution import Solution, Status
from sensorjax.sweep.answers import Answers
from sensorjax.sweep.engines import checking, kernels
from sensorjax.sweep.engines.kernels import BatchedKernel, KernelChoice
from sensorjax.sweep.folder import as_parquet
from sensorjax.sweep.layout import Shard
from sensorjax.sweep.notes import Note, distinct, held_notes
from sensorjax.sweep.specs.axes import column_of
from sensorjax.sweep.specs.design import Design
from sensorjax.sweep.specs.names import Settings

Indices = Int[np.ndarray, " some"]

STATUSES = (*(status.name.lower() for status in Status), "error")
ERROR = STATUSES.index("error")


class Done(NamedTuple):
    """A finished shard."""

    shard: Shard
    parquet: bytes
    seconds: float
    """Spent on its rows, with a kernel's compiling left out."""
    batched: bool = False
    notes: tuple[Note, ...] = ()
    """What the user should hear once."""
    answers: bytes | None = None


class WrongRow(ValueError):
    """A batched row that `verify` rejects."""


class ShardRows:
    """A shard's columns while they are filled in. A row is an error until it is put."""

    def __init__(self, design: Design, shard: Shard) -> None:
        self.design = design
        self.shard = shard
        self.trials, self.combinations = design.layout.rows_of(shard)
        self.status = np.full(shard.rows, ERROR, np.int32)
        self.figures = {name: np.full(shard.rows, np.nan) for name in design.figure_names}
        self.errors: dict[int, str] = {}
        self.answers = Answers()
        self.notes = []
        self.checked: set[BatchedKernel] = set()
        """The kernels of which some rows have passed `verify`."""

    def put(self, where: int | slice | np.ndarray, outcome: Settings) -> None:
        for name, value in outcome.items():
            (self.status if name == "status" else self.figures[name])[where] = value

    def parquet(self) -> bytes:
        design = self.design
        count = self.shard.rows
        labels = {"method": [design.method_specs[self.shard.method].label], "status": STATUSES}
        indices = {"method": np.zeros(count, np.int32), "status": self.status}
        columns: Settings = {"trial": self.trials, "error": pa.nulls(count, pa.string())}
        for name, words in labels.items():
            columns[name] = pa.DictionaryArray.from_arrays(indices[name], pa.array(words))
        for axis, places in zip(design.axes, design.layout.places(self.combinations), strict=True):
            columns[axis.column] = column_of(axis.values).take(places)
        for name, values in self.figures.items():
            columns[name] = pa.array(values, from_pandas=True)  # NaN becomes null
        if self.errors:
            columns["error"] = pa.array(map(self.errors.get, range(count)), pa.string())
        return as_parquet({name: columns[name] for name in design.schema().names})


def failed(design: Design, shard: Shard, reason: str) -> Done:
    rows = ShardRows(design, shard)
    rows.errors = dict.fromkeys(range(shard.rows), reason)
    return Done(shard, rows.parquet(), 0.0)


class Runner:
    """Works out shards of one design, from any thread, and keeps the kernels between them."""

    def __init__(self, design: Design) -> None:
        self.design = design
        self._plans: dict[int, KernelChoice] = {}
        self._devices = threading.Lock()  # one batch fills them all

    def plan(self, method: int) -> KernelChoice:
        if method not in self._plans:
            with self._devices, held_notes():  # the rows give the same notes
                self._plans[method] = self._plans.get(method) or kernels.plan(self.design, method)
        return self._plans[method]

    def __call__(self, shard: Shard) -> Done:
        with held_notes() as notes:
            done = self._worked_out(shard)
        return done._replace(notes=distinct([*notes, *done.notes]))

    def _worked_out(self, shard: Shard) -> Done:
        rows = ShardRows(self.design, shard)
        plan = self.plan(shard.method)
        which = plan.kernel_of[rows.combinations]
        seconds = 0.0
        for index, kernel in enumerate(plan.kernels):
            mine = np.flatnonzero(which == index)
            for start in range(0, len(mine), kernel.most_rows):
                seconds += self._batch(kernel, rows, mine[start : start + kernel.most_rows])
        seconds += self._one_by_one(rows, np.flatnonzero(which < 0))
        if plan.refusal:
            rows.notes.append(f"{self._label(shard)} runs on the host, row by row: {plan.refusal}")
        parts = (bool((which >= 0).all()), tuple(map(Note, rows.notes)), rows.answers.encoded())
        return Done(shard, rows.parquet(), seconds, *parts)

    def alone(self, method: int, trial: int, combination: int) -> tuple[Settings, Choice] | None:
        """The figures and the choice of one batched row, each in a batch of one."""
        plan = self.plan(method)
        if (index := plan.kernel_of[combination]) < 0:
            return None
        with self._devices:
            figures, choices, doubtful = plan.kernels[index](np.r_[trial], np.r_[combination])
        if doubtful is not None and doubtful.any():
            return None
        return figures, plan.kernels[index].unpadded(choices, combination)

    def on_host(self, method: int, trial: int, combination: int) -> tuple[Settings, Solution]:
        """The figures and the solution of one row, solved by itself."""
        design = self.design
        values = self.design.values(combination)
        problem, key = design.concrete(trial, values)
        solver, limit = design.method(method, values)
        began = time.perf_counter()
        with jax.enable_x64(design.float64):
            solution = solve(problem, solver, time_limit=limit, key=key)
            timing = {"seconds": time.perf_counter() - began}
            figures = kernels.outcome(design, problem, solution) | timing
        return {name: float(figure) for name, figure in figures.items()}, solution

    def _label(self, shard: Shard) -> str:
        return self.design.method_specs[shard.method].label

    def _batch(self, kernel: BatchedKernel, rows: ShardRows, indices: Indices) -> float:
        """A trial on which a user's code fails goes to the host, which can say what is wrong."""
        where = slice(None) if len(indices) == rows.shard.rows else indices
        trials = rows.trials[where]
        combinations = rows.combinations[where]
        try:
            with self._devices:
                kernel(trials[:0], combinations[:0])  # so that compiling is not timed
                start = time.perf_counter()
                figures, choices, doubtful = kernel(trials, combinations)
                seconds = time.perf_counter() - start
        except Exception:
            if not self.design.has_own_code:
                raise
            if len(indices) == 1:
                return self._one_by_one(rows, indices)
            return sum(self._batch(kernel, rows, half) for half in np.array_split(indices, 2))
        each = seconds / len(indices)
        if doubtful is not None and doubtful.any():
            self._one_by_one(rows, indices[doubtful])
            where = indices = indices[~doubtful]
            figures, choices = jax.tree.map(lambda part: part[~doubtful], (figures, choices))
        if kernel not in rows.checked:
            self._check(kernel, rows, indices, figures, choices)
        rows.put(where, figures | {"seconds": each})
        if kernel.keeps_answers and len(indices):
            rows.answers.add(indices, choices, figures["objective"].dtype)
        return seconds

    def _check(
        self,
        kernel: BatchedKernel,
        rows: ShardRows,
        indices: Indices,
        figures: Settings,
        choices: Choice,
    ) -> None:
        """A row may fail in float32 by rounding alone. It then passes in float64."""
        method = rows.shard.method
        label = self._label(rows.shard)
        for lane in checking.sampled(figures):
            trial, combination = (int(a[indices[lane]]) for a in (rows.trials, rows.combinations))
            problem = self.design.concrete(trial, self.design.values(combination))[0]
            fault = checking.fault_in(problem, figures, kernel.unpadded(choices, combination), lane)
            rows.checked.add(kernel)
            if fault is None:
                continue
            if self.design.float64 or not self._in_float64.passes(method, trial, combination):
                raise WrongRow(
                    f"Trial {trial} of {label} fails verify: {fault} Its shard was not written. "
                    "Give the method host = true, which checks every row, and redo its rows."
                )
            rows.notes.append(
                f"Rounding to float32 has changed a row of {label}. For a sweep in which it does "
                "not, set float64 = true."
            )

    @functools.cached_property
    def _in_float64(self) -> "Runner":
        return Runner(dataclasses.replace(self.design, float64=True))

    def passes(self, method: int, trial: int, combination: int) -> bool:
        if (found := self.alone(method, trial, combination)) is None:
            return False
        problem = self.design.concrete(trial, self.design.values(combination))[0]
        return not any(checking.fault_in(problem, *found, r) for r in checking.sampled(found[0]))

    def _one_by_one(self, rows: ShardRows, indices: Indices) -> float:
        design = self.design
        method = rows.shard.method
        start = time.perf_counter()
        others = np.array([not (a.of_instance or method in a.owners) for a in design.axes], bool)
        keeps = len(indices) and (design.method_specs[method].is_own or design.is_timed(method))

        @functools.lru_cache(maxsize=2**12)
        def solved(trial: int, combination: int) -> tuple[Settings, Choice | None] | str:
            try:
                figures, solution = self.on_host(method, trial, combination)
            except Exception as error:
                message = f"{type(error).__name__}: {error}"
                return message.encode(errors="backslashreplace").decode()
            is_kept = keeps and not isinstance(solution, ChoiceSolution)  # that may be any object
            return figures, jax.tree.map(lambda a: a[None], solution.choice) if is_kept else None

        for index in map(int, indices):
            # Rows that differ only in another method's setting are solved once.
            places = np.where(others, 0, design.layout.places(rows.combinations[index]))
            result = solved(int(rows.trials[index]), design.layout.combination(places))
            if isinstance(result, str):
                rows.errors[index] = result
                continue
            rows.put(index, result[0])
            if result[1] is not None:
                rows.answers.add(np.r_[index], result[1], np.dtype(float))
        return time.perf_counter() - start
