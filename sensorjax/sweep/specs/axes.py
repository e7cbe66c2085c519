"""The settings that a sweep varies: whose each is, and the column that it becomes.

Each varied setting is an *axis*. A *combination* takes one value from each axis.
"""

import dataclasses
import json
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import pyarrow as pa

from sensorjax.sweep.columns import COLUMNS, STATUSES, SUMMARY_COLUMNS
from sensorjax.sweep.specs.encoding import encode, label_of
from sensorjax.sweep.specs.names import as_settings, is_number, unknown

Values = tuple[Any, ...]
"""The values of one axis, or one value for each axis. What they are passed to checks them."""

FIELD = -1
PROBLEM = -2
"""A setting's owner is the field, the problem, or the index of a method."""

MOST_COMBINATIONS = 10**6

_TAKEN_NAMES = (*COLUMNS, *SUMMARY_COLUMNS, *STATUSES)


class Owner(NamedTuple):
    """The field, the problem or a method, as something whose settings can be varied."""

    number: int
    """`FIELD`, `PROBLEM`, or the index of a method."""
    names: tuple[str, ...]
    """What may stand before the dot in `field.radius` or `search.steps`."""
    settings: tuple[str, ...]
    fixed: tuple[str, ...] = ()
    """The settings that tell this method from another. Only a dotted name varies them."""

    def owns(self, key: str) -> bool:
        prefix, _, setting = key.rpartition(".")
        if setting not in self.settings:
            return False
        if prefix:
            return prefix in self.names
        return setting not in self.fixed

    def dotted(self, setting: str) -> str:
        return f"{self.names[0]}.{setting}"


@dataclasses.dataclass(frozen=True)
class Axis:
    key: str
    """Its name in the spec's `vary`, which may have a prefix."""
    column: str
    setting: str
    """The keyword that its owners take."""
    owners: tuple[int, ...]
    values: Values

    @property
    def of_instance(self) -> bool:
        """Whether it is a setting of the field or the problem, rather than of methods."""
        return FIELD in self.owners or PROBLEM in self.owners

    @property
    def is_numeric(self) -> bool:
        return all(map(is_number, self.values))

    def affects(self, method: int) -> bool:
        """Whether a method's rows may differ along this axis."""
        return self.of_instance or method in self.owners

    def place_in(self, row: Mapping[str, object]) -> int:
        """Which of the values a row has. A method's setting may be left out."""
        for name in (self.column, self.key):
            if name in row:
                return place_among(self.key, self.values, row[name])
        if self.of_instance and len(self.values) > 1:
            raise ValueError(f"{self.key} is varied: say which of its values is meant.")
        return 0


def place_among(key: str, values: Sequence[object], cell: object) -> int:
    """Which of an axis's values is meant by `cell`, which is one of them or its column's text."""
    wanted = encode(cell)
    if isinstance(wanted, float) and math.isnan(wanted):  # pandas reads a null as NaN
        wanted = None
    for place, shown in enumerate(column_of(values).to_pylist()):
        if wanted in (shown, encode(values[place])):
            return place
    raise ValueError(f"{key} is {wanted!r:.60}, which is none of the values in the sweep.")


def column_of(values: Iterable[object]) -> pa.Array:
    """An axis's values: as booleans, integers or floats if they all are, and otherwise as text."""
    encoded = [encode(value) for value in values]
    given = [value for value in encoded if value is not None]
    if given and all(isinstance(value, bool) for value in given):
        return pa.array(encoded, pa.bool_())
    if all(is_number(value) and isinstance(value, int) and abs(value) < 2**63 for value in given):
        return pa.array(encoded, pa.int64())
    if all(map(is_number, given)):
        numbers = [None if value is None else float(value) for value in encoded]
        return pa.array(numbers, pa.float64())
    labels = [None if value is None else label_of(value) for value in encoded]
    return pa.array(labels, pa.string())


def varied_values(vary: object) -> dict[str, Values]:
    """Check a spec's `vary`, and give its lists of values by dotted name."""
    return {key: _checked_values(key, values) for key, values in _flattened(vary)}


def _flattened(vary: object, prefix: str = "") -> Iterator[tuple[str, object]]:
    """Yield each entry under its dotted name. TOML reads `search.steps` as a table in a table."""
    for key, values in as_settings("vary", vary).items():
        if isinstance(values, Mapping):
            yield from _flattened(values, f"{prefix}{key}.")
        else:
            yield prefix + key, values


def _checked_values(key: str, values: Any) -> Values:
    if hasattr(values, "tolist"):
        values = values.tolist()
    if not isinstance(values, list | tuple | range) or not len(values):
        raise ValueError(f"vary.{key} is {values!r:.40}: give a list of values, such as [1, 2].")
    if len(values) > MOST_COMBINATIONS:
        raise ValueError(f"vary.{key} has too many values: give at most {MOST_COMBINATIONS:,}.")

    seen = set()
    for value in values:
        identity = value if is_number(value) else json.dumps(encode(value))
        if identity in seen:
            raise ValueError(f"vary.{key} has {label_of(value):.40} twice: list each value once.")
        seen.add(identity)
    return tuple(values)


def axes_of(vary: Mapping[str, Values], owners: list[Owner], *, strict: bool) -> tuple[Axis, ...]:
    """Find the owners of each varied setting. Unless `strict`, a setting may have none."""
    axes = []
    keys_by_setting: dict[tuple[int, str], str] = {}
    for key, values in vary.items():
        setting = key.rpartition(".")[2]
        found = [owner for owner in owners if owner.owns(key)]
        if strict and not found:
            raise _has_no_owner(key, owners)

        # Only methods may share a setting.
        if len(found) > 1 and any(owner.number in (FIELD, PROBLEM) for owner in found):
            choices = " or ".join(owner.dotted(setting) for owner in found)
            raise ValueError(f"vary.{key} could mean several settings: write {choices}.")
        for owner in found:
            first_key = keys_by_setting.setdefault((owner.number, setting), key)
            if first_key != key:
                raise ValueError(f"vary has both {first_key} and {key}, which are one setting.")

        column = key
        if found and key in _TAKEN_NAMES:
            column = found[0].dotted(key)
        axes.append(Axis(key, column, setting, tuple(owner.number for owner in found), values))
    return tuple(axes)


def _has_no_owner(key: str, owners: list[Owner]) -> ValueError:
    if any(key in owner.fixed for owner in owners):
        return ValueError(f"vary.{key} changes nothing: each method that has it sets it itself.")
    if "." in key:
        known = [owner.dotted(setting) for owner in owners for setting in owner.settings]
    else:
        known = [setting for owner in owners for setting in owner.settings]
    return unknown("setting to vary", key, known)
