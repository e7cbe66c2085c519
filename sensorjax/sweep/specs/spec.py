"""What to sweep."""

import dataclasses
import os
import types
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Self, cast

from jaxtyping import PRNGKeyArray

from sensorjax.core.method import Method, public_classes
from sensorjax.core.problem import Problem
from sensorjax.sweep import record
from sensorjax.sweep.layout import Layout
from sensorjax.sweep.notes import Teller
from sensorjax.sweep.specs import axes, fields, parts
from sensorjax.sweep.specs.axes import FIELD, PROBLEM, Owner, Values, axes_of
from sensorjax.sweep.specs.design import MOST_TRIALS, Design, Metric
from sensorjax.sweep.specs.encoding import holds_python
from sensorjax.sweep.specs.methods import MethodSpec, loaded, seconds
from sensorjax.sweep.specs.names import Keywords, Settings, flag, table, unknown, whole
from sensorjax.sweep.specs.toml_file import read_toml

_FROM_PYTHON = ("generator", "metrics")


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
    metrics: Mapping[str, Metric] = dataclasses.field(default_factory=dict)
    _design: Design = dataclasses.field(init=False, repr=False)
    _teller: Teller = dataclasses.field(init=False, repr=False, default_factory=Teller)

    def __post_init__(self) -> None:
        object.__setattr__(self, "_design", _resolved(self))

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
            if (
                holds_python(recorded)
                or names_parts(recorded)
                or any(map(_is_code, recorded["methods"]))
            ):
                raise ValueError(f"{path} was swept with Python functions: use that Spec itself.")
            return cls(**recorded)
        entries = read_toml(path)
        try:
            _check_keys(entries)
            field = table("field", entries.get("field", {}))
            vary = entries.get("vary", {})
            field, vary = _with_files_loaded(field, axes.varied(vary), str(path.parent))
            if isinstance(methods := entries["methods"], list):
                methods = [loaded(method, (str(path.parent), "")) for method in methods]
            return cls(**entries | {"field": field, "vary": vary, "methods": methods})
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
        design = self._design
        names = [name for axis in design.axes for name in (axis.column, axis.key)]
        for name in varied.keys() - set(names):
            raise unknown("varied setting", name, names)
        given = dict({} if row is None else row) | varied
        values = tuple(axis.values[axis.place_in(given)] for axis in design.axes)
        with self._teller.without_repeats():
            return design.concrete(whole("trial", trial, 0, MOST_TRIALS - 1), values)[0]

    def key(self, trial: int) -> PRNGKeyArray:
        """The random key that every method had in a trial.

        Args:
            trial: The trial's number.

        Returns:
            A JAX key, for `solve`.
        """
        return self._design.keys(whole("trial", trial, 0, MOST_TRIALS - 1))[1]


def _check_keys(entries: Mapping[str, object]) -> None:
    parameters = Keywords.of(Spec)
    known = [name for name in parameters.names if name not in _FROM_PYTHON]
    for name in entries:
        if name not in known:
            raise unknown("key", name, known, _home_of(name))
    for name in ("problem", *parameters.required):
        if name not in entries:
            raise ValueError(f"{name} is missing: set it above the first [table].")


def _home_of(name: str) -> str:
    """Where a setting that is out of place belongs."""
    if name in _FROM_PYTHON:
        return "It can be given only from Python."
    if name in Keywords.of(Spec).names:
        return "It belongs above the first [table]."
    if any(name in Keywords.of(g, 1).names for g in fields.GENERATORS.values()):
        return "It belongs in [field]."
    if any(name in Keywords.of(p, 1).names for p in public_classes(Problem).values()):
        return f'It belongs to the problem: write problem = {{ name = "...", {name} = ... }}.'
    return ""


def _with_files_loaded(
    field: Settings, vary: dict[str, Values], folder: str = ""
) -> tuple[Settings, dict[str, Values]]:
    """The settings of a built-in generator, with each file read and each module imported."""
    loaders = {
        "region": lambda value: fields.loaded_region(value, folder),
        "metric": lambda value: parts.loaded_metric(value, (folder, "")),
        "filters": lambda value: parts.loaded_filters(value, (folder, "")),
    }
    for name, load in loaders.items():
        if name in field:
            field = field | {name: load(field[name])}
        for key in vary.keys() & {name, f"field.{name}"}:
            vary = vary | {key: tuple(map(load, vary[key]))}
    return field, vary


def names_parts(recorded: Settings) -> bool:
    """Whether a recorded spec has a metric or a filter that would have to be imported."""
    settings = [
        *table("field", recorded.get("field", {})).items(),
        *axes.varied(recorded["vary"]).items(),
    ]
    return any(
        parts.names_code(list(value) if isinstance(value, tuple) else value)
        for key, value in settings
        if key.removeprefix("field.") in parts.SETTINGS
    )


def design_without_code(described: Settings) -> Design:
    """From a record whose instances need no code of the user's. The user's methods keep their
    labels and their varied settings, but cannot be run."""

    def absent(problem: Problem, key: PRNGKeyArray) -> None:
        raise NotImplementedError

    methods = [
        {"name": absent, "label": method["label"]} if _is_code(method) else method
        for method in described["methods"]
    ]
    spec = cast("Spec", types.SimpleNamespace(**described | {"methods": methods}))
    return _resolved(spec, strict=False)


def _is_code(method: Settings) -> bool:
    """Of a recorded method. A record is data, so no name in it is ever imported."""
    return holds_python(method) or ":" in str(method["name"])


def _resolved(spec: Spec, *, strict: bool = True) -> Design:
    field = table("field", spec.field)
    vary = axes.varied(spec.vary)
    generator = spec.generator
    problem, options = _problem(spec.problem, generator is not None)
    if generator is None:
        field, vary = _with_files_loaded(field, vary)
        generator = fields.generator_for([*field, *(key.removeprefix("field.") for key in vary)])
    elif not callable(generator):
        raise ValueError(f"generator is {generator!r:.40}: give a function of a random key.")
    method_specs = _method_specs(spec.methods)

    of_field = Keywords.of(generator, 1)
    of_problem = Keywords((), (), False) if problem is None else Keywords.of(problem, 1)
    if not of_field.open:
        _check_field(field, of_field, built_in=spec.generator is None)
    dotted = [key.removeprefix("field.") for key in vary if key.startswith("field.")]
    extra = (*field, *dotted) if of_field.open else ()
    owners = [Owner(FIELD, ("field",), of_field.names + extra)]
    owners += [Owner(PROBLEM, ("problem",), of_problem.names)]
    for index, method in enumerate(method_specs):
        own = (*method.settings, *["time_limit"] * (method.time_limit is not None))
        settings = (*method.keywords.names, "time_limit")
        owners.append(Owner(index, (method.label, method.name), settings, own))
    of_problem._replace(required=()).check("the problem", options)
    moving = axes_of(vary, owners, strict=strict)
    of_field.check("the field", [*field, *(a.setting for a in moving if FIELD in a.owners)])
    of_problem.check("the problem", [*options, *(a.setting for a in moving if PROBLEM in a.owners)])
    for index, method in enumerate(method_specs):
        given = [*method.settings, *(a.setting for a in moving if index in a.owners)]
        method.keywords._replace(open=True).check(f"the method {method.name}", given)

    # Lattices put targets exactly at a sensor's range, and maps have large coordinates.
    precise = generator in (fields.grid, fields.in_region)
    design = Design(
        generator=generator,
        field=field,
        problem=problem,
        options=options,
        method_specs=method_specs,
        axes=moving,
        metrics=_metrics(spec.metrics, [*axes.COLUMNS, *(axis.column for axis in moving)]),
        trials=whole("trials", spec.trials, 0, MOST_TRIALS),
        seed=whole("seed", spec.seed, 0, 2**64 - 1),
        time_limit=seconds(spec.time_limit),
        float64=precise if spec.float64 is None else flag("float64", spec.float64),
        layout=Layout.new(len(method_specs), [len(axis.values) for axis in moving]),
    )
    if (count := design.combinations) > (most := axes.MOST_COMBINATIONS):
        raise ValueError(f"vary makes {count:,} combinations: give at most {most:,}.")
    return design


def _check_field(field: Mapping[str, object], parameters: Keywords, *, built_in: bool) -> None:
    for name in field:
        if name not in parameters.names:
            hint = _home_of(name) if built_in else ""
            hint = "This kind of field has no such setting." if "[field]" in hint else hint
            kinds = filter(None, fields.GENERATORS) if built_in and not hint else ()
            raise unknown("setting of the field", name, [*parameters.names, *kinds], hint)


def _problem(problem: object, optional: bool) -> tuple[type[Problem] | None, Settings]:
    if problem is None and optional:
        return None, {}
    options = table("problem", problem) if isinstance(problem, Mapping) else {"name": problem}
    name = options.pop("name", None)
    classes = public_classes(Problem)
    if isinstance(name, type) and issubclass(name, Problem):
        return name, options
    if name is None:
        raise ValueError(f"The problem has no name: choose from {', '.join(sorted(classes))}.")
    if not isinstance(name, str) or name not in classes:
        raise unknown("problem", name, sorted(classes))
    return classes[name], options


def _method_specs(methods: object) -> tuple[MethodSpec, ...]:
    if not isinstance(methods, list | tuple) or not methods:
        raise ValueError(f'methods is {methods!r:.40}: give a list, such as ["greedy", "exact"].')
    methods = [loaded(method) for method in methods]
    method_specs = tuple(map(MethodSpec.of, methods))
    if [method_spec.label for method_spec in method_specs].count("exact") > 1:
        method_specs = tuple(MethodSpec.of(method, both_exact=True) for method in methods)
    labels = [method_spec.label for method_spec in method_specs]
    for label in labels:
        if labels.count(label) > 1:
            raise ValueError(f"methods has {label!r} twice: drop one, or give it another label.")
    return method_specs


def _metrics(metrics: object, columns: list[str]) -> dict[str, Metric]:
    metrics = table("metrics", metrics)
    for name, metric in metrics.items():
        if name in columns:
            raise ValueError(f"metrics has {name!r}, which is already a column: rename it.")
        if not callable(metric):
            raise ValueError(f"metrics[{name!r}] must be a function of the problem and solution.")
    return metrics
