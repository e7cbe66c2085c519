"""The system of files that declare none, going by their values and by the other files."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
from jaxtyping import Float64

from sensorjax.io._messages import note
from sensorjax.io._points import Points, declare
from sensorjax.io._region import Region
from sensorjax.io.columns.roles import Wanted
from sensorjax.io.frames.crs import WGS84, to_degrees
from sensorjax.io.frames.degrees import bounds, looks_like_degrees
from sensorjax.io.frames.same_frame import Layer, coordinates_of, is_placed, with_coordinates
from sensorjax.io.frames.shapes import across_date_line

_NEAR_DEGREES = 2
"""The files of one run lie within so many degrees of each other."""
_UTM_EASTINGS = (0, 1_000_000)
_UTM_NORTHINGS = (0, 10_000_000)
_MERCATOR_RADIUS = 6_378_137
_MERCATOR_EDGE = math.pi * _MERCATOR_RADIUS
_NOTABLE_STRETCH = 1.005
"""Nearer the equator than where it stretches lengths by this, Web Mercator is as good as metres."""


def recognise_degrees(
    layers: Sequence[Layer | None], reach: float | None, wanted: Wanted
) -> list[Layer | None]:
    """Take the layers' plain x and y as longitude and latitude, if that is what they hold.

    `reach` is the longest length that was given with a unit, in metres. Without one, x and y stay
    planar.
    """
    filled = with_coordinates(layers)
    if filled and all(map(_is_undeclared, filled)):
        _note_web_mercator(filled[0])
    in_degrees = _seem_to_be_degrees(filled, reach)

    if reach is None:
        for layer in in_degrees:
            note(
                f"{layer.source}: x and y look like degrees, but are read as planar because no "
                "length has a unit. For degrees, give one, as in --radius 100m, or --crs EPSG:4326."
            )
        return list(layers)

    for layer in in_degrees:
        note(
            f"{layer.source}: x and y are read as longitude and latitude. If they are lengths, "
            "use --crs planar."
        )

    recognised = []
    for layer in layers:
        if layer is not None and layer in in_degrees:
            layer = _as_degrees(layer, wanted)
        recognised.append(layer)
    return recognised


def _note_web_mercator(layer: Layer) -> None:
    """Warn of coordinates that are no UTM, and whose lengths would be wrong as Web Mercator."""
    x, y = np.median(coordinates_of(layer)[:, :2], axis=0)
    west, east = _UTM_EASTINGS
    south, north = _UTM_NORTHINGS
    may_be_utm = west <= x <= east and south <= y <= north
    if may_be_utm or max(abs(x), abs(y)) > _MERCATOR_EDGE:
        return

    stretch = math.cosh(y / _MERCATOR_RADIUS)  # one over the cosine of the latitude
    if stretch > _NOTABLE_STRETCH:
        note(
            f"{layer.source}: no UTM grid has such x and y. If they are Web Mercator, as web maps "
            f"export them, every length is {stretch - 1:.0%} too long: give --crs EPSG:3857."
        )


def _seem_to_be_degrees(layers: Sequence[Layer], reach: float | None) -> list[Layer]:
    """Pick the undeclared layers that lie near a placed one, or else judge them all together."""
    undeclared = [layer for layer in layers if _is_undeclared(layer)]
    if not undeclared:
        return []

    placed = [layer for layer in layers if is_placed(layer)]
    if placed:
        return [layer for layer in undeclared if any(_is_near(layer, other) for other in placed)]

    everything = np.vstack([coordinates_of(layer)[:, :2] for layer in undeclared])
    if looks_like_degrees(everything, reach):
        return undeclared
    return []


def _is_undeclared(layer: Layer) -> bool:
    """Whether neither the file, nor a unit in its header, nor the user says what x and y are."""
    if is_placed(layer) or layer.declared is not None:
        return False
    return not any(layer.units[:2])


def _is_near(layer: Layer, placed: Layer) -> bool:
    """Whether a layer would lie near the `placed` one, if its x and y were degrees."""
    placed_box = bounds(coordinates_of(placed))
    if placed.crs is not None:
        placed_box = to_degrees(placed_box, placed.crs)

    box = bounds(coordinates_of(layer))
    if np.abs(box).max() > 360:
        return False
    if _boxes_are_near(box, placed_box):
        return True

    may_be_swapped = isinstance(layer, Points) and not layer.table.has_header
    return may_be_swapped and _boxes_are_near(box[:, ::-1], placed_box)


def _boxes_are_near(box: Float64[np.ndarray, "2 2"], other: Float64[np.ndarray, "2 2"]) -> bool:
    low, high = box
    other_low = other.min(axis=0) - _NEAR_DEGREES
    other_high = other.max(axis=0) + _NEAR_DEGREES
    return bool((low <= other_high).all() and (high >= other_low).all())


def _as_degrees(layer: Layer, wanted: Wanted) -> Layer:
    if isinstance(layer, Region):
        return layer.changed(partial(across_date_line, source=layer.source), geographic=True)
    return declare(layer, WGS84, wanted)
