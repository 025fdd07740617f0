"""`Grid`: the cells of a file as text, whatever its format, with the place of each for messages."""

import csv
import dataclasses
import functools
import io
import itertools
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from portopt.errors import DataError

SEPARATOR = "\x1f"

_DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200c\u200d\u200e\u200f\u2060\u202a\u202c\ufeff"))
_SAMPLE_LINES = 100
_CHUNK_BYTES = 100_000


@dataclasses.dataclass(frozen=True)
class Grid:
    """Rows of cells. Each stays an unquoted line of UTF-8, so that pandas can parse many at once."""

    name: str
    format: str
    lines: list[bytes]
    separator: str = SEPARATOR
    line_numbers: Sequence[int] | None = None
    delimiter: str | None = None
    decimal: str | None = None
    shown_as_percent: frozenset[int] = frozenset()  # columns of fractions that a workbook shows with a % sign

    @functools.cached_property
    def widths(self) -> np.ndarray:
        """The number of cells in each row."""
        counts = map(bytes.count, self.lines, itertools.repeat(self.separator.encode()))
        return np.fromiter(counts, dtype=int, count=len(self.lines)) + 1

    @functools.cached_property
    def width(self) -> int:
        """The number of cells in the longest row."""
        return int(self.widths.max(initial=1))

    def row(self, row: int) -> list[str]:
        """The trimmed cells of a row, padded to the full width."""
        cells = self._cells(self.lines[row])
        return cells + [""] * (self.width - len(cells))

    def _cells(self, line: bytes) -> list[str]:
        is_plain = line.isascii() and b"'" not in line and b'"' not in line
        return list(map(str.strip if is_plain else trim, line.decode().split(self.separator)))

    def filled_rows(self) -> Iterator[tuple[int, list[str]]]:
        """The position and the cells of each row that is not blank."""
        for position, line in enumerate(self.lines):
            if len(line) > 1 and any(cells := self.row(position)):
                yield position, cells

    def column(self, column: int) -> tuple[np.ndarray, list[str]]:
        """A whole column as its distinct trimmed texts and, for each row, the position among them."""
        separator = self.separator.encode()
        padding = separator * column
        if column:
            cells = [(line + padding).split(separator, column + 1)[column] for line in self.lines]
        else:
            cells = [line.partition(separator)[0] for line in self.lines]
        codes, texts = pd.factorize(np.array(cells, dtype=object))
        return codes, self._cells(separator.join(texts))

    def parse(self, rows: np.ndarray, columns: Sequence[int], **options: Any) -> pd.DataFrame:
        """Some rows and columns, by `pandas.read_csv` with `options`."""
        heading = (self.separator.join(map(str, range(self.width))) + "\n").encode()
        names = [str(column) for column in columns]
        count = 1 + _CHUNK_BYTES // (1 + len(self.lines[rows[len(rows) // 2]])) if len(rows) else 1
        table = pd.read_csv(
            _LineStream(itertools.chain([heading], map(self.lines.__getitem__, rows.tolist())), count),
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


class _LineStream:
    """Lines as a file for pandas, a few at a time, which is quicker than a copy of them all."""

    def __init__(self, lines: Iterator[bytes], count: int) -> None:
        self._lines, self._count = lines, count

    def __iter__(self) -> Iterator[bytes]:
        return self._lines

    def read(self, size: int = -1) -> bytes:
        return b"".join(itertools.islice(self._lines, self._count))


def trim(cell: str) -> str:
    """A cell without padding, invisible marks, or the wrapping that keeps it text in a spreadsheet."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell.translate(_INVISIBLE).replace("\xa0", " "))
    text = cell.strip()
    if text[:1] not in "'=\"":
        return text
    if wrapped := re.fullmatch(r"""=?"([^"]*)"|'([^']*)'|'(\s*[-+=@\d].*)""", text):
        return wrapped[wrapped.lastindex or 0].strip()
    return text


def join_cells(cells: Iterable[str]) -> bytes:
    """Cells as one line of a grid."""
    return SEPARATOR.join(cells).replace("\n", " ").replace("\r", " ").encode(errors="replace") + b"\n"


def split_text(text: bytes, name: str, encoding: str, delimiter: str | None) -> Grid:
    """Delimited text, already in UTF-8, as a grid."""
    if re.match(rb"\s*(<!doctype|<html|<\?xml|\{\s*\"|\[\s*\{)", text[:200], re.IGNORECASE):
        raise DataError(f"{name} holds HTML, XML or JSON, not a table; download it again, as CSV")
    lines = io.BytesIO(text).readlines()
    lines[-1] = lines[-1].removesuffix(b"\n") + b"\n"
    if declared := re.fullmatch(r'"?sep=(.)"?[,;\t]*\n', lines[0].decode(), re.IGNORECASE):
        delimiter, lines[0] = delimiter or declared[1], b"\n"
    delimiter = delimiter or _find_delimiter([line.decode()[:500] for line in lines[:_SAMPLE_LINES]])
    described = f"{encoding} text split at {_DELIMITERS.get(delimiter, repr(delimiter))}"
    if delimiter == " ":
        lines = [line.strip() + b"\n" for line in lines]
    elif b'"' not in text and delimiter.isascii():
        return Grid(name, described, lines, delimiter, delimiter=delimiter)
    records, starts = _unquote(lines, delimiter, name)
    if (
        b'"' in text
        and SEPARATOR.encode() not in (unwrapped := b"".join(records))
        and len(unwrapped) < len(text)
    ):
        return split_text(unwrapped, name, encoding, None)  # a spreadsheet took each line for one cell
    return Grid(name, described, records, line_numbers=starts, delimiter=delimiter)


def _find_delimiter(lines: list[str]) -> str:
    """The first of tab, semicolon, bar and comma that is on nearly all the lines with figures."""
    scores = dict.fromkeys([*_DELIMITERS, " "], 0)
    for line in lines:
        weight = 1 + min(sum(map(str.isdigit, line[:80])), 10)
        bare = re.sub(r'"[^"]*"', "x", line).strip()
        for delimiter in scores:
            padded = delimiter == "\t" and re.search(r"[,;]\t", bare)
            scores[delimiter] += weight * (delimiter in bare.rstrip(delimiter) and not padded)
    best = max(scores[delimiter] for delimiter in _DELIMITERS)
    if best < 0.25 * scores[" "]:
        return " "
    return next(delimiter for delimiter in _DELIMITERS if scores[delimiter] >= 0.6 * best) if best else ","


def _unquote(lines: list[bytes], delimiter: str, name: str) -> tuple[list[bytes], list[int]]:
    # The extra line is a record of its own unless a quotation mark is still open.
    reader = csv.reader(map(bytes.decode, [*lines, b"\n"]), delimiter=delimiter, skipinitialspace=True)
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
