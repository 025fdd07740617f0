"""`Grid`: the cells of a file, whatever its format, with the place of each for messages."""

import abc
import contextlib
import csv
import dataclasses
import functools
import io
import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from portopt.core.arrays import Array

MANY_ROWS = 20_000  # beyond this, it is quicker to find a column's distinct texts first

_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200c\u200d\u200e\u200f\u2060\u202a\u202c\ufeff"))
_USUAL_GAPS = ("", ".", "-", "NA", "N/A", "n/a", "NaN", "nan", "null", "NULL", "None", "#N/A", "#N/A N/A")
_RAW = {"quoting": csv.QUOTE_NONE, "skip_blank_lines": False}
# Before version 3.1, pandas loses the last digits of a long number by default.
_EXACT = {"float_precision": "round_trip"} if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1) else {}


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Grid(abc.ABC):
    """Rows of cells.

    Attributes
    ----------
    widths
        The number of cells that each row was written with.
    line_numbers
        The number of each row in an editor, if the rows are not simply 1, 2, 3 and so on.
    first_column
        The number of the first column in a spreadsheet.
    delimiter, decimal
        The character between the cells of a text file, and the decimal mark if the format settles it.
    shown_as_percent
        The columns of fractions that a workbook shows with a % sign.
    shown_currencies
        By column and row, the currencies that a workbook's number formats show.
    """

    name: str
    format: str
    widths: np.ndarray
    line_numbers: Sequence[int] | None = None
    first_column: int = 1
    delimiter: str | None = None
    decimal: str | None = None
    shown_as_percent: frozenset[int] = frozenset()
    shown_currencies: Mapping[int, Mapping[int, str]] = dataclasses.field(default_factory=dict)

    @abc.abstractmethod
    def numbers(self, rows: np.ndarray, columns: Sequence[int], decimal: str) -> Array | None:
        """Some cells as floats, with NaN for a blank. None if any is not a plain number."""

    @abc.abstractmethod
    def _row(self, row: int) -> Sequence[object]: ...

    @abc.abstractmethod
    def _block(self, rows: np.ndarray, columns: Sequence[int]) -> list[Any]: ...

    @functools.cached_property
    def width(self) -> int:
        """The number of cells in the longest row."""
        return int(self.widths.max(initial=1))

    def row(self, row: int) -> list[str]:
        """The trimmed cells of a row, padded to the full width."""
        return trimmed(self._row(row))

    def texts(self, rows: np.ndarray, columns: Sequence[int]) -> tuple[np.ndarray, list[str]]:
        """Factorise some cells: a code for each cell, and the distinct texts in order of appearance."""
        codes, cells = self._coded(rows, columns)
        return codes.reshape(len(rows), len(columns)), trimmed(cells)

    def cells(self, rows: np.ndarray, column: int) -> tuple[np.ndarray, list[Any]]:
        """Like `column`, but quicker: the cells may be untrimmed, and one text may have several codes."""
        if len(rows) > MANY_ROWS:
            return self.column(rows, column)
        return np.arange(len(rows)), self._block(rows, [column])

    def _coded(self, rows: np.ndarray, columns: Sequence[int]) -> tuple[np.ndarray, list[object]]:
        codes, cells = pd.factorize(np.array(self._block(rows, columns), dtype=object))
        if codes.min(initial=0) < 0:  # a workbook's blank cells
            return codes % (len(cells) + 1), [*cells, ""]
        return codes, cells.tolist()

    def stream(self, rows: np.ndarray, columns: Sequence[int]) -> tuple[bytes, str]:
        """Some cells row by row, and the character that ends each."""
        cells = trimmed(self._block(rows, columns))
        return "\n".join([*cells, ""]).encode(), "\n"

    def column(self, rows: np.ndarray, column: int) -> tuple[np.ndarray, list[str]]:
        """`texts` for one column."""
        codes, texts = self.texts(rows, [column])
        return codes[:, 0], texts

    def place(self, row: int, column: int | None = None, heading: str = "") -> str:
        """A row or a cell as messages name it. Rows count from 1, as in an editor or a spreadsheet."""
        where = f"{self.name}, row {self.line_numbers[row] if self.line_numbers else row + 1}"
        if column is None:
            return where
        return f"{where}, column {column + self.first_column}" + (f" ({heading})" if heading else "")


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class TypedGrid(Grid):
    """The cells of a workbook or a Parquet file. Each is a number, a text or None."""

    values: np.ndarray

    def numbers(self, rows: np.ndarray, columns: Sequence[int], decimal: str) -> Array | None:
        """Some cells as floats, with NaN for a blank. None if any holds text."""
        block = self.values[np.ix_(rows, np.array(columns, dtype=int))]
        kind = pd.api.types.infer_dtype(block.ravel())
        return (
            block.astype(float) if kind in ("floating", "integer", "mixed-integer-float", "empty") else None
        )

    def _row(self, row: int) -> Sequence[object]:
        return list(self.values[row, : self.width])

    def _block(self, rows: np.ndarray, columns: Sequence[int]) -> list[Any]:
        return list(self.values[np.ix_(rows, np.array(columns, dtype=int))].ravel())


def typed_grid(cells: np.ndarray, **facts: Any) -> TypedGrid:
    """The grid of some cells. A row that is not blank ends at its last filled cell."""
    return TypedGrid(values=cells, widths=cells.shape[1] - pd.notna(cells)[:, ::-1].argmax(axis=1), **facts)


def one_column(end: str) -> dict[str, Any]:
    """The options with which `read_csv` takes a stream of cells as one long column."""
    return {"sep": "\r", "lineterminator": end, "names": [0]}


def read_floats(text: bytes, decimal: str, **layout: Any) -> Array | None:
    """The numbers in some text, or None if any cell is neither a plain number nor a gap."""
    options = {"dtype": float, "decimal": decimal, "keep_default_na": False, **_EXACT, **_RAW, **layout}
    for gaps in ([""], _USUAL_GAPS):  # pandas is quicker if it need not look for words
        with contextlib.suppress(ValueError):
            return np.asarray(pd.read_csv(io.BytesIO(text), na_values=gaps, **options).to_numpy())
    return None


def read_coded(text: bytes, **layout: Any) -> tuple[np.ndarray, list[Any]]:
    """A code for each cell of one column, and the text of each code, in order of appearance."""
    cells = pd.read_csv(io.BytesIO(text), dtype="category", na_filter=False, **_RAW, **layout).iloc[:, 0].cat
    codes, used = pd.factorize(cells.codes)
    return codes, cells.categories[used].tolist()


def trimmed(cells: Sequence[Any]) -> list[str]:
    """`trim` for many cells. Plain text, which is the usual case, needs only `strip`."""
    try:
        text = "".join(cells)
    except TypeError:  # a workbook's numbers and blanks
        return list(map(trim, cells))
    is_plain = text.isascii() and not ("'" in text or '"' in text or "\n" in text or "\r" in text)
    return list(map(str.strip if is_plain else trim, cells))


def trim(cell: object) -> str:
    """A cell's text without padding, invisible characters or a spreadsheet's ``="..."`` wrapping."""
    if not isinstance(cell, str):
        return "" if pd.isna(cell) else str(cell)
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell.translate(_INVISIBLE).replace("\xa0", " "))
    text = cell.strip().replace("\n", " ").replace("\r", " ")
    if text[:1] in "'=\"" and (wrapped := re.fullmatch(r"""=?"([^"]*)"|'([^']*)'|'(\s*[-+=@\d].*)""", text)):
        return wrapped[wrapped.lastindex or 0].strip()
    return text
