"""Delimited text as a grid. pandas reads its columns, and the `csv` module single rows."""

import contextlib
import csv
import dataclasses
import functools
import io
import itertools
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from portopt.core.arrays import Array
from portopt.core.threads import map_threads
from portopt.data.parsing.files.grid import Grid
from portopt.errors import DataError

_DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}
_SAMPLE_LINES = 100
_FEW_CELLS = 500
_PIECE_CELLS = 500_000
_MANY_COLUMNS = 20
_PIECE_BYTES = 1 << 17  # what fits in the processor's cache
_USUAL_GAPS = ("", ".", "-", "NA", "N/A", "n/a", "NaN", "nan", "null", "NULL", "None", "#N/A", "#N/A N/A")
# Earlier versions lose the last digits of a long number unless they are told not to.
_EXACT = {"float_precision": "round_trip"} if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1) else {}


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class TextGrid(Grid):
    """UTF-8 text with a line for each row. It stays text, so a large file needs no object for each cell."""

    text: bytes
    delimiter: str
    quoted_widths: Sequence[int] | None = None  # None if the delimiters alone give the widths

    @functools.cached_property
    def _starts(self) -> np.ndarray:
        return np.cumsum(np.fromiter(itertools.chain([0], map(len, io.BytesIO(self.text))), dtype=int))

    @functools.cached_property
    def widths(self) -> np.ndarray:
        """The number of cells in each row."""
        if self.quoted_widths is not None:
            return np.maximum(self.quoted_widths, 1)
        text, starts = np.frombuffer(self.text, np.uint8), self._starts
        step = 1 + _PIECE_BYTES * len(starts) // len(text)
        pieces = (starts[first : first + step + 1] for first in range(0, len(starts) - 1, step))
        marks = ((text[at[0] : at[-1]] == ord(self.delimiter), at[:-1] - at[0]) for at in pieces)
        return 1 + np.concatenate([np.add.reduceat(mask, at, dtype=np.int32) for mask, at in marks])

    def numbers(self, rows: np.ndarray, columns: Sequence[int], decimal: str) -> Array | None:
        """Some cells as floats, with NaN for a blank. None if any is not a plain number."""
        is_wide = len(rows) and len(columns) > _MANY_COLUMNS and self.quoted_widths is None
        is_wide = is_wide and (self.widths[rows] == columns[-1] + 1).all() and (np.diff(columns) == 1).all()
        options = {"dtype": float, "decimal": decimal, "keep_default_na": False, **_EXACT}
        # pandas is quicker if it need not look for padding and for words that mark a gap.
        for gaps, is_padded in [([""], self.quoted_widths is not None), (_USUAL_GAPS, True)]:
            options |= {"na_values": gaps, "skipinitialspace": is_padded}
            with contextlib.suppress(ValueError):
                if is_wide:
                    return self._read_wide(rows, columns[0], **options)
                return self._read(rows, columns, np.nan, **options)
        return None

    def _split(self, rows: np.ndarray, most: int = -1) -> Iterator[list[str]]:
        """The cells of each row. After `most` delimiters, the rest of a line may be left in one piece."""
        lines = map(bytes.decode, self._bytes(rows))
        if self.quoted_widths is None:
            return (line.split(self.delimiter, most) for line in lines)
        return csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True)

    def _row(self, row: int) -> list[str]:
        return next(self._split(np.array([row])))

    def _block(self, rows: np.ndarray, columns: Sequence[int]) -> np.ndarray:
        count = max(columns, default=0) + 1
        # pandas must split whole lines, so it is slower for the first cells of very long ones.
        if len(rows) * count > _FEW_CELLS and self.width < 100 * count:
            is_padded = self.quoted_widths is not None
            return self._read(rows, columns, "", dtype=object, na_filter=False, skipinitialspace=is_padded)
        lines = self._split(rows, count)
        cells = [line[column] if column < len(line) else "" for line in lines for column in columns]
        return np.array(cells, dtype=object).reshape(len(rows), len(columns))

    def _read(self, rows: np.ndarray, columns: Sequence[int], blank: object, **options: Any) -> np.ndarray:
        """Some cells by `read_csv`. It takes the rows of each width apart, as ragged rows can upset it."""
        widths, wanted = self.widths[rows], np.asarray(columns)
        block = np.full((len(rows), len(wanted)), blank, dtype=options["dtype"], order="F")
        for width in pd.unique(widths):
            if (present := wanted < width).any():
                alike = np.flatnonzero(widths == width)
                used = np.unique(wanted[present]) if width > 1 else None  # blank lines have no column to pick
                part = {"sep": self.delimiter, "names": range(width), "usecols": used, "nrows": len(alike)}
                table = pd.read_csv(self._lines(rows[alike]), skip_blank_lines=False, **part, **options)
                block[np.ix_(alike, present)] = table[wanted[present]].to_numpy()
        return block

    def _read_wide(self, rows: np.ndarray, first: int, **options: Any) -> Array:
        """The cells from a column on. pandas takes them as one long column, which is quicker than many."""
        edge, count = self.delimiter.encode(), self.widths[rows[0]] - first
        block = np.empty((len(rows), count), order="F")
        step = 1 + _PIECE_CELLS // count

        def fill(start: int) -> None:
            lines = self._bytes(rows[start : start + step])
            cells = io.BytesIO(edge.join([*(line.split(edge, first)[-1] for line in lines), b""]))
            layout = {"sep": "\x1f", "lineterminator": self.delimiter, "names": [0]}
            column = pd.read_csv(cells, skip_blank_lines=False, **layout, **options)
            block[start : start + step] = column.to_numpy().reshape(-1, count)

        map_threads(fill, range(0, len(rows), step), None if len(rows) > step else 1)
        return block

    def _bytes(self, rows: np.ndarray) -> Iterator[bytes]:
        spans = zip(self._starts[rows].tolist(), self._starts[rows + 1].tolist(), strict=True)
        return (self.text[start : stop - 1] for start, stop in spans)

    def _lines(self, rows: np.ndarray) -> io.BytesIO:
        """A stream that starts with the lines of some rows."""
        runs = np.split(rows, np.flatnonzero(np.diff(rows) != 1) + 1)
        if len(runs) > 1:
            return io.BytesIO(b"".join(self.text[self._starts[r[0]] : self._starts[r[-1] + 1]] for r in runs))
        stream = io.BytesIO(self.text)
        stream.seek(self._starts[rows[0]])
        return stream


def split_text(text: bytes, name: str, encoding: str, delimiter: str | None) -> Grid:
    """Delimited text, already in UTF-8, as a grid."""
    if re.match(rb"\s*(<!doctype|<html|<\?xml|\{\s*\"|\[\s*\{)", text[:200], re.IGNORECASE):
        raise DataError(f"{name} holds HTML, XML or JSON, not a table; download it again, as CSV")
    if not text.endswith(b"\n"):
        text += b"\n"
    if declared := re.match(rb'"?sep=([^\n\x80-\xff])"?[,;\t]*(?=\n)', text, re.IGNORECASE):
        delimiter, text = delimiter or declared[1].decode(), text[declared.end() :]
    sample = [line[:500] for line in itertools.islice(io.BytesIO(text), _SAMPLE_LINES)]
    delimiter = delimiter or _find_delimiter(sample)
    described = f"{encoding} text split at {_DELIMITERS.get(delimiter, repr(delimiter))}"
    if not delimiter.isascii():  # pandas splits only at single bytes
        text, delimiter = text.replace(delimiter.encode(), b"\t"), "\t"
    make = functools.partial(TextGrid, name=name, format=described, delimiter=delimiter)
    if b'"' not in text and delimiter != " ":
        return make(text=text, decimal="." if delimiter == "," else None)
    lines = [line.strip() if delimiter == " " else line for line in text.decode().split("\n")]
    widths, starts = _records(lines, delimiter, name)
    joined = "".join(
        " ".join(lines[start - 1 : stop - 1]) + "\n" for start, stop in itertools.pairwise(starts)
    )
    grid = make(text=joined.encode(), quoted_widths=widths, line_numbers=starts)
    if grid.width == 1 and text.startswith(b'"'):  # a spreadsheet took each line for one cell
        return split_text(
            "\n".join(grid.row(row)[0] for row in range(len(widths))).encode(), name, encoding, None
        )
    return grid


def _records(lines: list[str], delimiter: str, name: str) -> tuple[list[int], list[int]]:
    """The number of cells in each row, and the line on which each starts. A quoted cell may span lines."""
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    widths, starts = [], [1]
    with contextlib.suppress(csv.Error):
        for cells in reader:
            if reader.line_num < len(lines):
                widths.append(len(cells))
                starts.append(reader.line_num + 1)
    # The last line is the empty one after the final line end. No row takes it in unless a quote is open.
    if starts[-1] != len(lines):
        raise DataError(f"{name}, row {starts[-1]}: a quotation mark is never closed; close or remove it")
    return widths, starts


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
