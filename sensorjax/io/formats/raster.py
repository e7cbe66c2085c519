"""Opening a raster with rasterio, so that it leads to no other file or address.

GDAL may use only drivers whose formats hold their own cells. It sees the file in a folder of its
own, with nothing beside it but the side files that describe it.
"""

from __future__ import annotations

import os
import shutil
import sqlite3
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sensorjax.io._messages import InputError, listing
from sensorjax.io.formats.gdal import SQLITE_SIGNATURE, refuse_virtual_tables
from sensorjax.io.formats.text import read_bytes

if TYPE_CHECKING:
    from rasterio.io import DatasetReader

_DRIVERS = (
    *("GTiff", "GPKG", "HFA", "PNG", "JP2OpenJPEG", "SAGA", "RRASTER"),
    *("AAIGrid", "GRASSASCIIGrid", "SRTMHGT", "DTED", "USGSDEM", "JDEM", "BT", "HF2", "SIGDEM"),
    *("GSAG", "GSBG", "GS7BG", "NWT_GRD", "ZMap", "GXF", "PCRaster", "Terragen", "Leveller"),
    "XYZ",
)
_RAW_DRIVERS = ("ENVI", "EHdr", "GenBin")
_RAW_SUFFIXES = ("", "bil", "bip", "bsq", "flt", "dat", "raw", "bin", "img", "dem", "envi")
"""Raw cells have no signature, so those drivers would take any file that is beside a header."""
_HDF5_SIGNATURE = b"\x89HDF"
_CLASSIC_NETCDF_SIGNATURE = b"CDF"
_TIFF_SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")  # TIFF and BigTIFF, in both byte orders
_SIGNATURE_BYTES = 16

_MASK = ".msk"
_METADATA = ".aux.xml"
_OVERVIEW_KEY = "OVERVIEW_FILE"
_AFTER_NAME = (_METADATA, ".hdr", _MASK)
"""Side files whose names add to the raster's whole name."""
_AFTER_STEM = (
    *(".prj", ".hdr", ".sgrd", ".gri", ".ige"),
    *(".tfw", ".tifw", ".pgw", ".j2w", ".blw", ".wld"),  # world files
)
"""Side files whose suffix takes the place of the raster's."""
_NO_ADDRESSES: dict[str, Any] = {"CPL_VSIL_CURL_ALLOWED_FILENAME": "none"}
_CONVERT = "Convert it to a GeoTIFF, as gdal_translate does."


@contextmanager
def open_raster(name: str) -> Iterator[DatasetReader]:
    """Open a raster with its side files, and turn rasterio's errors into an `InputError`."""
    try:
        import rasterio
        from rasterio.io import DatasetReader
    except ImportError:
        raise InputError(
            f"Reading {name} needs rasterio: install sensorjax with its gis extra, or run "
            "pip install rasterio."
        ) from None

    drivers = _drivers_for(name)
    with _set_apart(name) as path, rasterio.Env(**_NO_ADDRESSES), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of a missing map, which is refused
        try:
            with DatasetReader(path, driver=drivers) as file:
                _refuse_other_files(file, path.parent, name)
                yield file
        except (InputError, MemoryError):
            raise
        except Exception as error:  # rasterio also lets GDAL's own, private kinds through
            cause = str(error.__cause__ or error).replace(str(path), name)
            raise _unreadable(name, cause) from None


def _drivers_for(name: str) -> list[str]:
    """List the drivers that may open a file. SQLite and HDF5 can keep their data in other files."""
    signature = _signature(name)
    if signature.startswith(_HDF5_SIGNATURE):
        raise InputError(f"{name} is netCDF-4 or HDF5, which can point to other files. {_CONVERT}")
    if signature.startswith(SQLITE_SIGNATURE):
        try:
            refuse_virtual_tables(name, name)
        except sqlite3.Error as error:
            raise _unreadable(name, str(error)) from None

    drivers = list(_DRIVERS)
    if signature.startswith(_CLASSIC_NETCDF_SIGNATURE):  # in other files, HDF5 may begin further in
        drivers.append("netCDF")
    if Path(name).suffix.lower().removeprefix(".") in _RAW_SUFFIXES:
        drivers.extend(_RAW_DRIVERS)
    return drivers


def _signature(name: str) -> bytes:
    try:
        with open(name, "rb") as file:
            return file.read(_SIGNATURE_BYTES)
    except OSError as error:
        raise InputError(f"{name} cannot be read: {error.strerror}.") from None


@contextmanager
def _set_apart(name: str) -> Iterator[Path]:
    """Give the path of a raster in a temporary folder that has only it and its side files."""
    raster = Path(name).absolute()
    with tempfile.TemporaryDirectory() as folder:
        for file in (raster, *_side_files(raster)):
            if file.name.lower().endswith(_METADATA):
                _copy_without_overviews(file, Path(folder, file.name))
            else:
                _link(file, Path(folder, file.name))
        yield Path(folder, raster.name)


def _side_files(raster: Path) -> list[Path]:
    """Find the files that give a raster's layout, place, no-data value, scale, unit or mask."""
    endings = [(raster.name, suffix) for suffix in _AFTER_NAME]
    endings += [(raster.stem, suffix) for suffix in _AFTER_STEM]

    found = set()
    for start, suffix in endings:
        spellings = (raster.with_name(start + suffix), raster.with_name(start + suffix.upper()))
        file = next(filter(Path.is_file, spellings), None)
        if file is None or file == raster:
            continue
        if suffix == _MASK:
            _check_mask(str(file))
        found.add(file)
    return sorted(found)


def _check_mask(name: str) -> None:
    """Refuse a mask that is more than a plain TIFF, since GDAL opens it with any driver."""
    if not _signature(name).startswith(_TIFF_SIGNATURES):
        raise InputError(f"{name} is no TIFF, and may point to other files. Remove it.")
    with open_raster(name):
        pass


def _copy_without_overviews(metadata: Path, copy: Path) -> None:
    """Copy an `.aux.xml`, so that it names no file of overviews. Those are never needed."""
    copy.write_bytes(read_bytes(str(metadata)).replace(_OVERVIEW_KEY.encode(), b"UNUSED"))


def _link(file: Path, link: Path) -> None:
    """Make a file appear at a second path. Windows may allow neither kind of link."""
    for make in (os.symlink, os.link):
        with suppress(OSError):
            make(file, link)
            return
    shutil.copyfile(file, link)


def _refuse_other_files(file: DatasetReader, folder: Path, name: str) -> None:
    """Refuse a raster that names a file which is not beside it."""
    # This comes first, since GDAL opens the overviews to list the files or to read the mask.
    overviews = file.get_tag_item(_OVERVIEW_KEY, "OVERVIEWS")
    if overviews:
        others = [overviews]
    else:
        others = [path for path in file.files if Path(path).parent != folder]
    if others:
        raise InputError(
            f"{name} points to {listing(others)}, and no other file is opened. Save it again as "
            "a plain GeoTIFF, without its .aux.xml."
        )


def _unreadable(name: str, cause: str) -> InputError:
    if "not recognized as" not in cause:
        return InputError(f"{name} is damaged or cannot be read: {cause}")
    if name.lower().endswith(".hgt"):
        return InputError(
            f"{name} is no whole SRTM tile, or has lost its name, such as N45E006.hgt, which gives "
            "its place."
        )
    return InputError(
        f"{name} is no GeoTIFF, or other raster that holds its own heights. A format that points "
        f"to other files or addresses, as VRT does, is not read. {_CONVERT}"
    )
