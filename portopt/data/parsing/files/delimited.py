"""Delimited text as a grid. The `csv` module removes the quotes, and pandas parses the numbers."""

import contextlib
import csv
import dataclasses
import io
import itertools
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from portopt.core.arrays import Array
from portopt.core.limits import Limits
from portopt.core.threads import map_threads
from portopt.data.parsing.files.grid import MANY_ROWS, Grid, one_column, read_coded, read_floats
from portopt.errors import DataError

_DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}
_SEPARATOR = "\x1f"  # replaces the delimiter once the quotes are removed
_SAMPLE_LINES = 100
_MANY_COLUMNS = 20
_PIECE_BYTES = 1 << 20  # what fits in the processor's cache


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class TextGrid(Grid):
    """UTF-8 text without quotes. Each row is one line, and all lines have the same number of cells.

    Keeping the text whole avoids a Python object for each cell. `starts` has the offset of each line.
    """

    text: bytes
    separator: bytes
    starts: np.ndarray

    def numbers(self, rows: np.ndarray, columns: Sequence[int], decimal: str) -> Array | None:
        """Some cells as floats, with NaN for a gap. None if any is not a plain number."""
        if self._is_wide(columns):  # pandas reads one long column more quickly than many short ones
            cells, end = self.stream(rows, columns)
            values = read_floats(cells, decimal, **one_column(end))
            return None if values is None else values.reshape(-1, len(columns))
        values = read_floats(self._lines(rows), decimal, **self._layout(columns))
        return None if values is None else values[:, np.unique(columns).searchsorted(columns)]

    def stream(self, rows: np.ndarray, columns: Sequence[int]) -> tuple[bytes, str]:
        """Some cells row by row, and the character that ends each."""
        if not self._is_wide(columns):
            return super().stream(rows, columns)
        starts, view = self.starts[rows].tolist(), memoryview(self.text)
        for _ in range(columns[0]):
            starts = [self.text.index(self.separator, start) + 1 for start in starts]
        ends = map(view.__getitem__, map(slice, starts, self.starts[rows + 1] - 1))
        return self.separator.join([*ends, b""]), self.separator.decode()

    def _is_wide(self, columns: Sequence[int]) -> bool:
        return len(columns) > _MANY_COLUMNS and list(columns) == list(range(columns[0], self.width))

    def _row(self, row: int) -> list[str]:
        return self.text[self.starts[row] : self.starts[row + 1] - 1].decode().split(self.separator.decode())

    def _coded(self, rows: np.ndarray, columns: Sequence[int]) -> tuple[np.ndarray, list[object]]:
        if len(columns) == 1 and len(rows) > MANY_ROWS:
            return read_coded(self._lines(rows), **self._layout(columns))
        return super()._coded(rows, columns)

    def _block(self, rows: np.ndarray, columns: Sequence[int]) -> list[str]:
        if len(columns) == 1 and self.width <= _MANY_COLUMNS:
            cells = self._lines(rows).replace(b"\n", self.separator).decode().split(self.separator.decode())
            return cells[columns[0] : -1 : self.width]
        if list(columns) == [0]:  # the dates of a wide table, found without copying its lines
            text, separator = self.text, self.separator
            return [text[at : text.find(separator, at)].decode() for at in self.starts[rows].tolist()]
        count = max(columns, default=0) + 1
        lines = (line.split(self.separator, count) for line in self._lines(rows).split(b"\n")[:-1])
        return [line[column].decode() for line in lines for column in columns]

    def _layout(self, columns: Sequence[int]) -> dict[str, Any]:
        return {"sep": self.separator.decode(), "names": range(self.width), "usecols": set(columns)}

    def _lines(self, rows: np.ndarray) -> bytes:
        cuts = [0, *(np.flatnonzero(rows[1:] != rows[:-1] + 1) + 1), len(rows)] if len(rows) else []
        runs = (
            slice(self.starts[rows[a]], self.starts[rows[b - 1] + 1]) for a, b in itertools.pairwise(cuts)
        )
        return b"".join(map(self.text.__getitem__, runs))


def split_text(text: bytes, name: str, encoding: str, delimiter: str | None, limits: Limits) -> Grid:
    """Delimited text, already in UTF-8, as a grid."""
    if re.match(rb"\s*(<!doctype|<html|<\?xml|\{\s*\"|\[\s*\{)", text[:200], re.IGNORECASE):
        raise DataError(f"{name} holds HTML, XML or JSON, not a table; download it again, as CSV")
    if not text.endswith(b"\n"):
        text += b"\n"
    if declared := re.match(rb'"?sep=([^\n\x80-\xff])"?[,;\t]*(?=\n)', text, re.IGNORECASE):
        delimiter, text = delimiter or declared[1].decode(), text[declared.end() :]
    sample = [line[:500] for line in itertools.islice(io.BytesIO(text), _SAMPLE_LINES)]
    delimiter = delimiter or _find_delimiter(sample)
    separator, line_numbers, is_quoted = delimiter.encode(), None, text.startswith(b'"')
    if b'"' in text or delimiter == " " or len(separator) > 1:
        (text, line_numbers), separator = _unquoted(text, delimiter, name), _SEPARATOR.encode()
        if is_quoted and separator not in text:  # a spreadsheet took each line for one cell
            return split_text(text, name, encoding, None, limits)
    starts, widths = _measure(text, separator)
    if (lacking := widths.max() - widths).any():
        limits.enforce("file_bytes", 8 * int(lacking.sum()), f"the size in bytes of the cells of {name}")
        places = np.repeat(starts[1:] - 1, lacking)
        text = np.insert(np.frombuffer(text, np.uint8), places, separator[0]).tobytes()
        starts[1:] += lacking.cumsum()
    return TextGrid(
        name=name,
        format=f"{encoding} text split at {_DELIMITERS.get(delimiter, repr(delimiter))}",
        widths=widths,
        line_numbers=line_numbers,
        delimiter=delimiter,
        decimal="." if separator == b"," else None,
        text=text,
        separator=separator,
        starts=starts,
    )


def _measure(text: bytes, separator: bytes) -> tuple[np.ndarray, np.ndarray]:
    """The offset of each line, and its number of cells."""
    ends = {text.find(b"\n", at) + 1 for at in range(_PIECE_BYTES, len(text), _PIECE_BYTES)}
    cuts, letters = sorted({0, *ends, len(text)}), np.frombuffer(text, np.uint8)

    def measure(cut: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
        piece = letters[cut[0] : cut[1]]
        bounds = np.concatenate([[0], np.flatnonzero(piece == ord("\n")) + 1])
        smallest = np.min_scalar_type(np.diff(bounds).max())  # small integers add up more quickly
        counts = np.add.reduceat((piece == separator[0]).view(np.uint8), bounds[:-1], dtype=smallest)
        return cut[0] + bounds[1:], counts

    pieces = list(itertools.pairwise(cuts))
    starts, counts = zip(*map_threads(measure, pieces, None if len(pieces) > 4 else 1), strict=True)
    return np.concatenate([[0], *starts]), 1 + np.concatenate(counts, dtype=np.int32)


def _unquoted(text: bytes, delimiter: str, name: str) -> tuple[bytes, list[int]]:
    """The text without quotes, and the line on which each row starts. A quoted cell may span lines."""
    lines = map(bytes.decode, io.BytesIO(text.replace(_SEPARATOR.encode(), b" ")))
    trimmed = (f"{line.strip()}\n" for line in lines) if delimiter == " " else lines
    # An empty line is added at the end. It becomes an empty row, unless an open quote takes it in.
    reader = csv.reader(itertools.chain(trimmed, ["\n"]), delimiter=delimiter, skipinitialspace=True)
    output, starts, count = io.BytesIO(), [1], text.count(b"\n")
    with contextlib.suppress(csv.Error):
        for cells in reader:
            if reader.line_num <= count:
                output.write(_SEPARATOR.join(cells).replace("\n", " ").encode() + b"\n")
                starts.append(reader.line_num + 1)
    if starts[-1] <= count:
        raise DataError(f"{name}, row {starts[-1]}: a quotation mark is never closed; close or remove it")
    return output.getvalue(), starts


def _find_delimiter(lines: list[bytes]) -> str:
    """The first of tab, semicolon, bar and comma that is on most of the lines with numbers."""
    sample = b"".join(lines)
    present = [delimiter for delimiter in [*_DELIMITERS, " "] if delimiter.encode() in sample]
    if len(present) == 1 and present != [" "]:
        return present[0]
    scores = dict.fromkeys([*_DELIMITERS, " "], 0)
    for line in lines:
        weight = 1 + min(len(line[:80]) - len(line[:80].translate(None, b"0123456789")), 10)
        bare = re.sub(r'"[^"]*"', "x", line.decode(errors="replace")).strip()
        for delimiter in present:
            padded = delimiter == "\t" and re.search(r"[,;]\t", bare)
            scores[delimiter] += weight * (delimiter in bare.rstrip(delimiter) and not padded)
    best = max(scores[delimiter] for delimiter in _DELIMITERS)
    if best < 0.25 * scores[" "]:
        return " "
    return next(delimiter for delimiter in _DELIMITERS if scores[delimiter] >= 0.6 * best) if best else ","
