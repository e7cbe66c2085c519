"""The settings as a saved plan keeps them: JSON, with paths that start at the plan's folder."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

from sensorjax.cli import values
from sensorjax.cli.flags import Flag, each_of, flag_of
from sensorjax.cli.parser import parse_saved
from sensorjax.cli.settings import FLAGS, PROBLEM_FLAGS, Settings
from sensorjax.cli.values import Column, Length

EXTENSIONS = (".json", ".gpkg")
"""Those of the formats in which a plan keeps its settings."""

_NOTED = [name for name, flag in FLAGS.items() if flag.noted]

# A column is saved under a key of its own, so that no file of that name can take its place later.
_COLUMN_KEYS = {
    f"{name}_column": name
    for name, flag in PROBLEM_FLAGS.items()
    if flag.parsing.get("type") is values.file_or_column
}

# These only fix the order of the released keys. Any other setting comes between the two.
_FIRST = (
    *("command", "targets", "sites", "existing", "forbidden", "base", "sensors", "distances"),
    *("walls", "terrain", "radius", "crs", "distance_unit", "where"),
)
_LAST = (
    "x",
    "y",
    "z",
    "lon",
    "lat",
    "id",
    "encoding",
    "sheet",
    "distance_columns",
    "skip_bad_rows",
)

NAMES = (*_FIRST, *(name for name in PROBLEM_FLAGS if name not in _FIRST + _LAST), *_LAST)
"""The settings that define a problem, in the order in which plans and messages list them."""


def for_plan(settings: Settings, path: str) -> dict[str, object]:
    """The settings to save in the plan at `path`. Those with no value are left out."""
    folder = _folder_of(path)
    by_name = settings.by_name()
    saved: dict[str, object] = {"command": settings.command.name}
    columns = {}

    for name in (*NAMES, *_NOTED):
        if not FLAGS[name].is_taken_by(settings.command):
            continue
        value = by_name[name]
        if value is None or value is False or value == ():
            continue

        if FLAGS[name].is_input:
            saved |= _inputs(name, value, folder)
            columns |= _columns(name, value)
        elif isinstance(value, Length):
            saved[name] = value.saved()
        elif isinstance(value, tuple):
            saved[name] = list(value)
        else:
            saved[name] = value
    return saved | columns


def _inputs(name: str, value: object, folder: str) -> dict[str, object]:
    """The member that holds a flag's files and keywords, if it was given any."""
    texts = []
    for one in each_of(value):
        if FLAGS[name].names_file(one):
            texts.append(_relative(str(one), folder))
        elif not isinstance(one, Column):
            texts.append(one)
    return _member(name, texts)


def _columns(name: str, value: object) -> dict[str, object]:
    """The member that holds the columns which a flag was given in place of files, if any."""
    return _member(f"{name}_column", [one for one in each_of(value) if isinstance(one, Column)])


def _member(key: str, values: Sequence[object]) -> dict[str, object]:
    """One value stands alone, and several make a list."""
    if not values:
        return {}
    return {key: values[0] if len(values) == 1 else list(values)}


def restored(saved: Mapping[str, object], path: str) -> dict[str, Any]:
    """The values that the plan at `path` saved. They are parsed as flags, and so checked alike."""
    positional = []
    words = []
    columns = {}
    for name, value in saved.items():
        if name in _NOTED or value is None or value is False:
            continue
        texts = _texts(name, value, path)
        if name in _COLUMN_KEYS:
            columns[_COLUMN_KEYS[name]] = tuple(map(Column, texts))
            continue

        texts = [_as_typed(PROBLEM_FLAGS[name], text, path) for text in texts]
        if PROBLEM_FLAGS[name].positional:
            positional += texts
        elif value is True:
            words.append(flag_of(name))
        elif "nargs" in PROBLEM_FLAGS[name].parsing:
            words += [flag_of(name), *texts]
        else:
            words += [f"{flag_of(name)}={text}" for text in texts]

    given = dict(parse_saved(positional + words, path))
    for name in given.keys() & _COLUMN_KEYS.values():
        given[name] = tuple(map(str, given[name]))  # a file that has gone is still no `Column`
    for name, marks in columns.items():
        given[name] = (*given.get(name, ()), *marks)
    return given


def _texts(name: str, value: object, path: str) -> list[str]:
    """The value or values of one saved setting, as text."""
    parts = value if isinstance(value, list) else [value]
    is_known = name in PROBLEM_FLAGS or name in _COLUMN_KEYS
    if not is_known or not all(isinstance(part, str | int | float) for part in parts):
        raise ValueError(
            f"{path}, settings: {name!r:.40} is no setting, or its value is no number or text."
        )
    return [str(part) for part in parts]


def _as_typed(flag: Flag, text: str, path: str) -> str:
    """A value of the plan at `path`, as a user would type it in this folder."""
    if flag.names_file(text):
        return os.path.normpath(os.path.join(_folder_of(path), text))
    return text


def _folder_of(path: str) -> str:
    return os.path.dirname(os.path.realpath(path))


def _relative(path: str, folder: str) -> str:
    """The way from a plan's folder to an input, so that the two can move together."""
    path = os.path.realpath(path)
    if os.path.splitdrive(path)[0] == os.path.splitdrive(folder)[0]:
        path = os.path.relpath(path, folder)
    return path.replace(os.sep, "/")
