"""From a file to TOML's tables, or to a message that shows the line at fault."""

import codecs
import re
import tomllib
from pathlib import Path

from sensorjax.io import InputError
from sensorjax.sweep.specs.names import Settings

_BYTE_ORDER_MARK = "\ufeff"


def read_toml(path: Path) -> Settings:
    text = _text_of(path)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        line = _line_at_fault(text, error)
        raise InputError(f"{path} is not valid TOML: {error}.{line}") from None


def _text_of(path: Path) -> str:
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None

    # TOML is UTF-8, but Windows PowerShell's `>` writes UTF-16, and marks it.
    encoding = "utf-8"
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    try:
        return data.decode(encoding).removeprefix(_BYTE_ORDER_MARK)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line} is not UTF-8: save the file as UTF-8.") from None


def _line_at_fault(text: str, error: Exception) -> str:
    """A sentence that quotes the line which an error names, if it names one."""
    match = re.search(r"at line (\d+)", str(error))
    if match is None:
        return ""
    line = text.split("\n")[int(match[1]) - 1].rstrip("\r")
    # It is shown with escapes, since a no-break space or a curly quote looks right without them.
    return f" The line is {line[:80]!a}."
