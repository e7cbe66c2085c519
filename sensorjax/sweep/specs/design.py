"""A spec with every name looked up: what to build for each trial, method and combination."""

import dataclasses
import functools
from collections.abc import Callable
from typing import NamedTuple, TypedDict, cast

import jax
import numpy as np
import pyarrow as pa
from jaxtyping import PRNGKeyArray, UInt32

from sensorjax.core.arrays import Scalar, host_precision
from sensorjax.core.method import Method, public_classes
from sensorjax.core.problem import Problem
from sensorjax.core.solution import Solution
from sensorjax.geometry.field import Field
from sensorjax.sweep.columns import Figures
from sensorjax.sweep.layout import FolderLayout, Shard
from sensorjax.sweep.specs import draws, fields, parts
from sensorjax.sweep.specs.axes import FIELD, PROBLEM, Axis, Values, column_of
from sensorjax.sweep.specs.encoding import Json, encode, holds_python
from sensorjax.sweep.specs.methods import MethodSpec, checked_time_limit
from sensorjax.sweep.specs.names import Settings, public_name

ColumnFunction = Callable[..., Scalar]
"""One of a spec's `metrics`: it gives a number for a problem and its solution."""

_TRIALS_TO_PROBE = 8
"""A user's generator may fail on any one trial, so this many are tried to learn what it makes."""


class RecordedSpec(TypedDict):
    """A spec as JSON. Its keys are the arguments of `Spec`."""

    problem: Settings | None
    methods: list[Settings]
    trials: int
    seed: int
    time_limit: float | None
    float64: bool
    field: Settings
    vary: dict[str, list[Json]]
    generator: Json
    metrics: Settings


class TimedMethod(NamedTuple):
    method: Method
    time_limit: float | None


@dataclasses.dataclass(frozen=True)
class Design:
    """All that decides a sweep's rows. A method is named by its index in `method_specs`."""

    generator: fields.Generator
    field: Settings
    """The generator's fixed settings."""
    problem: type[Problem] | None
    """It is `None` if the generator returns whole problems."""
    problem_settings: Settings
    method_specs: tuple[MethodSpec, ...]
    axes: tuple[Axis, ...]
    metrics: dict[str, ColumnFunction]
    trials: int
    seed: int
    time_limit: float | None
    float64: bool
    layout: FolderLayout

    # Whose code takes part

    @property
    def has_own_generator(self) -> bool:
        return self.generator not in fields.GENERATORS

    @property
    def has_own_problem(self) -> bool:
        return self.problem is not None and self.problem not in public_classes(Problem).values()

    @functools.cached_property
    def has_own_parts(self) -> bool:
        """Whether a built-in generator is given a user's `Metric` or `Filter`."""
        if self.has_own_generator:
            return False
        fixed = [self.field.get(name) for name in parts.SETTINGS]
        varied = [axis.values for axis in self.axes if axis.setting in parts.SETTINGS]
        return holds_python(encode([fixed, varied]))

    @property
    def has_own_code(self) -> bool:
        """Whether any code of the user's takes part."""
        has_own_method = any(method_spec.is_own for method_spec in self.method_specs)
        has_own_instances = self.has_own_generator or self.has_own_parts or self.has_own_problem
        return has_own_method or has_own_instances or bool(self.metrics)

    # Rows and columns

    @property
    def labels(self) -> list[str]:
        return [method_spec.label for method_spec in self.method_specs]

    @property
    def combinations(self) -> int:
        return self.layout.n_combinations

    @property
    def figure_names(self) -> tuple[str, ...]:
        """The columns that hold floats."""
        return ("objective", "bound", "cost", *self.metrics, "seconds")

    def schema(self) -> pa.Schema:
        columns = [("trial", pa.int64()), ("method", pa.string())]
        columns += [(axis.column, column_of(axis.values).type) for axis in self.axes]
        columns += [("status", pa.string())]
        columns += [(name, pa.float64()) for name in self.figure_names]
        columns += [("error", pa.string())]
        return pa.schema(columns)

    def all_rows(self) -> list[Shard]:
        """A shard for all the rows of each method in each block."""
        trials = []
        for method_spec in self.method_specs:
            if method_spec.trials is None:
                trials.append(self.trials)
            else:
                trials.append(min(method_spec.trials, self.trials))
        return self.layout.whole(trials)

    def figures(self, problem: Problem, solution: Solution) -> Figures:
        """The numbers of a row, other than its time. A schedule has no cost."""
        names = ("status", "objective", "bound", "cost")
        figures = {name: getattr(solution, name) for name in names if hasattr(solution, name)}
        for name, function in self.metrics.items():
            figure = function(problem, solution)
            if figure is None or np.ndim(figure):
                raise ValueError(f"metrics[{name!r}] must return a single number.")
            figures[name] = figure
        return figures

    # Settings

    def values(self, combination: int) -> Values:
        """The value that a combination has on each axis."""
        places = self.layout.places(combination)
        return tuple(axis.values[place] for axis, place in zip(self.axes, places, strict=True))

    def settings(self, owner: int, values: Values) -> Settings:
        """The keywords of the field, the problem or a method. Varied values replace fixed ones."""
        settings = dict(self._fixed_settings(owner))
        for axis, value in zip(self.axes, values, strict=True):
            if owner in axis.owners:
                settings[axis.setting] = value
        return settings

    def _fixed_settings(self, owner: int) -> Settings:
        if owner == FIELD:
            return self.field
        if owner == PROBLEM:
            return self.problem_settings
        method_spec = self.method_specs[owner]
        if method_spec.time_limit is None:
            return method_spec.settings | {"time_limit": self.time_limit}
        return method_spec.settings | {"time_limit": method_spec.time_limit}

    # Methods

    def method(self, index: int, values: Values) -> TimedMethod:
        settings = self.settings(index, values)
        time_limit = checked_time_limit(settings.pop("time_limit"))
        return TimedMethod(self.method_specs[index].built(settings), time_limit)

    def is_timed(self, method: int) -> bool:
        """Whether a time limit applies to any of a method's rows."""
        method_spec = self.method_specs[method]
        limits = (self.time_limit, method_spec.time_limit, method_spec.cls.default_time_limit)
        if any(limit is not None for limit in limits):
            return True
        return any(axis.setting == "time_limit" and method in axis.owners for axis in self.axes)

    # Instances

    @property
    def seed_words(self) -> UInt32[np.ndarray, " 2"]:
        return np.array(divmod(self.seed, 2**32), np.uint32)

    @property
    def trials_to_probe(self) -> range:
        """The first few trials, which are taken to be typical of all."""
        return range(_TRIALS_TO_PROBE if self.has_own_generator else 1)

    def keys(self, trial: int) -> draws.TrialKeys:
        with host_precision():
            return draws.trial_keys(self.seed_words, np.uint32(trial))

    def instance(self, key: PRNGKeyArray, values: Values) -> Problem:
        """Draw a problem. The key and the values may be traced."""
        drawn = self.generator(key, **self.settings(FIELD, values))
        return self.posed(drawn, values)

    def concrete(self, trial: int, values: Values) -> Problem:
        """A trial's problem, in NumPy."""
        return self.drawn_on_host(self.keys(trial).for_field, values)

    def drawn_on_host(self, key: PRNGKeyArray, values: Values) -> Problem:
        with host_precision(), jax.enable_x64(self.float64):
            return self.instance(key, values)

    def posed(self, drawn: object, values: Values) -> Problem:
        """The problem, given what the generator returned."""
        if self.problem is None and isinstance(drawn, Problem):
            return drawn
        if self.problem is not None and isinstance(drawn, Field):
            construct = cast("Callable[..., Problem]", self.problem)
            return construct(drawn, **self.settings(PROBLEM, values))
        raise ValueError(
            f"generator returned a {type(drawn).__name__}: return a Field and give problem=, "
            "or return a whole problem and leave problem= out."
        )

    def describe(self) -> RecordedSpec:
        """The spec as JSON, in the form that a TOML file has."""
        problem = None
        if self.problem is not None:
            problem = {"name": public_name(self.problem, Problem)} | self.problem_settings
        return RecordedSpec(
            problem=encode(problem),
            methods=[method_spec.describe() for method_spec in self.method_specs],
            trials=self.trials,
            seed=self.seed,
            time_limit=self.time_limit,
            float64=self.float64,
            field=encode(self.field),
            vary={axis.key: encode(axis.values) for axis in self.axes},
            generator=encode(self.generator) if self.has_own_generator else None,
            metrics=encode(self.metrics),
        )


def field_of(problem: Problem) -> Field | None:
    """A problem's field. A user's own problem need not have one."""
    field = getattr(problem, "field", None)
    return field if isinstance(field, Field) else None
