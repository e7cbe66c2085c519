"""From a file to TOML's tables, or to a message that shows the line at fault."""

import codecs
import re
import tomllib
from pathlib import Path

from sensorjax.io import InputError
from sensorjax.sweep.specs.names import Settings


def read_toml(path: Path) -> Settings:
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    # TOML is UTF-8, but Windows PowerShell's `>` writes UTF-16, and marks it.
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = data.decode("utf-16" if wide else "utf-8").removeprefix("\ufeff")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line} is not UTF-8: save the file as UTF-8.") from None
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}.{_shown(text, error)}") from None


def _shown(text: str, error: Exception) -> str:
    """With escapes, since a no-break space or a curly quote looks like what it should be."""
    place = re.search(r"at line (\d+)", str(error))
    if place is None:
        return ""
    line = text.split("\n")[int(place[1]) - 1].rstrip("\r")
    return f" The line is {line[:80]!a}."
