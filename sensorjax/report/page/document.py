"""Putting the page together, as one file that needs nothing else."""

import datetime
from collections.abc import Sequence
from importlib import metadata
from typing import Any

import jinja2
import numpy as np
from bokeh.embed import json_item
from bokeh.resources import Resources

from sensorjax.core.solution import Status
from sensorjax.io import printable
from sensorjax.io.layers.layer import Layer
from sensorjax.report import answer, question
from sensorjax.report.case import Case
from sensorjax.report.files import layers_of
from sensorjax.report.page import tables
from sensorjax.report.page.basemap import Basemap
from sensorjax.report.page.charts import Chart, curve_chart, timetable_chart
from sensorjax.report.page.map import map_of

_VERDICTS = {
    Status.OPTIMAL: ("good", "Checked, and proved optimal"),
    Status.FEASIBLE: ("good", "Checked against every rule"),
    Status.INFEASIBLE: ("bad", "Proved impossible"),
    Status.UNKNOWN: ("bad", "Not settled"),
    Status.INVALID: ("bad", "Failed the check"),
}


def page_of(
    case: Case,
    *,
    title: str | None = None,
    notes: Sequence[str] = (),
    command: str | None = None,
    basemap: Basemap | None = None,
) -> str:
    """`notes` are the guesses that were made about the files."""
    layers, thinning = _thinned(case, layers_of(case))
    if (status := layers["sensors"].columns.get("sensor")) is not None:  # new ones first
        layers["sensors"] = layers["sensors"].take(np.argsort(status != "new", kind="stable"))
    drawn = map_of(case, layers, basemap)
    chart = _chart(case)
    listed = _tables(case, layers, thinning)
    figures = {name: one.figure for name, one in (("map", drawn), ("chart", chart)) if one}
    data = {
        "figures": {name: json_item(figure) for name, figure in figures.items()},
        "map": drawn and drawn.data,
        "tables": listed,
    }
    kind = "Coverage curve" if case.curve else "Timetable" if case.scheduled else "Sensor plan"
    script = Resources(mode="inline", components=["bokeh"], log_level="warn")
    return _template().render(
        title=title or kind,
        headline=answer.headline(case),
        verdict=_VERDICTS[case.status],
        figures=answer.figures(case),
        goal=question.goal(case),
        rules=question.rules(case),
        faults=case.faults,
        summary=case.summary,
        files=question.files(case),
        notes=notes,
        map=drawn,
        map_notes=[*filter(None, [thinning]), *(drawn.notes if drawn else ())],
        basemap=basemap,
        chart=chart,
        tables=listed,
        command=command,
        version=metadata.version("sensorjax"),
        date=datetime.date.today().isoformat(),
        data=data,
        library=script.render_js() if figures else "",
    )


def _chart(case: Case) -> Chart | None:
    if case.curve is not None:
        plans = case.curve.plans
        budgets = case.curve.budgets
        shares = np.asarray(case.curve.shares)
        bounds = np.minimum(np.asarray(plans.bound) / (case.total_weight or 1), 1)
        shown = np.isfinite(budgets) & np.asarray(plans.valid)
        return curve_chart(budgets[shown], shares[shown], bounds[shown], answer.measure(case))
    if case.scheduled and case.answered and case.slots[0].any():
        return timetable_chart(*case.slots, case.site_records.ids)
    return None


def _thinned(case: Case, layers: dict[str, Layer]) -> tuple[dict[str, Layer], str]:
    """Also a sentence that says so, if any targets were left out."""
    if not case.field.target_set.is_listed:
        return layers, ""
    rows = tables.thinned(case.covered)
    covered = case.covered
    kept = covered[rows]
    layers = layers | {"targets": layers["targets"].take(rows)}
    if len(rows) == len(covered):
        return layers, ""
    return layers, (
        f"The targets are thinned: this page shows a random {len(rows):,} of {len(covered):,}, "
        f"with {(~kept).sum():,} of the {(~covered).sum():,} that are not covered. The figures "
        "count them all."
    )


def _tables(case: Case, layers: dict[str, Layer], thinning: str) -> dict[str, tables.PageTable]:
    listed = {}
    if case.curve is not None:
        listed["curve"] = tables.table_of("Budgets", layers["curve"])
    if "timetable" in layers:
        listed["slots"] = tables.slots_table(case)
    if len(sensors := layers["sensors"]):
        listed["sensors"] = tables.located(case, sensors, tables.sensors_table(case, sensors))
    targets = layers["targets"]
    if case.field.target_set.is_listed:
        first = "Those that are not covered come first. " * (not case.covered.all())
        table = tables.table_of("Targets", targets, first + thinning)
        listed["targets"] = tables.located(case, targets, table)
    elif len(targets) > 1:
        listed["targets"] = tables.table_of("Targets", targets)
    if not case.field.target_set.is_listed and "gaps" in layers:
        gaps = layers["gaps"].take(np.arange(min(len(layers["gaps"]), tables.MOST_ROWS)))
        table = tables.table_of("Gaps", gaps, "The largest come first, each with a point in it.")
        listed["gaps"] = tables.located(case, gaps, table)
    if len(layers.get("links", ())):
        listed["links"] = tables.table_of("Radio links", layers["links"])
    return listed


def _template() -> jinja2.Template:
    def shown(value: Any) -> Any:
        return printable(value) if type(value) is str else value

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("sensorjax.report.page", "assets"),
        autoescape=True,
        finalize=shown,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    # `tojson` escapes every character that could end a script element.
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment.get_template("page.html")
