"""A spec with every name looked up: what to build for each trial, method and combination."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Mapping
from typing import NamedTuple, cast

import jax
import numpy as np
import pyarrow as pa
from jaxtyping import PRNGKeyArray, UInt32

from sensorjax._solve import solve
from sensorjax.core.arrays import AnyArray, Scalar, host_precision
from sensorjax.core.method import Method, public_classes
from sensorjax.core.problem import Problem
from sensorjax.geometry.field import Field
from sensorjax.sweep.layout import Layout, Shard
from sensorjax.sweep.specs import draws, fields, parts
from sensorjax.sweep.specs.axes import FIELD, PROBLEM, Axis, Values, column_of
from sensorjax.sweep.specs.encoding import encode, holds_python, text
from sensorjax.sweep.specs.fingerprint import Fingerprint, fingerprint
from sensorjax.sweep.specs.methods import MethodSpec, seconds
from sensorjax.sweep.specs.names import Settings, public_name

Metric = Callable[..., Scalar]

MOST_TRIALS = 2**32 - 1  # keys take 32 bits, and the last value is kept for the methods' keys
_TRIES = 8  # a user's generator is refused only if so many trials all fail


_MOST_CAVEATS = 4


class Rehearsal(NamedTuple):
    maximise: bool
    caveats: list[str]


def field_of(problem: Problem) -> Field | None:
    """A problem's field. A user's own problem need not have one."""
    field = getattr(problem, "field", None)
    return field if isinstance(field, Field) else None


@dataclasses.dataclass(frozen=True)
class Design:
    generator: Callable[..., object]
    field: Settings
    problem: type[Problem] | None
    """`None` if the generator returns whole problems."""
    options: Settings
    method_specs: tuple[MethodSpec, ...]
    axes: tuple[Axis, ...]
    metrics: dict[str, Metric]
    trials: int
    seed: int
    time_limit: float | None
    float64: bool
    layout: Layout

    @property
    def built_in(self) -> bool:
        return self.generator in fields.GENERATORS.values()

    @property
    def has_own_problem(self) -> bool:
        return self.problem not in (None, *public_classes(Problem).values())

    @property
    def has_own_code(self) -> bool:
        """Whether a user's function, problem or method takes part."""
        own_method = any(method_spec.is_own for method_spec in self.method_specs)
        own_field = not self.built_in or self.has_own_parts
        return bool(self.metrics) or own_field or self.has_own_problem or own_method

    @functools.cached_property
    def has_own_parts(self) -> bool:
        """Whether a built-in generator is given a user's metric or filter."""
        given = [self.field.get(name) for name in parts.SETTINGS]
        given += [axis.values for axis in self.axes if axis.setting in parts.SETTINGS]
        return self.built_in and holds_python(encode(given))

    @property
    def combinations(self) -> int:
        return math.prod(len(axis.values) for axis in self.axes)

    @property
    def seed_words(self) -> UInt32[np.ndarray, " 2"]:
        return np.array(divmod(self.seed, 2**32), np.uint32)

    def all_rows(self) -> list[Shard]:
        limits = (method_spec.trials for method_spec in self.method_specs)
        return self.layout.whole(
            [self.trials if n is None else min(n, self.trials) for n in limits]
        )

    def values(self, combination: int) -> Values:
        places = self.layout.places(combination)
        return tuple(axis.values[i] for axis, i in zip(self.axes, places, strict=True))

    def settings(self, owner: int, values: Values) -> Settings:
        """The keywords of the field, the problem or a method. Varied values replace fixed ones."""
        if owner < 0:
            fixed = self.field if owner == FIELD else self.options
        else:
            method_spec = self.method_specs[owner]
            limit = self.time_limit if method_spec.time_limit is None else method_spec.time_limit
            fixed = method_spec.settings | {"time_limit": limit}
        pairs = zip(self.axes, values, strict=True)
        return fixed | {axis.setting: value for axis, value in pairs if owner in axis.owners}

    def instance(self, key: PRNGKeyArray, values: Values) -> Problem:
        return self.posed(self.generator(key, **self.settings(FIELD, values)), values)

    def posed(self, drawn: object, values: Values) -> Problem:
        """The problem, given what the generator returned."""
        if self.problem is None and isinstance(drawn, Problem):
            return drawn
        if self.problem is not None and isinstance(drawn, Field):
            pose = cast("Callable[..., Problem]", self.problem)
            return pose(drawn, **self.settings(PROBLEM, values))
        raise ValueError(
            f"generator returned a {type(drawn).__name__}: return a Field and give problem=, "
            "or return a whole problem and leave problem= out."
        )

    def method(self, index: int, values: Values) -> tuple[Method, float | None]:
        """The method, and its time limit."""
        settings = self.settings(index, values)
        limit = seconds(settings.pop("time_limit"))
        return self.method_specs[index].built(settings), limit

    def is_timed(self, method: int) -> bool:
        """Whether a time limit applies to any of a method's rows."""
        method_spec = self.method_specs[method]
        limits = [self.time_limit, method_spec.time_limit, method_spec.cls.default_time_limit]
        varied = any(a.setting == "time_limit" and method in a.owners for a in self.axes)
        return varied or any(limit is not None for limit in limits)

    def keys(self, trial: int) -> tuple[PRNGKeyArray, PRNGKeyArray]:
        with host_precision():
            return trial_keys(self.seed_words, np.uint32(trial))

    def concrete(self, trial: int, values: Values) -> tuple[Problem, PRNGKeyArray]:
        """A trial's problem in NumPy, and the key for its methods."""
        for_field, for_method = self.keys(trial)
        with host_precision(), jax.enable_x64(self.float64):
            return self.instance(for_field, values), for_method

    def rehearse(self) -> Rehearsal:
        """Build every combination once, since traced numbers are never checked. Returns whether
        the problem is to be maximised."""
        unpaired = {}
        caveats = {}
        problems = {}
        paired: set[int] = set()
        for values in itertools.product(*(axis.values for axis in self.axes)):
            mark = tuple(id(v) for a, v in zip(self.axes, values, strict=True) if a.of_instance)
            try:
                if mark not in problems:
                    problems = {mark: self._first_instance(values)}
                    pairs = zip(self.axes, values, strict=True)
                    where = ", ".join(f"{a.key} = {text(v):.60}" for a, v in pairs if a.of_instance)
                    field = field_of(problems[mark])
                    caveats[where] = None if field is None else field.target_set.words.caveat
                methods = [self.method(index, values)[0] for index in range(len(self.method_specs))]
            except (ValueError, TypeError) as error:
                pairs = zip(self.axes, values, strict=True)
                where = ", ".join(f"{axis.key} = {text(value):.60}" for axis, value in pairs)
                raise ValueError(f"With {where}: {error}" if where else str(error)) from error
            for index, method in enumerate(methods):
                if method.accepts(problems[mark]):
                    paired.add(index)
                else:
                    unpaired[index] = (problems[mark], method)
        for index in unpaired.keys() - paired:
            solve(*unpaired[index])  # it refuses, and lists the methods that would do
        maximise = all(problem.maximise for problem in problems.values())
        if len(set(caveats.values())) == 1:
            lines = list(filter(None, set(caveats.values())))
        else:
            lines = [f"With {where}: {caveat}" for where, caveat in caveats.items() if caveat]
        if more := len(lines[_MOST_CAVEATS:]):
            lines[_MOST_CAVEATS:] = [f"The like holds for {more:,} more of the combinations."]
        return Rehearsal(maximise, lines)

    def _first_instance(self, values: Values) -> Problem:
        errors = []
        for trial in range(1 if self.built_in else _TRIES):
            try:
                return self.concrete(trial, values)[0]
            except Exception as error:
                errors.append(error)
        raise errors[0]

    def schema(self) -> pa.Schema:
        varied = [(axis.column, column_of(axis.values).type) for axis in self.axes]
        figures = [(name, pa.float64()) for name in self.figure_names]
        ends = [("trial", pa.int64()), ("method", pa.string())], [("error", pa.string())]
        return pa.schema([*ends[0], *varied, ("status", pa.string()), *figures, *ends[1]])

    @property
    def figure_names(self) -> tuple[str, ...]:
        return ("objective", "bound", "cost", *self.metrics, "seconds")

    def code(self) -> Settings:
        """A digest for each method and each other setting that holds a user's code."""
        code: Settings = {}
        reads_objects = {}
        for kind, marks in self._fingerprints().items():
            code[kind] = {place: mark.digest for place, mark in marks.items()}
            reads_objects[kind] = [place for place, mark in marks.items() if mark.reads_objects]
        return code | {"reads_objects": reads_objects}

    def own_modules(self) -> set[str]:
        marks = (mark for kind in self._fingerprints().values() for mark in kind.values())
        return {module for mark in marks for module in mark.modules}

    def _fingerprints(self) -> dict[str, dict[str, Fingerprint]]:
        others: Settings = {"generator": None if self.built_in else self.generator}
        others["problem"] = public_name(self.problem, Problem)
        for name, table in (("field", self.field), ("problem", self.options)):
            others |= {f"{name}.{key}": value for key, value in table.items()}
        others |= {f"metrics.{key}": value for key, value in self.metrics.items()}
        for axis in (axis for axis in self.axes if not axis.numeric):
            others |= {f"{axis.key} = {text(value)}": value for value in axis.values}
        methods = (m for m in self.method_specs if m.is_own)
        return {
            "methods": {method_spec.label: method_spec.fingerprint() for method_spec in methods},
            "others": {k: fingerprint(v) for k, v in others.items() if holds_python(encode(v))},
        }

    def describe(self) -> Settings:
        """The spec as JSON, in the form that a TOML file has."""
        problem = None
        if self.problem is not None:
            problem = {"name": public_name(self.problem, Problem)} | self.options
        spec: Mapping[str, object] = {
            "problem": problem,
            "methods": [method_spec.describe() for method_spec in self.method_specs],
            "trials": self.trials,
            "seed": self.seed,
            "time_limit": self.time_limit,
            "float64": self.float64,
            "field": self.field,
            "vary": {axis.key: axis.values for axis in self.axes},
            "generator": None if self.built_in else self.generator,
            "metrics": self.metrics,
        }
        return encode(spec)


def trial_keys(seed: UInt32[AnyArray, " 2"], trial: Scalar) -> tuple[PRNGKeyArray, PRNGKeyArray]:
    """The keys for a trial's field and for its methods. The second is no child of the first, so
    a generator may split its own at will."""
    root = draws.key_of(seed)
    return draws.fold_in(root, trial), draws.fold_in(draws.fold_in(root, MOST_TRIALS), trial)
