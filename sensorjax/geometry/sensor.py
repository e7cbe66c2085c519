"""A type of sensor."""

from collections.abc import Mapping

import equinox as eqx
from jaxtyping import Float

from sensorjax.core import checks
from sensorjax.core.arrays import AnyArray, Numbers, T

UNNAMED = ""
"""The one modality of a sensor whose radius is a plain number."""
Ranges = Numbers | Mapping[str, Numbers]


class Sensor(eqx.Module):
    """A type of sensor: how far it senses, and what one costs.

    Args:
        radius: A scalar or one per site. For several modalities, a dictionary of those by name.
        cost: A scalar or one per site.
        name: What messages, files and `type_limit` call this type.

    Example:
        >>> sj.Sensor(radius={"heat": 30, "sound": 12}, cost=5).modalities
        ('heat', 'sound')
    """

    ranges: tuple[Float[AnyArray, " *sites"], ...]
    cost: Float[AnyArray, " *sites"]
    modalities: tuple[str, ...] = eqx.field(static=True)
    name: str | None = eqx.field(static=True)

    def __init__(self, *, radius: Ranges, cost: Numbers = 1, name: str | None = None) -> None:
        named = modality_table("radius", radius)
        self.modalities = tuple(named)
        self.ranges = tuple(
            _per_site(f"radius[{modality!r}]" if modality else "radius", value, infinite=True)
            for modality, value in named.items()
        )
        self.cost = _per_site("cost", cost)
        self.name = None if name is None else str(name)

    @property
    def radius(self) -> AnyArray | dict[str, AnyArray]:
        """The range as it was given: an array, or a dictionary of them by modality."""
        if self.modalities == (UNNAMED,):
            return self.ranges[0]
        return dict(zip(self.modalities, self.ranges, strict=True))

    def with_radius(self, radius: Numbers) -> "Sensor":
        """The same type, with this range in each of its modalities."""
        ranges = (_per_site("radius", radius, infinite=True),) * len(self.ranges)
        return eqx.tree_at(lambda sensor: sensor.ranges, self, ranges)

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
