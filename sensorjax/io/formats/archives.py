"""Zip archives. Members are read into memory, so their paths never reach the disk."""

import io
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from sensorjax.io._messages import InputError
from sensorjax.io._parts import Selection, choose_part
from sensorjax.io.formats import limits

SIGNATURE = b"PK\x03\x04"

# Best first: a text file beside a map is its description.
_SUFFIX_GROUPS = (
    (".shp", ".gpkg", ".fgb", ".kml", ".gpx", ".geojson", ".parquet", ".geoparquet"),
    (".csv", ".tsv", ".xlsx"),
    (".dxf", ".osm", ".pbf"),
    (".txt", ".json"),
)
_SIGNS_OF_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    OSError,
    RuntimeError,
    ValueError,
    OverflowError,
)


class Archive:
    """A zip archive in memory, which unpacks to no more than the limits allow."""

    def __init__(self, data: bytes, source: str) -> None:
        self.source = source
        with self._reading():
            self._zip = zipfile.ZipFile(io.BytesIO(data))

        unpacked_size = sum(member.file_size for member in self._zip.infolist())
        limits.check_unpacked(unpacked_size, len(data), source)
        self.members = list(dict.fromkeys(self._zip.namelist()))

    def read(self, name: str) -> bytes:
        """Unpack a member to no more than the size that the archive states, whatever it holds."""
        with self._reading():
            member = self._zip.getinfo(name)
            # Python unpacks the other methods without a limit.
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise InputError(f"{self.source} is packed by an unusual method. Unpack it first.")
            with self._zip.open(member) as file:
                return file.read(member.file_size + 1)

    def beside(self, name: str, suffix: str) -> bytes | None:
        """Unpack the member that has the same name but for its suffix, if there is one."""
        wanted = _without_suffix(name) + suffix
        for member in self.members:
            if member.lower() == wanted.lower():
                return self.read(member)
        return None

    def choose(self, choice: Selection) -> tuple[str, tuple[str, ...]]:
        """Choose the member that holds the data. Returns it, and the labels of all that might."""
        groups = self._readable_members()
        if not groups:
            raise InputError(
                f"{self.source} holds no table or map that can be read. Save the data as CSV, "
                ".xlsx, a Shapefile or a GeoPackage."
            )

        by_label = _labelled([member for group in groups for member in group])
        likely = [label for label, member in by_label.items() if member in groups[0]]

        # The name may be that of a layer within the one member.
        choice = Selection(choice.given, strict=choice.strict and len(likely) > 1)
        label = choose_part(choice, list(by_label), lambda: likely, self.source, "file")
        return by_label[label], tuple(by_label)

    def _readable_members(self) -> list[list[str]]:
        """Group the members that may hold data by their suffixes, best first."""
        # macOS adds a hidden file for each.
        visible = [member for member in self.members if not _file_name(member).startswith(".")]

        groups = []
        for suffixes in _SUFFIX_GROUPS:
            group = [member for member in visible if member.lower().endswith(suffixes)]
            if group:
                groups.append(group)
        return groups

    @contextmanager
    def _reading(self) -> Iterator[None]:
        """Turn the errors of a damaged archive into an `InputError`."""
        try:
            yield
        except InputError:
            raise
        except _SIGNS_OF_DAMAGE as error:
            raise InputError(
                f"{self.source} is damaged or has a password ({error}). Save it again."
            ) from None


def _labelled(members: Sequence[str]) -> dict[str, str]:
    """Label members by their bare names if those differ, or else by their whole paths."""
    by_bare_name = {_without_suffix(_file_name(member)): member for member in members}
    if len(by_bare_name) == len(members):
        return by_bare_name
    return {member: member for member in members}


def _file_name(member: str) -> str:
    return member.rpartition("/")[2]


def _without_suffix(member: str) -> str:
    return member.rpartition(".")[0]
