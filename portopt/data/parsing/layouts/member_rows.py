"""The rows of a universe's file, without its titles and footers, and their dates and flags."""

# ruff: noqa: SIM905

import dataclasses
import functools
import re

import numpy as np
import pandas as pd

from portopt.data.options import HistoryOptions
from portopt.data.parsing.files.grid import Grid
from portopt.data.parsing.files.tables import GridTable, Line, NoTableError, filled_lines, find_tables
from portopt.data.parsing.layouts.header import fill_right
from portopt.data.parsing.values import headings
from portopt.data.parsing.values.date_columns import DateParser
from portopt.data.parsing.values.dates import is_written_date, split_date
from portopt.data.parsing.values.numbers import is_gap, parse_number
from portopt.errors import DataError

LISTS = "tickers symbols members constituents assets".split()
NAMES = [*headings.SYMBOLS, "constituent", *LISTS, "member"]
JOINS = re.compile(r"add(ed|ition)?s?|join(s|ed|ers?)?|in|enter(ed)?|entry|inclu(ded?|sion)")
LEAVES = re.compile(
    r"remov(ed?|als?)|leave(s|rs?)?|left|out|exit(ed)?|delet(ed?|ions?)|drop(ped)?|exclu(ded?|sion)"
    r"|delist(ed|ing)?"
)
STARTS = re.compile(rf"start|begin|from|since|first|ipo|list(ed|ing)|von|{JOINS.pattern}")
ENDS = re.compile(rf"end(ing)?|to|thru|through|until|last|bis|{LEAVES.pattern}")

_HEAD_ROWS = _SAMPLE_TEXTS = 60
# The headings of a file that has none, by which of its columns hold dates.
_UNHEADED: dict[tuple[bool, ...], list[str]] = {
    (True, False): ["date", "ticker"],
    (False, True): ["ticker", "date"],
    (False, True, True): ["ticker", "start", "end"],
}
_BOUND = re.compile(
    r"(valid|effective|member|index)?(start|end(ing)?|from|since|to|thru|until|added|removed)"
)
_OPEN_END = re.compile(r"present|current|active|open|.*[29]999.*", re.IGNORECASE)
_YES, _NO = "true t yes y x + ✓ ✔ active wahr ja vrai oui", "false f no n inactive falsch nein faux non"
_STATES = dict.fromkeys(_YES.split(), 1) | dict.fromkeys(_NO.split(), 0)


@dataclasses.dataclass(frozen=True)
class MemberRows:
    """The text `cells` under a `header`. `rows` has the position of each row in the grid."""

    grid: Grid
    header: list[str]
    rows: np.ndarray
    cells: np.ndarray
    options: HistoryOptions

    @functools.cached_property
    def sample(self) -> list[list[str]]:
        """For each column, its first distinct texts, without the gaps."""
        return [[x for x in pd.unique(column)[:_SAMPLE_TEXTS] if not is_gap(x)] for column in self.cells.T]

    def texts(self, column: int) -> pd.Series:
        """The cells of a column."""
        return pd.Series(self.cells[:, column], dtype=object)

    def has_dates(self, column: int) -> bool:
        """Whether a column holds dates."""
        return any(_is_date(cell, self.header[column], self.options) for cell in self.sample[column])

    def dates(self, columns: list[int], may_be_blank: bool = False) -> np.ndarray:
        """A row of dates for each column. All the columns have one order of day and month."""
        codes, texts = self._distinct(columns)
        parser = DateParser(self.options.date_format)
        is_blank = np.array([may_be_blank and bool(is_gap(t) or _OPEN_END.fullmatch(t)) for t in texts])
        positions = parser.encode(texts)
        used = np.isin(np.arange(len(parser.texts)), positions[~is_blank])

        def first_cell(flags: np.ndarray) -> tuple[str, str]:
            row, column = np.argwhere(flags[positions][codes])[0]
            return self.grid.place(self.rows[row], columns[column]), texts[codes[row, column]]

        dates = parser.read(used, self.options.dayfirst, first_cell)[positions]
        return np.where(is_blank, np.datetime64("NaT", "D"), dates)[codes].T

    def flags(self, columns: list[int]) -> np.ndarray:
        """1 for a member, 0 for none, and NaN for a blank."""
        codes, texts = self._distinct(columns)
        states = np.array([np.nan if is_gap(text) else state(text) for text in texts])[codes]
        for row, column in np.argwhere(np.isinf(states))[:1]:
            where = self.grid.place(self.rows[row], columns[column], self.header[columns[column]])
            raise DataError(
                f"{where}: {texts[codes[row, column]]!r} is not a flag; write true or false, or 1 or 0"
            )
        return states

    def _distinct(self, columns: list[int]) -> tuple[np.ndarray, list[str]]:
        codes, texts = pd.factorize(self.cells[:, columns].ravel())
        return codes.reshape(len(self.rows), -1), list(texts)


def state(text: str) -> float:
    """1 or 0 for a flag, a join or a leave. Anything else is infinite."""
    word, number = text.lower(), parse_number(text, "," if "," in text else ".")
    if number in (1, 0, -1):
        return float(number == 1)
    return 1 if JOINS.fullmatch(word) else 0 if LEAVES.fullmatch(word) else _STATES.get(word, np.inf)


def heading_words(heading: str) -> list[str]:
    """The words of a heading in lower case, less any for "date": ``MbrEndDt`` gives mbr and end."""
    words = re.findall("[A-Z]?[a-z]+|[A-Z]+", heading)
    return list(filter(None, (re.sub("^date|date$|dt$", "", word.lower()) for word in words)))


def headed(columns: dict[int, str], pattern: re.Pattern[str]) -> list[int]:
    """The columns whose heading has a word that matches."""
    return [c for c, heading in columns.items() if any(map(pattern.fullmatch, heading_words(heading)))]


def _is_date(text: str, heading: str, options: HistoryOptions) -> bool:
    """A bare number is a date only if it has the form 20240131, or under a heading of dates."""
    word = headings.word(heading)
    is_headed = "dat" in word or word in headings.DATES or _BOUND.fullmatch(word)
    is_likely = (
        is_headed or options.date_format or is_written_date(text) or re.fullmatch(r"(19|20)\d{6}", text)
    )
    return bool(is_likely and split_date(text, options.date_format))


def find_rows(grid: Grid, options: HistoryOptions) -> MemberRows:
    """The data rows of a universe's file, without blanks, repeated headers, totals or footers."""
    top, header = _find_header(grid, options)
    rows = np.arange(top.row + 1, len(grid.widths))
    codes, texts = grid.texts(rows, range(grid.width))
    cells = np.array(texts, dtype=object)[codes]
    filled = np.array([bool(text.strip("-")) for text in texts])[codes].sum(axis=1)
    is_data = (filled > 1) & (cells != np.array(top.cells, dtype=object)).any(axis=1)
    for line in filled_lines(grid, rows[filled == 1].tolist()):
        is_remark = re.search(r"\w\W* \W*\w|:", line.filled[0]) and not is_written_date(line.filled[0])
        is_data[line.row - rows[0]] = not is_remark
    first = int(np.argmax((cells != "").any(axis=0)))
    for row in np.flatnonzero(np.array(list(map(headings.is_summary, texts)), dtype=bool)[codes[:, first]]):
        label, *rest = cells[row, first:]  # a company may be named Total
        is_data[row] &= label[-1] != ":" and any(x.isupper() or is_written_date(x) for x in rest)
    is_data[_footer_start(cells[:, first], is_data, filled) :] = False
    if not is_data.any():
        raise NoTableError(f"{grid.name} has no dated rows; add a row for each member")
    return MemberRows(grid, header, rows[is_data], cells[is_data], options)


def _footer_start(firsts: np.ndarray, is_data: np.ndarray, filled: np.ndarray) -> int:
    """Where a footer starts. Below a blank row, its first cells are words where the table has none."""

    def is_wordy(text: str) -> bool:
        return text != text.upper() and not is_written_date(text)

    end, blanks = len(firsts), np.flatnonzero((filled == 0) & (is_data.cumsum() > 0))
    if not len(blanks) or any(map(is_wordy, set(firsts[: blanks[0]][is_data[: blanks[0]]]))):
        return end
    for blank in blanks[::-1]:
        below = blank + np.flatnonzero(is_data[blank:end])
        if not all(is_wordy(firsts[row]) and (filled[row] == 1 or " " in firsts[row]) for row in below):
            break
        end = blank
    return end


def _find_header(grid: Grid, options: HistoryOptions) -> tuple[Line, list[str]]:
    """The header of the table with the most dated rows, and the heading of each column."""

    def dates_in(line: Line, table: GridTable) -> list[bool]:
        return [_is_date(*pair, options) for pair in zip(line.cells, table.header.cells, strict=True)]

    def is_header(line: Line, table: GridTable) -> bool:
        named = dict(enumerate(table.header.cells))
        has_dates = headed(named, STARTS) or headings.preferred(named, list(headings.DATES))
        is_settled = has_dates and headings.preferred(named, NAMES)  # no later row is a header then
        return not is_settled and not all(map(is_gap, line.cells[1:])) and not any(dates_in(line, table))

    tables = list(find_tables(grid, is_header, rows=range(min(len(grid.widths), _HEAD_ROWS))))
    dated = {table.header.row: sum(any(dates_in(x, table)) for x in table.lines) for table in tables[1:]}
    if any(dated.values()):
        cells = max(tables[1:], key=lambda table: (dated[table.header.row], table.header.row)).header.cells
        at = next(at for at, table in enumerate(tables) if table.header.cells == cells)
        above, repeats = tables[at - 1], len(set(tables[at].header.filled)) < len(tables[at].header.filled)
        if repeats and not above.lines and headed(dict(enumerate(above.header.cells)), LEAVES):
            # Added and Removed are each over Ticker and Name.
            cells = [" ".join(pair) for pair in zip(fill_right(above.header.cells), cells, strict=True)]
        return tables[at].header, cells
    shapes = {tuple(dates_in(line, tables[0])) for line in tables[0].lines}
    if len(tables) == len(shapes) == 1 and (assumed := _UNHEADED.get(shapes.pop())):
        return tables[0].header, assumed
    raise NoTableError(
        f"{grid.name} has no dated rows under a header; put the dates in a column, under a header such as "
        "date,ticker"
    )
