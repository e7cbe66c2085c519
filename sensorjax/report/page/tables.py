"""The page's tables, as data for its script. Pointing at the map shows a row of these too."""

from typing import TypedDict

import numpy as np

from sensorjax.facility.impact.problem import MinImpact
from sensorjax.io.layers.layer import Layer
from sensorjax.io.plans.timetable import starts_of
from sensorjax.report.answer import measure, unseen_shares
from sensorjax.report.case import Case
from sensorjax.report.files import coordinates_of
from sensorjax.report.page.columns import PageColumn, coordinate_column, plan_column, text_column

MOST_ROWS = 100_000
_MOST_CELLS = 200_000  # of the user's own columns, in one table
_LEAST_OF_A_KIND = 5_000
_MOST_LOCATED = 20_000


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
    columns = [
        plan_column(name, values, labels.get(name)) for name, values in layer.columns.items()
    ]
    if (records := layer.records) is not None and layer.rows is not None:
        columns.insert(0, text_column(records.id_column or "id", layer.ids))
        names = sorted(records.table.columns, key=records.coordinate_columns.__contains__)
        theirs = {n: records.table.columns[n] for n in names if n != records.id_column}
        most = _MOST_CELLS // max(len(layer), 1)
        rows = layer.rows.tolist()
        columns += [text_column(n, [theirs[n][row] for row in rows]) for n in list(theirs)[:most]]
        if len(theirs) > most:
            about += (
                f" To keep the page small, {len(theirs) - most:,} of your columns are left out."
            )
    return {"title": title, "about": about.strip(), "columns": columns}


def located(case: Case, layer: Layer, table: PageTable) -> PageTable:
    """With columns of coordinates, if the user's file had none and there are not too many."""
    places = coordinates_of(layer, case.system) if len(layer) <= _MOST_LOCATED else {}
    for axis, values in places.items():
        table["columns"].append(coordinate_column(axis, values))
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
