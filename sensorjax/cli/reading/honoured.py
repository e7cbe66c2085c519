"""The flags that say how files are read must each apply to some file."""

import contextlib
from collections.abc import Collection, Sequence

from sensorjax import io
from sensorjax.cli.reading.files import ReadFile
from sensorjax.cli.settings import Settings
from sensorjax.io._messages import listing, note, suggestion
from sensorjax.io._open import open_source
from sensorjax.io._parts import Selection
from sensorjax.io.formats.header import no_known_header


def check_names(settings: Settings, tables: Collection[io.Table]) -> None:
    """A column or a sheet need not be in every file, but one that is in none is a slip."""
    _check_column_names(settings, tables)
    _check_sheet_names(settings, tables)


def _column_names(settings: Settings, role: str) -> list[str]:
    """The columns that a flag such as `--id` names. The word `none` names no column."""
    return [name for name in settings.reading.columns[role] if name.lower() != "none"]


def _check_column_names(settings: Settings, tables: Collection[io.Table]) -> None:
    for role in settings.reading.columns:
        for name in _column_names(settings, role):
            if all(table.find(name) is None for table in tables):
                known = dict.fromkeys(column for table in tables for column in table.columns)
                raise io.InputError(
                    f"--{role} {name}: there is no column of that name.{suggestion(name, known)} "
                    f"The columns are {listing(known)}."
                )


def _check_sheet_names(settings: Settings, tables: Collection[io.Table]) -> None:
    known = [part for table in tables for part in table.parts]
    names = [name for name in settings.reading.sheet if Selection(name).among(known) is None]
    if names:
        known += _parts_of_other_tables(settings)

    for name in names:
        if Selection(name).among(known) is not None:
            continue
        message = (
            f"--sheet {name}: no file has that sheet or layer.{suggestion(name, known)} "
            f"They have {listing(dict.fromkeys(known))}."
        )
        if settings.field.distances is None:
            raise io.InputError(message)
        note(message)  # such a command has always run, and scripts may rely on it


def _parts_of_other_tables(settings: Settings) -> list[str]:
    """The sheets of the files that hold no places. Any fault in those is reported later."""
    reading = settings.reading
    sheets = Selection(reading.sheet, strict=False)
    parts: list[str] = []
    for path in filter(None, (settings.field.distances, settings.rules.sensors)):
        with contextlib.suppress(io.InputError):
            parts += open_source(path, no_known_header, reading.encoding, sheets).parts
    return parts


def check_applied(settings: Settings, files: Sequence[ReadFile]) -> None:
    """Refuse a `--crs`, `--id` or `--z` that no file could take, and note any unused column."""
    layers = [file.layer for file in files]
    crs = settings.reading.crs
    if crs is not None and all(layer.declared is None for layer in layers):
        raise ValueError(
            f"--crs {crs} is for files that carry no coordinate system, and {layers[0].source} "
            "has its own. Drop it, or name plain columns with --x and --y."
        )

    if not any(isinstance(layer, io.Points) for layer in layers):
        unused = ["id", "z"]
        if settings.field.sites is not None:  # polygons as sites have ids too
            unused.remove("id")
        for role in unused:
            if names := _column_names(settings, role):
                raise ValueError(f"--{role} {names[0]} is for points, and there are none: drop it.")
    _note_unused_columns(settings, files)


def _note_unused_columns(settings: Settings, files: Sequence[ReadFile]) -> None:
    reading = settings.reading
    # A column that is named for both axes holds a geometry.
    for_both_axes = set(reading.x) & set(reading.y) | set(reading.lon) & set(reading.lat)
    for role in reading.columns:
        for name in _column_names(settings, role):
            if name not in for_both_axes and not any(_uses(file, role, name) for file in files):
                note(f"--{role} {name} changes nothing: {_why_unused(role)}.")


def _uses(file: ReadFile, role: str, name: str) -> bool:
    """Whether a file's ids or coordinates were read from the column of this name."""
    layer = file.layer
    column = None if layer.table is None else layer.table.find(name)
    if column is None:
        return False
    if isinstance(layer, io.Region):
        return role == "id" and file.role == "sites"
    if role == "id":
        return column == layer.id_column
    return column in layer.coordinate_columns


def _why_unused(role: str) -> str:
    if role == "id":
        return "no file of points takes its ids from that column"
    if role == "z":
        return "heights are read only beside columns of x and y, and not with degrees"
    return "no file of points takes its coordinates from that column"
