"""`Grid`: the cells of a file as text, whatever its format, with the place of each for messages."""

import csv
import dataclasses
import functools
import io
import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from portopt.errors import DataError

SEPARATOR = "\x1f"

_DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200c\u200d\u200e\u200f\u2060\u202a\u202c\ufeff"))
_SAMPLE_LINES = 200


@dataclasses.dataclass(frozen=True)
class Grid:
    """Rows of cells. Each row stays one unquoted line, so that pandas can parse many at once."""

    name: str
    format: str
    lines: list[str]
    separator: str = SEPARATOR
    line_numbers: Sequence[int] | None = None
    delimiter: str | None = None
    decimal: str | None = None

    @functools.cached_property
    def widths(self) -> np.ndarray:
        """The number of cells in each row."""
        separator = self.separator
        return np.array([line.count(separator) for line in self.lines], dtype=int) + 1

    @functools.cached_property
    def width(self) -> int:
        """The number of cells in the longest row."""
        return int(self.widths.max(initial=1))

    def row(self, row: int) -> list[str]:
        """The trimmed cells of a row, padded to the full width."""
        cells = [trim(cell) for cell in self.lines[row].split(self.separator)]
        return cells + [""] * (self.width - len(cells))

    def filled_rows(self, most: int | None = None) -> dict[int, list[str]]:
        """The first rows that are not blank."""
        found: dict[int, list[str]] = {}
        for position, line in enumerate(self.lines):
            if len(found) == most:
                break
            if line and any(cells := self.row(position)):
                found[position] = cells
        return found

    def column(self, column: int) -> tuple[np.ndarray, list[str]]:
        """A whole column as its distinct trimmed texts and, for each row, the position among them."""
        separator, padding = self.separator, self.separator * column
        cells = [(line + padding).split(separator, column + 1)[column] for line in self.lines]
        codes, texts = pd.factorize(np.array(cells, dtype=object))
        return codes, [trim(text) for text in texts]

    def parse(self, rows: np.ndarray, columns: Sequence[int], **options: Any) -> pd.DataFrame:
        """Some rows and columns, by `pandas.read_csv` with `options`."""
        heading = self.separator.join(map(str, range(self.width)))
        text = "\n".join([heading, *map(self.lines.__getitem__, rows.tolist()), ""])
        names = [str(column) for column in columns]
        table = pd.read_csv(
            io.BytesIO(text.encode()),
            sep=self.separator,
            usecols=names,
            quoting=csv.QUOTE_NONE,
            skip_blank_lines=False,
            keep_default_na=False,
            **options,
        )
        return table[names]

    def place(self, row: int, column: int | None = None, heading: str = "") -> str:
        """A row or a cell as messages name it. Rows count from 1, as in an editor or a spreadsheet."""
        where = f"{self.name}, row {self.line_numbers[row] if self.line_numbers else row + 1}"
        if column is None:
            return where
        return f"{where}, column {column + 1}" + (f" ({heading})" if heading else "")


def trim(cell: str) -> str:
    """A cell without padding, invisible marks, or the wrapping that keeps it text in a spreadsheet."""
    text = cell.strip() if cell.isascii() else cell.translate(_INVISIBLE).replace("\xa0", " ").strip()
    if text[:1] not in "'=\"":
        return text
    if wrapped := re.fullmatch(r"""=?"([^"]*)"|'([^']*)'|'(\s*[-+=@\d].*)""", text):
        return wrapped[wrapped.lastindex or 0].strip()
    return text


def join_cells(cells: Iterable[str]) -> str:
    """Cells as one line of a grid."""
    return SEPARATOR.join(cells).replace("\n", " ").replace("\r", " ")


def split_text(text: str, name: str, encoding: str, delimiter: str | None) -> Grid:
    """Delimited text as a grid."""
    lines = text.split("\n")
    if re.match(r"\s*(<!doctype|<html|<\?xml|\{\s*\"|\[\s*\{)", text[:200], re.IGNORECASE):
        raise DataError(f"{name} holds HTML, XML or JSON, not a table; download it again, as CSV")
    if declared := re.fullmatch(r'"?sep=(.)"?[,;\t]*', lines[0], re.IGNORECASE):
        delimiter, lines[0] = delimiter or declared[1], ""
    delimiter = delimiter or _find_delimiter(lines)
    described = f"{encoding} text split at {_DELIMITERS.get(delimiter, repr(delimiter))}"
    if delimiter == " ":
        lines = [line.strip() for line in lines]
    elif '"' not in text and delimiter.isascii():
        return Grid(name, described, lines, delimiter, delimiter=delimiter)
    records, starts = _unquote(lines, delimiter, name)
    return Grid(name, described, records, line_numbers=starts, delimiter=delimiter)


def _find_delimiter(lines: list[str]) -> str:
    """The first of tab, semicolon, bar and comma that is on nearly all the lines with figures."""
    scores = dict.fromkeys([*_DELIMITERS, " "], 0)
    for line in lines[:_SAMPLE_LINES]:
        line = line[:2000]
        weight = 1 + min(sum(map(str.isdigit, line)), 10)
        bare = re.sub(r'"[^"]*"', "x", line).strip()
        for delimiter in scores:
            padded = delimiter == "\t" and re.search(r"[,;]\t", bare)
            scores[delimiter] += weight * (delimiter in bare.rstrip(delimiter) and not padded)
    best = max(scores[delimiter] for delimiter in _DELIMITERS)
    if best < 0.25 * scores[" "]:
        return " "
    return next(delimiter for delimiter in _DELIMITERS if scores[delimiter] >= 0.6 * best) if best else ","


def _unquote(lines: list[str], delimiter: str, name: str) -> tuple[list[str], list[int]]:
    # The extra line is a record of its own unless a quotation mark is still open.
    reader = csv.reader((line + "\n" for line in [*lines, ""]), delimiter=delimiter, skipinitialspace=True)
    records, starts = [], [1]
    try:
        for cells in reader:
            records.append(join_cells(cells))
            starts.append(reader.line_num + 1)
        starts.pop()
    except csv.Error:
        pass
    if starts[-1] != len(lines) + 1:
        raise DataError(f"{name}, row {starts[-1]}: a quotation mark is never closed; close or remove it")
    return records, starts
