"""Parsing one cell as a number. A file has one decimal mark, and every cell must fit it."""

import functools
import math
import re
import unicodedata
from collections.abc import Collection

import numpy as np

from portopt.data.currencies import CODES, SIGNS
from portopt.data.parsing.files.grid import Grid
from portopt.errors import DataError

_GAP_WORDS = r". - -- --- na n/a n.a. nan nat null none <na> nd nil missing #n/a #na #nv #n/d #n/b \n"
_GAPS = frozenset([*_GAP_WORDS.split(), "", "#n/a n/a", "\u2013", "\u2014"])
_PLAIN = re.compile(r"-?[0-9]{1,30}(?:[.,][0-9]*)?")
_FIRST_ROWS = 5

UNITS = ("", "%", *CODES, *SIGNS)
_CURRENCY = rf"(?:[A-Z]{{0,2}}\$|[€£¥₹₩₽₺₪฿]|{'|'.join(CODES)}|kr\.?|zł|Kč|Fr\.|Rs\.?)"
_PLAIN_SIGNS = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'"})


@functools.cache
def _grammar(decimal: str) -> re.Pattern[str]:
    mark, group = re.escape(decimal), "[" + ("," if decimal == "." else ".") + " ']"
    whole = rf"[1-9]\d{{0,2}}(?:{group}\d{{3}})+|[1-9]\d?(?:{group}\d\d)+{group}\d{{3}}|\d+"
    return re.compile(
        rf"(?P<before>[-+(]?) *(?:{_CURRENCY} *(?P<within>[-+(]?))?"
        rf"(?:(?P<whole>{whole})(?:{mark}(?P<part>\d*))?|{mark}(?P<only_part>\d+))(?P<power>[eE][-+]?\d+)?"
        rf" *(?P<inner>\)?) *(?:(?P<percent>%)|{_CURRENCY})?(?P<after>[-)]?)"
    )


def parse_number(text: str, decimal: str) -> float | None:
    """The number that a cell shows, less any currency or percent sign; None if it shows none."""
    # A superscript marks a footnote, so it must not be normalised into a digit.
    if not text.isascii() and not re.search("[\xb2\xb3\xb9\u2070-\u209f]", text):
        text = unicodedata.normalize("NFKC", text).translate(_PLAIN_SIGNS)
    found = _grammar(decimal).fullmatch(text)
    if not found:
        return None
    before, within, whole, part, only_part, power, inner, _, after = found.groups("")
    sign = before + within + inner + after
    digits = whole if whole.isdigit() else re.sub(r"\D", "", whole)
    size = float(f"{digits}.{part or only_part or 0}{power}")
    if sign not in ("", "+", "-", "()") or math.isinf(size):
        return None
    return size if sign in ("", "+") else -size


@functools.lru_cache(maxsize=1024)
def unit_of(text: str) -> int:
    """The position in `UNITS` of the percent sign or the currency that a number has."""
    if "%" in text:
        return UNITS.index("%")
    found = re.search(_CURRENCY, unicodedata.normalize("NFKC", text))
    unit = found[0].rstrip(".") if found else ""
    return UNITS.index(unit if unit in UNITS else "$")


def is_number(text: str) -> bool:
    """Whether a cell is a number with either decimal mark."""
    if _PLAIN.fullmatch(text):
        return True
    return parse_number(text, ".") is not None or parse_number(text, ",") is not None


def is_gap(text: str) -> bool:
    """Whether a cell says that there is no value."""
    return text.lower() in _GAPS or text.startswith("#N/A ")


def find_decimal(grid: Grid, rows: np.ndarray, columns: Collection[int], keys: Collection[int]) -> str:
    """The decimal mark, taken from the first unambiguous number outside the columns `keys`.

    Without such a number, a cell like ``1,234`` in `columns` is refused as ambiguous.
    """
    if grid.decimal:
        return grid.decimal
    others = [column for column in range(grid.width) if column not in keys]
    for some in (rows[:_FIRST_ROWS], rows):
        for text in grid.texts(some, others)[1]:
            point, comma = parse_number(text, "."), parse_number(text, ",")
            if (point is None) != (comma is None):
                return "." if comma is None else ","
    codes, texts = grid.texts(rows, list(columns))
    readings = [(parse_number(text, "."), parse_number(text, ",")) for text in texts]
    has_bare_number = any(point == comma is not None for point, comma in readings)
    # In a comma-separated file, a point is the decimal mark and not a thousands separator.
    is_point_decimal = grid.delimiter == "," or (grid.delimiter != ";" and not has_bare_number)
    for code, (text, (point, comma)) in enumerate(zip(texts, readings, strict=True)):
        if point != comma and ("," in text or not is_point_decimal):
            row, position = np.argwhere(codes == code)[0]
            raise DataError(
                f"{grid.place(rows[row], list(columns)[position])}: {text!r} is ambiguous, as no number "
                "in the file shows whether it has a decimal mark or a thousands separator; "
                "set `decimal` to '.' or ','",
                option="decimal",
            )
    return "."
