"""Parsing columns of numbers. pandas reads plain ones, and `parse_number` those such as ``$1,234.50``."""

import dataclasses
import math
import re
from collections.abc import Mapping

import numpy as np

from portopt.core.arrays import Array
from portopt.core.threads import map_threads
from portopt.data.parsing.files.grid import Grid, one_column, read_coded, read_floats, trim
from portopt.data.parsing.values.numbers import UNITS, is_gap, is_number, parse_number, unit_of
from portopt.errors import DataError

_PIECE_CELLS = 1 << 20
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
    """The numbers in the columns of `headings`. A gap is NaN. So is a bad cell, unless `strict`."""
    columns = list(headings)
    values, units = _read_in_pieces(grid, rows, columns, decimal)
    if units is None:
        return Numbers(values, np.zeros(len(columns), dtype=bool))

    def fault(row: int, position: int, reason: str, option: str | None = None) -> DataError:
        column = columns[position]
        where = grid.place(rows[row], column, headings[column])
        return DataError(f"{where}: {grid.row(rows[row])[column][:40]!r} {reason}", option=option)

    if (is_bad := np.isinf(values)).any() and strict:
        (row, position), (codes, texts) = np.argwhere(is_bad)[0], grid.texts(rows, columns)
        raise fault(row, position, *_why_not(texts[codes[row, position]], texts, decimal))
    np.copyto(values, np.nan, where=is_bad)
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


def _read_in_pieces(
    grid: Grid, rows: np.ndarray, columns: list[int], decimal: str
) -> tuple[Array, np.ndarray | None]:
    """The values, and their units unless all are plain numbers. Threads share the rows of a large table."""
    values = np.empty((len(rows), len(columns)), order="F")
    units = np.empty_like(values, dtype=np.uint8)
    step = 1 + _PIECE_CELLS // max(len(columns), 1)
    pieces = [slice(first, first + step) for first in range(0, len(rows), step)]
    threads = None if len(pieces) > 1 else 1

    def read_plain(piece: slice) -> bool:
        if (found := grid.numbers(rows[piece], columns, decimal)) is None or np.isinf(found).any():
            return False
        values[piece] = found
        return True

    def read_marked(piece: slice) -> None:
        found = _marked_numbers(*grid.stream(rows[piece], columns), decimal)
        values[piece], units[piece] = (each.reshape(-1, len(columns)) for each in found)

    # pandas is slow to refuse a large piece, so the last row is tried first.
    may_be_plain = len(pieces) < 2 or grid.numbers(rows[-1:], columns, decimal) is not None
    if may_be_plain and all(map_threads(read_plain, pieces, threads)):
        return values, None
    map_threads(read_marked, pieces, threads)
    return values, units


def _marked_numbers(cells: bytes, end: str, decimal: str) -> tuple[Array, np.ndarray]:
    """The value and the unit of each cell, where some have signs, units or separators of thousands.

    A table has few patterns, such as ``$1,111.11``. Each is parsed once for its sign and unit. pandas then
    reads the digits.
    """
    codes, shapes = read_coded(cells.translate(_TO_SHAPE), **one_column(end))
    texts = list(map(trim, shapes))
    samples = np.array([_read_cell(text, decimal) for text in texts])
    units = np.array([unit_of(text.strip("01.,")) for text in texts], dtype=np.uint8)[codes]
    marks = bytes(set(range(256)) - set(f"0123456789{decimal}{end}".encode()))
    is_simple = np.isnan(samples) | (np.isfinite(samples) & [not _ODD_NUMBER.search(text) for text in texts])
    digits = read_floats(cells.translate(None, marks), decimal, **one_column(end))
    values = np.sign(samples)[codes] * (np.nan if digits is None else digits[:, 0])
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
    """Why a cell is not a number, and the option, if any, with which all the `texts` would read."""
    if not is_number(bad):
        return "is not a number; correct it, or leave the cell blank if there is no value", None
    fault, other = f"does not fit the file's decimal mark, {decimal!r}; correct it", ".,".replace(decimal, "")
    if any(math.isinf(_read_cell(text, other)) for text in texts):
        return fault, None
    return f"{fault}, or set `decimal` to {other!r}", "decimal"
