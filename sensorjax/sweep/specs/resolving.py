"""From the arguments of a `Spec` to a `Design`: each name is looked up, and each is checked."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from sensorjax.core.method import public_classes
from sensorjax.core.problem import Problem
from sensorjax.sweep.columns import COLUMNS
from sensorjax.sweep.layout import FolderLayout
from sensorjax.sweep.specs import fields, parts
from sensorjax.sweep.specs.axes import (
    FIELD,
    MOST_COMBINATIONS,
    PROBLEM,
    Axis,
    Owner,
    Values,
    axes_of,
    varied_values,
)
from sensorjax.sweep.specs.design import ColumnFunction, Design
from sensorjax.sweep.specs.draws import MOST_TRIALS
from sensorjax.sweep.specs.methods import MethodSpec, checked_time_limit, method_specs_of
from sensorjax.sweep.specs.names import Keywords, Settings, as_flag, as_settings, as_whole, unknown
from sensorjax.sweep.specs.regions import loaded_region

_MOST_SEED = 2**64 - 1
_ONLY_FROM_PYTHON = ("generator", "metrics")
_TOML_KEYS = ("problem", "methods", "trials", "seed", "field", "vary", "time_limit", "float64")
_BELONGS_IN_FIELD = "It belongs in [field]."


class FieldSettings(NamedTuple):
    """A spec's `field`, and its `vary`, in which any setting may be the field's."""

    fixed: Settings
    vary: dict[str, Values]

    @staticmethod
    def of(field: object, vary: object) -> "FieldSettings":
        return FieldSettings(as_settings("field", field), varied_values(vary))

    @property
    def names(self) -> list[str]:
        return [*self.fixed, *(key.removeprefix("field.") for key in self.vary)]

    def loaded(self, folder: str = "") -> "FieldSettings":
        """For a built-in generator: read each file and import each module, looking in `folder`."""
        folders = (folder, "")
        settings = self._changed("region", lambda given: loaded_region(given, folder))
        settings = settings._changed("metric", lambda given: parts.loaded_metric(given, folders))
        return settings._changed("filters", lambda given: parts.loaded_filters(given, folders))

    def names_parts(self) -> bool:
        """Whether loading would have to import a metric or a filter."""
        given = [self.fixed.get(name) for name in parts.SETTINGS]
        for key, values in self.vary.items():
            if key.removeprefix("field.") in parts.SETTINGS:
                given += values
        return parts.names_code(given)

    def _changed(self, name: str, change: Callable[[object], object]) -> "FieldSettings":
        """Apply `change` to each value of one setting, be it fixed or varied."""
        fixed = dict(self.fixed)
        vary = dict(self.vary)
        if name in fixed:
            fixed[name] = change(fixed[name])
        for key in (name, f"field.{name}"):
            if key in vary:
                vary[key] = tuple(map(change, vary[key]))
        return FieldSettings(fixed, vary)


def resolve(
    *,
    problem: object,
    methods: object,
    trials: object,
    seed: object,
    field: object,
    vary: object,
    time_limit: float | None,
    float64: object,
    generator: fields.Generator | None,
    metrics: object,
    strict: bool = True,
) -> Design:
    """Make a design from the arguments of `Spec`. Unless `strict`, an axis may have no owner."""
    settings = FieldSettings.of(field, vary)
    problem_class, problem_settings = _problem_of(problem, is_optional=generator is not None)
    if generator is None:
        settings = settings.loaded()
        generator = fields.generator_for(settings.names)
    elif not callable(generator):
        raise ValueError(f"generator is {generator!r:.40}: give a function of a random key.")
    method_specs = method_specs_of(methods)
    axes = _checked_axes(generator, settings, problem_class, problem_settings, method_specs, strict)

    if float64 is None:
        float64 = fields.needs_float64(generator)
    design = Design(
        generator=generator,
        field=settings.fixed,
        problem=problem_class,
        problem_settings=problem_settings,
        method_specs=method_specs,
        axes=axes,
        metrics=_checked_metrics(metrics, axes),
        trials=as_whole("trials", trials, 0, MOST_TRIALS),
        seed=as_whole("seed", seed, 0, _MOST_SEED),
        time_limit=checked_time_limit(time_limit),
        float64=as_flag("float64", float64),
        layout=FolderLayout.new(len(method_specs), [len(axis.values) for axis in axes]),
    )
    if design.combinations > MOST_COMBINATIONS:
        raise ValueError(
            f"vary makes {design.combinations:,} combinations: give at most {MOST_COMBINATIONS:,}."
        )
    return design


def check_toml_keys(entries: Mapping[str, object]) -> None:
    """Refuse a TOML file that has a wrong key at its top, or lacks one that is needed."""
    for name in entries:
        if name not in _TOML_KEYS:
            raise unknown("key", name, _TOML_KEYS, _where_it_belongs(name))
    for name in ("problem", "methods", "trials"):
        if name not in entries:
            raise ValueError(f"{name} is missing: set it above the first [table].")


def _where_it_belongs(name: str) -> str:
    """A sentence about a setting that is out of place, or "" if it has no place."""
    if name in _ONLY_FROM_PYTHON:
        return "It can be given only from Python."
    if name in _TOML_KEYS:
        return "It belongs above the first [table]."
    if any(name in Keywords.of(generator, skip=1).names for generator in fields.GENERATORS):
        return _BELONGS_IN_FIELD
    if any(name in Keywords.of(cls, skip=1).names for cls in public_classes(Problem).values()):
        return f'It belongs to the problem: write problem = {{ name = "...", {name} = ... }}.'
    return ""


def _problem_of(given: object, *, is_optional: bool) -> tuple[type[Problem] | None, Settings]:
    """The problem's class, and its fixed settings."""
    if given is None and is_optional:
        return None, {}
    name = given
    settings = {}
    if isinstance(given, Mapping):
        settings = as_settings("problem", given)
        name = settings.pop("name", None)

    if isinstance(name, type) and issubclass(name, Problem):
        return name, settings
    classes = public_classes(Problem)
    if name is None:
        raise ValueError(f"The problem has no name: choose from {', '.join(sorted(classes))}.")
    if not isinstance(name, str) or name not in classes:
        raise unknown("problem", name, sorted(classes))
    return classes[name], settings


def _checked_axes(
    generator: fields.Generator,
    field: FieldSettings,
    problem: type[Problem] | None,
    problem_settings: Settings,
    method_specs: Sequence[MethodSpec],
    strict: bool,
) -> tuple[Axis, ...]:
    """Find the axes, and check that each owner is given all that it needs and nothing else."""
    field_keywords = Keywords.of(generator, skip=1)
    problem_keywords = Keywords() if problem is None else Keywords.of(problem, skip=1)
    _refuse_unknown_in_field(generator, field_keywords, field.fixed)
    problem_keywords.refuse_unknown("the problem", problem_settings)

    owners = [
        _field_owner(field_keywords, field),
        Owner(PROBLEM, ("problem",), problem_keywords.names),
        *(_method_owner(index, method_spec) for index, method_spec in enumerate(method_specs)),
    ]
    axes = axes_of(field.vary, owners, strict=strict)

    def given_to(owner: int, fixed: Settings) -> list[str]:
        return [*fixed, *(axis.setting for axis in axes if owner in axis.owners)]

    field_keywords.refuse_missing("the field", given_to(FIELD, field.fixed))
    problem_keywords.refuse_missing("the problem", given_to(PROBLEM, problem_settings))
    for index, method_spec in enumerate(method_specs):
        given = given_to(index, method_spec.settings)
        method_spec.keywords.refuse_missing(f"the method {method_spec.name}", given)
    return axes


def _field_owner(keywords: Keywords, field: FieldSettings) -> Owner:
    """A generator that takes any keyword owns those that the spec says are the field's."""
    names = keywords.names
    if keywords.takes_others:
        dotted = [key.removeprefix("field.") for key in field.vary if key.startswith("field.")]
        names = (*names, *field.fixed, *dotted)
    return Owner(FIELD, ("field",), names)


def _method_owner(index: int, method_spec: MethodSpec) -> Owner:
    fixed = list(method_spec.settings)
    if method_spec.time_limit is not None:
        fixed.append("time_limit")
    return Owner(
        number=index,
        names=(method_spec.label, method_spec.name),
        settings=(*method_spec.keywords.names, "time_limit"),
        fixed=tuple(fixed),
    )


def _refuse_unknown_in_field(
    generator: fields.Generator, keywords: Keywords, field: Settings
) -> None:
    if generator not in fields.GENERATORS:
        keywords.refuse_unknown("the field", field)
        return

    for name in field:
        if name in keywords.names:
            continue
        known = list(keywords.names)
        hint = _where_it_belongs(name)
        if hint == _BELONGS_IN_FIELD:
            hint = "This kind of field has no such setting."
        elif not hint:  # it may be a misspelling of a setting that calls for another generator
            known += fields.CHOSEN_BY
        raise unknown("setting of the field", name, known, hint)


def _checked_metrics(given: object, axes: Sequence[Axis]) -> dict[str, ColumnFunction]:
    metrics = as_settings("metrics", given)
    columns = [*COLUMNS, *(axis.column for axis in axes)]
    for name, function in metrics.items():
        if name in columns:
            raise ValueError(f"metrics has {name!r}, which is already a column: rename it.")
        if not callable(function):
            raise ValueError(f"metrics[{name!r}] must be a function of the problem and solution.")
    return metrics
