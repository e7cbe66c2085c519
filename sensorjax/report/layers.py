"""An answer as map layers, in the field's coordinates. The page and the files show the same."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np
import shapely
from jaxtyping import Int

from sensorjax.core.features import SensorList as Entries
from sensorjax.facility.problem import FacilityProblem
from sensorjax.geometry.shapes import Shapes, lines_of
from sensorjax.io import Region, Table
from sensorjax.io.layers.layer import Column, Layer, Records
from sensorjax.io.plans.timetable import timetable_columns
from sensorjax.lifetime.problem import MaxLifetime
from sensorjax.placement.assignment import Assignment
from sensorjax.placement.problem import PlacementProblem
from sensorjax.placement.rules.network import Connected
from sensorjax.placement.rules.serves import Serves
from sensorjax.report.case import Case, Places

R = TypeVar("R", Connected, Serves)


def sensors(case: Case) -> Layer:
    """A feature for each sensor. `load` and `loss` are those of its whole site."""
    field = case.field
    problem = case.problem
    if case.scheduled:
        site = np.arange(field.n_sites)
        (active, duration) = case.slots
        columns: dict[str, Column] = {"awake": duration @ active, "slots": active.sum(0)}
        if isinstance(problem, MaxLifetime):
            columns["battery"] = np.asarray(problem.battery, float)
        if field.sensors[0].fov is not None:
            columns["azimuth"] = np.asarray(field.azimuths[:, 0], float)
    else:
        entries = Entries.of(case.deployment.counts, problem.existing)
        site = entries.site
        found = case.assignment
        columns = entries.columns(
            [sensor.name for sensor in field.sensors], np.asarray(field.azimuths)
        )
        free = False if entries.existing is None else entries.existing
        columns["cost"] = np.where(free, 0.0, field.costs[site, entries.kind])
        columns |= {"load": found.load[site], "loss": found.loss[site]}
    return Layer(columns, _points(case.site_places, site), "Point", site, None, case.site_records)


def footprints(case: Case) -> Layer | None:
    """What each sensor sees, in each of its modalities."""
    field = case.field
    site, kind, modality, shapes, _ = case.outlines
    if not len(site):
        return None
    columns = Entries(site, kind, None).columns(
        [s.name for s in field.sensors], np.asarray(field.azimuths)
    )
    columns = {"sensor": _named(case.site_records.ids, site), **columns}
    if len(field.modalities) > 1:
        columns["modality"] = _named(field.modalities, modality)
    radii = np.zeros(len(site))
    for one_kind, one_modality, sites, ranges in case.deployment.ranges(case.deployment.counts):
        rows = (kind == one_kind) & (modality == one_modality)
        radii[rows] = ranges[np.searchsorted(sites, site[rows])]
    if np.isfinite(radii).any():
        columns[with_unit("radius", case.range_unit)] = radii
    return Layer(columns, _several(shapes, shapely.MultiPolygon), "MultiPolygon")


def targets(case: Case) -> Layer:
    """Points with their sensors, or the features of a region with the share that is covered."""
    field = case.field
    if not field.target_set.is_listed:
        return _features(case)
    columns: dict[str, Column] = {"covered" if case.answered else "reachable": case.covered}
    if case.answered and not case.scheduled:
        found = case.assignment
        ids = case.site_records.ids
        columns |= assignment_columns(found, ids, field.modalities, case.range_unit)
    elif case.answered:
        columns["time_covered"] = _time_covered(case)
    if not field.unit_weights:
        columns["weight"] = np.asarray(field.weights, float)
    rows = np.arange(field.n_targets)
    return Layer(
        columns, _points(case.target_places, rows), "Point", rows, None, case.target_records
    )


def assignment_columns(
    found: Assignment, site_ids: Sequence[str], modalities: Sequence[str], unit: str
) -> dict[str, Column]:
    """Each target's nearest sensor, how far away it is, and how many see the target."""
    columns = {
        "sensor": _named(site_ids, found.sensor),
        with_unit("distance", unit): found.distance,
    }
    depths = np.reshape(found.depth, (len(found.sensor), len(modalities))).T
    for name, depth in zip(modalities, depths, strict=True):
        columns[f"depth_{name}" if len(modalities) > 1 else "depth"] = depth
    return columns


def gaps(case: Case) -> Layer | None:
    """The targets that are not covered, or the parts of a region."""
    region = None if case.field.target_set.is_listed else case.field.region
    if region is None:
        return None if case.covered.all() else targets(case).take(np.flatnonzero(~case.covered))
    if case.covers_all:
        return None
    shapes, sizes = case.region_cover.gaps(case.deployment.seeing, case.seen_area)
    unit = case.unit and case.unit + ("" if region.linear else "2")
    columns = {"gap": np.arange(1, len(sizes) + 1), with_unit(region.measure, unit): sizes}
    kind = "LineString" if region.linear else "Polygon"
    return Layer(columns, shapes, kind) if len(sizes) else None


def links(case: Case) -> Layer | None:
    """The shortest links that join the sensors and the base stations."""
    if (rule := _rule(case, Connected)) is None:
        return None
    field = case.field
    pairs = rule.tree(case.field, case.deployment.counts.sum(1) > 0)
    names = [*case.site_records.ids, *_station_names(rule)]
    columns = {"from": _named(names, pairs[:, 0]), "to": _named(names, pairs[:, 1])}
    if field.sites is None:
        return Layer(columns)
    start, end = rule.points(field)[pairs.T]
    columns[with_unit("length", case.unit)] = np.asarray(field.space.distance(start, end))
    return Layer(columns, _lines(case, start, end), "LineString")


def base(case: Case) -> Layer | None:
    if (rule := _rule(case, Connected)) is None or not rule.stations:
        return None
    places = None if case.field.sites is None else rule.points(case.field)
    stations = case.field.n_sites + np.arange(rule.stations)
    return Layer({"id": np.array(_station_names(rule), object)}, _points(places, stations))


def service(case: Case) -> Layer | None:
    """A line from each target to each sensor that serves it, where that is the question."""
    field = case.field
    if not field.target_set.is_listed or not case.answered:
        return None
    if (rule := _rule(case, Serves)) is not None:
        due = case.covered & case.deployment.q.any(1)
        served = rule.served(field, case.deployment.counts, due).tocoo()
        (target, site) = served.coords
        weight = served.data
    elif isinstance(case.problem, FacilityProblem):
        target = np.flatnonzero(case.assignment.sensor >= 0)
        site = case.assignment.sensor[target]
        weight = np.asarray(field.weights, float)[target]
    else:
        return None
    columns = {
        "target": _named(case.target_records.ids, target),
        "sensor": _named(case.site_records.ids, site),
        "weight": weight,
    }
    start, end = case.target_places, case.site_places
    if start is None or end is None:
        return Layer(columns)
    return Layer(columns, _lines(case, start[target], end[site]), "LineString")


def timetable(case: Case) -> Layer | None:
    if not (case.scheduled and case.answered):
        return None
    return Layer(timetable_columns(case.site_records.ids, *case.slots))


def curve(case: Case) -> Layer | None:
    if case.curve is None:
        return None
    plans = case.curve.plans
    columns = {"budget": case.curve.budgets, "cost": plans.cost, "covered": plans.objective}
    columns |= {"share": case.curve.shares, "bound": plans.bound}
    return Layer({name: np.asarray(values, float) for name, values in columns.items()})


BUILDERS: dict[str, Callable[[Case], Layer | None]] = {
    build.__name__: build
    for build in (sensors, footprints, targets, gaps, links, base, service, timetable, curve)
}
"""Each gives `None` if the answer has no such layer."""


def with_unit(name: str, unit: str) -> str:
    return f"{name}_{unit}" if unit else name


def _features(case: Case) -> Layer:
    region = None if case.field.target_set.is_listed else case.field.region
    given = case.targets
    assert region is not None
    shapes = np.array([region.polygon])
    records = Records.numbered(1)
    if isinstance(given, Region) and isinstance(given.table, Table):
        shapes = given.geometry
        records = Records.of_table(given.table)
    shares = np.ones(len(shapes))
    if not case.covers_all:
        shares = case.region_cover.shares(shapes, case.seen_area)
    kind = shapely.MultiLineString if region.linear else shapely.MultiPolygon
    columns = {"share_covered" if case.answered else "share_reachable": shares}
    return Layer(
        columns, _several(shapes, kind), kind.__name__, np.arange(len(shapes)), None, records
    )


def _time_covered(case: Case) -> Column:
    """The share of the timetable for which each target is covered."""
    count = case.field.n_targets
    duration = case.slots[1]
    if case.covers_all:
        return np.ones(count)
    seen = np.zeros(count)
    for some, unseen in case.unseen_by_slot():
        seen += ~unseen.any(1) @ duration[some]
    return (seen / (duration.sum() or 1)).round(12)


def _rule(case: Case, kind: type[R]) -> R | None:
    return case.problem.rule(kind) if isinstance(case.problem, PlacementProblem) else None


def _station_names(rule: Connected) -> list[str]:
    return [f"base {number + 1}" for number in range(rule.stations)]


def _named(names: Sequence[str], indices: Int[np.ndarray, " features"]) -> Column:
    """An index of -1 names nothing."""
    return np.array([*names, None], object)[indices]


def _points(places: Places | None, rows: Int[np.ndarray, " features"]) -> Shapes | None:
    return None if places is None else np.asarray(shapely.points(places[rows]))


def _lines(case: Case, start: Places, end: Places) -> Shapes:
    """The short way round the Earth."""
    end = np.asarray(case.field.space.unwrapped(end, start[:, 0]))
    return lines_of(np.stack([start[:, :2], end], 1))


def _several(shapes: Shapes, kind: type) -> Shapes:
    """A layer's shapes all have one type."""
    return np.array([s if isinstance(s, kind) else kind([s] if s else []) for s in shapes])
