"""Finding the columns of dates in the first rows of a grid."""

import itertools
import re

from portopt.data.parsing.files.grid import Grid
from portopt.data.parsing.files.tables import NoTableError
from portopt.data.parsing.values import headings
from portopt.data.parsing.values.dates import split_date
from portopt.data.parsing.values.numbers import is_gap, is_number
from portopt.errors import DataError

_SMALL_NUMBER = re.compile(r"[-$€£]?(\d{1,4}|\d{1,3}([.,]\d{3})+)[.,]\d+%?")
_BARE_NUMBER = re.compile(r"[-+]?\d*[.,]?\d*")
_COMPACT_DATE = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")
_UNSPLIT_ROW = re.compile(r"\d[-/.]\d+[-/.]\d+ *([^\w\s.]) *[-$]?\d")
_ODD_DATE = re.compile(r"-\d{4,}|\d{6}|\d{8}|\d{14}|(?=.*[^\d.,])(\D*\d){4}.*")


def find_date_columns(grid: Grid, head: dict[int, list[str]], date_format: str | None) -> list[int]:
    """The columns of dates. A table in blocks has one for each block of values."""
    rows = list(head.values())
    figures = [cells for cells in rows if sum(map(bool, cells)) > 1 and is_figures(cells)]
    scores = {column: _date_score(column, rows, figures, date_format) for column in range(grid.width)}
    if not any(scores.values()):
        raise _no_dates(grid, rows, figures, date_format)
    best = max(scores, key=scores.__getitem__)
    unheaded = {column: _heading_beside_dates(column, rows) for column in range(grid.width - 1)}
    # An earlier column may only number the rows. It holds dates only if the same field follows it.
    fields = {cells[best + 1] for cells in rows if cells[best + 1 :]} - {""}
    columns = [*(column for column in range(best) if unheaded[column] in fields), best]
    for column in range(best + 1, grid.width - 1):
        sides = slice(columns[-1] + 1, column), slice(column + 1, None)
        is_dated = scores[column] > 1 or unheaded[column]
        if is_dated and all(any(_has_values(cells[side]) for cells in rows) for side in sides):
            columns.append(column)
    return columns


def counts_from_1970(rows: list[list[str]]) -> bool:
    """Whether the first column is headed as a time, and has Unix times from before 1970."""
    is_headed = any(headings.word(row[0]) in ("time", "timestamp") for row in rows)
    return is_headed and any(re.fullmatch(r"-\d{4,10}", row[0]) for row in rows)


def _heading_beside_dates(column: int, rows: list[list[str]]) -> str:
    """If a column has dates but no heading, the heading of the next column. Otherwise empty."""
    for first, (over, cells) in enumerate(itertools.pairwise(rows), 1):
        heading = over[column + 1]
        if over[column] or not cells[column] or is_gap(heading) or is_number(heading):
            continue
        texts = [row[column] for row in rows[first:] if not is_gap(row[column])]
        if _has_values([cells[column + 1]]) and _are_dates(texts):
            return heading
    return ""


def _are_dates(texts: list[str]) -> bool:
    """Whether cells are dates. Serial numbers differ from prices in being whole and sorted."""
    dates = [split_date(text) for text in texts]
    if len(dates) < 2 or not all(date and date.span in ("day", "serial") for date in dates):
        return False
    is_in_order = texts in (sorted(set(texts)), sorted(set(texts), reverse=True))
    return not is_figures(texts) or (
        is_in_order and not any(re.search(r"[.,]0*[1-9]", text) for text in texts)
    )


def _has_values(cells: list[str]) -> bool:
    return is_figures(cells) or any(cell.startswith("#N/A") for cell in cells)


def _date_score(column: int, rows: list[list[str]], figures: list[list[str]], date_format: str | None) -> int:
    """How likely a column is to hold the dates: 0 for not at all, 1 for bare numbers, up to 4."""
    if column > 1 and not date_format and all(_SMALL_NUMBER.fullmatch(row[column]) for row in figures[-3:]):
        return 0
    if not (cells := [row[column] for row in figures if not is_gap(row[column])]):
        return 0
    labels = {headings.word(row[column]) for row in rows if not row[column][:1].isdigit()}
    is_named = not labels.isdisjoint(headings.DATES) or any(label.startswith("date") for label in labels)
    is_bare = not date_format and 2 * sum(bool(_BARE_NUMBER.fullmatch(cell)) for cell in cells) > len(cells)
    is_compact = len(cells) > 1 and all(map(_COMPACT_DATE.fullmatch, cells))
    if is_bare and not (is_named or is_compact) and any(any(row[:column]) for row in figures):
        return 0
    if 3 * sum(split_date(cell, date_format) is not None for cell in cells) < len(cells):
        return 0
    is_in_order = cells in (sorted(cells), sorted(cells, reverse=True))
    if is_bare and not (is_named or is_compact or is_in_order or "" in labels):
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
    if grid.delimiter and rows and (unsplit := _UNSPLIT_ROW.search(rows[-1][0])):
        return NoTableError(
            f"{grid.name} has no row with a date and a number; set `delimiter` to {unsplit[1]!r}",
            option="delimiter",
        )
    if len(rows) < 2 or not figures:
        return NoTableError(
            f"{grid.name} has no row with a date and a number; check that it is the right file"
        )
    example = ", ".join(figures[-1][:3])[:60]
    fault = f"{grid.name} has no column of dates in rows such as {example!r}; add one"
    if not any(map(_ODD_DATE.fullmatch, [*figures[-1], figures[0][0]])):
        return NoTableError(fault)
    advice = f"check that `date_format` {date_format!r} fits them" if date_format else "set `date_format`"
    return NoTableError(f"{fault}, or {advice}", option="date_format")


def is_figures(cells: list[str]) -> bool:
    """Whether any cell is a number."""
    return any(map(is_number, reversed(cells)))  # the first cell is often a date, which is slow to test
