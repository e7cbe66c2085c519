"""Elevation models in GeoTIFF, which rasterio reads a window at a time."""

from __future__ import annotations

import contextlib
import dataclasses
import os
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Float

from sensorjax.io._messages import InputError, note, quote
from sensorjax.io.columns.units import unit_named
from sensorjax.io.formats.text import FilePath
from sensorjax.io.frames.crs import metres_per_unit, parsed

if TYPE_CHECKING:
    from pyproj import CRS

    from sensorjax.geometry.filters.terrain.model import Terrain

_SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
# Files beside a GeoTIFF can send GDAL to other files, or to servers.
_THIS_FILE_ONLY: dict[str, Any] = {
    "GDAL_DISABLE_READDIR_ON_OPEN": "EMPTY_DIR",
    "GDAL_PAM_ENABLED": "NO",
}
_LOWEST_GROUND, _HIGHEST_GROUND = -12_000, 30_000  # metres. Beyond these, a value marks no data.
_USUAL_VOID = -9999
_US_FOOT = 1200 / 3937


def read_terrain(
    path: FilePath, *, unit: str | None = None, crs: CRS | str | None = None
) -> Terrain:
    """Open an elevation model. Heights are read later, and only where a field needs them.

    It needs rasterio, which the `gis` extra installs. Cells with no data block nothing.

    Args:
        path: A GeoTIFF, projected or in degrees, with the heights in its first band.
        unit: That of the heights, such as `"ft"`. By default it is the one that the file states,
            or else that of its map, or else the metre.
        crs: The coordinate system, if the file has none.

    Returns:
        The model, for `Field(terrain=)`.
    """
    from sensorjax.geometry.filters.terrain.model import Terrain

    name = os.fspath(path)
    with _opened(name) as file:
        transform = np.reshape(file.transform[:6], (2, 3))
        bands = file.count
        if (
            file.transform.is_identity
            or not np.isfinite(transform).all()
            or not file.transform.determinant
        ):
            raise InputError(
                f"{name} does not say where it lies. Export it as a GeoTIFF with a map."
            )
        if np.dtype(file.dtypes[0]).kind not in "iuf" or file.colorinterp[0].name in (
            "red",
            "palette",
        ):
            raise InputError(
                f"{name} is a picture, not an elevation model: give one band of heights."
            )
        system = _system(name, file.crs and file.crs.to_wkt(), crs)
        metres = _height_unit(name, unit, file.units[0], system)
        scale = file.scales[0] * metres
        offset = file.offsets[0] * metres
        grid = _Heights(os.path.abspath(name), file.shape, scale, offset)
    if bands > 1:
        note(f"{name} has {bands} bands, of which the first is taken as the heights.")
    return Terrain(grid, transform, system and system.to_2d(), name)


@dataclasses.dataclass(frozen=True)
class _Heights:
    path: str
    shape: tuple[int, int]
    scale: float
    offset: float

    def __getitem__(self, window: tuple[slice, slice]) -> Float[np.ndarray, "rows columns"]:
        with _opened(self.path) as file:
            ends = tuple((int(axis.start), int(axis.stop)) for axis in window)
            values = file.read(1, window=ends, masked=True)
        with np.errstate(over="ignore", invalid="ignore"):
            heights = values.astype(float).filled(np.nan) * self.scale + self.offset
        odd = (heights < _LOWEST_GROUND) | (heights > _HIGHEST_GROUND)
        if (odd := odd | (values.filled(0) == _USUAL_VOID)).any():
            note(f"{self.path}: heights such as {heights[odd][0]:g} m are taken as no data.")
            heights[odd] = np.nan
        return heights


@contextlib.contextmanager
def _opened(name: str) -> Iterator[Any]:
    try:
        import rasterio
        from rasterio.errors import CRSError, RasterioError
    except ImportError:
        raise InputError(
            f"Reading {name} needs rasterio: install sensorjax with its gis extra, or run "
            "pip install rasterio."
        ) from None
    try:
        with open(name, "rb") as raw:
            if raw.read(4) not in _SIGNATURES:
                raise InputError(f"{name} is no GeoTIFF. Convert it, as gdal_translate does.")
    except OSError as error:
        raise InputError(f"{name} cannot be read: {error.strerror}.") from None
    try:
        with rasterio.Env(**_THIS_FILE_ONLY), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of a missing map, which is refused
            with rasterio.open(Path(name).absolute(), driver="GTiff") as file:
                yield file
    except (RasterioError, CRSError, UnicodeError) as error:
        raise InputError(
            f"{name} is damaged or cannot be read: {error.__cause__ or error}"
        ) from None


def _system(name: str, own: str | None, given: CRS | str | None) -> CRS | None:
    system, declared = (parsed(value) if value else None for value in (own, given))
    if given is not None and not declared:
        raise InputError(f"crs {quote(given)} is no known system. Give a code such as EPSG:2263.")
    if not system or not (system.is_projected or system.is_geographic):
        return declared or None
    if declared and not declared.to_2d().equals(system.to_2d(), ignore_axis_order=True):
        raise InputError(f"crs is for a file that has none, and {name} is in {system.name}.")
    return system


def _height_unit(name: str, given: str | None, stated: str | None, system: CRS | None) -> float:
    """In metres."""
    if word := given or stated:
        if word.lower().replace("_", " ") in ("us survey foot", "foot us", "ftus", "us-ft"):
            return _US_FOOT
        if (unit := unit_named(word.lower())) is None or unit.time:
            raise InputError(
                f"{name}: the unit of height {quote(word)} is unknown. Give m or ft with "
                "--terrain-unit."
            )
        return unit.size
    if system is not None and len(system.axis_info) > 2:
        return system.axis_info[2].unit_conversion_factor
    if system is not None and system.is_projected and metres_per_unit(system) != 1:
        note(
            f"{name} does not give the unit of its heights, so they are taken to be in that of its "
            f"map, the {system.axis_info[0].unit_name}. --terrain-unit sets another."
        )
        return metres_per_unit(system)
    return 1.0
