"""A type of sensor."""

from collections.abc import Mapping

import equinox as eqx
import numpy as np
from jaxtyping import Float

from sensorjax.core import checks
from sensorjax.core.arrays import AnyArray, Numbers, T, is_traced

UNNAMED = ""
"""The one modality of a sensor whose radius is a plain number."""
_USUAL_DIRECTIONS = 8
_MOST_DIRECTIONS = 3600
Ranges = Numbers | Mapping[str, Numbers]


class Sensor(eqx.Module):
    """A type of sensor: how far it senses, and what one costs.

    Args:
        radius: A scalar or one per site. For several modalities, a dictionary of those by name.
        cost: A scalar or one per site.
        name: What messages, files and `type_limit` call this type.
        fov: The full angle, in degrees, of the wedge that it sees: a scalar or one per site.
            Without it, a sensor sees a full circle.
        azimuths: Where it can point, in degrees clockwise from north (+y). Give a whole number of
            evenly spaced directions that start at north (8 by default), a list of directions, or
            an array of sites × directions. A field has one type of sensor for each direction.

    Example:
        >>> sj.Sensor(radius={"heat": 30, "sound": 12}, cost=5).modalities
        ('heat', 'sound')
    """

    ranges: tuple[Float[AnyArray, " *sites"], ...]
    cost: Float[AnyArray, " *sites"]
    modalities: tuple[str, ...] = eqx.field(static=True)
    name: str | None = eqx.field(static=True)
    fov: Float[AnyArray, " *sites"] | None
    azimuths: Float[AnyArray, "*sites directions"] | None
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
    ) -> None:
        named = modality_table("radius", radius)
        self.modalities = tuple(named)
        self.ranges = tuple(
            _per_site(f"radius[{modality!r}]" if modality else "radius", value, infinite=True)
            for modality, value in named.items()
        )
        self.cost = _per_site("cost", cost)
        self.name = None if name is None else str(name)
        self.fov = None
        self.azimuths = None
        self.direction = 0
        if fov is not None:
            self.fov = _wedge(fov)
            self.azimuths = _azimuths(_USUAL_DIRECTIONS if azimuths is None else azimuths)
        elif azimuths is not None:
            raise ValueError("azimuths has no effect on a full circle: give fov too, such as 90.")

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
    def view(self) -> tuple[AnyArray | None, ...]:
        """The arrays that decide what it sees, which its cost does not."""
        return (*self.ranges, self.fov, self.azimuths)

    def pointed(self) -> "Sensors":
        """A sensor for each direction."""
        if self.azimuths is None or (count := self.azimuths.shape[-1]) == 1:
            return (self,)
        return tuple(
            self._with(azimuths=self.azimuths[..., turn : turn + 1], direction=turn)
            for turn in range(count)
        )

    def with_radius(self, radius: Numbers) -> "Sensor":
        """The same type, with this range in each of its modalities."""
        return self._with(ranges=(_per_site("radius", radius, infinite=True),) * len(self.ranges))

    def _with(self, **changes: object) -> "Sensor":
        sensor = object.__new__(type(self))
        for name, value in (vars(self) | changes).items():
            object.__setattr__(sensor, name, value)
        return sensor

    def range_for(self, modality: str) -> Float[AnyArray, " *sites"] | None:
        return dict(zip(self.modalities, self.ranges, strict=True)).get(modality)


Sensors = tuple[Sensor, ...]


def modality_table(name: str, value: T | Mapping[str, T]) -> dict[str, T]:
    """`value` by modality, whether it is a mapping or a plain value."""
    if not isinstance(value, Mapping):
        return {UNNAMED: value}
    if not value or not all(isinstance(key, str) and key for key in value):
        raise ValueError(f"{name} must name each modality with text, as in {{'heat': ...}}.")
    return dict(value)


def _per_site(name: str, value: Numbers, *, infinite: bool = False) -> Float[AnyArray, " *sites"]:
    """The field checks the length, once the sites are known."""
    array = checks.as_floats(name, value)
    if array.ndim > 1:
        raise ValueError(f"{name} has shape {array.shape}: give a single number or one per site.")
    return checks.amounts(name, array, per=("site", array.size), infinite=infinite)


def _wedge(fov: Numbers) -> Float[AnyArray, " *sites"]:
    angle = _per_site("fov", fov)
    if not is_traced(angle):
        fix = "give the wedge's full angle in degrees, above 0 and at most 360"
        checks.refuse("fov", angle, (angle == 0) | (angle > 360), fix)
    return angle


def _azimuths(value: Numbers) -> Float[AnyArray, "*sites directions"]:
    angles = checks.as_floats("azimuths", value)
    if not angles.ndim:
        if is_traced(angles) or angles % 1 or not 1 <= angles <= _MOST_DIRECTIONS:
            raise ValueError(
                f"azimuths must be a Python integer from 1 to {_MOST_DIRECTIONS}, which counts the "
                "directions. To name them, give a list of degrees, such as [45]."
            )
        return np.arange(int(angles)) * 360 / angles
    if angles.ndim > 2 or not angles.shape[-1]:
        raise ValueError(
            f"azimuths has shape {angles.shape}: give a count, a list of directions, or an array "
            "of sites × directions."
        )
    if not is_traced(angles):
        checks.refuse("azimuths", angles, ~np.isfinite(angles), "give an angle in degrees")
    return angles % 360
