"""Finding a grid's first table with a date in each row, and checking that no row of data is lost."""

import dataclasses
import functools
import re
from collections.abc import Callable

import numpy as np

from portopt.data.options import HistoryOptions
from portopt.data.parsing.files.grid import Grid
from portopt.data.parsing.files.tables import GridTable, Line, NoTableError, filled_lines, find_tables
from portopt.data.parsing.layouts.date_search import counts_from_1970, find_date_columns, is_figures
from portopt.data.parsing.values import headings
from portopt.data.parsing.values.date_columns import DateParser
from portopt.data.parsing.values.dates import not_a_date
from portopt.data.parsing.values.numbers import is_gap, is_number
from portopt.data.remarks import Remarks
from portopt.errors import DataError

_MOST_HEAD_ROWS = 20_000
_SAMPLE_ROWS = 30
_BROKEN_DATE = re.compile(r"\d+[-/.][-/.\d]*")


@dataclasses.dataclass(frozen=True)
class DatedTable:
    """Where a table lies in its grid.

    `above` has the rows over the first dated row. `dates` has each date column, as positions in `parser`.
    """

    grid: Grid
    above: list[list[str]]
    rows: np.ndarray
    dates: dict[int, np.ndarray]
    parser: DateParser
    options: HistoryOptions

    @functools.cached_property
    def sample(self) -> list[list[str]]:
        """For each column, its cells in some rows spread over the table, without the gaps."""
        last = len(self.rows) - 1
        spread = sorted({step * last // (_SAMPLE_ROWS - 1) for step in range(_SAMPLE_ROWS)})
        cells = zip(*map(self.grid.row, self.rows[spread].tolist()), strict=True)
        return [[cell for cell in column if cell[:1].isdigit() or not is_gap(cell)] for column in cells]

    @functools.cached_property
    def labels(self) -> Callable[[int], tuple[np.ndarray, list[str]]]:
        """`Grid.column` for all the rows. It is cached, as several steps ask for a long table's names."""
        return functools.cache(functools.partial(self.grid.column, self.rows))

    def is_blank(self, column: int) -> bool:
        """Whether a column has nothing but gaps."""
        return not self.sample[column] and all(map(is_gap, self.labels(column)[1]))

    def repeats(self, column: int) -> bool:
        """Whether many cells of a column recur."""
        codes = self.dates[column][self.rows] if column in self.dates else self.labels(column)[0]
        return 1.2 * int(np.count_nonzero(np.bincount(codes))) < len(codes)

    def date_column_of(self, column: int) -> int:
        """The column that holds the dates for a column of values."""
        return max((position for position in self.dates if position < column), default=min(self.dates))

    def used_texts(self, rows: dict[int, np.ndarray]) -> np.ndarray:
        """For each of the parser's texts, whether it occurs in the given rows of the date columns."""
        used = np.zeros(len(self.parser.texts), dtype=bool)
        for column, chosen in rows.items():
            used[self.dates[column][chosen]] = True
        return used

    def days(self, column: int) -> tuple[np.ndarray, np.ndarray]:
        """The rows that have a date in a column, and those dates."""
        rows = {c: self.rows[self.parser.spans[codes[self.rows]] > 0] for c, codes in self.dates.items()}
        return rows[column], self.read_dates(rows)[self.dates[column][rows[column]]]

    def read_dates(self, rows: dict[int, np.ndarray]) -> np.ndarray:
        """The date of each of the parser's texts, in the one format that fits the given rows."""

        def first_cell(flags: np.ndarray) -> tuple[str, str]:
            row, column = next(
                (row, c) for c, chosen in rows.items() for row in chosen[flags[self.dates[c][chosen]]]
            )
            return self.grid.place(row, column), self.grid.row(row)[column]

        return self.parser.read(self.used_texts(rows), self.options.dayfirst, first_cell)


def find_table(grid: Grid, parser: DateParser, options: HistoryOptions, remarks: Remarks) -> DatedTable:
    """The first table with a date in each row."""
    head = _head(grid)
    if not parser.date_format and counts_from_1970(list(head.values())):
        parser = DateParser("%s")
    columns = find_date_columns(grid, head, parser.date_format)
    every_row = np.arange(len(grid.widths))
    cells = {column: _date_cells(grid, head, column) for column in columns}
    dates = {column: parser.encode(texts)[codes] for column, (codes, texts) in cells.items()}
    dated = functools.reduce(np.logical_or, ((parser.spans > 0)[codes] for codes in dates.values()))
    head = _without_live_quote(grid, head, dated, columns, remarks)
    start = _first_row(grid, head, dated, columns)
    above = {row: cells for row, cells in head.items() if row < start}
    table = DatedTable(grid, list(above.values()), every_row[start:][dated[start:]], dates, parser, options)
    table = dataclasses.replace(table, rows=table.rows[table.rows < _end(table, dated, remarks)])
    if grid.delimiter:
        _check_header(table, above)
        _check_widths(table, remarks)
    return table


def _date_cells(grid: Grid, head: dict[int, list[str]], column: int) -> tuple[np.ndarray, list[str]]:
    """`Grid.cells` for a column of dates. Columns headed year, month and day are joined into one."""
    rows = np.arange(len(grid.widths))
    for cells in (cells for cells in head.values() if headings.word(cells[column]) == "year"):
        words = list(map(headings.word, cells))
        if "month" in words:
            has_year = any(re.match(r"\d{3}", row[words.index("month")]) for row in head.values())
            parts = [words.index(x) for x in ("year", "month", "day")[has_year:] if x in words]
            codes, texts = grid.texts(rows, parts)
            return rows, ["-".join(filter(None, (texts[code] for code in each))) for each in codes]
    return grid.cells(rows, column)


def _head(grid: Grid) -> dict[int, list[str]]:
    """The top of the grid, down to the first few rows with numbers."""
    head, wanted = {}, _SAMPLE_ROWS
    for line in filled_lines(grid):
        head[line.row] = line.cells
        wanted -= line.has_number
        if not wanted or len(head) > _MOST_HEAD_ROWS:
            break
    return head


def _is_live_quote(cells: list[str], neighbour: list[str], date_column: int) -> bool:
    """Whether a row has no date and few numbers, as the live quote in a Bloomberg export does."""
    filled = [cell for cell in cells if not is_gap(cell)]
    is_undated = is_gap(cells[date_column]) and all(map(is_number, filled))
    return is_undated and 0 < 2 * len(filled) < sum(not is_gap(cell) for cell in neighbour) - 1


def _without_live_quote(
    grid: Grid, head: dict[int, list[str]], dated: np.ndarray, columns: list[int], remarks: Remarks
) -> dict[int, list[str]]:
    first = next((row for row in head if dated[row]), 0)
    if first - 2 in head and first - 1 in head and _is_live_quote(head[first - 1], head[first], columns[0]):
        remarks.warnings.append(_skipped(grid, [first - 1]))
        return {row: cells for row, cells in head.items() if row != first - 1}
    return head


def _skipped(grid: Grid, rows: list[int]) -> str:
    return (
        f"{grid.place(rows[0])}: skipped a row that has numbers but no date "
        f"({len(rows)} in all); if it is data, correct its date."
    )


def _first_row(grid: Grid, head: dict[int, list[str]], dated: np.ndarray, columns: list[int]) -> int:
    """The first row of data. A title may have a date too, as in ``Start Date, 1/1/2020``."""

    def values(row: int) -> list[str]:
        return [cell for column, cell in enumerate(head[row]) if column not in columns]

    rows = list(head)
    start = next((row for row in rows if dated[row] and any(map(is_number, values(row)))), None)
    if start is None:
        raise NoTableError(
            f"{grid.name} has no row with a date and a number; check that it is the right file"
        )
    for row in reversed(rows[: rows.index(start)]):
        if dated[row]:
            start = row
        elif is_figures(values(row)) and (any(dated[:row]) or _is_misdated(head, row, columns[0])):
            raise _bad_date(grid, row, columns[0])
        else:
            break
    return start


def _is_misdated(head: dict[int, list[str]], row: int, date_column: int) -> bool:
    """Whether a row just above the dated ones is data with a bad date, not a header of numeric tickers."""
    cells, earlier = head[row], [cells for position, cells in head.items() if position < row]
    if not earlier or headings.word(cells[date_column]) in headings.DATES | set(headings.SYMBOLS):
        return False
    # A line break inside a date leaves the first part of the date alone in the previous row.
    start = earlier[-1][date_column] if not any(earlier[-1][date_column + 1 :]) else ""
    if re.match(r"\W*\d+[-/.]\d", cells[date_column]) or (
        _BROKEN_DATE.fullmatch(start) and not all(map(str.isdigit, filter(None, cells)))
    ):
        return True
    numbers = {column: cell for column, cell in enumerate(cells) if is_number(cell)}
    fields = [field for field in map(headings.word, earlier[-1] + cells) if field in headings.FIELDS]
    if all(map(str.isdigit, numbers.values())) and len(set(fields)) < len(fields):
        return False  # fields repeat only where another row names the assets
    return all(earlier[-1][column] for column in numbers)


def _bad_date(grid: Grid, row: int, column: int) -> DataError:
    return not_a_date(grid.place(row, column), grid.row(row)[column])


def _end(table: DatedTable, dated: np.ndarray, remarks: Remarks) -> int:
    """The row in which the first table ends. An undated row is skipped only if it cannot be data."""
    grid, start, column = table.grid, int(table.rows[0]), min(table.dates)
    undated = (start + np.flatnonzero(~dated[start:])).tolist()
    first = next(find_tables(grid, functools.partial(_starts_another, table), rows=undated))
    skipped, doubtful = [], []
    for line in first.lines:
        if not (filled := [cell for cell in line.cells if not is_gap(cell)]):
            continue
        is_footer = line.row > table.rows[-1]
        is_live_quote = is_footer and _is_live_quote(line.cells, grid.row(table.rows[-1]), column)
        if not (
            line.cells in table.above
            or is_live_quote
            or _is_remark(filled, is_footer, not dated[line.row - 1])
        ):
            raise _bad_date(grid, line.row, column)
        skipped += [] if is_live_quote else [line.row]
        if is_live_quote or (re.search(r"\d\W?\d\W?\d", filled[0]) and is_figures(filled[1:])):
            doubtful.append(line.row)
    if doubtful:
        remarks.warnings.append(_skipped(grid, doubtful))
    if first.end is not None:
        is_titled = any(
            any(grid.row(row)) for row in range(table.rows[table.rows < first.end][-1] + 1, first.end)
        )
        said = f"{grid.place(first.end)}: another table starts here, and only the first was read"
        if is_titled or not _is_alike(table, first.end):
            remarks.notes.append(f"{said}.")
        else:
            remarks.warnings.append(f"{said}; to read both, put each in a file of its own.")
    elif skipped:
        remarks.notes.append(f"{grid.place(skipped[0])}: skipped a row of text ({len(skipped)} in all).")
    return len(dated) if first.end is None else first.end


def _starts_another(table: DatedTable, line: Line, so_far: GridTable) -> bool:
    """Whether an undated line is the header of another table, and not a repeat of this table's."""
    position = table.rows.searchsorted(line.row)
    if position == len(table.rows) or (line.has_number and line.cells not in table.above):
        return False
    codes, previous, following = table.dates[min(table.dates)], *table.rows[position - 1 : position + 1]
    if not _is_alike(table, line.row):
        return True
    if line.cells in table.above:
        is_titled = bool(so_far.lines) and so_far.lines[-1].row > previous
        return len(line.filled) > 1 and is_titled and codes[following] in codes[table.rows[0] : line.row]
    return sum(not is_gap(cell) for cell in line.cells) > 1 and previous + 1 < line.row == following - 1


def _is_alike(table: DatedTable, row: int) -> bool:
    """Whether the first date after a row has the same span (day, month, year) as the table's first."""
    rows = table.rows[[0, int(table.rows.searchsorted(row))]]
    return table.parser.are_alike(table.dates[min(table.dates)][rows])


def _is_remark(filled: list[str], is_footer: bool, is_set_apart: bool) -> bool:
    if filled[0].startswith("#") and not re.fullmatch(r"#+|#[A-Z/0]+[!?]", filled[0]):
        return True
    if is_footer and headings.SUMMARY.fullmatch(filled[0]):
        return True
    if is_number(filled[0]) or re.match(r"\d+[-/.]\d", filled[0]):
        return False
    if is_footer:
        return is_set_apart or not is_figures(filled) or bool(re.search(r": |©|[Cc]opyright", filled[0]))
    return len(filled) == 1 or (is_set_apart and not is_figures(filled))


def _check_header(table: DatedTable, above: dict[int, list[str]]) -> None:
    """Refuse a header with more cells than any row, as its headings may be over the wrong values."""
    grid = table.grid
    longest = grid.widths[table.rows[0] : table.rows[-1] + 1].max()
    for row, cells in list(above.items())[-3:]:
        if not any(cells[longest:]):
            continue
        words = list(map(headings.word, cells))
        is_header = words[0] in headings.SYMBOLS or sum(word in headings.FIELDS for word in words) > 1
        is_full = words[0] in headings.DATES or is_figures(cells) or sum(map(bool, cells)) >= longest
        if is_header or (is_full and row == max(above)):
            raise DataError(
                f"{grid.place(row)}: {grid.widths[row]} cells where the table has {longest}; "
                "correct the row, and put headings that hold the delimiter in quotes"
            )


def _check_widths(table: DatedTable, remarks: Remarks) -> None:
    """Refuse a row with a cell too many or too few: its values may sit under the wrong headings."""
    grid = table.grid
    stretch = grid.widths[table.rows[0] : table.rows[-1] + 1]
    if stretch.min() == stretch.max() or np.ptp(widths := grid.widths[table.rows]) == 0:
        return
    headed = max((len(np.trim_zeros(np.array(cells) != "", "b")) for cells in table.above[-3:]), default=0)
    usual = max(int(np.bincount(widths).argmax()), headed)
    long = [row for row in table.rows[widths > usual] if any(grid.row(row)[usual:])]
    short = table.rows[(widths < (headed or usual)) & (widths > 1)].tolist()
    # Some programs leave out the empty cells at the end of every row. A single short row is a damaged one.
    if long or len(short) == 1:
        row = (long or short)[0]
        advice = "put numbers that hold the delimiter in quotes" if long else "complete or remove the row"
        raise DataError(f"{grid.place(row)}: {grid.widths[row]} cells where the table has {usual}; {advice}")
    if short:
        remarks.notes.append(
            f"{grid.place(short[0])}: this row and {len(short) - 1} more have fewer cells than the header, "
            "and their last columns were read as gaps."
        )
