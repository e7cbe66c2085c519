"""Putting the files of one run into one coordinate system."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple, TypeVar, TypeVarTuple, cast

import numpy as np
from jaxtyping import Float64

from sensorjax.io._messages import InputError, keeping_notes, note
from sensorjax.io._points import Points, unit_scales
from sensorjax.io._region import Region
from sensorjax.io.columns.units import METRE, Unit
from sensorjax.io.frames.crs import (
    Coordinates,
    Metres,
    from_degrees,
    metres_by_axis,
    metres_per_unit,
    scales_to,
    to_degrees,
)
from sensorjax.io.frames.shapes import Shapes, across_date_line, in_pieces

if TYPE_CHECKING:
    from pyproj import CRS

Layer = Points | Region
"""What one file of a run holds."""
L = TypeVar("L", bound=Layer)
_Layers = TypeVarTuple("_Layers")

_FAR_FROM_ORIGIN = 10_000
"""Coordinates beyond this are on a map grid, whose origin is far from the land that it serves."""
_SMALL_UNIT = 0.1
"""Plans are drawn in units of under so many metres, in which people seldom list places."""
_LEAST_SHARE_OF_DRAWING = 1 / 20
"""The places that belong to a drawing span at least this share of it."""
_DEGREES_FIX = (
    "If its columns are longitude and latitude, name them with --lon and --lat. --crs declares "
    "any other system."
)


class _Frame(NamedTuple):
    """The system in which layers meet: degrees, a projection, or plain coordinates."""

    axes: int
    geographic: bool = False
    crs: CRS | None = None
    unit: Unit | None = None
    """The unit of plain coordinates, if a header names one."""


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
    given = _metres_beside_drawing(cast("tuple[Layer | None, ...]", layers))
    filled = with_coordinates(given)
    if not filled:
        return layers

    frame = _common_frame(filled)
    moved = tuple(None if layer is None else _into(layer, frame) for layer in given)
    return cast("tuple[*_Layers]", moved)


def projected(layer: L, crs: CRS) -> L:
    """Convert a layer that is in degrees or in another projection to the metres of `crs`."""
    if layer.crs == crs or not is_placed(layer):
        return layer

    def move(places: Coordinates) -> Coordinates:
        if layer.crs is not None:
            places = to_degrees(places, layer.crs)
        return from_degrees(places, crs) * metres_per_unit(crs)

    moved = _moved(layer, move, geographic=False, crs=crs)
    if not np.isfinite(coordinates_of(moved)).all():
        raise InputError(f"{layer.source} lies outside {crs.name}, the other files' system.")
    return cast("L", moved)


def coordinates_of(layer: Layer) -> Coordinates:
    """Get the coordinates of points, or two corners of the box around a region."""
    if isinstance(layer, Points):
        return layer.coordinates
    return np.reshape(layer.polygon.bounds, (2, 2))


def with_coordinates(layers: Sequence[Layer | None]) -> list[Layer]:
    """Leave out the layers that were not given, are empty, or have only ids."""
    return [layer for layer in layers if layer is not None and coordinates_of(layer).size]


def is_placed(layer: Layer) -> bool:
    """Whether it is known where on Earth a layer lies."""
    return layer.geographic or layer.crs is not None


def _metres_beside_drawing(layers: Sequence[Layer | None]) -> Sequence[Layer | None]:
    """Take the layers that have no unit as metres, if only so do they fit a drawing's shapes."""
    filled = with_coordinates(layers)
    unknown = [layer for layer in filled if layer.unit is None]
    drawing = next((layer for layer in filled if layer.unit is not None), None)
    if not isinstance(drawing, Region) or not unknown or any(map(is_placed, filled)):
        return layers

    unit = cast("Unit", drawing.unit)
    places = np.vstack([coordinates_of(layer)[:, :2] for layer in unknown])
    if unit.size > _SMALL_UNIT or _fits(places, drawing) or not _fits(places / unit.size, drawing):
        return layers

    for layer in unknown:
        note(
            f"{layer.source} is taken to be in m, since in {unit.name} it would not fit "
            f"{drawing.source}. A header can give the unit, as in 'x ({unit.name})'."
        )
    in_metres = {layer: _in_unit(layer, METRE) for layer in unknown}
    return [None if layer is None else in_metres.get(layer, layer) for layer in layers]


def _fits(places: Coordinates, drawing: Region) -> bool:
    """Whether places lie on or near a drawing, and are no mere speck on it."""
    low, high = coordinates_of(drawing)
    size = (high - low).max()
    is_near = (places.min(axis=0) >= low - size).all() and (places.max(axis=0) <= high + size).all()
    return bool(is_near and np.ptp(places, axis=0).max() >= _LEAST_SHARE_OF_DRAWING * size)


def _in_unit(layer: Layer, unit: Unit) -> Layer:
    """Record that a layer's plain coordinates are in this unit."""
    if isinstance(layer, Region):
        return replace(layer, unit=unit)
    return replace(layer, units=(unit,) * layer.coordinates.shape[1])


def _common_frame(layers: Sequence[Layer]) -> _Frame:
    """Choose the system in which layers meet, and tell the user of any guess in that."""
    placed = [layer for layer in layers if is_placed(layer)]
    plain = [layer for layer in layers if not is_placed(layer)]

    if any(layer.geographic or layer.crs != placed[0].crs for layer in placed):
        if plain:
            raise _plain_beside_degrees(plain[0], placed)
        return _Frame(axes=2, geographic=True)

    _check_axes_agree(layers)
    _refuse_degrees_beside_grid(plain, layers)
    axes = coordinates_of(layers[0]).shape[1]
    crs = placed[0].crs if placed else None
    if crs is None:
        return _Frame(axes, unit=_common_unit(plain))

    for layer in plain:
        note(f"{layer.source} is taken to be in {crs.name}, like {placed[0].source}.")
    return _Frame(axes, crs=crs)


def _plain_beside_degrees(plain: Layer, placed: Sequence[Layer]) -> InputError:
    in_degrees = [layer for layer in placed if layer.geographic]
    if in_degrees:
        conflict = f"{in_degrees[0].source} is in degrees"
    else:
        conflict = "the others' projections differ"
    return InputError(
        f"{plain.source} is in plain x and y, such as metres, but {conflict}. "
        f"{_DEGREES_FIX} Otherwise save the files in one coordinate system."
    )


def _check_axes_agree(layers: Sequence[Layer]) -> None:
    by_axes = {coordinates_of(layer).shape[1]: layer for layer in layers}
    if len(by_axes) > 1:
        raise InputError(
            f"{by_axes[3].source} is 3-D but {by_axes[2].source} is 2-D. Give both a z column, "
            "or ignore heights with --z none."
        )


def _refuse_degrees_beside_grid(plain: Sequence[Layer], layers: Sequence[Layer]) -> None:
    """Refuse small coordinates with decimals, if one of the `layers` is on a map grid."""
    on_grid = [layer for layer in layers if _is_on_map_grid(layer)]
    if not on_grid:
        return

    for layer in plain:
        plane = coordinates_of(layer)[:, :2]
        if (np.abs(plane) <= 180).all() and (plane % 1).any():
            raise InputError(
                f"{layer.source} seems to be in degrees, but {on_grid[0].source} is in metres on a "
                f"map grid. Save the files in one coordinate system. {_DEGREES_FIX}"
            )


def _is_on_map_grid(layer: Layer) -> bool:
    plane = coordinates_of(layer)[:, :2]
    return np.abs(plane).min() > _FAR_FROM_ORIGIN


def _common_unit(plain: Sequence[Layer]) -> Unit | None:
    """Choose the first unit that a header names, and say which layers are not in it."""
    with_unit = [layer for layer in plain if _units(layer)]
    if not with_unit:
        return None

    first = with_unit[0]
    unit = _units(first)[0]
    for layer in plain:
        own = set(_units(layer))
        if own != {unit}:
            verb = "converted to" if own else "taken to be in"
            note(f"{layer.source} is {verb} {unit.name}, the first unit of {first.source}.")
    return unit


def _units(layer: Layer) -> list[Unit]:
    return [unit for unit in layer.units if unit]


def _scales(layer: Layer, metres: Metres) -> Float64[np.ndarray, "1 axes"]:
    """Give the factors that bring a plain layer's axes to a unit of so many `metres`."""
    if isinstance(layer, Points):
        return unit_scales(layer, metres)
    if layer.unit is None:
        return np.ones((1, 2))
    return scales_to(np.full((1, 2), layer.unit.size), metres)


def _into(layer: Layer, frame: _Frame) -> Layer:
    """Convert a layer to the common frame."""
    coordinates = coordinates_of(layer)
    if not len(coordinates):
        empty = np.empty((0, frame.axes))
        return _moved(layer, lambda _: empty, geographic=frame.geographic, crs=frame.crs)
    if not coordinates.size:  # it has only ids
        return layer

    own = layer.crs
    if frame.geographic and own is not None:
        return _moved(layer, lambda metres: to_degrees(metres, own), geographic=True, crs=None)

    if frame.crs is not None and own is None:
        metres = metres_by_axis(frame.crs, coordinates.shape[1])
        scales = _scales(layer, metres)
        return _moved(layer, lambda plain: plain * scales * metres, geographic=False, crs=frame.crs)

    if frame.unit is not None:
        scales = _scales(layer, frame.unit.size)
        scaled = _moved(layer, lambda plain: plain * scales, geographic=False, crs=None)
        return _in_unit(scaled, frame.unit)
    return layer


def _moved(
    layer: Layer, move: Callable[[Coordinates], Coordinates], *, geographic: bool, crs: CRS | None
) -> Layer:
    """Apply `move` to a layer's coordinates, after which they are in the given system."""
    if isinstance(layer, Points):
        coordinates = move(layer.coordinates)
        return replace(layer, coordinates=coordinates, geographic=geographic, crs=crs, units=())

    import shapely

    def move_shapes(shapes: Shapes) -> Shapes:
        if not geographic:
            return shapely.transform(shapes, move)
        in_degrees = shapely.transform(in_pieces(shapes), move)
        return across_date_line(in_degrees, layer.source)

    return layer.changed(move_shapes, geographic=geographic, crs=crs, unit=None)
