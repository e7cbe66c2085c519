"""Puts the files of one run into one coordinate system."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, TypeVarTuple, cast

import numpy as np

from sensorjax.io._crs import Coordinates, metres_per_unit, to_degrees
from sensorjax.io._messages import InputError
from sensorjax.io._points import Points
from sensorjax.io._region import Region, across_date_line

if TYPE_CHECKING:
    from pyproj import CRS

_Layer = Points | Region
_Layers = TypeVarTuple("_Layers")
# Map grids put their origin far from the land that they serve.
_FAR_FROM_ORIGIN = 10_000
_DEGREES_FIX = "If its columns are longitude and latitude, name them with --lon and --lat."


def same_frame(*layers: *_Layers) -> tuple[*_Layers]:
    """Put points and regions into one coordinate system, or say why they have none.

    Different known systems meet in longitude and latitude. Plain x and y beside a projected file
    are taken to be in its projection.

    Args:
        *layers: `Points` and `Region`s. `None` passes through, for a file that was not given.

    Returns:
        The layers, in the same order.
    """
    given = cast("tuple[_Layer | None, ...]", layers)
    filled = [layer for layer in given if layer is not None and len(_coordinates(layer))]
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
    axes = 2 if geographic else _coordinates(filled[0]).shape[1]
    moved = (None if layer is None else _into(layer, geographic, crs, axes) for layer in given)
    return cast("tuple[*_Layers]", tuple(moved))


def _coordinates(layer: _Layer) -> Coordinates:
    if isinstance(layer, Points):
        return layer.coordinates
    return np.reshape(layer.polygon.bounds, (2, 2))


def _check_flat(filled: Sequence[_Layer], plain: Sequence[_Layer]) -> None:
    by_axes = {_coordinates(layer).shape[1]: layer for layer in filled}
    if len(by_axes) > 1:
        raise InputError(
            f"{by_axes[3].source} is 3-D but {by_axes[2].source} is 2-D. Give both a z column, "
            "or ignore heights with --z none."
        )
    far = [layer for layer in filled if np.abs(_coordinates(layer)[:, :2]).min() > _FAR_FROM_ORIGIN]
    for layer in plain if far else ():
        plane = _coordinates(layer)[:, :2]
        if (np.abs(plane) <= 180).all() and (plane % 1).any():
            raise InputError(
                f"{layer.source} seems to be in degrees, but {far[0].source} is in metres on a "
                f"map grid. Save the files in one coordinate system. {_DEGREES_FIX}"
            )


def _into(layer: _Layer, geographic: bool, crs: CRS | None, axes: int) -> _Layer:
    if not len(_coordinates(layer)):
        return _moved(layer, lambda _: np.empty((0, axes)), geographic, crs)
    if geographic and (own := layer.crs) is not None:
        return _moved(layer, lambda metres: to_degrees(metres, own), True, None)
    if crs is not None and layer.crs is None:
        return _moved(layer, lambda units: units * metres_per_unit(crs), False, crs)
    return layer


def _moved(
    layer: _Layer, move: Callable[[Coordinates], Coordinates], geographic: bool, crs: CRS | None
) -> _Layer:
    if isinstance(layer, Points):
        return replace(layer, coordinates=move(layer.coordinates), geographic=geographic, crs=crs)
    import shapely

    polygon = shapely.transform(layer.polygon, move)
    if geographic:
        polygon = shapely.transform(polygon, across_date_line)
    return replace(layer, polygon=polygon, geographic=geographic, crs=crs)
