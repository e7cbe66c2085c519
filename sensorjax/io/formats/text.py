"""From a path to bytes, and from bytes to text."""

import codecs
import os
import re
from contextlib import suppress
from typing import BinaryIO

from sensorjax.io._messages import InputError, note, quote, suggestion
from sensorjax.io.formats import limits

FilePath = str | os.PathLike[str]

# UTF-32 comes first, because its mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# Other scripts turn into runs of accented letters when read as Windows-1252.
_NOT_WESTERN = re.compile(rb"[^\x00-\x7f]{4,}")
# A header is too short for statistics, but its usual words give its code page away.
_TELLTALES = {
    "gb18030": ("经度", "编号", "名称", "序号"),
    "cp950": ("經度", "編號", "名稱", "序號"),
    "cp932": ("経度", "番号", "名称", "名前"),
    "cp949": ("경도", "번호", "이름", "명칭"),
    "cp1251": ("олгота", "омер", "азвание"),
}
_OTHER_SCRIPTS = (*_TELLTALES, "cp874", "cp1253", "cp1255", "cp1256")
"""The code pages in which Windows saves the scripts that are not Latin."""
_ENCODING_FIX = "Save it as UTF-8, or name its encoding, as in --encoding cp1251."

_CHUNK_BYTES = 2**20
"""A file of unknown size is read this much at a time."""
_COPIES_IN_MEMORY = 3
"""Reading and decoding a file takes this many times its size in memory."""
_HEAD_BYTES = 4096
"""An encoding is guessed from this many of the first bytes."""
_SAMPLE_LINES = 200
"""A code page is guessed from this many of the lines that are not plain ASCII."""
_UTF16_ZERO_SHARE = 1 / 8
"""In unmarked UTF-16, the zeros at even places, or those at odd ones, are over this share."""
_UTF16_IMBALANCE = 8
"""In unmarked UTF-16, those zeros are over this many times as common as the other ones."""


def read_bytes(path: FilePath) -> bytes:
    """Read the whole of a file, which must exist and be within the size limit."""
    source = os.fspath(path)
    if os.path.isdir(source):
        raise InputError(f"{source} is a folder. Name a file in it.")

    try:
        with open(source, "rb") as file:
            return _read_within_limit(file, source)
    except FileNotFoundError:
        raise InputError(f"{source} does not exist.{_suggest_file(source)}") from None
    except OSError as error:
        raise InputError(f"{source} cannot be read: {error.strerror}.") from None
    except MemoryError:
        raise limits.too_large(source) from None


def decode(data: bytes, source: str, encoding: str | None = None) -> str:
    """Decode a text file. `encoding` is for one that is neither marked nor valid UTF-8.

    So one `--encoding` serves a run in which only some of the files are in a code page.
    """
    marked = _marked_encoding(data)
    if not marked and not encoding and b"\0" in data:
        line = _line_at(data, data.index(0))
        raise InputError(
            f"{source} is not a text file: line {line} has a zero byte. "
            "Save it as CSV, .xlsx or GeoJSON."
        )

    expected = marked or "utf-8"
    try:
        text = data.decode(expected)
    except UnicodeDecodeError as error:
        problem = f"{source}, line {_line_at(data, error.start)} is not valid {expected.upper()}"
        if marked:
            raise InputError(f"{problem}, though the file begins so. Save it again.") from None

        encoding = encoding or _other_script(data, problem)
        text = _decode_as(data, source, encoding) if encoding else _decode_western(data, problem)

    # Old DOS programs end a file with Ctrl-Z.
    return text.lstrip("\ufeff").rstrip("\x1a")


def _read_within_limit(file: BinaryIO, source: str) -> bytes:
    size = os.fstat(file.fileno()).st_size
    limits.check(size, limits.BYTES, "bytes", source)
    limits.check_memory(_COPIES_IN_MEMORY * size, source)

    # A pipe has no size, and `read` allocates all that it is asked for.
    chunks = []
    total = 0
    while chunk := file.read(max(size - total, _CHUNK_BYTES)):
        chunks.append(chunk)
        total += len(chunk)
        limits.check(total, limits.BYTES, "bytes", source)
    return b"".join(chunks)


def _suggest_file(missing: str) -> str:
    """Suggest the file in the same folder whose name is nearest."""
    folder, name = os.path.split(missing)
    others = []
    with suppress(OSError):
        others = os.listdir(folder or ".")
    return suggestion(name, others)


def _line_at(data: bytes, position: int) -> int:
    return data.count(b"\n", 0, position) + 1


def _marked_encoding(data: bytes) -> str | None:
    """Recognise Unicode by its byte order mark, or UTF-16 by its zeros."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding

    # Digits and separators in UTF-16 have a zero in every other byte.
    head = data[:_HEAD_BYTES]
    even_zeros = head[0::2].count(0)
    odd_zeros = head[1::2].count(0)
    enough = _UTF16_ZERO_SHARE * len(head)
    if even_zeros > max(enough, _UTF16_IMBALANCE * odd_zeros):
        return "utf-16-be"
    if odd_zeros > max(enough, _UTF16_IMBALANCE * even_zeros):
        return "utf-16-le"
    return None


def _other_script(data: bytes, problem: str) -> str | None:
    """Guess the code page of text that is not Western European, and show what it then says."""
    lines = [line for line in data.splitlines() if not line.isascii()]
    sample = b"\n".join(lines[:_SAMPLE_LINES])
    encoding = _telltale_encoding(data[:_HEAD_BYTES])
    if encoding is None and _NOT_WESTERN.search(data):
        from charset_normalizer import from_bytes

        best = from_bytes(sample, cp_isolation=list(_OTHER_SCRIPTS)).best()
        if best is None:
            raise _unknown_code_page(problem)
        encoding = best.encoding

    if encoding is not None:
        shown = quote(lines[0].decode(encoding, errors="replace"))
        note(f"{problem}, so it is read as {encoding}: {shown}. If that is wrong, use --encoding.")
    return encoding


def _telltale_encoding(head: bytes) -> str | None:
    for encoding, words in _TELLTALES.items():
        if any(word.encode(encoding) in head for word in words):
            return encoding
    return None


def _unknown_code_page(problem: str) -> InputError:
    return InputError(f"{problem}, and the file does not name its code page. {_ENCODING_FIX}")


def _decode_as(data: bytes, source: str, encoding: str) -> str:
    try:
        return data.decode(encoding)
    except LookupError:
        raise InputError(f"{quote(encoding)} is not a known encoding, such as cp1252.") from None
    except UnicodeError:
        raise InputError(f"{source} is not in {quote(encoding)}. {_ENCODING_FIX}") from None


def _decode_western(data: bytes, problem: str) -> str:
    """Decode as Windows-1252, and say so."""
    try:
        text = data.decode("cp1252")
    except UnicodeDecodeError:
        raise _unknown_code_page(problem) from None

    note(f"{problem}, so the file is read as Windows-1252. If names look wrong, use --encoding.")
    return text
