"""Parsing JSON within the limits on depth and memory."""

import json
import re
from typing import Any

import numpy as np
from jaxtyping import UInt8

from sensorjax.io._messages import InputError
from sensorjax.io.formats import limits

JsonObject = dict[str, Any]
"""A parsed object, whose members are not checked yet."""

_ESCAPE = re.compile(rb"\\.", re.DOTALL)
_NOT_QUOTE_OR_BRACKET = bytes(set(range(256)) - set(b'"[]{}'))
_CHARACTER_BYTES = 3
"""The memory that parsing takes for each character, beside that of the objects that it makes."""


def parse_json(text: str, source: str) -> Any:
    """Parse a JSON document. Its depth is measured first, because the parser recurses."""
    marks = _quotes_and_brackets(text)
    limits.check(_depth(marks), limits.NESTING, "levels of nesting", source)

    objects = len(marks) // 2  # each string, list or object lies between two marks
    limits.check_memory(limits.CELL_BYTES * objects + _CHARACTER_BYTES * len(text), source)

    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{source}, line {error.lineno}, column {error.colno} is not valid JSON: {error.msg}."
        ) from None
    except ValueError:
        raise InputError(f"{source} holds a number with thousands of digits.") from None


def _quotes_and_brackets(text: str) -> UInt8[np.ndarray, " marks"]:
    """Reduce JSON to its brackets, and the quotes that are not escaped."""
    unescaped = _ESCAPE.sub(b"", text.encode(errors="replace"))
    marks = unescaped.translate(None, delete=_NOT_QUOTE_OR_BRACKET)
    return np.frombuffer(marks, np.uint8)


def _depth(marks: UInt8[np.ndarray, " marks"]) -> int:
    """Measure how deeply the brackets outside strings are nested."""
    is_quote = marks == ord('"')
    in_string = np.logical_xor.accumulate(is_quote) | is_quote
    brackets = marks[~in_string]

    opens = np.isin(brackets, list(b"[{"))
    steps = np.where(opens, np.int8(1), np.int8(-1))
    return int(steps.cumsum(dtype=np.int32).max(initial=0))
