"""The flags that define a problem, as a saved plan keeps them."""

import argparse
import os
from collections.abc import Mapping
from typing import NoReturn

from sensorjax.cli import flags
from sensorjax.cli.values import Column, Length

FILES = (
    "targets",
    "sites",
    "existing",
    "forbidden",
    "base",
    "sensors",
    "distances",
    "walls",
    "terrain",
)
READING = (*flags.COLUMN_FLAGS, "encoding", "sheet", "distance_columns", "skip_bad_rows")
_SIGHT = ("height", "target_height", "terrain_unit", "fov", "azimuths")
_MEANING = ("radius", "crs", "distance_unit", "where", *_SIGHT)
NAMES = tuple(dict.fromkeys(("command", *FILES, *_MEANING, *flags.RULES, *READING)))
_NOTES = ("spacing", "refine")  # they say how the sites came about, and bind no plan
_MARKS = {"existing_column": "existing", "forbidden_column": "forbidden"}


def is_file(name: str, value: object) -> bool:
    """Whether this setting names one."""
    word = (name, value) == ("walls", flags.OUTLINE)
    return name in FILES and not word and not isinstance(value, Column | None)


def saved(args: argparse.Namespace) -> dict[str, object]:
    """For the file `args.out`. Other files are named from its folder, so they can move together."""
    given = {name: getattr(args, name, None) for name in (*NAMES, *_NOTES)}
    settings = {name: v for name, v in given.items() if v is not None and v is not False}
    settings |= {name: v.saved() for name, v in settings.items() if isinstance(v, Length)}
    for name, role in _MARKS.items():  # so that no file of that name can take its place later
        if isinstance(settings.get(role), Column):
            settings[name] = settings.pop(role)
    folder = os.path.dirname(os.path.realpath(args.out))
    for name in [name for name, value in settings.items() if is_file(name, value)]:
        path = os.path.realpath(settings[name])
        same_drive = os.path.splitdrive(path)[0] == os.path.splitdrive(folder)[0]
        settings[name] = (os.path.relpath(path, folder) if same_drive else path).replace(
            os.sep, "/"
        )
    return settings


def restored(settings: Mapping[str, object], source: str) -> argparse.Namespace:
    """The settings of the plan in `source`. They are parsed as flags, so checked as flags are."""

    class Parser(argparse.ArgumentParser):
        def error(self, message: str) -> NoReturn:
            raise ValueError(f"{source}, settings: {message}.")

    parser = Parser(add_help=False)
    words = []
    columns = {}
    flags.add_saved_flags(parser)
    folder = os.path.dirname(os.path.realpath(source))
    for name, value in settings.items():
        values = value if isinstance(value, list) else [value]
        if name in _NOTES or value is None or value is False:
            continue
        if name in _MARKS and isinstance(value, str):
            columns[_MARKS[name]] = Column(value)
            continue
        if name not in NAMES or not all(isinstance(one, str | int | float) for one in values):
            parser.error(f"{name!r:.40} is no setting, or its value is no number or text")
        if is_file(name, value):
            values = [os.path.normpath(os.path.join(folder, str(one))) for one in values]
        if name == "targets":
            words = [*values, *words]
        elif name == "distance_columns" or value is True:
            words += [flags.flag_of(name), *(() if value is True else map(str, values))]
        else:
            words += [f"{flags.flag_of(name)}={one}" for one in values]
    args = parser.parse_args(words)
    for role in _MARKS.values():  # a file that has gone is still a file
        path = getattr(args, role)
        setattr(args, role, columns.get(role, path and str(path)))
    return args
