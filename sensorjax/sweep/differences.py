"""Comparing what an old record says with what a new one does, and saying how they differ."""

import collections
import json
from collections.abc import Sequence

from sensorjax.sweep.specs.encoding import (
    BY_VALUES,
    DIGEST,
    PYTHON,
    Json,
    holds_our_objects,
    holds_python,
)
from sensorjax.sweep.specs.names import Settings
from sensorjax.sweep.specs.our_objects import UNNAMED

OTHER_CODE = "has other code, or reads other values"


class Difference(Exception):
    """The first way in which two records differ."""


def require_same(old: Json, new: Json, place: str = "") -> None:
    """Raise a `Difference` unless two values are the same. `place` is their dotted name."""
    if isinstance(old, dict) and isinstance(new, dict):
        for key in _comparable_keys(old, new):
            require_same(old.get(key), new.get(key), f"{place}.{key}".lstrip("."))
    elif _are_lists_of_objects(old, new):
        for index, (old_entry, new_entry) in enumerate(zip(old, new, strict=True)):
            require_same(old_entry, new_entry, f"{place}[{index}]")
    elif old != new and _canonical_text(old) != _canonical_text(new):  # NaN differs from itself
        if place.endswith(f".{DIGEST}"):
            raise Difference(f"{place.removesuffix(f'.{DIGEST}')} {OTHER_CODE}")
        raise Difference(f"{place} was {json.dumps(old):.80}, and is now {json.dumps(new):.80}")


def _comparable_keys(old: Settings, new: Settings) -> list[str]:
    """All the keys, unless `old` has an object of sensorjax's as 0.2.0 recorded it.

    That was by its inner attributes. Of those, only the ones that are public can be compared.
    """
    is_from_0_2 = BY_VALUES in new and BY_VALUES not in old and PYTHON in old
    if not is_from_0_2:
        return list(old | new)
    shared = [key for key in new if key in old and key != DIGEST]
    if new[PYTHON] == UNNAMED:
        shared.remove(PYTHON)
    return [key for key in shared if holds_python(old[key]) == holds_python(new[key])]


def _are_lists_of_objects(old: Json, new: Json) -> bool:
    """Whether these are lists that must be compared entry by entry, for `_comparable_keys`."""
    are_lists = isinstance(old, list) and isinstance(new, list)
    return are_lists and len(old) == len(new) and holds_our_objects(new)


def places_of(old: Sequence[Json], new: Sequence[Json]) -> list[int | None]:
    """Where each of the `old` values stands among the `new`, if it does. No place is used twice."""
    free: dict[str, list[int]] = collections.defaultdict(list)
    for place, value in enumerate(new):
        free[_canonical_text(value)].append(place)

    places = []
    for value in old:
        matches = free.get(_canonical_text(value))
        if not matches and holds_python(value):  # it may be recorded as 0.2.0 did it
            alike = (some for some in free.values() if some and _is_same(value, new[some[0]]))
            matches = next(alike, None)
        places.append(matches.pop(0) if matches else None)
    return places


def _is_same(old: Json, new: Json) -> bool:
    try:
        require_same(old, new)
    except Difference:
        return False
    return True


def without_digests(value: Json) -> Json:
    """An encoded value in which each function has only its name."""
    if isinstance(value, list):
        return [without_digests(entry) for entry in value]
    if not isinstance(value, dict):
        return value
    kept = {key: without_digests(entry) for key, entry in value.items()}
    if PYTHON in kept:
        kept.pop(DIGEST, None)
    return kept


def _canonical_text(value: Json) -> str:
    """Text that is the same for equal values, such as 10 and 10.0."""
    plain = json.loads(json.dumps(value), parse_float=_int_if_whole)
    return json.dumps(plain, sort_keys=True)


def _int_if_whole(digits: str) -> float:
    number = float(digits)
    return int(number) if number.is_integer() else number
