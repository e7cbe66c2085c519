"""The sensors of a schedule. They are in place, so each has one type and one direction."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse

import sensorjax as sj
from sensorjax import io
from sensorjax.cli.reading.cameras import type_indices
from sensorjax.cli.reading.columns import degrees_in
from sensorjax.cli.reading.field import field_with, sensors_of
from sensorjax.cli.reading.inputs import Inputs
from sensorjax.cli.reading.listed import listed_sensors, note_unused
from sensorjax.cli.settings import Settings
from sensorjax.cli.values import FULL_CIRCLE
from sensorjax.core.arrays import Numbers
from sensorjax.geometry.sensor import UNNAMED
from sensorjax.io._messages import note, quote
from sensorjax.io.plans.read_plan import azimuth_column, marked_existing

SiteTypes = Int[np.ndarray, " sites"]
"""The index of the type of the sensor at each site."""


def field_in_place(settings: Settings, inputs: Inputs) -> sj.Field:
    """The field in which each site holds the sensor that its row describes."""
    types = sensors_of(settings, inputs)
    sites = inputs.sites
    has_cameras = any(kind.fov is not None for kind in types)
    note_unused(sites.table, has_types=bool(inputs.types), has_cameras=has_cameras)
    if inputs.types.are_for_placing:
        note("the sensors are in place, so a type's cost, limit and capacity change nothing.")

    site_types = _site_types(inputs, types)
    pointed = []
    for index, kind in enumerate(types):
        holds_it = np.ones(len(sites), bool) if site_types is None else site_types == index
        pointed.append(_pointed(kind, holds_it, settings, sites))
    if site_types is None or len(types) == 1:
        return field_with(settings, inputs, pointed)

    field = field_with(settings, inputs, [_as_one_type(pointed, site_types)])
    return _without_absent_modalities(field, pointed, site_types)


def _site_types(inputs: Inputs, types: Sequence[sj.Sensor]) -> SiteTypes | None:
    """The type at each site, or `None` if each holds one sensor of every type."""
    if not inputs.types:
        return None
    sites = inputs.sites
    listed = listed_sensors(sites.table, np.arange(len(sites)), inputs.types.names)
    if any(sensor.type_name for sensor in listed):
        return np.array(type_indices(types, listed), int)

    if len(types) > 1:
        note(
            f"{sites.source} has no column sensor_type, so each site is taken to carry every type, "
            "and to wake them together."
        )
    return None


def _pointed(
    kind: sj.Sensor, holds_it: Bool[np.ndarray, " sites"], settings: Settings, sites: io.Points
) -> sj.Sensor:
    """A type with one direction at each site: the one that is given, or else that of its row."""
    if kind.fov is None or kind.azimuths is None:
        return kind
    column = azimuth_column(sites.columns)
    is_fixed = kind.azimuths.shape[-1] == 1
    if column is None and not is_fixed:
        raise ValueError(
            f"In {settings.command.name}, each camera is in place and has one direction: give "
            "--azimuths a column of the sites, or one angle such as 45deg."
        )
    if column is None:
        return kind

    listed = degrees_in(sites.table, column)
    is_camera = holds_it & (kind.fov < FULL_CIRCLE)
    if is_fixed:
        azimuths = _given_azimuths(kind.azimuths[..., 0], listed, is_camera, sites)
    else:
        sites.table.refuse(column, is_camera & ~np.isfinite(listed), "is not an angle in degrees")
        note(f"{sites.source}: the column {quote(column)} is taken as the cameras' directions.")
        azimuths = np.where(is_camera, listed, 0)
    return sj.Sensor(radius=kind.radius, name=kind.name, fov=kind.fov, azimuths=azimuths[:, None])


def _given_azimuths(
    given: Numbers,
    listed: Float[np.ndarray, " sites"],
    is_camera: Bool[np.ndarray, " sites"],
    sites: io.Points,
) -> Float[np.ndarray, " sites"]:
    """The direction that a flag gives. A camera that a plan calls existing keeps its own."""
    is_listed = is_camera & np.isfinite(listed)
    is_existing = np.array(marked_existing(sites.table) or False, bool)
    azimuths = np.where(is_listed & is_existing, listed % FULL_CIRCLE, given)
    if not np.allclose(azimuths[is_listed], listed[is_listed] % FULL_CIRCLE):
        note(f"{sites.source} lists other directions than the given azimuths, which are used.")
    return azimuths


def _as_one_type(types: Sequence[sj.Sensor], site_types: SiteTypes) -> sj.Sensor:
    """A type that has at each site the ranges and the wedge of that site's own type."""

    def by_site(values: Sequence[Numbers | None], default: float) -> Float[np.ndarray, " _"]:
        chosen = np.full(len(site_types), float(default))
        for index, value in enumerate(values):
            if value is not None:
                chosen = np.where(site_types == index, value, chosen)
        return chosen

    modalities = dict.fromkeys(name for kind in types for name in kind.modalities)
    ranges = {name: by_site([kind.range_for(name) for kind in types], 0) for name in modalities}
    radius = ranges.get(UNNAMED, ranges)

    fov = by_site([kind.fov for kind in types], FULL_CIRCLE)
    if (fov == FULL_CIRCLE).all():
        return sj.Sensor(radius=radius)
    azimuths = by_site([kind.azimuth for kind in types], 0)
    return sj.Sensor(radius=radius, fov=fov, azimuths=azimuths[:, None])


def _without_absent_modalities(
    field: sj.Field, types: Sequence[sj.Sensor], site_types: SiteTypes
) -> sj.Field:
    """Mend a field in which a range of 0 stands for a modality that a site's type lacks.

    Such a range still sees a target that stands at the site itself.
    """
    modalities = field.modalities
    senses = np.array([[name in kind.modalities for name in modalities] for kind in types])
    if senses.all() or not field.n_targets:
        return field

    covers = field.covers.to_scipy()
    tables = {}
    for index, name in enumerate(modalities):
        is_kept = sparse.diags_array(senses[site_types, index].astype(float))
        tables[name] = covers[index :: len(modalities)] @ is_kept > 0
    if sum(table.nnz for table in tables.values()) == covers.nnz:
        return field
    return sj.Field.from_locations(
        [tables], weights=field.weights, sites=field.sites, geographic=field.geographic
    )
