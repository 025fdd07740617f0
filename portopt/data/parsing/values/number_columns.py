"""Whole columns to numbers. pandas reads plain ones, and `parse_number` those such as ``$1,234.50``."""

import dataclasses
import math
import re
from collections.abc import Mapping

import numpy as np

from portopt.core.arrays import Array
from portopt.data.parsing.files.grid import Grid, one_column, read_coded, read_floats, trim
from portopt.data.parsing.values.numbers import UNITS, is_gap, is_number, parse_number, unit_of
from portopt.errors import DataError

_TO_SHAPE = bytes.maketrans(b"23456789", b"11111111")
_ODD_NUMBER = re.compile(r"[\d.,][eE][-+\d]|[^\W\d]\.|[^\D01]|[\uff00-\uffef]")  # as 1e-4, or Rs.5


@dataclasses.dataclass(frozen=True)
class Numbers:
    """The numbers of some columns as they are written, and for each column whether it has ``%`` signs.

    `units` has the position in `UNITS` of each cell's sign or code, if any cell has one.
    """

    values: Array
    percent: np.ndarray
    units: np.ndarray | None = None


def read_numbers(
    grid: Grid, rows: np.ndarray, headings: Mapping[int, str], decimal: str, strict: bool = True
) -> Numbers:
    """The numbers in some rows of the columns in `headings`. Gaps are NaN; so are faults, unless `strict`."""
    columns = list(headings)
    values = grid.numbers(rows, columns, decimal) if len(rows) else np.empty((0, len(columns)))
    if values is not None and not np.isinf(values).any():
        return Numbers(values, np.zeros(len(columns), dtype=bool))
    values, units = _marked_numbers(*grid.stream(rows, columns), decimal)
    values, units = np.asfortranarray(values.reshape(-1, len(columns))), units.reshape(-1, len(columns))

    def fault(row: int, position: int, reason: str, option: str | None = None) -> DataError:
        column = columns[position]
        where = grid.place(rows[row], column, headings[column])
        return DataError(f"{where}: {grid.row(rows[row])[column][:40]!r} {reason}", option=option)

    if strict and len(bad := np.argwhere(np.isinf(values))):
        codes, texts = grid.texts(rows, columns)
        raise fault(bad[0, 0], bad[0, 1], *_why_not(texts[codes[*bad[0]]], texts, decimal))
    values[np.isinf(values)] = np.nan
    has_sign = units == UNITS.index("%")
    percent = np.asarray(has_sign.any(axis=0))
    for position in np.flatnonzero(percent & strict).tolist():
        signed = has_sign[:, position]
        if len(unsigned := np.flatnonzero(~signed & (np.abs(values[:, position]) > 0))):
            row = min(unsigned, np.flatnonzero(signed), key=len)[0]
            raise fault(
                row, position, "is in a column where only some numbers have a % sign; write all alike"
            )
    return Numbers(values, percent, units if units.any() else None)


def _marked_numbers(cells: bytes, end: str, decimal: str) -> tuple[Array, np.ndarray]:
    """The value and the unit of each cell, where some have signs, units or separators of thousands.

    Cells have few shapes, such as ``$1,111.11``. Each shape is parsed once, and pandas reads the bare digits.
    """
    codes, shapes = read_coded(cells.translate(_TO_SHAPE), **one_column(end))
    texts = list(map(trim, shapes))
    samples = np.array([_read_cell(text, decimal) for text in texts])
    units = np.array([unit_of(text.strip("01.,")) for text in texts], dtype=np.uint8)[codes]
    marks = bytes(set(range(256)) - set(f"0123456789{decimal}{end}".encode()))
    is_simple = np.isnan(samples) | (np.isfinite(samples) & [not _ODD_NUMBER.search(text) for text in texts])
    digits = read_floats(cells.translate(None, marks), decimal, **one_column(end))
    values = np.sign(samples)[codes] * (np.nan if digits is None else digits[0].to_numpy())
    if len(others := np.flatnonzero((~is_simple | (digits is None))[codes])):
        each = cells.decode().split(end)
        values[others] = [_read_cell(trim(each[at]), decimal) for at in others.tolist()]
    return values, units


def _read_cell(text: str, decimal: str) -> float:
    """A cell's number: NaN for a gap, and infinite for anything else that is no number."""
    number = parse_number(text, decimal)
    if number is None:
        return math.nan if is_gap(text) else math.inf
    return number


def _why_not(bad: str, texts: list[str], decimal: str) -> tuple[str, str | None]:
    """What is wrong with a cell, and the option that would settle all the `texts`."""
    if not is_number(bad):
        return "is not a number; correct it, or leave the cell blank if there is no value", None
    fault, other = f"does not fit the file's decimal mark, {decimal!r}; correct it", ".,".replace(decimal, "")
    if any(math.isinf(_read_cell(text, other)) for text in texts):
        return fault, None
    return f"{fault}, or set `decimal` to {other!r}", "decimal"
