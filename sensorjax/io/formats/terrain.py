"""Elevation models, which rasterio reads a window at a time."""

from __future__ import annotations

import dataclasses
import os
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float

from sensorjax.io._messages import InputError, note, quote
from sensorjax.io.columns.units import METRE, UNITS, Unit, unit_named
from sensorjax.io.formats.raster import open_raster
from sensorjax.io.formats.text import FilePath
from sensorjax.io.frames.crs import local_unit, metres_per_unit, parsed, parsed_off_earth

if TYPE_CHECKING:
    from pyproj import CRS
    from rasterio.io import DatasetReader

    from sensorjax.geometry.filters.terrain.model import Terrain

_US_FOOT_NAMES = ("us survey foot", "foot us", "ftus", "us-ft")

_LOWEST_GROUND = -12_000
"""A height below this many metres marks a cell with no data."""
_HIGHEST_GROUND = 30_000
"""A height above this many metres marks a cell with no data."""
_USUAL_VOID = -9999
"""This stored value marks a cell with no data, even if the file does not say so."""


def read_terrain(
    path: FilePath, *, unit: str | None = None, crs: CRS | str | None = None
) -> Terrain:
    """Open an elevation model. Heights are read later, and only where a field needs them.

    It needs rasterio, which the `gis` extra installs. Cells with no data block nothing.

    Args:
        path: A GeoTIFF, an `.asc` grid, an SRTM `.hgt` tile or another raster, projected or in
            degrees, with the heights in its first band.
        unit: That of the heights, such as `"ft"`. By default it is the one that the file states,
            or else that of its map, or else the metre.
        crs: The coordinate system, if the file has none.

    Returns:
        The model, for `Field(terrain=)`.
    """
    from sensorjax.geometry.filters.terrain.model import Terrain

    name = os.fspath(path)
    with open_raster(name) as file:
        transform = _map_transform(file, name)
        _refuse_picture(file, name)
        system = _system(file, crs, name)
        grid_unit = _unit_of_local_grid(file) if system is None else None
        metres = _metres_per_height_unit(unit or file.units[0], system, grid_unit, name)
        heights = _Heights(
            path=os.path.abspath(name),
            shape=file.shape,
            scale=file.scales[0] * metres,
            offset=file.offsets[0] * metres,
        )
        bands = file.count

    if bands > 1:
        note(f"{name} has {bands} bands, of which the first is taken as the heights.")
    map_system = None if system is None else system.to_2d()
    grid_metres = None if grid_unit is None else grid_unit.size
    return Terrain(heights, transform, map_system, name, unit=grid_metres)


@dataclasses.dataclass(frozen=True)
class _Heights:
    """A grid of heights in metres that stays in its file. Slicing it reads that window."""

    path: str
    shape: tuple[int, int]
    scale: float
    offset: float

    def __getitem__(self, window: tuple[slice, slice]) -> Float[np.ndarray, "rows columns"]:
        ranges = tuple((int(axis.start), int(axis.stop)) for axis in window)
        with open_raster(self.path) as file:
            stored = file.read(1, window=ranges, masked=True)
        with np.errstate(over="ignore", invalid="ignore"):
            heights = stored.astype(float).filled(np.nan) * self.scale + self.offset

        is_void = (heights < _LOWEST_GROUND) | (heights > _HIGHEST_GROUND)
        is_void |= stored.filled(0) == _USUAL_VOID
        if is_void.any():
            note(f"{self.path}: heights such as {heights[is_void][0]:g} m are taken as no data.")
            heights[is_void] = np.nan
        return heights


def _map_transform(file: DatasetReader, name: str) -> Float[np.ndarray, "2 3"]:
    """Get the affine map from a cell's column and row to its x and y."""
    affine = file.transform
    matrix = np.reshape(affine[:6], (2, 3))
    if affine.is_identity or not np.isfinite(matrix).all() or affine.determinant == 0:
        raise InputError(f"{name} does not say where it lies. Export it as a GeoTIFF with a map.")
    return matrix


def _refuse_picture(file: DatasetReader, name: str) -> None:
    holds_real_numbers = np.dtype(file.dtypes[0]).kind in "iuf"
    if not holds_real_numbers or file.colorinterp[0].name in ("red", "palette"):
        raise InputError(f"{name} is a picture, not an elevation model: give one band of heights.")


def _system(file: DatasetReader, given: CRS | str | None, name: str) -> CRS | None:
    """Choose the file's own system, or else the `given` one. If there are both, they must agree."""
    own = parsed(file.crs.to_wkt()) if file.crs else None
    declared = parsed(given) if given else None
    if given is not None and declared is None:
        raise InputError(f"crs {quote(given)} is no known system. Give a code such as EPSG:2263.")

    if own is None or parsed_off_earth(own) or not (own.is_projected or own.is_geographic):
        return declared
    if declared is not None and not declared.to_2d().equals(own.to_2d(), ignore_axis_order=True):
        raise InputError(f"crs is for a file that has none, and {name} is in {own.name}.")
    return own


def _unit_of_local_grid(file: DatasetReader) -> Unit | None:
    grid = parsed_off_earth(file.crs.to_wkt()) if file.crs else None
    return None if grid is None else local_unit(grid)


def _metres_per_height_unit(
    stated: str | None, system: CRS | None, grid_unit: Unit | None, name: str
) -> float:
    """Find the unit of the heights: the `stated` one, or else the map's, or else the metre."""
    if stated:
        return _metres_per_named_unit(stated, name)
    if grid_unit is not None and grid_unit != METRE:
        note(
            f"{name} is on a local grid in {grid_unit.name}, so its heights are taken to be too. "
            "--terrain-unit sets another unit."
        )
        return grid_unit.size
    if system is None:
        return 1.0

    if len(system.axis_info) > 2:
        return system.axis_info[2].unit_conversion_factor
    if system.is_projected and metres_per_unit(system) != 1:
        note(
            f"{name} does not give the unit of its heights, so they are taken to be in that of its "
            f"map, the {system.axis_info[0].unit_name}. --terrain-unit sets another."
        )
        return metres_per_unit(system)
    return 1.0


def _metres_per_named_unit(word: str, name: str) -> float:
    if word.lower().replace("_", " ") in _US_FOOT_NAMES:
        return UNITS["usft"].size

    unit = unit_named(word.lower())
    if unit is None or unit.time:
        raise InputError(
            f"{name}: the unit of height {quote(word)} is unknown. Give m or ft with "
            "--terrain-unit."
        )
    return unit.size
