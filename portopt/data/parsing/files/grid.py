"""`Grid`: the cells of a file, whatever its format, with the place of each for messages."""

import abc
import dataclasses
import functools
import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from portopt.core.arrays import Array

_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200c\u200d\u200e\u200f\u2060\u202a\u202c\ufeff"))


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Grid(abc.ABC):
    """Rows of cells.

    Attributes
    ----------
    line_numbers
        The number of each row in an editor, if the rows are not simply 1, 2, 3 and so on.
    delimiter, decimal
        The character between the cells of a text file, and the decimal mark if the format settles it.
    shown_as_percent
        The columns of fractions that a workbook shows with a % sign.
    shown_currencies
        By column and row, the currencies that a workbook's number formats show.
    """

    name: str
    format: str
    line_numbers: Sequence[int] | None = None
    delimiter: str | None = None
    decimal: str | None = None
    shown_as_percent: frozenset[int] = frozenset()
    shown_currencies: Mapping[int, Mapping[int, str]] = dataclasses.field(default_factory=dict)

    @property
    @abc.abstractmethod
    def widths(self) -> np.ndarray:
        """The number of cells in each row."""

    @abc.abstractmethod
    def numbers(self, rows: np.ndarray, columns: Sequence[int], decimal: str) -> Array | None:
        """Some cells as floats, with NaN for a blank. None if any is not a plain number."""

    @abc.abstractmethod
    def _row(self, row: int) -> Sequence[object]: ...

    @abc.abstractmethod
    def _block(self, rows: np.ndarray, columns: Sequence[int]) -> np.ndarray: ...

    @functools.cached_property
    def width(self) -> int:
        """The number of cells in the longest row."""
        return int(self.widths.max(initial=1))

    def row(self, row: int) -> list[str]:
        """The trimmed cells of a row, padded to the full width."""
        cells = _trimmed(self._row(row))
        return cells + [""] * (self.width - len(cells))

    def texts(self, rows: np.ndarray, columns: Sequence[int]) -> tuple[np.ndarray, list[str]]:
        """A code for each of some cells, and the trimmed text of each code, in order of appearance."""
        codes, cells = pd.factorize(self._block(rows, columns).ravel())
        if codes.min(initial=0) < 0:  # a workbook's blank cells
            codes, cells = codes % (len(cells) + 1), np.append(cells, [""])
        return codes.reshape(len(rows), len(columns)), _trimmed(cells.tolist())

    def column(self, rows: np.ndarray, column: int) -> tuple[np.ndarray, list[str]]:
        """`texts` for one column."""
        codes, texts = self.texts(rows, [column])
        return codes[:, 0], texts

    def place(self, row: int, column: int | None = None, heading: str = "") -> str:
        """A row or a cell as messages name it. Rows count from 1, as in an editor or a spreadsheet."""
        where = f"{self.name}, row {self.line_numbers[row] if self.line_numbers else row + 1}"
        if column is None:
            return where
        return f"{where}, column {column + 1}" + (f" ({heading})" if heading else "")


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class TypedGrid(Grid):
    """The cells of a workbook or a Parquet file. Each is a number, a text or None."""

    cells: np.ndarray

    @functools.cached_property
    def widths(self) -> np.ndarray:
        """For each row that is not blank, the number of cells up to the last that is filled."""
        return self.cells.shape[1] - pd.notna(self.cells)[:, ::-1].argmax(axis=1)

    def numbers(self, rows: np.ndarray, columns: Sequence[int], decimal: str) -> Array | None:
        """Some cells as floats, with NaN for a blank. None if any holds text."""
        block = self._block(rows, columns)
        is_numeric = pd.api.types.infer_dtype(block.ravel()) in ("floating", "integer", "mixed-integer-float")
        return block.astype(float, order="F") if is_numeric else None

    def _row(self, row: int) -> Sequence[object]:
        return list(self.cells[row, : self.width])

    def _block(self, rows: np.ndarray, columns: Sequence[int]) -> np.ndarray:
        return self.cells[np.ix_(rows, np.array(columns, dtype=int))]


def _trimmed(cells: Sequence[Any]) -> list[str]:
    """`trim` for many cells. Plain text, which is the usual case, needs only `strip`."""
    joined = "".join(cells) if set(map(type, cells)) == {str} else "'"
    is_plain = joined.isascii() and "'" not in joined and '"' not in joined
    return list(map(str.strip if is_plain else trim, cells))


def trim(cell: object) -> str:
    """A cell's text without padding, invisible marks, or the wrapping that keeps it text in a spreadsheet."""
    if not isinstance(cell, str):
        return "" if pd.isna(cell) else str(cell)
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell.translate(_INVISIBLE).replace("\xa0", " "))
    text = cell.strip()
    if text[:1] in "'=\"" and (wrapped := re.fullmatch(r"""=?"([^"]*)"|'([^']*)'|'(\s*[-+=@\d].*)""", text)):
        return wrapped[wrapped.lastindex or 0].strip()
    return text
