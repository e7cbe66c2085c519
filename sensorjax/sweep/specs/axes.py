"""The settings that a sweep varies: whose each is, and the column that it becomes."""

import dataclasses
import json
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import pyarrow as pa

from sensorjax.core.solution import Status
from sensorjax.sweep.specs.encoding import encode, text
from sensorjax.sweep.specs.names import is_number, table, unknown

Values = tuple[Any, ...]
"""Those that one setting takes, or one for each axis. What they are passed to checks them."""

FIELD = -1
PROBLEM = -2
"""A setting's owner is one of these, or the index of a method."""

COLUMNS = ("trial", "method", "status", "objective", "bound", "cost", "seconds", "error")
"""Every sweep has these."""

MOST_COMBINATIONS = 10**6

_IN_SUMMARIES = ("baseline", "count", "mean", "low", "high", "rows", "lower", "equal", "higher")
_TAKEN = (*COLUMNS, *_IN_SUMMARIES, *(status.name.lower() for status in Status))


@dataclasses.dataclass(frozen=True)
class Owner:
    index: int
    names: tuple[str, ...]
    """What may stand before the dot in `field.radius` or `search.steps`."""
    settings: tuple[str, ...]
    own: tuple[str, ...] = ()
    """Settings that tell this method from another, so that a bare name leaves them alone."""


@dataclasses.dataclass(frozen=True)
class Axis:
    key: str
    """As the spec has it."""
    column: str
    setting: str
    owners: tuple[int, ...]
    values: Values

    @property
    def of_instance(self) -> bool:
        """Whether it is a setting of the field or the problem, rather than of methods."""
        return bool(self.owners) and all(owner < 0 for owner in self.owners)

    @property
    def numeric(self) -> bool:
        return all(map(is_number, self.values))

    def place_in(self, row: Mapping[str, object]) -> int:
        """Which of the values a row has. A method's setting may be left out."""
        name = self.column if self.column in row else self.key
        if name not in row:
            if self.of_instance and self.values[1:]:
                raise ValueError(f"{self.key} is varied: say which of its values is meant.")
            return 0
        wanted = encode(row[name])
        wanted = None if wanted != wanted else wanted  # pandas reads a null as NaN
        for place, shown in enumerate(column_of(self.values).to_pylist()):
            if wanted in (shown, encode(self.values[place])):
                return place
        raise ValueError(f"{self.key} is {wanted!r:.60}, which is none of the values in the sweep.")


def varied(vary: object) -> dict[str, Values]:
    """The lists of values by dotted name. TOML reads `search.steps` as a table in a table."""

    def flat(entries: object, prefix: str) -> Iterator[tuple[str, object]]:
        for key, values in table("vary", entries).items():
            if isinstance(values, Mapping):
                yield from flat(values, f"{prefix}{key}.")
            else:
                yield prefix + key, values

    return {key: _values(key, values) for key, values in flat(vary, "")}


def _values(key: str, values: Any) -> Values:
    values = values.tolist() if hasattr(values, "tolist") else values
    if not isinstance(values, list | tuple | range) or not len(values):
        raise ValueError(f"vary.{key} is {values!r:.40}: give a list of values, such as [1, 2].")
    if len(values) > MOST_COMBINATIONS:
        raise ValueError(f"vary.{key} has too many values: give at most {MOST_COMBINATIONS:,}.")
    seen = set()
    for value in values:
        mark = value if is_number(value) else json.dumps(encode(value))
        if mark in seen:
            raise ValueError(f"vary.{key} has {text(value):.40} twice: list each value once.")
        seen.add(mark)
    return tuple(values)


def axes_of(vary: Mapping[str, Values], owners: list[Owner], *, strict: bool) -> tuple[Axis, ...]:
    """Unless `strict`, a setting may have no owner."""
    axes = []
    taken = {}
    for key, values in vary.items():
        prefix, _, setting = key.rpartition(".")
        found = [
            owner
            for owner in owners
            if setting in owner.settings
            and (prefix in owner.names if prefix else setting not in owner.own)
        ]
        if strict and not found:
            raise _not_found(key, owners)
        if len(found) > 1 and any(owner.index < 0 for owner in found):
            choices = " or ".join(f"{owner.names[0]}.{setting}" for owner in found)
            raise ValueError(f"vary.{key} could mean several settings: write {choices}.")
        for owner in found:
            if (other := taken.setdefault((owner.index, setting), key)) != key:
                raise ValueError(f"vary has both {other} and {key}, which are one setting.")
        column = f"{found[0].names[0]}.{key}" if found and key in _TAKEN else key
        axes.append(Axis(key, column, setting, tuple(owner.index for owner in found), values))
    return tuple(axes)


def _not_found(key: str, owners: list[Owner]) -> ValueError:
    if any(key in owner.own for owner in owners):
        return ValueError(f"vary.{key} changes nothing: each method that has it sets it itself.")
    if "." in key:
        known = [f"{owner.names[0]}.{name}" for owner in owners for name in owner.settings]
    else:
        known = [name for owner in owners for name in owner.settings]
    return unknown("setting to vary", key, known)


def column_of(values: Iterable[object]) -> pa.Array:
    """An axis's values: as booleans, integers or floats if they all are, and otherwise as text."""
    values = [encode(value) for value in values]
    given = [value for value in values if value is not None]
    if given and all(isinstance(value, bool) for value in given):
        return pa.array(values, pa.bool_())
    if all(map(is_number, given)):
        if all(isinstance(value, int) and abs(value) < 2**63 for value in given):
            return pa.array(values, pa.int64())
        return pa.array([None if value is None else float(value) for value in values], pa.float64())
    return pa.array([None if value is None else text(value) for value in values], pa.string())
