"""Cells to numbers. A file has one decimal mark, and a cell that does not fit it is an error."""

import dataclasses
import functools
import math
import re
import unicodedata
import warnings
from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from portopt.data.grid import Grid, trim
from portopt.errors import DataError
from portopt.labels import Array

_GAP_WORDS = [
    "",
    ".",
    "-",
    "--",
    "---",
    "\u2013",
    "\u2014",
    "NA",
    "N/A",
    "N.A.",
    "NaN",
    "NaT",
    "null",
    "None",
]
_GAP_WORDS += ["<NA>", "ND", "nil", "missing", "#N/A", "#N/A N/A", "#NA", "#NV", "#N/D", "#N/B", "\\N"]
_GAPS = frozenset(word.lower() for word in _GAP_WORDS)

CURRENCIES = [
    "USD",
    "EUR",
    "GBP",
    "GBp",
    "GBX",
    "JPY",
    "CHF",
    "CAD",
    "AUD",
    "NZD",
    "HKD",
    "SGD",
    "CNY",
    "INR",
    "KRW",
    "SEK",
    "NOK",
    "DKK",
    "PLN",
    "CZK",
    "HUF",
    "BRL",
    "MXN",
    "ZAR",
    "TRY",
]
_CURRENCY = rf"(?:[A-Z]{{0,2}}\$|[€£¥₹₩₽₺₪฿]|{'|'.join(CURRENCIES)}|kr\.?|zł|Kč|Fr\.|Rs\.?)"
_SIGNS = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'"})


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
    if not text.isascii() and not re.search(
        "[\xb2\xb3\xb9\u2070-\u209f]", text
    ):  # a raised digit is a footnote
        text = unicodedata.normalize("NFKC", text).translate(_SIGNS)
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


def is_number(text: str) -> bool:
    """Whether a cell is a number with either decimal mark."""
    return parse_number(text, ".") is not None or parse_number(text, ",") is not None


def is_gap(text: str) -> bool:
    """Whether a cell says that there is no value."""
    return text.lower() in _GAPS or text.startswith("#N/A ")


def find_decimal(grid: Grid, rows: np.ndarray, columns: Collection[int], keys: Collection[int]) -> str:
    """The decimal mark, from the first number outside the `keys` that can be read in only one way.

    Without one, it matters only if a cell in `columns` has two readings.
    """
    if grid.decimal:
        return grid.decimal
    doubtful: dict[str, tuple[int, int, str]] = {}
    has_bare_number = False
    marked = re.compile(b"[.]" if grid.separator == "," else b"[.,]")
    for row in rows:
        if has_bare_number and not marked.search(grid.lines[row]):
            continue
        for column, text in enumerate(grid.row(row)):
            point, comma = parse_number(text, "."), parse_number(text, ",")
            if column not in keys and (point is None) != (comma is None):
                return "." if comma is None else ","
            if column in columns and point != comma:
                doubtful.setdefault("," if "," in text else ".", (row, column, text))
            has_bare_number |= column in columns and point is not None and point == comma
    # A point groups thousands only where commas are decimal, and there commas do not delimit cells.
    if grid.delimiter == "," or (grid.delimiter != ";" and not has_bare_number):
        doubtful.pop(".", None)
    for row, column, text in doubtful.values():
        raise DataError(
            f"{grid.place(row, column)}: {text!r} is ambiguous, "
            "as no number in the file shows whether it has "
            "a decimal mark or a thousands separator; set `decimal` to '.' or ','"
        )
    return "."


@dataclasses.dataclass(frozen=True)
class Numbers:
    """The numbers of some columns as they are written, and for each column whether it has ``%`` signs."""

    values: Array
    percent: np.ndarray


def read_numbers(grid: Grid, rows: np.ndarray, headings: Mapping[int, str], decimal: str) -> Numbers:
    """The numbers in some rows of the columns in `headings`, with NaN for gaps."""
    columns = list(headings)
    with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
        table = grid.parse(rows, columns, decimal=decimal, na_values=_GAP_WORDS, skipinitialspace=True)
    # What pandas cannot read as finite numbers is read again, cell by cell.
    plain = [
        cells.to_numpy() if cells.dtype.kind in "fi" else np.full(len(rows), np.inf)
        for _, cells in table.items()
    ]
    values = np.array(plain, dtype=float).T
    others = np.flatnonzero(np.isinf(values).any(axis=0))
    percent = np.zeros(len(columns), dtype=bool)
    if len(others):
        texts = grid.parse(rows, [columns[position] for position in others], dtype=object, na_filter=False)
        for position, (_, cells) in zip(others, texts.items(), strict=True):
            try:
                values[:, position], percent[position] = _read_cells(cells.to_numpy(), decimal)
            except _CellError as fault:
                where = grid.place(rows[fault.args[0]], columns[position], headings[columns[position]])
                raise DataError(f"{where}: {fault.args[1]}") from None
    return Numbers(values, percent)


class _CellError(Exception):
    """The position of a bad cell in its column, and what is wrong with it."""


def _read_cells(cells: np.ndarray, decimal: str) -> tuple[Array, bool]:
    codes, distinct = pd.factorize(cells)
    texts = [trim(text) for text in distinct]
    numbers = np.array([parse_number(text, decimal) for text in texts], dtype=float)
    for code in np.flatnonzero(np.isnan(numbers)):
        if not is_gap(texts[code]):
            raise _CellError(np.argmax(codes == code), _why_not(texts[code], decimal))
    signed = np.array(["%" in text for text in texts], dtype=bool)
    unsigned = np.flatnonzero(~signed & (np.abs(numbers) > 0))
    if signed.any() and len(unsigned):
        code = min(unsigned, np.flatnonzero(signed), key=len)[0]
        reason = f"{texts[code]!r} is in a column where only some numbers have a % sign; write all alike"
        raise _CellError(np.argmax(codes == code), reason)
    return numbers[codes], bool(signed.any())


def _why_not(text: str, decimal: str) -> str:
    if is_number(text):
        return f"{text!r} does not fit the file's decimal mark, {decimal!r}; correct it or set `decimal`"
    return f"{text[:40]!r} is not a number; correct it, or leave the cell blank if there is no value"
