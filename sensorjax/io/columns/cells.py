"""What one cell holds: its text, its name as a header, its number."""

import datetime
import json
import math
import re
import unicodedata
from collections.abc import Iterable

_SIGN = r"[+-]?"
_EXPONENT = r"(?:[eE][+-]?\d+)?"
_SPACERS = " '’\u00a0\u2009\u202f"
_GROUPED = r"[1-9]\d{0,2}(?:[%s]\d{3})+|[1-9]\d?(?:[%s]\d\d)+[%s]\d{3}"  # also lakhs: 1,23,456


def _spelling(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = r"\d+|" + _GROUPED % ((thousands + _SPACERS,) * 3)
    return re.compile(rf"{_SIGN}(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+){_EXPONENT}")


# By decimal mark: how a number is spelt, and how to turn that into Python's spelling.
_STYLES = {
    ".": (_spelling(".", ","), str.maketrans("", "", "," + _SPACERS)),
    ",": (_spelling(",", "."), str.maketrans(",", ".", "." + _SPACERS)),
}
_CURRENCY = (
    r"[A-Z]{0,2}[$¢-¥\u20a0-\u20c0￥฿]|USD|EUR|GBP|CHF|JPY|CNY|CAD|AUD|INR|[kK]r\.?|zł|Kč|[円元]"
)
_MONEY = re.compile(rf"(-?)({_CURRENCY})\s*(.+)|(.*[\d.,])\s*({_CURRENCY})")
_WKT = re.compile(
    r"(?:SRID=(\d{1,9});)?((?:(?:MULTI)?(?:POINT|LINESTRING|POLYGON)|GEOMETRYCOLLECTION)"
    r"\s*+(?:Z|M|ZM)?\s*+(?:\(.*\)|EMPTY))",
    re.IGNORECASE | re.DOTALL,
)
# Text that a spreadsheet would run. Leading apostrophes count, so that `unguard` can undo `guard`.
_FORMULA = re.compile(r"['\s]*[=+\-@＝＋－＠]")
_NEGATIVE = re.compile(rf"-(?:\d+\.?\d*|\.\d+){_EXPONENT}", re.ASCII)


class StoredNumber(str):
    """The text of a number that its file stored as a number, so that its point is decimal."""

    __slots__ = ()


class StoredInteger(StoredNumber):
    __slots__ = ()


class StoredBoolean(str):
    __slots__ = ()


class UnsavedFormula(str):
    """A workbook's formula whose value was never computed."""

    __slots__ = ()


def as_text(value: object) -> str:
    """A typed cell as text. A whole float loses its '.0', which nobody typed in an id."""
    if isinstance(value, str):
        return value.strip()
    if isinstance(value, float):
        return "" if math.isnan(value) else StoredNumber(repr(float(value)).removesuffix(".0"))
    if isinstance(value, int):
        return (StoredBoolean if isinstance(value, bool) else StoredInteger)(value)
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, dict | list):
        return json.dumps(value, ensure_ascii=False, default=str)
    if isinstance(value, bytes):
        return value.hex()
    return "" if value is None else str(value)


def key(name: str) -> str:
    """A column's name without case, spacing or punctuation."""
    plain = unicodedata.normalize("NFKC", name).casefold()
    return "".join(filter(str.isalnum, plain)) or plain.strip()


def words(name: str) -> list[str]:
    """The words of a column's name, in lower case: `stopLat (WGS84)` has stop, lat, wgs and 84."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", name))
    return re.findall(r"[a-zß-ɏ]+|\d+|[^\W\d_a-z]+", spaced.casefold())


def split_currency(cell: str) -> tuple[str, str]:
    """A price's currency and its number. Any other cell has no currency."""
    if (match := _MONEY.fullmatch(cell)) is None:
        return "", cell
    return (match[2], match[1] + match[3]) if match[2] else (match[5], match[4])


def split_wkt(cell: str) -> tuple[str | None, str] | None:
    """The EPSG code, if any, and the geometry of a cell of well-known text."""
    return (match[1], match[2].replace("\u00a0", " ")) if (match := _WKT.fullmatch(cell)) else None


def read_number(cell: str, decimal: str) -> float | None:
    """The cell's value if `decimal` is the decimal mark, or None if it is then no number."""
    if isinstance(cell, StoredNumber):
        return float(cell)
    spelling, table = _STYLES[decimal]
    cell = cell.replace("−", "-").replace("．", ".")
    if not spelling.fullmatch(cell):
        currency, cell = split_currency(cell)
        thousands = currency in ("$", "£", "¥", "￥") and re.fullmatch(r"\d{1,3},\d{3}", cell)
        if not currency or not spelling.fullmatch(cell) or (thousands and decimal == ","):
            return None
    return float(cell.translate(table))


def is_number(cell: str) -> bool:
    return any(read_number(cell, decimal) is not None for decimal in _STYLES)


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that the cells prove: 1,5 and 1.234,5 prove a comma, 1,234 nothing."""
    proved: set[str] = set()
    for cell in cells:
        fits = [decimal for decimal in _STYLES if read_number(cell, decimal) is not None]
        if len(fits) == 1:
            proved.update(fits)
    return proved


def guard(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would take for a formula."""
    return "'" + text if _FORMULA.match(text) and not _NEGATIVE.fullmatch(text) else text


def unguard(text: str) -> str:
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text
