"""Writing a placement with the user's ids and columns."""

from collections.abc import Mapping, Sequence

import numpy as np
from jaxtyping import Float, Int

from sensorjax.core.features import SensorList
from sensorjax.io._messages import InputError
from sensorjax.io._points import Points
from sensorjax.io._write import extension_of, write_csv, write_geojson, write_json
from sensorjax.io.formats.text import FilePath
from sensorjax.io.frames.crs import metres_by_axis
from sensorjax.io.layers.layer import Column, Layer, Records, unused_name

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
    sensor_list = SensorList.of(counts, existing)
    added = sensor_list.columns(type_names, azimuths)

    extension = extension_of(path)
    if extension == ".json":
        document: dict[str, object] = {"format": PLAN_FORMAT, "format_version": PLAN_VERSION}
        document.update(record or {})
        document.update(_system_as_json(sites))
        document["sensors"] = _sensors_as_json(sites, sensor_list, type_names, added.get("azimuth"))
        write_json(path, document)
    elif extension in (".csv", ".geojson"):
        write_points(path, sites, sensor_list.site, added)
    else:
        raise InputError(
            f"{path}: the name must end in .csv, .geojson or .json. Report.save writes .gpkg and "
            ".kml."
        )


def write_points(
    path: FilePath,
    points: Points,
    rows: Int[np.ndarray, " some"],
    ours: Mapping[str, Column],
) -> None:
    """Write these `rows` as GeoJSON or else CSV: the user's ids and columns, and then `ours`."""
    layer = Layer(ours, records=Records.of_points(points), rows=rows)
    if extension_of(path) != ".geojson":
        write_csv(path, _csv_columns(layer, points, rows))
        return

    degrees = points.degrees()
    if degrees is None:
        raise InputError(f"{path}: GeoJSON needs longitude and latitude. Write CSV instead.")
    write_geojson(path, degrees[rows], layer.table().to_pydict())


def _system_as_json(sites: Points) -> dict[str, object]:
    """Describe the system of the sites' coordinates."""
    system: dict[str, object] = {"geographic": sites.geographic, "crs": None}
    if sites.crs is not None:
        system["crs"] = sites.crs.to_string()
    if sites.unit is not None:
        system["unit"] = sites.unit.name
    return system


def _sensors_as_json(
    sites: Points,
    sensor_list: SensorList,
    type_names: Sequence[str | None],
    azimuths: Float[np.ndarray, " sensors"] | None,
) -> list[dict[str, object]]:
    """Describe each sensor, with the user's columns for its site."""
    sensors = []
    for i, site in enumerate(sensor_list.site.tolist()):
        sensor: dict[str, object] = {
            "id": sites.ids[site],
            "position": sites.coordinates[site].tolist(),
            "type": type_names[int(sensor_list.kind[i])],
            "existing": sensor_list.existing is not None and bool(sensor_list.existing[i]),
        }
        if azimuths is not None and np.isfinite(azimuths[i]):
            sensor["azimuth"] = float(azimuths[i])
        if sites.columns:
            sensor["columns"] = {name: cells[site] for name, cells in sites.columns.items()}
        sensors.append(sensor)
    return sensors


def _csv_columns(
    layer: Layer, points: Points, rows: Int[np.ndarray, " some"]
) -> dict[str, list[object]]:
    """List a layer's columns as they were typed, and add the coordinates if none holds them."""

    def users_column(name: str) -> list[str]:
        cells = points.columns[name]
        return [cells[row] for row in rows]

    columns = {
        name: np.asarray(cells, object).tolist()
        for name, cells in layer.named_columns(users_column).items()
    }
    if points.coordinate_columns:
        return columns

    # Beside a projected file, plain x and y are read in its unit, which may be the foot.
    coordinates = points.coordinates[rows]
    if points.crs is not None:
        coordinates = coordinates / metres_by_axis(points.crs, coordinates.shape[1])
    for axis, values in zip(_axis_names(points), coordinates.T, strict=False):
        columns[unused_name(axis, columns)] = values.tolist()
    return columns


def _axis_names(points: Points) -> list[str]:
    """Name the columns of coordinates, with their unit if it is known."""
    axes = ["lon", "lat"] if points.geographic else ["x", "y", "z"]
    if points.unit is None:
        return axes
    return [f"{axis}_{points.unit.name}" for axis in axes]
