"""Puts the files of one run into one coordinate system."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, TypeVar, TypeVarTuple, cast

import numpy as np

from sensorjax.io._messages import InputError, keeping_notes, note
from sensorjax.io._points import Points, unit_scales
from sensorjax.io._region import Region, across_date_line, in_pieces
from sensorjax.io.columns.geometry import Shapes
from sensorjax.io.columns.units import Unit
from sensorjax.io.frames.crs import Coordinates, from_degrees, metres_per_unit, to_degrees

if TYPE_CHECKING:
    from pyproj import CRS

Layer = Points | Region
L = TypeVar("L", bound=Layer)
_Layers = TypeVarTuple("_Layers")
# Map grids put their origin far from the land that they serve.
_FAR_FROM_ORIGIN = 10_000
_DEGREES_FIX = (
    "If its columns are longitude and latitude, name them with --lon and --lat. --crs declares "
    "any other system."
)


@keeping_notes
def same_frame(*layers: *_Layers) -> tuple[*_Layers]:
    """Put points and regions into one coordinate system, or say why they have none.

    Different known systems meet in longitude and latitude. Plain x and y beside a projected file
    are taken to be in its projection. Plain files whose headers have different units meet in
    the first of those.

    Args:
        *layers: `Points` and `Region`s. `None` passes through, for a file that was not given.

    Returns:
        The layers, in the same order.
    """
    given = cast("tuple[Layer | None, ...]", layers)
    filled = [layer for layer in given if layer is not None and coordinates_of(layer).size]
    if not filled:
        return layers
    placed = [layer for layer in filled if layer.geographic or layer.crs is not None]
    plain = [layer for layer in filled if layer not in placed]
    geographic = any(layer.geographic or layer.crs != placed[0].crs for layer in placed)
    crs = placed[0].crs if placed and not geographic else None
    if geographic and plain:
        other = next((layer for layer in placed if layer.geographic), None)
        system = f"{other.source} is in degrees" if other else "the others' projections differ"
        raise InputError(
            f"{plain[0].source} is in plain x and y, such as metres, but {system}. "
            f"{_DEGREES_FIX} Otherwise save the files in one coordinate system."
        )
    if not geographic:
        _check_flat(filled, plain)
    axes = 2 if geographic else coordinates_of(filled[0]).shape[1]
    unit = None if placed else _common_unit(plain)
    if crs is not None:
        for layer in plain:
            note(f"{layer.source} is taken to be in {crs.name}, like {placed[0].source}.")
    moved = (None if one is None else _into(one, geographic, crs, axes, unit) for one in given)
    return cast("tuple[*_Layers]", tuple(moved))


def coordinates_of(layer: Layer) -> Coordinates:
    if isinstance(layer, Points):
        return layer.coordinates
    return np.reshape(layer.polygon.bounds, (2, 2))


def _common_unit(plain: Sequence[Layer]) -> Unit | None:
    first = next((one for one in plain if isinstance(one, Points) and one.unit), None)
    if first is None or (unit := first.unit) is None:
        return None
    for layer in plain:
        units = set(filter(None, layer.units)) if isinstance(layer, Points) else set()
        if units != {unit}:
            verb = "converted to" if units else "taken to be in"
            note(f"{layer.source} is {verb} {unit.name}, the first unit of {first.source}.")
    return unit


def _check_flat(filled: Sequence[Layer], plain: Sequence[Layer]) -> None:
    by_axes = {coordinates_of(layer).shape[1]: layer for layer in filled}
    if len(by_axes) > 1:
        raise InputError(
            f"{by_axes[3].source} is 3-D but {by_axes[2].source} is 2-D. Give both a z column, "
            "or ignore heights with --z none."
        )
    far = [
        layer for layer in filled if np.abs(coordinates_of(layer)[:, :2]).min() > _FAR_FROM_ORIGIN
    ]
    for layer in plain if far else ():
        plane = coordinates_of(layer)[:, :2]
        if (np.abs(plane) <= 180).all() and (plane % 1).any():
            raise InputError(
                f"{layer.source} seems to be in degrees, but {far[0].source} is in metres on a "
                f"map grid. Save the files in one coordinate system. {_DEGREES_FIX}"
            )


def _into(layer: Layer, geographic: bool, crs: CRS | None, axes: int, unit: Unit | None) -> Layer:
    if not len(coordinates_of(layer)):
        return _moved(layer, lambda _: np.empty((0, axes)), geographic, crs)
    if not coordinates_of(layer).size:  # it has only ids
        return layer
    if geographic and (own := layer.crs) is not None:
        return _moved(layer, lambda metres: to_degrees(metres, own), True, None)
    if crs is not None and layer.crs is None:
        metres = metres_per_unit(crs)
        scales = unit_scales(layer, metres) if isinstance(layer, Points) else 1
        return _moved(layer, lambda plain: plain * scales * metres, False, crs)
    if unit is not None and isinstance(layer, Points):
        coordinates = layer.coordinates * unit_scales(layer, unit.size)
        return replace(layer, coordinates=coordinates, units=(unit,) * axes)
    return layer


def _moved(
    layer: Layer, move: Callable[[Coordinates], Coordinates], geographic: bool, crs: CRS | None
) -> Layer:
    if isinstance(layer, Points):
        coordinates = move(layer.coordinates)
        return replace(layer, coordinates=coordinates, geographic=geographic, crs=crs, units=())
    import shapely

    def change(shapes: Shapes) -> Shapes:
        shapes = shapely.transform(in_pieces(shapes) if geographic else shapes, move)
        return across_date_line(shapes, layer.source) if geographic else shapes

    return layer.changed(change, geographic=geographic, crs=crs)


def projected(layer: L, crs: CRS) -> L:
    """A layer that is in degrees or in another projection, in the metres of `crs`."""
    if layer.crs == crs or not (layer.geographic or layer.crs):
        return layer
    own = layer.crs
    metres = metres_per_unit(crs)

    def move(places: Coordinates) -> Coordinates:
        return from_degrees(places if own is None else to_degrees(places, own), crs) * metres

    moved = _moved(layer, move, False, crs)
    if not np.isfinite(coordinates_of(moved)).all():
        raise InputError(f"{layer.source} lies outside {crs.name}, the other files' system.")
    return cast("L", moved)
