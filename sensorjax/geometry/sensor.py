"""A type of sensor, and the checks of its arguments."""

from collections.abc import Mapping
from typing import NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import Float

from sensorjax.core import checks
from sensorjax.core.arrays import AnyArray, Numbers, T, is_traced

UNNAMED = ""
"""The one modality of a sensor whose radius is a plain number."""
Ranges = Numbers | Mapping[str, Numbers]
"""A `radius` as it is given: a scalar or one per site, or a dictionary of those by modality."""

_USUAL_DIRECTIONS = 8
"""A sensor with a field of view can point in so many directions, unless it is told otherwise."""
_MOST_DIRECTIONS = 3600


class Sensor(eqx.Module):
    """A type of sensor: how far it senses, and what one costs.

    Args:
        radius: A scalar or one per site. For several modalities, a dictionary of those by name.
        cost: A scalar or one per site.
        name: What messages, files and `type_limit` call this type.
        fov: The full angle, in degrees, of the wedge that it sees: a scalar or one per site.
            Without it, a sensor sees a full circle.
        azimuths: Where it can point, in degrees clockwise from north. Give a whole number of
            evenly spaced directions that start at north (8 by default), a list of directions, or
            an array of sites × directions. A field has one type of sensor for each direction.
        north: Where north is, in degrees from +y towards +x: a scalar or one per site. By default
            it is +y. For true north on a map grid, give the `north()` of the sites that `io` read.
        mirrored: Whether x and y are a mirror image of the ground, so that clockwise leads from +y
            towards -x. For a map grid, give the sites' `is_mirrored`.

    Example:
        >>> sj.Sensor(radius={"heat": 30, "sound": 12}, cost=5).modalities
        ('heat', 'sound')
    """

    ranges: tuple[Float[AnyArray, " *#sites"], ...]
    """A range for each of `modalities`."""
    cost: Float[AnyArray, " *#sites"]
    modalities: tuple[str, ...] = eqx.field(static=True)
    name: str | None = eqx.field(static=True)
    fov: Float[AnyArray, " *#sites"] | None
    azimuths: Float[AnyArray, "*#sites directions"] | None
    north: Float[AnyArray, " *#sites"] | None
    mirrored: bool = eqx.field(static=True)
    direction: int = eqx.field(static=True)
    """In a field: which of its type's directions this is, from 0."""

    def __init__(
        self,
        *,
        radius: Ranges,
        cost: Numbers = 1,
        name: str | None = None,
        fov: Numbers | None = None,
        azimuths: Numbers | None = None,
        north: Numbers | None = None,
        mirrored: bool = False,
    ) -> None:
        by_modality = modality_table("radius", radius)
        self.modalities = tuple(by_modality)
        self.ranges = tuple(_range(value, modality) for modality, value in by_modality.items())
        self.cost = _per_site("cost", cost)
        self.name = None if name is None else str(name)
        self.north = None if north is None else _north(north)
        self.mirrored = bool(mirrored)
        self.direction = 0

        if fov is None:
            directions = {
                "azimuths": azimuths is not None,
                "north": north is not None,
                "mirrored": mirrored,
            }
            for argument, is_given in directions.items():
                if is_given:
                    raise checks.argument_error(
                        argument, "has no effect on a full circle: give fov too, such as 90."
                    )
            self.fov = None
            self.azimuths = None
        else:
            self.fov = _fov(fov)
            self.azimuths = _azimuths(_USUAL_DIRECTIONS if azimuths is None else azimuths)

    @property
    def radius(self) -> AnyArray | dict[str, AnyArray]:
        """The range as it was given: an array, or a dictionary of them by modality."""
        if self.modalities == (UNNAMED,):
            return self.ranges[0]
        return dict(zip(self.modalities, self.ranges, strict=True))

    @property
    def azimuth(self) -> Float[AnyArray, " *sites"] | None:
        """In a field: the one direction in which this sensor points."""
        return None if self.azimuths is None else self.azimuths[..., 0]

    @property
    def grid_azimuth(self) -> Float[AnyArray, " *sites"] | None:
        """In a field: that direction in degrees from +y towards +x, wherever north is."""
        if self.azimuth is None:
            return None
        turn = -self.azimuth if self.mirrored else self.azimuth
        return turn if self.north is None else self.north + turn

    @property
    def view(self) -> tuple[AnyArray | None, ...]:
        """The arrays that decide what it sees, which its cost does not."""
        return (*self.ranges, self.fov, self.azimuths, self.north)

    def range_for(self, modality: str) -> Float[AnyArray, " *sites"] | None:
        """Its range in one modality, or `None` if it lacks that modality."""
        if modality not in self.modalities:
            return None
        return self.ranges[self.modalities.index(modality)]

    def pointed(self) -> "Sensors":
        """A sensor for each direction in which this one can point."""
        if self.azimuths is None or self.azimuths.shape[-1] == 1:
            return (self,)
        return tuple(
            self._with(azimuths=self.azimuths[..., index : index + 1], direction=index)
            for index in range(self.azimuths.shape[-1])
        )

    def with_radius(self, radius: Numbers) -> "Sensor":
        """The same type, with this range in each of its modalities."""
        checked = _range(radius, UNNAMED)
        return self._with(ranges=tuple(checked for _ in self.modalities))

    def with_north(self, north: Numbers, *, mirrored: bool) -> "Sensor":
        """The same type, whose directions count from this north. A full circle has none."""
        if self.fov is None:
            return self
        return self._with(north=_north(north), mirrored=mirrored)

    def _with(self, **changes: object) -> "Sensor":
        """A copy with some attributes changed. Their values are not checked."""
        sensor = object.__new__(type(self))
        for name, value in (vars(self) | changes).items():
            object.__setattr__(sensor, name, value)
        return sensor


Sensors = tuple[Sensor, ...]
"""A field's types of sensor. Throughout the package, `kind` is an index into these."""


class SensorArrays(NamedTuple):
    """Every sensor that a field could have, as concrete arrays. Angles are in degrees."""

    sites: Float[np.ndarray, "sites 2"]
    ranges: Float[np.ndarray, "sites types modalities"]
    fovs: Float[np.ndarray, "sites types"]
    grid_azimuths: Float[np.ndarray, "sites types"]


def modality_table(name: str, value: T | Mapping[str, T]) -> dict[str, T]:
    """An argument as a dictionary by modality, whether it is a mapping or a plain value."""
    if not isinstance(value, Mapping):
        return {UNNAMED: value}
    if not value or not all(isinstance(key, str) and key for key in value):
        raise checks.argument_error(name, "must name each modality with text, as in {'heat': ...}.")
    return dict(value)


def _per_site(name: str, value: Numbers, *, infinite: bool = False) -> Float[AnyArray, " *sites"]:
    """A checked scalar or list. The field checks its length, once the sites are known."""
    array = checks.as_floats(name, value)
    if array.ndim > 1:
        raise checks.argument_error(
            name, f"has shape {array.shape}: give a single number or one per site."
        )
    return checks.amounts(name, array, per=("site", array.size), infinite=infinite)


def _range(radius: Numbers, modality: str) -> Float[AnyArray, " *sites"]:
    name = "radius" if modality == UNNAMED else f"radius[{modality!r}]"
    return _per_site(name, radius, infinite=True)


def _fov(fov: Numbers) -> Float[AnyArray, " *sites"]:
    angle = _per_site("fov", fov)
    if not is_traced(angle):
        fix = "give the wedge's full angle in degrees, above 0 and at most 360"
        checks.refuse("fov", angle, (angle == 0) | (angle > 360), fix)
    return angle


def _north(north: Numbers) -> Float[AnyArray, " *sites"]:
    angle = checks.as_floats("north", north)
    _per_site("north", abs(angle))  # it may be negative
    return angle


def _azimuths(value: Numbers) -> Float[AnyArray, "*sites directions"]:
    """The checked directions, from a count of them or from their angles."""
    angles = checks.as_floats("azimuths", value)
    if not angles.ndim:
        return _evenly_spaced(angles)
    if angles.ndim > 2 or not angles.shape[-1]:
        raise checks.argument_error(
            "azimuths",
            f"has shape {angles.shape}: give a count, a list of directions, or an array "
            "of sites × directions.",
        )
    if not is_traced(angles):
        checks.refuse("azimuths", angles, ~np.isfinite(angles), "give an angle in degrees")
    return angles % 360


def _evenly_spaced(count: Float[AnyArray, ""]) -> Float[AnyArray, " directions"]:
    """So many directions, of which the first is north."""
    if is_traced(count) or count % 1 or not 1 <= count <= _MOST_DIRECTIONS:
        raise checks.argument_error(
            "azimuths",
            f"must be a Python integer from 1 to {_MOST_DIRECTIONS}, which counts the "
            "directions. To name them, give a list of degrees, such as [45].",
        )
    return np.arange(int(count)) * 360 / count
