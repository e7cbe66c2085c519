"""What one cell holds: its text, its name as a header, its number."""

import datetime
import json
import math
import re
import unicodedata
from collections.abc import Iterable

_EXPONENT = r"(?:[eE][+-]?\d+)?"
_SPACERS = " '’\u00a0\u2009\u202f"
"""These may set off thousands, whatever the decimal mark is."""


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    """Compile the spelling of a number that has these marks."""
    mark = f"[{thousands}{_SPACERS}]"
    in_thousands = rf"[1-9]\d{{0,2}}(?:{mark}\d{{3}})+"  # 1,234,567
    in_lakhs = rf"[1-9]\d?(?:{mark}\d\d)+{mark}\d{{3}}"  # 12,34,567
    whole = rf"(?:\d+|{in_thousands}|{in_lakhs})"
    return re.compile(rf"[+-]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+){_EXPONENT}")


# By decimal mark: how a number is spelt, and how to turn that into Python's spelling.
_NUMBERS = {
    ".": _number_pattern(decimal=".", thousands=","),
    ",": _number_pattern(decimal=",", thousands="."),
}
_TO_PYTHON = {
    ".": str.maketrans("", "", "," + _SPACERS),
    ",": str.maketrans(",", ".", "." + _SPACERS),
}

_CURRENCY = (
    r"[A-Z]{0,2}[$¢-¥\u20a0-\u20c0￥฿]|USD|EUR|GBP|CHF|JPY|CNY|CAD|AUD|INR|[kK]r\.?|zł|Kč|[円元]"
)
_MONEY = re.compile(
    rf"(?P<sign>-?)(?P<prefix>{_CURRENCY})\s*(?P<after_prefix>.+)"  # -$5
    rf"|(?P<before_suffix>.*[\d.,])\s*(?P<suffix>{_CURRENCY})"  # 5 EUR
)
_POINT_CURRENCIES = ("$", "£", "¥", "￥")
"""These are written with a decimal point, so the comma of $1,234 sets off thousands."""
_ONE_COMMA_GROUP = re.compile(r"\d{1,3},\d{3}")

_WKT = re.compile(
    r"(?:SRID=(?P<code>\d{1,9});)?"
    r"(?P<shape>(?:(?:MULTI)?(?:POINT|LINESTRING|POLYGON)|GEOMETRYCOLLECTION)"
    r"\s*+(?:Z|M|ZM)?\s*+(?:\(.*\)|EMPTY))",
    re.IGNORECASE | re.DOTALL,
)

_CAMEL_HUMP = re.compile(r"(?<=[a-z])(?=[A-Z])")
_WORD = re.compile(r"[a-zß-ɏ]+|\d+|[^\W\d_a-z]+")  # Latin letters, digits, or another script

# Text that a spreadsheet would run. Leading apostrophes count, so that `unguard` can undo `guard`.
_FORMULA_SIGN = r"[=+\-@＝＋－＠]"
_FORMULA = re.compile(rf"['\s]*{_FORMULA_SIGN}")
_GUARD = re.compile(rf"'\s*{_FORMULA_SIGN}")
_NEGATIVE_NUMBER = re.compile(rf"-(?:\d+\.?\d*|\.\d+){_EXPONENT}", re.ASCII)


class StoredNumber(str):
    """The text of a number that its file stored as a number, so that its point is decimal."""

    __slots__ = ()


class StoredInteger(StoredNumber):
    """The text of a number that its file stored as a whole number."""

    __slots__ = ()


class StoredBoolean(str):
    """The text "True" or "False", for a value that its file stored as a boolean."""

    __slots__ = ()


class UnsavedFormula(str):
    """A workbook's formula whose value was never computed."""

    __slots__ = ()


def as_text(value: object) -> str:
    """Spell a typed cell as text. A whole float loses its '.0', which nobody typed in an id."""
    if isinstance(value, str):
        return value.strip()
    if isinstance(value, float):
        if math.isnan(value):
            return ""
        return StoredNumber(repr(float(value)).removesuffix(".0"))
    if isinstance(value, bool):
        return StoredBoolean(value)
    if isinstance(value, int):
        return StoredInteger(value)
    if value is None:
        return ""
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, dict | list):
        return json.dumps(value, ensure_ascii=False, default=str)
    if isinstance(value, bytes):
        return value.hex()
    return str(value)


def key(name: str) -> str:
    """Strip a name of case, spacing and punctuation, so that its spellings compare equal."""
    folded = unicodedata.normalize("NFKC", name).casefold()
    letters_and_digits = "".join(filter(str.isalnum, folded))
    return letters_and_digits or folded.strip()


def words(name: str) -> list[str]:
    """Split a name into words in lower case: `stopLat (WGS84)` has stop, lat, wgs and 84."""
    spaced = _CAMEL_HUMP.sub(" ", unicodedata.normalize("NFKC", name))
    return _WORD.findall(spaced.casefold())


def split_currency(cell: str) -> tuple[str, str]:
    """Split an amount of money into its currency and its number. Other cells have no currency."""
    match = _MONEY.fullmatch(cell)
    if match is None:
        return "", cell
    if match["prefix"]:
        return match["prefix"], match["sign"] + match["after_prefix"]
    return match["suffix"], match["before_suffix"]


def currencies(cells: Iterable[str]) -> set[str]:
    """Collect the currencies that the cells name."""
    found = set()
    for cell in cells:
        if cell[:1].isdigit() and cell[-1:].isdigit():  # a currency would be at one end
            continue
        currency, _ = split_currency(cell)
        if currency:
            found.add(currency)
    return found


def is_wkt(cell: str) -> bool:
    """Whether a cell is a geometry in well-known text."""
    return _WKT.fullmatch(cell) is not None


def split_wkt(cell: str) -> tuple[str | None, str | None]:
    """Split well-known text into its EPSG code and its geometry. What a cell lacks is None."""
    match = _WKT.fullmatch(cell)
    if match is None:
        return None, None
    return match["code"], match["shape"].replace("\u00a0", " ")


def read_number(cell: str, decimal: str) -> float | None:
    """Read a cell in which `decimal` is the decimal mark, or return None if it is no number."""
    if isinstance(cell, StoredNumber):
        return float(cell)

    spelling = _NUMBERS[decimal]
    text = cell.replace("−", "-").replace("．", ".")
    if not spelling.fullmatch(text):
        currency, text = split_currency(text)
        if not currency or not spelling.fullmatch(text):
            return None
        if decimal == "," and currency in _POINT_CURRENCIES and _ONE_COMMA_GROUP.fullmatch(text):
            return None
    return float(text.translate(_TO_PYTHON[decimal]))


def is_number(cell: str) -> bool:
    """Whether a cell is a number, with either decimal mark."""
    return any(read_number(cell, decimal) is not None for decimal in _NUMBERS)


def without_numbers(cells: Iterable[str]) -> list[str]:
    """Keep the cells that could be names of columns, so that `--x 2` does not match a datum."""
    return [cell for cell in cells if not is_number(cell)]


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """Find the decimal marks that the cells prove: 1,5 and 1.234,5 prove a comma, 1,234 nothing."""
    proved: set[str] = set()
    for cell in cells:
        possible = [decimal for decimal in _NUMBERS if read_number(cell, decimal) is not None]
        if len(possible) == 1:
            proved.update(possible)
    return proved


def guard(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would take for a formula."""
    if _FORMULA.match(text) and not _NEGATIVE_NUMBER.fullmatch(text):
        return "'" + text
    return text


def may_hold_guard(text: str) -> bool:
    """Whether any cell of a whole file could be one that `guard` changed."""
    return _GUARD.search(text) is not None


def unguard(text: str) -> str:
    """Remove the apostrophe that `guard` added."""
    if text.startswith("'") and _FORMULA.match(text):
        return text[1:]
    return text
