"""From a path to bytes, and from bytes to text."""

import codecs
import os
import re
from contextlib import suppress

from sensorjax.io._messages import InputError, note, quote, suggestion
from sensorjax.io.formats import limits

FilePath = str | os.PathLike[str]

# UTF-32 comes first, because its mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# Other scripts turn into runs of accented letters when read as Windows-1252.
_NOT_WESTERN = re.compile(r"[^\x00-\x7f]{4}|\ufffd")
# A header that names both coordinates in one of these code pages gives the code page away.
_TELLTALES = {
    "gb18030": ("经度", "纬度"),
    "cp950": ("經度", "緯度"),
    "cp932": ("経度", "緯度"),
    "cp949": ("경도", "위도"),
    "cp1251": ("олгота", "ирота"),
}
_CHUNK = 2**20
_ENCODING_FIX = "Save it as UTF-8, or name its encoding, as in --encoding cp1251."


def read_bytes(path: FilePath) -> bytes:
    """The content of a file that exists and is within the size limit."""
    source = os.fspath(path)
    if os.path.isdir(source):
        raise InputError(f"{source} is a folder. Name a file in it.")
    try:
        with open(source, "rb") as file:
            size = os.fstat(file.fileno()).st_size
            limits.check(size, limits.BYTES, "bytes", source)
            limits.check_memory(3 * size, source)
            # A pipe has no size, and `read` allocates all that it is asked for.
            chunks = []
            total = 0
            while chunk := file.read(max(size - total, _CHUNK)):
                chunks.append(chunk)
                total += len(chunk)
                limits.check(total, limits.BYTES, "bytes", source)
            return b"".join(chunks)
    except FileNotFoundError:
        folder, name = os.path.split(source)
        others = []
        with suppress(OSError):
            others = os.listdir(folder or ".")
        raise InputError(f"{source} does not exist.{suggestion(name, others)}") from None
    except OSError as error:
        raise InputError(f"{source} cannot be read: {error.strerror}.") from None
    except MemoryError:
        raise limits.too_large(source) from None


def decode(data: bytes, source: str, encoding: str | None = None) -> str:
    """Decode a text file. `encoding` is for one that is neither marked nor valid UTF-8.

    So one `--encoding` serves a run in which only some of the files are in a code page.
    """
    marked = _marked_encoding(data)
    if not marked and b"\0" in data and not encoding:
        line = data.count(b"\n", 0, data.index(0)) + 1
        raise InputError(
            f"{source} is not a text file: line {line} has a zero byte. "
            "Save it as CSV, .xlsx or GeoJSON."
        )
    try:
        text = data.decode(marked or "utf-8")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        problem = f"{source}, line {line} is not valid {(marked or 'utf-8').upper()}"
        if marked:
            raise InputError(f"{problem}, though the file begins so. Save it again.") from None
        encoding = encoding or _telltale_encoding(data[:4096], problem)
        text = _decode_as(data, source, encoding) if encoding else _decode_western(data, problem)
    # Old DOS programs end a file with Ctrl-Z.
    return text.lstrip("\ufeff").rstrip("\x1a")


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Digits and separators in UTF-16 have a zero in every other byte.
    even = data[:4096:2].count(0)
    odd = data[1:4096:2].count(0)
    if max(even, odd) > max(min(len(data), 4096) / 8, 8 * min(even, odd)):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _telltale_encoding(head: bytes, problem: str) -> str | None:
    for encoding, words in _TELLTALES.items():
        if all(word.encode(encoding) in head for word in words):
            note(f"{problem}, so the file is read as {encoding}. --encoding chooses another.")
            return encoding
    return None


def _decode_as(data: bytes, source: str, encoding: str) -> str:
    try:
        return data.decode(encoding)
    except LookupError:
        raise InputError(f"{quote(encoding)} is not a known encoding, such as cp1252.") from None
    except UnicodeError:
        raise InputError(f"{source} is not in {quote(encoding)}. {_ENCODING_FIX}") from None


def _decode_western(data: bytes, problem: str) -> str:
    text = data.decode("cp1252", errors="replace")
    if _NOT_WESTERN.search(text):
        raise InputError(f"{problem}, and the file does not name its code page. {_ENCODING_FIX}")
    note(f"{problem}, so the file is read as Windows-1252. If names look wrong, use --encoding.")
    return text
