"""Delimited text as a grid. The `csv` module takes off the quotes, and pandas reads the columns."""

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
_SEPARATOR = "\x1f"  # stands between cells once their quotes are off
_SAMPLE_LINES = 100
_MANY_COLUMNS = 20
_PIECE_BYTES = 1 << 18  # what fits in the processor's cache


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class TextGrid(Grid):
    """UTF-8 text without quotes, with a line for each row and as many separators in every line.

    It stays text, so a large file needs no object for each cell. Each line begins at one of `starts`.
    """

    text: bytes
    separator: bytes
    starts: np.ndarray

    def numbers(self, rows: np.ndarray, columns: Sequence[int], decimal: str) -> Array | None:
        """Some cells as floats, with NaN for a gap. None if any is not a plain number."""
        if self._is_wide(columns):
            return self._wide_numbers(rows, columns, decimal)
        table = read_floats(self._lines(rows), decimal, **self._layout(columns))
        return None if table is None else table[list(columns)].to_numpy(copy=True)

    def _wide_numbers(self, rows: np.ndarray, columns: Sequence[int], decimal: str) -> Array | None:
        """pandas reads one long column more quickly than many short ones. Threads share the pieces."""
        values = np.empty((len(rows), len(columns)), order="F")
        step = 1 + 8 * _PIECE_BYTES * len(self.widths) // len(self.text)

        def fill(first: int) -> bool:
            cells, end = self.stream(rows[first : first + step], columns)
            if (found := read_floats(cells, decimal, **one_column(end))) is not None:
                values[first : first + step] = found.to_numpy().reshape(-1, len(columns))
            return found is not None

        later = range(step, len(rows), step)  # not tried if the first piece has marked numbers
        return values if fill(0) and (not later or all(map_threads(fill, later, None))) else None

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
        runs = np.split(rows, np.flatnonzero(np.diff(rows) != 1) + 1) if len(rows) else []
        return b"".join(self.text[self.starts[run[0]] : self.starts[run[-1] + 1]] for run in runs)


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
    """Where each line starts, and how many cells it has."""
    letters, starts, widths = np.frombuffer(text, np.uint8), [np.zeros(1, dtype=int)], []
    while (first := int(starts[-1][-1])) < len(text):
        piece = letters[first : text.find(b"\n", min(first + _PIECE_BYTES, len(text) - 1)) + 1]
        stops = np.flatnonzero(piece == ord("\n")) + 1
        widths.append(1 + np.add.reduceat(piece == separator[0], np.append(0, stops[:-1]), dtype=np.int32))
        starts.append(first + stops)
    return np.concatenate(starts), np.concatenate(widths)


def _unquoted(text: bytes, delimiter: str, name: str) -> tuple[bytes, list[int]]:
    """The text without quotes, and the line on which each row starts. A quoted cell may span lines."""
    lines = text.decode().replace(_SEPARATOR, " ").split("\n")
    ended = (f"{line.strip() if delimiter == ' ' else line}\n" for line in lines)
    reader, rows, starts = csv.reader(ended, delimiter=delimiter, skipinitialspace=True), [], [1]
    with contextlib.suppress(csv.Error):
        for cells in reader:
            if reader.line_num < len(lines):
                rows.append(_SEPARATOR.join(cells).replace("\n", " "))
                starts.append(reader.line_num + 1)
    # The last line is the empty one after the final line end. No row takes it in unless a quote is open.
    if starts[-1] != len(lines):
        raise DataError(f"{name}, row {starts[-1]}: a quotation mark is never closed; close or remove it")
    return "\n".join([*rows, ""]).encode(), starts


def _find_delimiter(lines: list[bytes]) -> str:
    """The first of tab, semicolon, bar and comma that is on nearly all the lines with figures."""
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
