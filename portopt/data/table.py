"""Finding a dated table among titles, blank lines, footers and further tables."""

import dataclasses
import functools
import re

import numpy as np

from portopt.data import headings
from portopt.data.dates import are_dates, not_a_date, split_date
from portopt.data.formats import NoTableError
from portopt.data.grid import Grid
from portopt.data.numbers import is_gap, is_number
from portopt.data.remarks import Remarks
from portopt.errors import DataError

_MOST_HEAD_ROWS = 20_000
_SAMPLE_ROWS = 30
_SMALL_NUMBER = re.compile(r"-?\d{1,4}[.,]\d+")
_BARE_NUMBER = re.compile(r"[-+]?\d*[.,]?\d*")


@dataclasses.dataclass(frozen=True)
class Table:
    """Where a table lies in its grid.

    `above` holds the rows over the first dated one, and `dates` each date column as `Grid.column` gives it.
    """

    grid: Grid
    above: list[list[str]]
    rows: np.ndarray
    dates: dict[int, tuple[np.ndarray, list[str]]]

    @functools.cached_property
    def sample(self) -> list[list[str]]:
        """For each column, its cells in some rows spread over the table, without the gaps."""
        spread = np.unique(np.linspace(0, len(self.rows) - 1, _SAMPLE_ROWS).astype(int))
        cells = zip(*(self.grid.row(row) for row in self.rows[spread]), strict=True)
        return [[cell for cell in column if not is_gap(cell)] for column in cells]


def find_table(grid: Grid, date_format: str | None, remarks: Remarks) -> Table:
    """The first table with a date in each row."""
    head = _head(grid)
    columns = _date_columns(grid, head, date_format)
    dates = {column: grid.column(column) for column in columns}
    dated = np.zeros(len(grid.lines), dtype=bool)
    for codes, texts in dates.values():
        dated |= are_dates(texts, date_format)[codes]
    start = _first_row(grid, head, dated, columns)
    above = {row: cells for row, cells in head.items() if row < start}
    end = _last_row(grid, dated, start, dates[columns[0]], list(above.values()), columns, remarks)
    table = Table(grid, list(above.values()), start + np.flatnonzero(dated[start:end]), dates)
    if grid.delimiter:
        _check_widths(table, remarks)
    return table


def _head(grid: Grid) -> dict[int, list[str]]:
    """The rows that are not blank, down to the first few that hold numbers."""
    head, wanted = {}, _SAMPLE_ROWS
    for row, cells in grid.filled_rows():
        head[row] = cells
        wanted -= _is_figures(cells)
        if not wanted or len(head) > _MOST_HEAD_ROWS:
            break
    return head


def _date_columns(grid: Grid, head: dict[int, list[str]], date_format: str | None) -> list[int]:
    """The column of dates, and then that of each further block, which has numbers on both sides."""
    rows = list(head.values())
    figures = [cells for cells in rows if sum(map(bool, cells)) > 1 and _is_figures(cells)]
    merits = {column: _merit(column, rows, figures, date_format) for column in range(grid.width)}
    if not any(merits.values()):
        raise _no_dates(grid, rows, figures, date_format)
    columns = [max(merits, key=merits.__getitem__)]
    for column in [column for column in merits if merits[column] > 1 and column > columns[0]]:
        sides = slice(columns[-1] + 1, column), slice(column + 1, None)
        if all(any(_has_values(cells[side]) for cells in rows) for side in sides):
            columns.append(column)
    return columns


def _has_values(cells: list[str]) -> bool:
    return _is_figures(cells) or any(cell.startswith("#N/A") for cell in cells)


def _merit(column: int, rows: list[list[str]], figures: list[list[str]], date_format: str | None) -> int:
    """How surely a column holds the dates: 0 for not at all, and 1 for bare numbers such as a year."""
    if column > 1 and not date_format and all(_SMALL_NUMBER.fullmatch(row[column]) for row in figures[-3:]):
        return 0
    cells = [row[column] for row in figures if not is_gap(row[column])]
    labels = {headings.word(row[column]) for row in rows if not row[column][:1].isdigit()}
    is_named = not labels.isdisjoint(headings.DATES) or any(label.startswith("date") for label in labels)
    is_bare = not date_format and 2 * sum(bool(_BARE_NUMBER.fullmatch(cell)) for cell in cells) > len(cells)
    if is_bare and not is_named and any(any(row[:column]) for row in figures):
        return 0
    if not cells or 3 * sum(split_date(cell, date_format) is not None for cell in cells) < len(cells):
        return 0
    is_in_order = cells in (sorted(cells), sorted(cells, reverse=True))
    if is_bare and not (is_named or is_in_order or "" in labels):
        return 0
    if is_bare and not any("dat" in label or label in ("timestamp", "caldt") for label in labels):
        return 1
    return 2 + is_named + ("date" in labels)


def _no_dates(
    grid: Grid, rows: list[list[str]], figures: list[list[str]], date_format: str | None
) -> DataError:
    for cells in rows[:10]:
        dates = [cell for cell in cells if split_date(cell) and not is_number(cell)]
        if len(dates) > max(2, grid.width / 2):
            return DataError(f"{grid.name} has its dates across the top; transpose it to a row for each date")
    if len(rows) < 2 or not figures:
        return NoTableError(
            f"{grid.name} has no row with a date and a number; check that it is the right file, "
            "or set `delimiter`"
        )
    example = ", ".join(figures[-1][:3])[:60]
    advice = f"check that `date_format` {date_format!r} fits them" if date_format else "set `date_format`"
    return NoTableError(
        f"{grid.name} has no column of dates in rows such as {example!r}; add one, or {advice}"
    )


def _first_row(grid: Grid, head: dict[int, list[str]], dated: np.ndarray, columns: list[int]) -> int:
    """The first dated row under the header. ``Start Date, 1/1/2020`` is a title."""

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
        elif _is_figures(values(row)) and (any(dated[:row]) or _is_misdated(head, row, columns[0])):
            raise _bad_date(grid, row, columns[0])
        elif not head[row][0].startswith("#") or any(values(row)):
            break
    return start


def _is_figures(cells: list[str]) -> bool:
    return any(map(is_number, cells))


def _is_misdated(head: dict[int, list[str]], row: int, date_column: int) -> bool:
    """Whether a row with numbers just above the dated ones is data, and not a header of numeric tickers."""
    cells, earlier = head[row], [cells for position, cells in head.items() if position < row]
    if not earlier or headings.word(cells[date_column]) in headings.DATES | set(headings.SYMBOLS):
        return False
    numbers = {column: cell for column, cell in enumerate(cells) if is_number(cell)}
    fields = [field for field in map(headings.word, earlier[-1] + cells) if field in headings.FIELDS]
    if all(map(str.isdigit, numbers.values())) and len(set(fields)) < len(fields):
        return False  # fields repeat only where another row names the assets
    return all(earlier[-1][column] for column in numbers)


def _bad_date(grid: Grid, row: int, column: int) -> DataError:
    return not_a_date(grid.place(row, column), grid.row(row)[column])


def _last_row(
    grid: Grid,
    dated: np.ndarray,
    start: int,
    dates: tuple[np.ndarray, list[str]],
    above: list[list[str]],
    columns: list[int],
    remarks: Remarks,
) -> int:
    """Where the table ends. An undated row is skipped only if it cannot be data."""
    dated_rows = np.flatnonzero(dated)
    skipped: list[int] = []
    end = len(dated)
    for row in (start + np.flatnonzero(~dated[start:])).tolist():
        cells = grid.row(row)
        filled = [cell for cell in cells if not is_gap(cell)]
        if not filled:
            continue
        following = np.searchsorted(dated_rows, row)
        is_footer = following == len(dated_rows)
        is_set_apart = not dated[row - 1]
        is_titled = bool(skipped) and skipped[-1] > dated_rows[following - 1]
        may_head = len(filled) > 1 and not is_footer
        if cells in above:
            starts_another = may_head and is_titled and _starts_again(dates, start, dated_rows[following])
        else:
            starts_another = may_head and is_set_apart and not _is_figures(filled) and dated[row + 1]
        if starts_another:
            end = row
            break
        if cells not in above and not _is_remark(filled, is_footer, is_set_apart):
            raise _bad_date(grid, row, columns[0])
        skipped.append(row)
    if end < len(dated):
        told = remarks.notes if is_titled else remarks.warnings
        told.append(f"{grid.place(end)}: another table starts here; only the first was read.")
    elif skipped:
        remarks.notes.append(f"{grid.place(skipped[0])}: skipped a row of text ({len(skipped)} in all).")
    return end


def _starts_again(dates: tuple[np.ndarray, list[str]], start: int, row: int) -> bool:
    """Whether the date in a row has been seen before or is of another span, unlike that on a next page."""
    codes, texts = dates
    spans = {getattr(split_date(texts[codes[position]]), "span", None) for position in (start, row)}
    return len(spans) > 1 or codes[row] in codes[start:row]


def _is_remark(filled: list[str], is_footer: bool, is_set_apart: bool) -> bool:
    if filled[0].startswith("#") and not re.fullmatch(r"#+|#[A-Z/0]+[!?]", filled[0]):
        return True
    if is_footer and headings.SUMMARY.fullmatch(filled[0]):
        return True
    if is_number(filled[0]) or re.match(r"\d+[-/.]\d", filled[0]):
        return False
    if is_footer:
        return is_set_apart or not _is_figures(filled) or bool(re.search(r": |©|[Cc]opyright", filled[0]))
    return len(filled) == 1 or (is_set_apart and not _is_figures(filled))


def _check_widths(table: Table, remarks: Remarks) -> None:
    """Refuse a row with a cell too many or too few: its values may sit under the wrong headings."""
    grid = table.grid
    widths = grid.widths[table.rows]
    if widths.min() == widths.max():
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
        remarks.warnings.append(
            f"{grid.place(short[0])}: this row and {len(short) - 1} more have fewer cells than the header, "
            "and their last columns were read as gaps."
        )
