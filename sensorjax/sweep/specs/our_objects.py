"""What a sweep compares of sensorjax's own objects, such as a `Field` that a user's code reads.

A folder outlives the release that wrote it, so an object is never compared by its inner attributes.
It is described by the values that it was made from. These descriptions are part of the stored
format: when a class changes, its description must stay as it is, and `tests/sweep/test_objects.py`
fails if it does not. A new argument needs no change here, since it counts only where it is used.
"""

import dataclasses
import inspect
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy import sparse

import sensorjax
from sensorjax.core.problem import Problem
from sensorjax.core.relation import Relation
from sensorjax.core.solution import Solution
from sensorjax.geometry.field import Field
from sensorjax.geometry.filters.terrain.filter import Ground
from sensorjax.geometry.filters.walls.filter import Walls
from sensorjax.geometry.sensor import Sensor

Values = dict[str, object]

_PLAIN_FIELDS = {
    "Sensor": ("ranges", "cost", "modalities", "name", "fov", "azimuths", "direction"),
    "Verdict": ("objective", "faults"),
    # Methods
    "Auto": ("progress",),
    "CriticalTarget": ("granularity",),
    "DivideAndConquer": ("side", "prune"),
    "Elimination": (),
    "Exact": ("backend",),
    "Gradient": ("steps", "chains", "rate"),
    "Greedy": ("merit", "prune"),
    "Hexagons": ("prune",),
    "IteratedLP": ("tolerance", "backend"),
    "MostConstrained": (),
    "Relaxation": (),
    "Rounding": ("samples", "backend"),
    "Search": ("steps", "chains"),
    "Shifting": ("l", "prune"),
    # Profiles
    "Disc": (),
    "Exponential": ("decay", "certain", "cutoff"),
    "Gaussian": ("cutoff",),
    "Sector": ("width", "profile"),
}
"""The classes that hold only their settings, with the fields that each had in 0.2.0. That release
compared every field of an object, so its records of these classes can be compared in full."""

_ATTRIBUTES = {
    "Batteries": ("covers", "battery"),
    "CoverMatrix": ("covers", "cost"),
    "Distances": ("distances", "site_ids", "target_ids"),
    "Layout": ("status", "objective", "bound", "positions", "radius", "counts"),
    "Plan": ("ids", "types", "existing", "slot", "duration"),
    "Points": ("coordinates", "geographic", "ids", "columns"),
    "Region": ("polygon", "geographic", "columns"),
    "Table": ("columns",),
    "Terrain": ("grid", "transform", "frame"),
}
"""What describes each class whose arguments cannot be read back from it."""

_SOLUTION_ATTRIBUTES = ("status", "objective", "bound", "choice")


UNNAMED = "sensorjax"
"""What stands for the name of a class that is not exported, and so may be renamed."""


class Description(NamedTuple):
    name: str
    values: Values
    lists_fields: bool
    """Whether the values are simply the object's fields, which is how 0.2.0 described it too."""


def is_our_module(name: object) -> bool:
    return str(name).partition(".")[0] == "sensorjax"


def _our_base(cls: type) -> type | None:
    """The class itself if it is sensorjax's, or else the nearest such class that it extends."""
    for base in cls.__mro__:
        if is_our_module(base.__module__):
            return base
    return None


def is_described(value: object) -> bool:
    """Whether a value's class is sensorjax's, or is a user's dataclass that extends one that is."""
    cls = type(value)
    if is_our_module(cls.__module__):
        return True
    return dataclasses.is_dataclass(cls) and _our_base(cls) is not None


def description_of(value: object) -> Description:
    """Describe a value that `is_described`."""
    cls = type(value)
    base = _our_base(cls)
    assert base is not None

    name = cls.__qualname__
    if base.__name__ in _PLAIN_FIELDS:
        description = Description(name, _settings(value, base), lists_fields=True)
    elif cls is not base and not _fields_of(base):  # such as a user's `Method` or `Metric`
        description = Description(name, {}, lists_fields=True)
    else:
        if not _is_public(cls):
            name = UNNAMED
        description = Description(name, _public_values(value, base), lists_fields=False)

    inherited = {field.name for field in _fields_of(base)}
    added = [field.name for field in _fields_of(cls) if field.name not in inherited]
    return description._replace(values=description.values | _attributes(value, added))


def inner_fields(cls: type) -> set[str]:
    """The fields that a user's class inherits from sensorjax, and that a release may change."""
    base = _our_base(cls)
    if base is None:
        return set()
    inherited = {field.name for field in _fields_of(base)}
    return inherited - set(_PLAIN_FIELDS.get(base.__name__, ()))


def _fields_of(cls: type) -> tuple[dataclasses.Field[object], ...]:
    return dataclasses.fields(cls) if dataclasses.is_dataclass(cls) else ()


def _attributes(value: object, names: tuple[str, ...] | list[str]) -> Values:
    return {name: getattr(value, name) for name in names if hasattr(value, name)}


def _settings(value: object, cls: type) -> Values:
    """The fields that a class had in 0.2.0, and any newer argument that is not at its default."""
    settings = _attributes(value, _PLAIN_FIELDS[cls.__name__])
    for name, argument in _arguments(value, cls):
        is_in_ranges = cls is Sensor and name == "radius"
        if not is_in_ranges:
            settings.setdefault(name, argument)
    return settings


def _arguments(value: object, cls: type) -> Iterator[tuple[str, object]]:
    """The constructor's arguments that can be read back and are not at their defaults."""
    parameters = inspect.signature(cls.__init__).parameters
    for name in sorted(parameters):
        argument = getattr(value, name, None)
        is_scalar = np.isscalar(argument) or getattr(argument, "shape", None) == ()
        is_default = is_scalar and argument == parameters[name].default
        if argument is not None and not is_default:
            yield name, argument


def _public_values(value: Any, cls: type) -> Values:
    if cls.__name__ in _ATTRIBUTES:
        values = _attributes(value, _ATTRIBUTES[cls.__name__])
    elif isinstance(value, Field):
        values = value.target_set.recorded_values() | _sensing_of(value)
    elif isinstance(value, Problem) and (recorded := value._recorded_values()):
        values = recorded
    elif isinstance(value, Solution):
        values = _attributes(value, _SOLUTION_ATTRIBUTES)
    elif isinstance(value, Relation):
        values = {"pairs": value.to_scipy()}
    elif _is_public(cls):
        values = dict(_arguments(value, cls))
    else:
        values = {}
    return {name: _canonical(entry) for name, entry in values.items() if entry is not None}


def _is_public(cls: type) -> bool:
    """Whether a class is the user's, or one that sensorjax exports."""
    if not is_our_module(cls.__module__):
        return True
    return cls.__name__ in (*dir(sensorjax), *dir(sensorjax.soft), *_ATTRIBUTES)


def _sensing_of(field: Field) -> Values:
    """All that decides what a field's sensors see."""
    obstacles = field.sensing.obstacles
    values: Values = {
        "sites": field.sites,
        "sensors": field.sensors,
        "earth_radius": field.space.earth_radius,
        "thin_walls": obstacles.segments,
        "solid_walls": None,
        "footprints": obstacles.footprints,
        "terrain": obstacles.terrain,
    }
    for one in field.sensing.filters:
        if isinstance(one, Walls):
            values["solid_walls"] = one.recorded_solid()
        if isinstance(one, Ground):
            values["heights"] = [one.height, one.target_height]
    if given := [one for one in field.sensing.filters if _is_public(type(one))]:
        values["filters"] = given

    metric = field.sensing.metric
    if _is_public(type(metric)):
        values["metric"] = metric
    elif metric.decides_alone:
        values["covers"] = field.covers.to_scipy()
    elif metric.is_table:
        pairs = metric.pairs_in_range(field.places, np.full(field.n_sites, np.inf))
        entries = (metric.distances(pairs), (pairs.target, pairs.site))
        values["distances"] = sparse.coo_array(entries, (field.n_targets, field.n_sites))
    return values


def _canonical(value: Any) -> object:
    """The value in a form that does not depend on how its numbers are stored."""
    if sparse.issparse(value):
        entries = value.tocoo()
        rows, columns = entries.coords
        order = np.lexsort((columns, rows))
        return _canonical([value.shape, rows[order], columns[order], entries.data[order]])
    if isinstance(value, Mapping):
        return {name: _canonical(entry) for name, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_canonical(entry) for entry in value]
    is_numeric = isinstance(value, np.ndarray | np.generic | jax.Array | int | float)
    if is_numeric and np.asarray(value).dtype.kind in "biuf":
        return np.asarray(value, np.float64)
    return value
