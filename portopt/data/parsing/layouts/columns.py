"""Sorting a table's columns into values and text. Row numbers and parts of the date are left out."""

import dataclasses
import re

import numpy as np
import pandas as pd

from portopt.data.parsing.layouts.dated_table import DatedTable
from portopt.data.parsing.layouts.header import header_rows, main_header
from portopt.data.parsing.values import headings
from portopt.data.parsing.values.dates import split_date
from portopt.data.parsing.values.headings import word
from portopt.data.parsing.values.numbers import is_number

_DATE_PARTS = {
    "year": ("%Y", "%y"),
    "quarter": ("%q",),
    "month": ("%m", "%Y%m"),
    "week": ("%W", "%U"),
    "weekday": ("%w",),
    "day": ("%d", "%j", "%w"),
    "timestamp": (),
}
_COUNTER_WORDS = ("", "unnamed0", "index", "level0", "row", "no", "nr", "n", "x", "id")
_ROWS_TO_COMPARE = 60


@dataclasses.dataclass(frozen=True)
class Columns:
    """The columns of a table by kind. `rows` are the rows above the data, and `header` the main one."""

    table: DatedTable
    rows: list[list[str]]
    header: list[str]
    texts: list[int]
    values: list[int]
    currencies: tuple[int, ...]


def sort_columns(table: DatedTable) -> Columns:
    """Classify each column other than the dates."""
    rows = header_rows(table)
    header = main_header(table, rows)
    columns = [column for column in range(table.grid.width) if column not in table.dates]
    columns = [column for column in columns if not _is_counter(table, column, header[column])]
    texts = [column for column in columns if _is_text(table.sample[column])]
    values = [c for c in columns if c not in texts and (table.sample[c] or any(row[c] for row in rows[-3:]))]
    currencies = tuple(c for c in texts if any(word(row[c]) in headings.CURRENCY for row in rows))
    return Columns(table, rows, header, [c for c in texts if c not in currencies], values, currencies)


def _is_counter(table: DatedTable, column: int, heading: str) -> bool:
    """Whether a column only numbers the rows, or repeats a part of the date."""
    is_whole = all(cell.isdigit() for cell in table.sample[column])
    if is_whole and word(heading) in _DATE_PARTS:
        may_be_asset = column > min(table.dates) and headings.TICKER.fullmatch(heading)
        return not may_be_asset or _follows_the_date(table, column, _DATE_PARTS[word(heading)])
    if column > min(table.dates) or not is_whole or word(heading) not in _COUNTER_WORDS:
        return False
    return len(set(table.sample[column])) == len(table.sample[column]) and not table.repeats(column)


def _is_text(cells: list[str]) -> bool:
    """Whether a column is text. A damaged number such as ``1.2x`` does not count as text."""
    return bool(cells) and not any(
        is_number(cell) or (re.match(r"\W*\d+[.,]\d", cell) and not split_date(cell)) for cell in cells
    )


def _follows_the_date(table: DatedTable, column: int, forms: tuple[str, ...]) -> bool:
    """Whether a column holds a part of each row's date. It may be off by one, as week numbers differ."""
    rows, days = table.days(table.date_column_of(column))
    codes, texts = table.grid.column(rows[:_ROWS_TO_COMPARE], column)
    numbers = np.array([float(text) if text.isdecimal() else np.nan for text in texts])[codes]
    periods = pd.PeriodIndex(days[:_ROWS_TO_COMPARE], freq="D")
    misses = (np.abs(periods.strftime(form).astype(int) - numbers) > 1 for form in forms)
    return any(missed.mean() < 0.25 for missed in misses)
