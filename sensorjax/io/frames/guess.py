"""The system of files that declare none, going by their values and by the other files."""

from collections.abc import Sequence

import numpy as np

from sensorjax.io._messages import note
from sensorjax.io._points import Points, declare
from sensorjax.io._region import Region, across_date_line
from sensorjax.io.columns.roles import Wanted
from sensorjax.io.frames.crs import WGS84, Coordinates, to_degrees
from sensorjax.io.frames.degrees import bounds, looks_like_degrees
from sensorjax.io.frames.same_frame import Layer, coordinates_of

# Files of one run lie within so many degrees of each other.
_NEAR = 2


def recognise_degrees(
    layers: Sequence[Layer | None], reach: float | None, wanted: Wanted
) -> list[Layer | None]:
    """The layers, with plain x and y as longitude and latitude if that is what they hold.

    `reach` is the longest length that was given with a unit, in metres. Without one, x and y stay
    planar.
    """
    filled = [layer for layer in layers if layer is not None and coordinates_of(layer).size]
    plain = [layer for layer in filled if _is_plain(layer)]
    placed = [layer for layer in filled if layer.geographic or layer.crs is not None]
    if not plain:
        return list(layers)
    if placed:
        degrees = [layer for layer in plain if any(_is_near(layer, other) for other in placed)]
    else:
        everything = np.vstack([coordinates_of(layer)[:, :2] for layer in plain])
        degrees = plain if looks_like_degrees(everything, reach) else []
    for layer in degrees:
        note(
            f"{layer.source}: x and y are read as longitude and latitude. If they are lengths, "
            "use --crs planar."
            if reach is not None
            else f"{layer.source}: x and y look like degrees, but are read as planar because no "
            "length has a unit. For degrees, give one, as in --radius 100m, or --crs EPSG:4326."
        )
    return [
        _as_degrees(layer, wanted)
        if layer is not None and layer in degrees and reach is not None
        else layer
        for layer in layers
    ]


def _is_plain(layer: Layer) -> bool:
    said = layer.declared is not None or (isinstance(layer, Points) and any(layer.units[:2]))
    return not (said or layer.geographic or layer.crs is not None)


def _is_near(layer: Layer, placed: Layer) -> bool:
    theirs: Coordinates = bounds(coordinates_of(placed))
    theirs = theirs if placed.crs is None else to_degrees(theirs, placed.crs)
    box = bounds(coordinates_of(layer))
    unordered = isinstance(layer, Points) and not layer.table.has_header
    return np.abs(box).max() <= 360 and any(
        (low <= theirs.max(0) + _NEAR).all() and (high >= theirs.min(0) - _NEAR).all()
        for low, high in ([box, box[:, ::-1]] if unordered else [box])
    )


def _as_degrees(layer: Layer, wanted: Wanted) -> Layer:
    if isinstance(layer, Region):
        return layer.changed(lambda shapes: across_date_line(shapes, layer.source), geographic=True)
    return declare(layer, WGS84, wanted)
