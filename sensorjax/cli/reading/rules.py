"""The flags for a share, a limit on service, a network and zones, as a problem's arguments."""

import argparse
import dataclasses
from typing import Any

import numpy as np

from sensorjax import io
from sensorjax.cli import values
from sensorjax.cli.flags import BY_DISTANCE
from sensorjax.cli.reading.inputs import Inputs, number_or_column
from sensorjax.io._messages import listing, note, suggestion

Limit = tuple[np.ndarray, int]


def further_rules(args: argparse.Namespace, inputs: Inputs) -> dict[str, Any]:
    if args.zone and inputs.generated is not None:
        raise ValueError(
            "--zone names a column of the sites, and generated sites have none: give a file of "
            "points as --sites. To limit the sensors in all, use --max-sensors."
        )
    limits = _zones(args.zone or [], args.zone_limit or [], inputs.sites)
    if args.max_sensors is not None:
        limits.append((np.arange(len(inputs.sites)), args.max_sensors))
    return {"limits": limits} | ({} if args.command in BY_DISTANCE else _requirements(args, inputs))


def _requirements(args: argparse.Namespace, inputs: Inputs) -> dict[str, Any]:
    sites = inputs.sites
    rules = {}
    if args.command == "cover" and args.share is not None:
        rules["share"] = _share(args.share)
    if args.serves is not None:
        rules["serves"] = number_or_column("--serves", args.serves, sites, values.budget)
    if args.command == "cover" and args.weight is not None and not rules:
        note("every target must be seen, so --weight changes nothing. Add --share or --serves.")
    if args.radio_range is not None:
        if not sites.coordinates.shape[1]:
            raise ValueError(f"--radio-range needs coordinates, and {sites.source} has none.")
        rules["radio_range"] = args.radio_range.to(inputs.unit)
    if inputs.base is not None:
        if args.radio_range is None:
            raise ValueError("--base needs --radio-range: say how far a sensor can talk.")
        if inputs.base.coordinates.shape[1] != sites.coordinates.shape[1]:
            raise ValueError(f"--base: {inputs.base.source} needs coordinates like the sites'.")
        rules["base"] = inputs.base.coordinates
    return rules


def _share(text: str) -> float | str:
    if text.strip().lower() == "reachable":
        return "reachable"
    try:
        if (share := values.share(text)) <= 1:
            return share
    except argparse.ArgumentTypeError:
        pass
    hint = suggestion(text, ["reachable"])
    raise ValueError(
        f"--share {text}: give up to 100%, as 90% or 0.9, or the word reachable.{hint}"
    )


def _zones(columns: list[str], texts: list[str], sites: io.Points) -> list[Limit]:
    """Each value in each column is a zone. A site with an empty cell is in none."""
    if bool(columns) != bool(texts):
        raise ValueError("--zone and --zone-limit go together, as in --zone ward --zone-limit 2.")
    named = {text.rpartition("=")[0]: text.rpartition("=")[2] for text in texts if "=" in text}
    general = [text for text in texts if "=" not in text]
    if len(general) not in (0, 1, len(columns)):
        raise ValueError("--zone-limit: give one for all, or one for each --zone, in their order.")
    limits = []
    known = []
    for index, column in enumerate(columns):
        cells = np.array(sites.table.column(column), str)
        inside = np.flatnonzero(cells != "")
        names, first, label = np.unique(cells[inside], return_index=True, return_inverse=True)
        most = np.full(len(names), np.inf)
        if general:
            text = general[index % len(general)]
            zoned = sites.table.take(inside)
            each = number_or_column(
                "--zone-limit", text, dataclasses.replace(sites, table=zoned), values.whole
            )
            each = np.broadcast_to(each, len(inside))
            most = each[first]
            if (differs := each != most[label]).any():
                zoned.refuse(zoned.name(text), differs, "differs from the rest of its zone")
        members = np.split(inside[np.argsort(label, kind="stable")], np.bincount(label).cumsum())
        for name, zone, limit in zip(names.tolist(), members, most, strict=False):
            limits.append((zone, _whole(name, named[name]) if name in named else limit))
            known.append(name)
    for name in named.keys() - set(known):
        raise ValueError(
            f"--zone-limit {name}: there is no such zone.{suggestion(name, known)} The zones are "
            f"{listing(known)}."
        )
    return limits


def _whole(zone: str, text: str) -> int:
    try:
        return values.whole(text)
    except argparse.ArgumentTypeError as error:
        raise ValueError(f"--zone-limit {zone}: {error}.") from None
