"""The JSON that OSRM's table service writes."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
from jaxtyping import Float64

from sensorjax.io._messages import InputError, quote
from sensorjax.io.formats.json_text import parse_json

_NAMES_WITH_UNITS = {"distances": "distances (m)", "durations": "durations (s)"}


class OsrmMatrix(NamedTuple):
    """The lengths or the times of routes, with no ids."""

    values: Float64[np.ndarray, "sources destinations"]
    """They are NaN where there is no route."""
    name: str
    """What the values are, with their unit, as a column's header would say it."""


def read_osrm(text: str, source: str, time: bool) -> OsrmMatrix | None:
    """Read OSRM's answer, or return None for other JSON. With `time`, durations come first."""
    document = parse_json(text, source)
    if not isinstance(document, dict):
        return None

    members = ("durations", "distances") if time else ("distances", "durations")
    for member in members:
        if member in document:
            values = _matrix(document[member], member, source)
            return OsrmMatrix(values, _NAMES_WITH_UNITS[member])
    return None


def _matrix(rows: object, member: str, source: str) -> Float64[np.ndarray, "sources destinations"]:
    with suppress(TypeError, ValueError, OverflowError):
        values = np.array(rows, dtype=np.float64)
        if values.ndim == 2 and not (values < 0).any():
            return values
    raise InputError(f"{source}: {quote(member)} must be equally long lists of numbers, 0 or more.")
