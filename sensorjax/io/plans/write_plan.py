"""Writing a placement with the user's ids and columns."""

import json
import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from sensorjax.io._messages import InputError
from sensorjax.io._points import Points
from sensorjax.io._write import write_csv, write_geojson, write_whole
from sensorjax.io.formats.text import FilePath
from sensorjax.io.frames.crs import metres_per_unit
from sensorjax.io.layers.layer import Column, Layer, Records, unused_name
from sensorjax.io.plans.entries import Entries

PLAN_FORMAT = "sensorjax-plan"
PLAN_VERSION = 1


def write_placement(
    path: FilePath,
    sites: Points,
    counts: Int[np.ndarray, "sites types"],
    *,
    existing: Int[np.ndarray, "sites types"] | None = None,
    type_names: Sequence[str | None] = (None,),
    record: Mapping[str, object] | None = None,
    azimuths: Float[np.ndarray, "sites types"] | None = None,
) -> None:
    """Write a row for each sensor, with the user's ids and columns.

    Args:
        path: The file. Its extension chooses the format: `.csv`, `.geojson` or `.json`.
        sites: The candidate sites.
        counts: The sensors of each type at each site, as a placement's `counts`.
        existing: How many of those were already there.
        type_names: A name for each type.
        record: More members for a JSON plan, such as the objective and the settings.
        azimuths: Where cameras point, as a field's `azimuths`.
    """
    entries = Entries.of(counts, existing)
    site = entries.site
    ours = entries.columns(type_names, azimuths)
    extension = os.path.splitext(path)[1].lower()

    if extension == ".json":
        ids = [sites.ids[i] for i in site]
        types = [type_names[k] for k in entries.kind.tolist()]
        old = np.zeros(len(site), bool) if entries.existing is None else entries.existing
        sensors = [
            {"id": name, "position": position, "type": type_name, "existing": was_there}
            for name, position, type_name, was_there in zip(
                ids, sites.coordinates[site].tolist(), types, old.tolist(), strict=True
            )
        ]
        for i in np.flatnonzero(np.isfinite(angles := ours.get("azimuth", np.zeros(0)))):
            sensors[i]["azimuth"] = float(angles[i])
        if sites.columns:
            for sensor, i in zip(sensors, site.tolist(), strict=True):
                sensor["columns"] = {name: cells[i] for name, cells in sites.columns.items()}
        frame = {"geographic": sites.geographic, "crs": sites.crs and sites.crs.to_string()}
        frame |= {"unit": sites.unit.name} if sites.unit else {}
        header = {"format": PLAN_FORMAT, "format_version": PLAN_VERSION, **(record or {})}
        with write_whole(path) as file:
            json.dump({**header, **frame, "sensors": sensors}, file, indent=1, allow_nan=False)
        return

    if extension not in (".csv", ".geojson"):
        raise InputError(
            f"{path}: the name must end in .csv, .geojson or .json. Report.save writes .gpkg and "
            ".kml."
        )
    write_points(path, sites, site, ours)


def write_points(
    path: FilePath,
    points: Points,
    rows: Int[np.ndarray, " some"],
    ours: Mapping[str, Column],
) -> None:
    """These `rows` as GeoJSON or else CSV, with the user's ids and columns, and then `ours`."""
    layer = Layer(ours, records=Records.of_points(points), rows=rows)
    if os.path.splitext(path)[1].lower() == ".geojson":
        degrees = points.degrees()
        if degrees is None:
            raise InputError(f"{path}: GeoJSON needs longitude and latitude. Write CSV instead.")
        return write_geojson(path, degrees[rows], layer.table().to_pydict())
    columns: dict[str, Any] = layer.named_columns(
        lambda name: [points.columns[name][i] for i in rows]
    )
    columns = {name: np.asarray(cells, object).tolist() for name, cells in columns.items()}
    if not points.coordinate_columns:
        axes = ("lon", "lat") if points.geographic else "xyz"
        axes = [f"{axis}_{points.unit.name}" for axis in axes] if points.unit else axes
        # Beside a projected file, plain x and y are read in its unit, which may be the foot.
        unit = 1 if points.crs is None else metres_per_unit(points.crs)
        for axis, values in zip(axes, points.coordinates[rows].T / unit, strict=False):
            columns[unused_name(axis, columns)] = values.tolist()
    return write_csv(path, columns)
