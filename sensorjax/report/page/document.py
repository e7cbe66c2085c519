"""Putting the page together, as one file that needs nothing else."""

import datetime
from collections.abc import Sequence
from importlib import metadata

import jinja2
import numpy as np
from bokeh.embed import json_item
from bokeh.resources import Resources

from sensorjax.core.solution import Status
from sensorjax.description.field import FieldDescription
from sensorjax.io import printable
from sensorjax.io.layers.layer import Layer
from sensorjax.report.case import Case
from sensorjax.report.page.basemap import Basemap
from sensorjax.report.page.charts import Chart, curve_chart, timetable_chart
from sensorjax.report.page.map.build import map_of
from sensorjax.report.page.shown import Shown, shown_layers
from sensorjax.report.page.tables import PageTable, page_table

_VERDICTS = {
    Status.OPTIMAL: ("good", "Checked, and proved optimal"),
    Status.FEASIBLE: ("good", "Checked against every rule"),
    Status.INFEASIBLE: ("bad", "Proved impossible"),
    Status.UNKNOWN: ("bad", "Not settled"),
    Status.INVALID: ("bad", "Failed the check"),
}
"""The badge at the top of the page: its class in the style sheet, and its words."""


def page_of(
    case: Case,
    *,
    title: str | None = None,
    notes: Sequence[str] = (),
    command: str | None = None,
    basemap: Basemap | None = None,
) -> str:
    """Write the whole HTML document. `notes` are the guesses that were made about the files."""
    description = case.description
    shown = shown_layers(case)
    drawn = map_of(case, shown, basemap)
    chart = _chart(case, shown)
    tables = _tables(case, shown)

    figures = {}
    if drawn is not None:
        figures["map"] = json_item(drawn.figure)
    if chart is not None:
        figures["chart"] = json_item(chart.figure)
    script_data = {"figures": figures, "map": drawn and drawn.data, "tables": tables}

    return _template().render(
        title=title or description.title,
        headline=description.headline(),
        verdict=_VERDICTS[description.status],
        figures=description.figures(),
        goal=description.goal(),
        rules=description.rules(),
        faults=description.faults,
        summary=case.summary,
        files=case.files.sentences("Sites" if case.schedule is None else "Sensors"),
        notes=notes,
        has_sites=case.on_field is not None,
        map=drawn,
        basemap=basemap,
        chart=chart,
        tables=tables,
        command=command,
        version=metadata.version("sensorjax"),
        date=datetime.date.today().isoformat(),
        data=script_data,
        library=_bokeh_script() if figures else "",
    )


def _chart(case: Case, shown: Shown) -> Chart | None:
    if case.on_field is not None and "curve" in shown.layers:
        return _curve_chart(case.on_field, shown.layers["curve"])
    schedule = case.schedule
    if schedule is None or not schedule.answered or not schedule.slots.active.any():
        return None
    return timetable_chart(*schedule.slots, case.site_records.ids)


def _curve_chart(description: FieldDescription, curve: Layer) -> Chart:
    has_plan = np.isfinite(curve.columns["covered"])
    is_drawn = has_plan & np.isfinite(curve.columns["budget"])
    columns = curve.take(np.flatnonzero(is_drawn)).columns
    total = description.coverage.total_weight or 1
    bounds = np.minimum(columns["bound"] / total, 1)
    return curve_chart(columns["budget"], columns["share"], bounds, description.measure)


def _tables(case: Case, shown: Shown) -> dict[str, PageTable]:
    tables = {}
    for name, table in case.description.tables().items():
        layer = shown.layers[name] if name in shown.layers else case.joined(table.features)
        remark = shown.thinning if name == "targets" else ""
        tables[name] = page_table(table, layer, case.files.system, remark)
    return tables


def _bokeh_script() -> str:
    return Resources(mode="inline", components=["bokeh"], log_level="warn").render_js()


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("sensorjax.report.page", "assets"),
        autoescape=True,
        finalize=_without_control_codes,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    # `tojson` escapes every character that could end a script element.
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment.get_template("page.html")


def _without_control_codes(value: object) -> object:
    """Clean any text that the template prints. Markup is the page's own, and stays as it is."""
    if isinstance(value, str) and not hasattr(value, "__html__"):
        return printable(value)
    return value
