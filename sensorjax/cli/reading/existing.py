"""`--existing`: the sensors that are already installed, from files and from columns."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from sensorjax import io
from sensorjax.cli.flags import flag_of
from sensorjax.cli.reading.cameras import is_same_direction
from sensorjax.cli.reading.columns import SiteIndices, marked_sites
from sensorjax.cli.reading.layers import Layers
from sensorjax.cli.reading.listed import ListedSensor, listed_sensors, note_unused
from sensorjax.cli.settings import Settings
from sensorjax.core.text import plural
from sensorjax.io._join import include
from sensorjax.io._messages import listing, note, quote
from sensorjax.io.plans.sensor_file import SensorFile

_READ_FROM_THE_SITE = ("radius", "fov", "height")
"""The settings that may name a column of the sites, which then holds for any sensor there."""


class _Entry(NamedTuple):
    """An existing sensor, as one file or column has it."""

    sensor: ListedSensor
    name: str | None
    """The id that tells it from others at its site, if it has one."""

    def may_be(self, other: "_Entry") -> bool:
        """Whether nothing tells this sensor from another at its site."""
        first = self.sensor
        second = other.sensor
        if None not in (self.name, other.name) and self.name != other.name:
            return False
        if first.type_name and second.type_name and first.type_name != second.type_name:
            return False
        if math.isnan(first.azimuth) or math.isnan(second.azimuth):
            return True
        return is_same_direction(first.azimuth, second.azimuth)

    def completed_by(self, other: "_Entry") -> "_Entry":
        """This entry, with what only the other says of the same sensor."""
        sensor = self.sensor._replace(type_name=self.sensor.type_name or other.sensor.type_name)
        if math.isnan(sensor.azimuth):
            sensor = sensor._replace(azimuth=other.sensor.azimuth)
        return self._replace(sensor=sensor)


def with_existing(
    settings: Settings, layers: Layers, sites: io.Points
) -> tuple[io.Points, tuple[ListedSensor, ...]]:
    """The sites, with any more that existing sensors need, and those sensors."""
    marked = marked_sites("--existing", settings.rules.existing, sites)
    lists = []
    for file in layers.existing:
        sites, place_sites = include(sites, file.sites)
        at_sites = place_sites[file.site]
        _note_own_columns(settings, file, sites, at_sites)
        lists.append(_entries(layers, file.table, at_sites, _ids(file)))
    if marked is not None:
        no_ids = [None] * len(marked)
        lists.append(_entries(layers, sites.table.take(marked), marked, no_ids))

    sensors = [entry.sensor._replace(existing=True) for entry in _joined(lists)]
    _note_first_type(sensors, layers.types.names)
    return sites, _without_unknown_types(sensors, layers.types.names)


def sites_of(sensors: Iterable[ListedSensor]) -> SiteIndices | None:
    """The sites that hold any of these sensors, or `None` if there are none."""
    sites = [sensor.site for sensor in sensors]
    return np.unique(sites) if sites else None


def _ids(file: SensorFile) -> list[str | None]:
    if file.sites.id_column is None:
        return [None] * len(file.site)
    return [file.sites.ids[site] for site in file.site.tolist()]


def _entries(
    layers: Layers, table: io.Table, at_sites: SiteIndices, ids: Sequence[str | None]
) -> list[_Entry]:
    types = layers.types
    note_unused(table, has_types=bool(types), has_cameras=layers.has_cameras)

    entries = []
    for sensor, name in zip(listed_sensors(table, at_sites, types.names), ids, strict=True):
        # A plan lists an older sensor under its site's id, and not under the sensor's own.
        entries.append(_Entry(sensor, None if sensor.existing else name))
    return entries


def _joined(lists: Sequence[Sequence[_Entry]]) -> list[_Entry]:
    """All the sensors. One that is in several lists counts once, as a plan repeats older ones."""
    joined: list[_Entry] = []
    repeated = []
    for entries in lists:
        unmatched = defaultdict(list)  # by site, the positions of sensors from earlier lists
        for position, earlier in enumerate(joined):
            unmatched[earlier.sensor.site].append(position)

        # Those that a plan calls existing are the likeliest to be in an earlier list.
        for entry in sorted(entries, key=lambda entry: not entry.sensor.existing):
            at_site = unmatched[entry.sensor.site]
            same = next((position for position in at_site if joined[position].may_be(entry)), None)
            if same is None:
                joined.append(entry)
            else:
                at_site.remove(same)
                joined[same] = joined[same].completed_by(entry)
                repeated.append(entry.sensor.place)

    if repeated:
        note(
            f"--existing lists {plural(len(repeated), 'sensor')} again, as in {repeated[0]}. "
            "Each counts once."
        )
    return joined


def _note_first_type(sensors: Sequence[ListedSensor], type_names: Sequence[str]) -> None:
    untyped = [sensor for sensor in sensors if not sensor.type_name]
    if untyped and len(type_names) > 1:
        note(
            f"{untyped[0].place}: an existing sensor with no type is taken to be of the first, "
            f"{quote(type_names[0])}. A column sensor_type gives each its own."
        )


def _without_unknown_types(
    sensors: Sequence[ListedSensor], type_names: Sequence[str]
) -> tuple[ListedSensor, ...]:
    """Forget each type that is not described, and say so. The column may mean something else."""
    unknown = [sensor for sensor in sensors if sensor.type_name not in ("", *type_names)]
    if not unknown or not any(type_names):
        return tuple(sensors)

    names = dict.fromkeys(sensor.type_name for sensor in unknown)
    note(
        f"{unknown[0].place}: no --sensor describes {listing(names)}, so such an existing sensor "
        f"is taken to be of the first type, {quote(type_names[0])}."
    )
    return tuple(
        sensor._replace(type_name="") if sensor.type_name in names else sensor for sensor in sensors
    )


def _note_own_columns(
    settings: Settings, file: SensorFile, sites: io.Points, at_sites: SiteIndices
) -> None:
    """Say so if an existing sensor has a radius of its own, say, and gets that of its site."""
    by_name = settings.by_name()
    for name in _READ_FROM_THE_SITE:
        column = by_name[name]
        if column not in sites.columns or column not in file.table.columns:
            continue
        own = file.table.parse(column)
        of_site = sites.table.parse(column)[at_sites]
        differing = np.flatnonzero(np.isfinite(own) & (own != of_site))
        if len(differing):
            note(
                f"{file.table.where(int(differing[0]))}: {flag_of(name)} is read from the "
                f"sensor's site in {sites.source}, whose {quote(column)} differs."
            )
