"""Zip archives. Members are read into memory, so their paths never reach the disk."""

import io
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager

from sensorjax.io._messages import InputError
from sensorjax.io._parts import Selection, choose_part
from sensorjax.io.formats import limits

SIGNATURE = b"PK\x03\x04"

# Best first: a text file beside a map is its description.
_KINDS = (
    (".shp", ".gpkg", ".fgb", ".kml", ".gpx", ".geojson", ".parquet", ".geoparquet"),
    (".csv", ".tsv", ".xlsx"),
    (".txt", ".json"),
)
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    OSError,
    RuntimeError,
    ValueError,
    OverflowError,
)


class Archive:
    def __init__(self, data: bytes, source: str) -> None:
        self.source = source
        with self._reading():
            self._zip = zipfile.ZipFile(io.BytesIO(data))
        members = self._zip.infolist()
        limits.check_unpacked(sum(member.file_size for member in members), len(data), source)
        self.members = list(dict.fromkeys(self._zip.namelist()))

    def read(self, name: str) -> bytes:
        """No more than the size that the archive states for it, whatever it holds."""
        with self._reading():
            member = self._zip.getinfo(name)
            # Python unpacks the other methods without a limit.
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise InputError(f"{self.source} is packed by an unusual method. Unpack it first.")
            with self._zip.open(member) as file:
                return file.read(member.file_size + 1)

    def beside(self, name: str, suffix: str) -> bytes | None:
        """The member with the same name but for its suffix."""
        wanted = (name.rpartition(".")[0] + suffix).lower()
        found = next((other for other in self.members if other.lower() == wanted), None)
        return None if found is None else self.read(found)

    def choose(self, choice: Selection) -> tuple[str, tuple[str, ...]]:
        """The member that holds the data, and the short names of all that might."""
        # macOS adds a hidden file for each.
        shown = [name for name in self.members if not name.rpartition("/")[2].startswith(".")]
        kinds = [[name for name in shown if name.lower().endswith(kind)] for kind in _KINDS]
        names = [name for kind in kinds for name in kind]
        if not names:
            raise InputError(
                f"{self.source} holds no table or map that can be read. Save the data as CSV, "
                ".xlsx, a Shapefile or a GeoPackage."
            )
        short = {name.rpartition("/")[2].rpartition(".")[0]: name for name in names}
        by_label = short if len(short) == len(names) else {name: name for name in names}
        best = next(filter(None, kinds))
        likely = [label for label, name in by_label.items() if name in best]
        # The name may be that of a layer within the one member.
        choice = Selection(choice.given, choice.strict and len(likely) > 1)
        label = choose_part(choice, list(by_label), lambda: likely, self.source, "file")
        return by_label[label], tuple(by_label)

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except _DAMAGE as error:
            raise InputError(
                f"{self.source} is damaged or has a password ({error}). Save it again."
            ) from None
