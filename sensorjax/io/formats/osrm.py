"""The JSON that OSRM's table service writes."""

import numpy as np
from jaxtyping import Float64

from sensorjax.io._messages import InputError, quote
from sensorjax.io.formats.geojson import parse_json

_NAMES = {"distances": "distances (m)", "durations": "durations (s)"}


def read_osrm(
    text: str, source: str, time: bool
) -> tuple[Float64[np.ndarray, "sources destinations"], str] | None:
    """The matrix, with NaN for no route, and its name with its unit. `None` for other JSON."""
    document = parse_json(text, source)
    members = [name for name in _NAMES if isinstance(document, dict) and name in document]
    if not members:
        return None
    name = members[-1 if time else 0]
    try:
        values = np.array(document[name], dtype=np.float64)
        if values.ndim == 2 and not (values < 0).any():
            return values, _NAMES[name]
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"{source}: {quote(name)} must be equally long lists of numbers, 0 or more.")
