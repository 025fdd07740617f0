"""Whole columns to numbers.

A cell's shape is its text with a 1 for every digit, such as ``$1,111.11``. A file has few shapes, so each is
checked once against the grammar of numbers, and the digits of all the cells are then added up as arrays.
"""

import dataclasses
import functools
import io
import math
import re
import unicodedata
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from portopt.data.batches import in_parallel, slices
from portopt.data.cells import Cells, distinct, row_keys, trim
from portopt.data.grid import Grid
from portopt.data.numbers import is_gap, is_number, parse_number
from portopt.errors import DataError
from portopt.labels import Array

_EXACT_DIGITS = 15  # a float holds such a whole number exactly, so one division rounds it correctly


@dataclasses.dataclass(frozen=True)
class Numbers:
    """The numbers of some columns as they are written, and for each column whether it has ``%`` signs."""

    values: Array
    percent: np.ndarray


class _Shape(NamedTuple):
    """How to read the cells of one shape. By default each is read alone."""

    divisor: float = 1.0  # from the digits as a whole number to the value; NaN for a gap
    least: float = math.inf  # a smaller whole number is read alone: 0,123 has no thousands separator
    is_long: bool = False  # a bare number with an exponent or many digits, which pandas reads
    is_percent: bool = False


def read_numbers(grid: Grid, rows: np.ndarray, headings: Mapping[int, str], decimal: str) -> Numbers:
    """The numbers in some rows of the columns in `headings`, with NaN for gaps."""
    columns = np.array(list(headings))
    values = np.empty((len(rows), len(columns)), order="F")
    has_sign = np.zeros(values.shape, dtype=bool, order="F")

    def fault(row: int, position: int, reason: str) -> DataError:
        column = int(columns[position])
        where, text = grid.place(rows[row], column, headings[column]), grid.row(rows[row])[column]
        return DataError(f"{where}: {text[:40]!r} {reason}")

    def read(batch: slice) -> None:
        cells = grid.cells(rows[batch], columns)
        numbers, signs = _read_cells(cells, decimal)
        if len(bad := np.flatnonzero(np.isinf(numbers))):
            row, position = divmod(int(bad[0]), len(columns))
            raise fault(batch.start + row, position, _why_not(cells.texts(bad[:1])[0], decimal))
        values[batch] = numbers.reshape(-1, len(columns))
        if signs.any():
            has_sign[batch] = signs.reshape(-1, len(columns))

    in_parallel(read, slices(len(rows), len(columns)))
    percent = np.asarray(has_sign.any(axis=0))
    for position in np.flatnonzero(percent).tolist():
        signed = has_sign[:, position]
        if len(unsigned := np.flatnonzero(~signed & (np.abs(values[:, position]) > 0))):
            row = min(unsigned, np.flatnonzero(signed), key=len)[0]
            raise fault(
                row, position, "is in a column where only some numbers have a % sign; write all alike"
            )
    return Numbers(values, percent)


def _why_not(text: str, decimal: str) -> str:
    if is_number(text):
        return f"does not fit the file's decimal mark, {decimal!r}; correct it or set `decimal`"
    return "is not a number; correct it, or leave the cell blank if there is no value"


def _read_cells(cells: Cells, decimal: str) -> tuple[Array, np.ndarray]:
    """Each cell's number (NaN for a gap, infinite for anything else), and whether it has a ``%`` sign."""
    wide = np.flatnonzero(cells.lengths > 8)
    if not 0 < len(wide) < len(cells.lengths) / 3:
        return _read_by_shape(cells, decimal)
    # The work grows with the widest cell, so a few wide ones are read apart.
    narrow = cells.lengths.copy()
    narrow[wide] = 0
    numbers, signs = _read_by_shape(Cells(cells.source, cells.starts, narrow), decimal)
    numbers[wide], signs[wide] = _read_by_shape(
        Cells(cells.source, cells.starts[wide], cells.lengths[wide]), decimal
    )
    return numbers, signs


def _read_by_shape(cells: Cells, decimal: str) -> tuple[Array, np.ndarray]:
    outlines, too_long = cells.as_bytes()
    digits = outlines - np.uint8(ord("0"))
    is_digit = (digits < 10).view(np.uint8)
    digits *= is_digit
    outlines -= digits
    codes, examples = distinct(row_keys(outlines))
    texts = outlines[examples].view(f"S{outlines.shape[1]}").ravel().tolist()
    shapes = [_shape(text.replace(b"0", b"1"), decimal) for text in texts]
    divisor, least, is_long, is_percent = map(np.array, zip(*shapes, strict=True))
    long = np.flatnonzero(is_long.take(codes)) if is_long.any() else too_long[:0]
    by_pandas = _with_pandas(outlines.take(long, axis=0) + digits.take(long, axis=0), decimal)
    whole = _whole_numbers(digits, is_digit[examples], codes)
    alone = whole < least.take(codes) if least.any() else np.zeros(len(codes), dtype=bool)
    signs = is_percent.take(codes) if is_percent.any() else np.zeros(len(codes), dtype=bool)
    numbers = np.divide(whole, divisor.take(codes), out=whole)
    numbers[long], alone[long] = by_pandas, False
    alone[too_long] = True
    if len(positions := np.flatnonzero(alone)):
        texts = cells.texts(positions)
        numbers[positions] = [_read_cell(text, decimal) for text in texts]
        signs[positions] = ["%" in text for text in texts]
    return numbers, signs


def _read_cell(text: str, decimal: str) -> float:
    number = parse_number(text, decimal)
    if number is None:
        return math.nan if is_gap(text) else math.inf
    return number


@functools.lru_cache(maxsize=4096)
def _shape(outline: bytes, decimal: str) -> _Shape:
    text = trim(outline.decode())
    if is_gap(text):
        return _Shape(math.nan, 0.0)
    count, number = text.count("1"), parse_number(text, decimal)
    if re.search(r"1\W?[eE]\W?1", unicodedata.normalize("NFKC", text)) or count > _EXACT_DIGITS:
        is_bare = re.fullmatch(rf" *[-+]?1+([{decimal}]1*)?([eE][-+]?1{{1,3}})?%?".encode(), outline)
        return _Shape(is_long=bool(is_bare), is_percent="%" in text)
    if number is None or sum(map(str.isnumeric, text)) > count:
        return _Shape()
    places = round(math.log10(int("1" * count) / abs(number)))
    is_grouped = len(re.findall("1+", text.replace(decimal, ""))) > 1
    return _Shape(math.copysign(10**places, number), is_grouped * 10.0 ** (count - 1), False, "%" in text)


def _whole_numbers(digits: np.ndarray, is_digit: np.ndarray, codes: np.ndarray) -> Array:
    """The digits of each row as one number. `is_digit` has a row for each shape, and `digits` is used up.

    Neighbours are joined in pairs, in ever wider integers. One multiplication leaves ``left * scale + right``
    in the upper half of a pair, where the scale is 10 for each digit on the right.
    """
    values, scales = digits, 1 + 9 * is_digit.astype(np.int64)
    for size in (2, 4, 8):
        values, half = values.view(f"<u{size}"), 4 * size
        values *= (1 + (scales[:, 1::2] << half)).astype(values.dtype).take(codes, axis=0)
        values >>= half
        scales = scales[:, ::2] * scales[:, 1::2]
    whole, *words = values.view("<i8").T
    whole = whole.astype(float)
    for word, scale in zip(words, scales.T[1:], strict=True):
        whole *= scale.astype(float).take(codes)
        whole += word
    return whole


def _with_pandas(matrix: np.ndarray, decimal: str) -> Array:
    if not len(matrix):
        return np.empty(0)
    lines = np.column_stack([matrix, np.full(len(matrix), ord("\n"), dtype=np.uint8)]).tobytes()
    stream = io.BytesIO(lines.translate(bytes.maketrans(decimal.encode(), b"."), b"\0 %"))
    table = pd.read_csv(stream, header=None, dtype=float, na_filter=False)
    return table.to_numpy()[:, 0]
