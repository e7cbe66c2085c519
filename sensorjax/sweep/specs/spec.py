"""What to sweep, as a user says it: in Python, in a TOML file, or by naming an earlier sweep."""

import dataclasses
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Self

from jaxtyping import PRNGKeyArray

from sensorjax.core.method import Method
from sensorjax.core.problem import Problem
from sensorjax.sweep import record
from sensorjax.sweep.notes import Teller
from sensorjax.sweep.specs.design import ColumnFunction, Design, RecordedSpec
from sensorjax.sweep.specs.draws import MOST_TRIALS
from sensorjax.sweep.specs.encoding import holds_python
from sensorjax.sweep.specs.methods import loaded_method
from sensorjax.sweep.specs.names import Settings, as_whole, unknown
from sensorjax.sweep.specs.resolving import FieldSettings, check_toml_keys, resolve
from sensorjax.sweep.specs.toml_file import read_toml


@dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
class Spec:
    """A sweep: every method, on every trial's instance, for every combination of varied settings.

    Args:
        problem: A name such as `"max-coverage"`, a class, or a dictionary with one of those as its
            `name`, and the problem's settings.
        methods: Each is a name, a `Method`, a function `f(problem, key)`, `"module:function"`, or
            a dictionary with one of those as its `name`, its settings, and perhaps a `label`, a
            `time_limit`, fewer `trials`, or `host=True`.
        trials: How many instances to draw for each combination.
        seed: The seed of every trial's keys.
        field: The generator's settings, such as `sites`, `targets`, `size` and `radius`, or
            your own `metric` and `filters`.
        vary: Lists of values, by setting. `"search.steps"` says whose setting is meant.
        time_limit: Seconds for each row that is solved on the host.
        float64: Whether batched rows are worked in float64. By default grids and regions are.
        generator: `generator(key, **field)` returns a `Field` or, without `problem`, a problem.
        metrics: More columns, by name: `metric(problem, solution)` returns a number.

    Example:
        >>> field = {"sites": 8, "targets": 20, "radius": 40}
        >>> spec = sj.sweep.Spec(problem="min-cost", methods=["greedy"], trials=5, field=field)
        >>> spec.instance(0).field.n_targets
        20
    """

    problem: str | type[Problem] | Mapping[str, object] | None = None
    methods: Sequence[str | Method | Callable[..., object] | Mapping[str, object]]
    trials: int
    seed: int = 0
    field: Mapping[str, object] = dataclasses.field(default_factory=dict)
    vary: Mapping[str, object] = dataclasses.field(default_factory=dict)
    time_limit: float | None = None
    float64: bool | None = None
    generator: Callable[..., object] | None = None
    metrics: Mapping[str, ColumnFunction] = dataclasses.field(default_factory=dict)
    _design: Design = dataclasses.field(init=False, repr=False)
    _teller: Teller = dataclasses.field(init=False, repr=False, default_factory=Teller)

    def __post_init__(self) -> None:
        design = resolve(
            problem=self.problem,
            methods=self.methods,
            trials=self.trials,
            seed=self.seed,
            field=self.field,
            vary=self.vary,
            time_limit=self.time_limit,
            float64=self.float64,
            generator=self.generator,
            metrics=self.metrics,
        )
        object.__setattr__(self, "_design", design)

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> Self:
        """Read a spec from disk.

        Args:
            path: A TOML file, or the folder of a sweep.

        Returns:
            The `Spec`.
        """
        path = Path(path)
        if path.is_dir():
            recorded = record.read(path)["spec"]
            if instances_need_code(recorded) or any(map(_is_code, recorded["methods"])):
                raise ValueError(f"{path} was swept with Python functions: use that Spec itself.")
            return cls(**recorded)

        entries = read_toml(path)
        try:
            check_toml_keys(entries)
            return cls(**_with_files_loaded(entries, str(path.parent)))
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None

    def instance(
        self, trial: int, row: Mapping[str, object] | None = None, /, **varied: object
    ) -> Problem:
        """The problem behind a row.

        Args:
            trial: The trial's number.
            row: A row of the results, as a dictionary.
            **varied: Without `row`, the value of each varied setting of the field and the problem.

        Returns:
            The problem, in float64.
        """
        axes = self._design.axes
        known = [name for axis in axes for name in (axis.column, axis.key)]
        for name in varied:
            if name not in known:
                raise unknown("varied setting", name, known)

        given = varied if row is None else dict(row) | varied
        values = tuple(axis.values[axis.place_in(given)] for axis in axes)
        with self._teller.without_repeats():
            return self._design.concrete(checked_trial(trial), values)

    def key(self, trial: int) -> PRNGKeyArray:
        """The random key that every method had in a trial.

        Args:
            trial: The trial's number.

        Returns:
            A JAX key, for `solve`.
        """
        return self._design.keys(checked_trial(trial)).for_method


def checked_trial(trial: object) -> int:
    return as_whole("trial", trial, 0, MOST_TRIALS - 1)


def _with_files_loaded(entries: Settings, folder: str) -> Settings:
    """A TOML file's entries, with the regions and the code that they name found beside it."""
    field = FieldSettings.of(entries.get("field", {}), entries.get("vary", {})).loaded(folder)
    methods = entries["methods"]
    if isinstance(methods, list):
        methods = [loaded_method(method, (folder, "")) for method in methods]
    return entries | {"field": field.fixed, "vary": field.vary, "methods": methods}


# A record is data, so no name in it is ever imported.


def instances_need_code(recorded: RecordedSpec) -> bool:
    """Whether a recorded spec holds a user's code anywhere but in its methods."""
    if any(holds_python(value) for key, value in recorded.items() if key != "methods"):
        return True
    return FieldSettings.of(recorded["field"], recorded["vary"]).names_parts()


def design_without_code(recorded: RecordedSpec) -> Design:
    """The design of a record whose instances need no code of the user's.

    The user's methods keep their labels and their varied settings, but cannot be run.
    """

    def absent(problem: Problem, key: PRNGKeyArray) -> None:
        raise NotImplementedError

    methods = []
    for method in recorded["methods"]:
        if _is_code(method):
            methods.append({"name": absent, "label": method["label"]})
        else:
            methods.append(method)
    arguments: RecordedSpec = {**recorded, "methods": methods}
    return resolve(**arguments, strict=False)


def _is_code(recorded_method: Settings) -> bool:
    return holds_python(recorded_method) or ":" in str(recorded_method["name"])
