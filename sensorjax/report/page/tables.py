"""The page's tables, as data for its script. Pointing at the map shows a row of these too."""

import re
from collections.abc import Sequence
from typing import TypedDict

import numpy as np

from sensorjax.facility.impact.problem import MinImpact
from sensorjax.io import printable
from sensorjax.io.columns.units import UNITS
from sensorjax.io.layers.layer import Column, Layer
from sensorjax.io.plans.timetable import starts_of
from sensorjax.report.answer import measure, unseen_shares
from sensorjax.report.case import Case
from sensorjax.report.files import coordinates_of

MOST_ROWS = 100_000
_MOST_CELLS = 200_000  # of the user's own columns, in one table
_LEAST_OF_A_KIND = 5_000
_MOST_LOCATED = 20_000
_SHARES = ("share", "share_covered", "share_reachable", "time_covered", "unseen")
_UNIT = re.compile(rf"(.+)_({'|'.join(UNITS)})(2?)")
_LABELS = {
    "sensor_type": "Type",
    "azimuth": "Direction (°)",
    "loss": "Lost if it fails",
    "depth": "Seen by",
    "awake": "Time awake",
    "bound": "No plan covers more than",
}


class PageColumn(TypedDict):
    label: str
    kind: str
    """`text`, `number`, `share` or `boolean`. The user's cells are text, as they were typed."""
    values: Sequence[object]


class PageTable(TypedDict):
    title: str
    about: str
    columns: list[PageColumn]


def thinned(covered: np.ndarray) -> np.ndarray:
    """At most about `MOST_ROWS` targets, drawn at random, with the uncovered ones first. Neither
    kind is thinned out of sight."""
    rate = MOST_ROWS / max(len(covered), 1)
    random = np.random.default_rng(0)
    kinds = np.flatnonzero(~covered), np.flatnonzero(covered)
    kept = [random.permutation(k)[: max(round(rate * len(k)), _LEAST_OF_A_KIND)] for k in kinds]
    return np.concatenate([np.sort(rows) for rows in kept])


def table_of(title: str, layer: Layer, about: str = "", **labels: str) -> PageTable:
    """The id comes first, then what the plan says, then the user's columns, coordinates last."""
    columns = [_column(name, values, labels.get(name)) for name, values in layer.columns.items()]
    if (records := layer.records) is not None and layer.rows is not None:
        columns.insert(0, _text(records.id_column or "id", layer.ids))
        names = sorted(records.table.columns, key=records.coordinate_columns.__contains__)
        theirs = {n: records.table.columns[n] for n in names if n != records.id_column}
        most = _MOST_CELLS // max(len(layer), 1)
        rows = layer.rows.tolist()
        columns += [_text(n, [theirs[n][row] for row in rows]) for n in list(theirs)[:most]]
        if len(theirs) > most:
            about += (
                f" To keep the page small, {len(theirs) - most:,} of your columns are left out."
            )
    return {"title": title, "about": about.strip(), "columns": columns}


def located(case: Case, layer: Layer, table: PageTable) -> PageTable:
    """With columns of coordinates, if the user's file had none and there are not too many."""
    places = coordinates_of(case, layer) if len(layer) <= _MOST_LOCATED else {}
    for axis, values in places.items():
        table["columns"].append(_text(axis, [f"{value:.9g}" for value in values.tolist()]))
    return table


def sensors_table(case: Case, layer: Layer) -> PageTable:
    if case.scheduled:
        return table_of("Sensors", layer)
    what = measure(case)
    about = f"Load is how much of {what} is assigned to a sensor's site. "
    if not case.field.target_set.is_listed:
        region = case.field.region
        assert region is not None
        unit = f", in {case.unit}{'' if region.linear else '²'}" * bool(
            case.unit and region.uniform
        )
        about = f"Load is a site's part of {what}{unit}. Sites that see a place share it equally. "
    elif case.field.unit_weights:
        about = "Load is the number of targets assigned to a sensor's site. "
    labels = {"sensor": "Status"}
    if isinstance(case.problem, MinImpact):
        return table_of("Sensors", layer, about, loss="Rise in the mean if it fails", **labels)
    about += "The loss is what would no longer be covered if that site alone failed."
    return table_of("Sensors", layer, about, **labels)


def slots_table(case: Case) -> PageTable:
    (active, duration) = case.slots
    ids = case.site_records.ids
    awake = [", ".join(ids[i] for i in np.flatnonzero(row).tolist()) for row in active]
    columns = {"slot": np.arange(1, len(active) + 1), "start": starts_of(duration)}
    columns |= {"duration": duration, "unseen": unseen_shares(case), "awake": active.sum(1)}
    layer = Layer(columns | {"sensors": np.array(awake, object)})
    return table_of("Slots", layer, awake="Sensors awake", sensors="Which")


def _column(name: str, values: Column, label: str | None) -> PageColumn:
    if label is None:
        label = _UNIT.sub(lambda m: f"{m[1]} ({m[2]}{'²' * len(m[3])})", name).replace("_", " ")
        label = _LABELS.get(name, label[:1].upper() + label[1:])
    if values.dtype == object:
        return _text(label, values.tolist())
    if values.dtype == bool:
        return {"label": label, "kind": "boolean", "values": values.astype(int).tolist()}
    cells = values.tolist()
    if values.dtype.kind == "f":
        finite = np.isfinite(values).tolist()
        cells = [float(f"{v:.9g}") if ok else None for v, ok in zip(cells, finite, strict=True)]
    return {"label": label, "kind": "share" if name in _SHARES else "number", "values": cells}


def _text(label: str, cells: Sequence[str | None]) -> PageColumn:
    """Control codes could reorder or hide the text beside them."""
    values = [cell if not cell or cell.isprintable() else printable(cell) for cell in cells]
    return {"label": printable(label), "kind": "text", "values": values}
