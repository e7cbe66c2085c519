"""From the flags of a placement's rules to the keyword arguments of its problem."""

import contextlib
import dataclasses
import itertools
from collections.abc import Iterator, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

import sensorjax as sj
from sensorjax import io
from sensorjax.cli import values
from sensorjax.cli.reading.cameras import counts_of
from sensorjax.cli.reading.columns import SiteIndices, number_or_column
from sensorjax.cli.reading.field import build_field
from sensorjax.cli.reading.inputs import Inputs
from sensorjax.cli.repeats import last_by_key
from sensorjax.cli.settings import Rules, Settings
from sensorjax.core.arrays import Numbers
from sensorjax.io._messages import listing, note, suggestion

Keywords = dict[str, Any]
"""Arguments of a problem's constructor, which checks them."""

Limit = tuple[SiteIndices, float]
"""Some sites, and the most new sensors that they may hold together."""


class _Zone(NamedTuple):
    """The sites that share a value in a column of `--zone`, and the limit of that column."""

    name: str
    sites: SiteIndices
    limit: float


def field_and_rules(settings: Settings, inputs: Inputs) -> tuple[sj.Field, Keywords]:
    """The field, and those of the rules that are read alike for every placing command."""
    rules = settings.rules
    sites = inputs.sites
    if rules.separation.value:
        _require_coordinates("--separation", sites)
    cost, unpriced = _cost(rules.cost, inputs)
    field = build_field(settings, inputs, cost=cost)

    keywords: Keywords = {
        **inputs.types.limits,
        "separation": rules.separation.to(inputs.unit),
        "existing": counts_of(field, inputs.installed) if inputs.installed else None,
        "forbidden": _forbidden_and_empty(inputs),
        "limits": _limits(rules, inputs),
    }
    if rules.share is not None:
        keywords["share"] = _share(rules.share)
    if rules.serves is not None:
        keywords["serves"] = number_or_column("--serves", rules.serves, sites, values.budget)
    keywords |= _network(rules, inputs)
    if rules.q:
        keywords["q"] = read_demand(rules.q, inputs.targets, field.modalities)
    if rules.site_limit is not None:
        site_limit = number_or_column("--site-limit", rules.site_limit, sites, values.whole)
        keywords["site_limit"] = site_limit

    has_cameras = any(sensor.fov is not None for sensor in field.sensors)
    if has_cameras or "site_limit" in keywords or "capacity" in keywords:
        keywords["limits"] += _nothing_beside_existing(inputs, unpriced)
    return field, keywords


def _forbidden_and_empty(inputs: Inputs) -> SiteIndices | None:
    """The forbidden sites that hold no existing sensor. Only new sensors are forbidden."""
    if inputs.forbidden is None or inputs.existing is None:
        return inputs.forbidden
    return np.setdiff1d(inputs.forbidden, inputs.existing)


def _nothing_beside_existing(inputs: Inputs, unpriced: SiteIndices) -> list[Limit]:
    """Where a site can hold several: a limit of 0 on those that are forbidden or have no cost."""
    closed = unpriced
    if len(unpriced):
        note(f"{inputs.sites.where(int(unpriced[0]))}: a site with no cost gets no new sensor.")
    if inputs.forbidden is not None and inputs.existing is not None:
        closed = np.union1d(closed, np.intersect1d(inputs.forbidden, inputs.existing))
    return [(closed, 0)] if len(closed) else []


def undetected_impact(text: str, inputs: Inputs) -> Numbers:
    """The value of `--undetected`: a length or a time, or a column in the unit of the distances."""
    try:
        given = values.reach(text)
    except values.BadValue:
        return number_or_column("--undetected", text, inputs.targets)
    if given.unit is None:
        return given.value

    unit = inputs.radius_unit
    if unit is None:
        fix = "--distance-unit" if inputs.distances else "--crs"
        raise ValueError(
            f"--undetected {text}: the distances have no known unit. Give a bare number, or {fix}."
        )
    if given.unit.time != unit.time:
        raise ValueError(f"--undetected {text}: the distances are in {unit.name}, so give that.")
    return given.to(unit)


def _require_coordinates(flag: str, sites: io.Points) -> None:
    if not sites.coordinates.shape[1]:
        raise ValueError(f"{flag} needs coordinates, and {sites.source} has none.")


def _cost(text: str | None, inputs: Inputs) -> tuple[Numbers, SiteIndices]:
    """The cost of a new sensor at each site, and the sites that have none.

    Existing sensors are free, so the cells of their sites may be empty.
    """
    no_sites = np.zeros(0, int)
    if text is None:
        return 1, no_sites
    table = inputs.sites.table
    if inputs.existing is None or text.isdigit() or not table.find(text):
        return number_or_column("--cost", text, inputs.sites), no_sites

    column = table.name(text)
    given = table.parse(column)[inputs.existing]
    unpriced = inputs.existing[~(np.isfinite(given) & (given >= 0))]
    cells = list(table.columns[column])
    for site in unpriced.tolist():
        cells[site] = "0"
    columns = {**table.columns, column: tuple(cells)}
    return dataclasses.replace(table, columns=columns).numbers(column), unpriced


def read_demand(
    texts: Sequence[str], targets: io.Points | io.Region, modalities: tuple[str, ...]
) -> Numbers | dict[str, Numbers]:
    """How many sensors must see each target: in all, or by modality."""
    pairs = []
    for text in texts:
        modality, _, value = text.rpartition("=")
        demand = number_or_column("-q", value, targets, values.whole)
        pairs.append((modality.strip().lower(), demand))
    demands = last_by_key("-q", pairs)

    if "" in demands:
        if len(demands) > 1:
            raise ValueError("-q: give one value for all, or MODALITY=N for each modality.")
        return demands[""]

    for name in demands:
        if name not in modalities:
            raise ValueError(
                f"-q {name}: no sensor has that modality.{suggestion(name, modalities)} They have "
                f"{listing(filter(None, modalities))}."
            )
    return demands


def _share(text: str) -> float | Literal["reachable"]:
    """The share of the weight to cover."""
    if text.strip().lower() == "reachable":
        return "reachable"
    with contextlib.suppress(values.BadValue):
        share = values.share(text)
        if share <= 1:
            return share

    hint = suggestion(text, ["reachable"])
    raise ValueError(
        f"--share {text}: give up to 100%, as 90% or 0.9, or the word reachable.{hint}"
    )


def _network(rules: Rules, inputs: Inputs) -> Keywords:
    """The radio range and the base stations, if the sensors must form a network."""
    base = inputs.base
    if rules.radio_range is None:
        if base is not None:
            raise ValueError("--base needs --radio-range: say how far a sensor can talk.")
        return {}

    _require_coordinates("--radio-range", inputs.sites)
    keywords: Keywords = {"radio_range": rules.radio_range.to(inputs.unit)}
    if base is not None:
        if base.coordinates.shape[1] != inputs.sites.coordinates.shape[1]:
            raise ValueError(f"--base: {base.source} needs coordinates like the sites'.")
        keywords["base"] = base.coordinates
    return keywords


def _limits(rules: Rules, inputs: Inputs) -> list[Limit]:
    """The limits on the new sensors in each zone, and in all."""
    if rules.zone and inputs.generated is not None:
        raise ValueError(
            "--zone names a column of the sites, and generated sites have none: give a file of "
            "points as --sites. To limit the sensors in all, use --max-sensors."
        )
    limits = _zone_limits(rules.zone, rules.zone_limit, inputs.sites)
    if rules.max_sensors is not None:
        limits.append((np.arange(len(inputs.sites)), rules.max_sensors))
    return limits


def _zone_limits(columns: Sequence[str], texts: Sequence[str], sites: io.Points) -> list[Limit]:
    """A limit for each zone. One given as `ZONE=N` wins over that of the zone's column."""
    if bool(columns) != bool(texts):
        raise ValueError("--zone and --zone-limit go together, as in --zone ward --zone-limit 2.")

    named = []
    by_column = []
    for text in texts:
        name, equals, value = text.rpartition("=")
        if equals:
            named.append((name, value))
        else:
            by_column.append(value)
    if len(by_column) not in (0, 1, len(columns)):
        raise ValueError("--zone-limit: give one for all, or one for each --zone, in their order.")

    by_zone = last_by_key("--zone-limit", named)
    limits: list[Limit] = []
    known = []
    for column, text in zip(columns, itertools.cycle(by_column or [None])):
        for name, members, limit in _zones(column, text, sites):
            if name in by_zone:
                limit = values.parsed(f"--zone-limit {name}", by_zone[name], values.whole)
            limits.append((members, limit))
            known.append(name)

    for name in by_zone:
        if name not in known:
            raise ValueError(
                f"--zone-limit {name}: there is no such zone.{suggestion(name, known)} The zones "
                f"are {listing(known)}."
            )
    return limits


def _zones(column: str, limit_text: str | None, sites: io.Points) -> Iterator[_Zone]:
    """A zone for each value in a column. A site with an empty cell is in none."""
    cells = np.array(sites.table.column(column), str)
    zoned = np.flatnonzero(cells != "")
    names, first_site, zone_of = np.unique(cells[zoned], return_index=True, return_inverse=True)

    limits = np.full(len(names), np.inf)
    if limit_text is not None:
        table = sites.table.take(zoned)
        zoned_sites = dataclasses.replace(sites, table=table)
        given = number_or_column("--zone-limit", limit_text, zoned_sites, values.whole)
        site_limits = np.broadcast_to(given, len(zoned))
        limits = site_limits[first_site]
        differs = site_limits != limits[zone_of]
        if differs.any():
            table.refuse(table.name(limit_text), differs, "differs from the rest of its zone")

    in_order = zoned[np.argsort(zone_of, kind="stable")]
    members = np.split(in_order, np.bincount(zone_of).cumsum())
    for zone, name in enumerate(names.tolist()):
        yield _Zone(name, members[zone], limits[zone])
