"""The rows above a table: which is the header, and which name fields or assets."""

import itertools
import re

from portopt.data.currencies import CODES
from portopt.data.parsing.layouts.dated_table import DatedTable
from portopt.data.parsing.values import headings
from portopt.data.parsing.values.dates import is_written_date
from portopt.data.parsing.values.headings import word

HEADER_ROWS = 8


def header_rows(table: DatedTable) -> list[list[str]]:
    """The rows that may head the columns."""
    rows = table.above[-HEADER_ROWS:]
    if not rows:
        return []
    last = rows[-1]
    filled = [column for column, cells in enumerate(table.sample) if cells]
    # R leaves out the heading of the row names, so that the header is one cell short.
    if last[0] and word(last[0]) not in headings.DATES and not last[-1] and all(last[:-1]):
        is_short = table.grid.widths[table.rows[0] - 1] == table.grid.width - 1
        if is_short and table.grid.delimiter and len(filled) > 2 and table.sample[-1]:
            return [["", *last[:-1]]]
    return rows


def main_header(table: DatedTable, rows: list[list[str]]) -> list[str]:
    """The row with the most headings. A tie goes to one with Date or Ticker, then to the lowest row."""
    used = [column for column, cells in enumerate(table.sample) if cells and column not in table.dates]

    def score(row: list[str]) -> tuple[int, bool, bool, bool]:
        corner = word(row[min(table.dates)])
        is_caption = row[min(table.dates)].endswith(":") or (len(used) < 3 and any(map(is_written_date, row)))
        named = sum(bool(row[column]) for column in used)
        return named, not is_caption, corner in headings.DATES, corner in ("ticker", "symbol", "code")

    return max(reversed(rows), key=score, default=[""] * table.grid.width)


def fill_right(row: list[str]) -> list[str]:
    """A row with each label repeated over the blanks to its right, as a merged cell shows it."""
    return list(itertools.accumulate(row, lambda left, cell: cell or left, initial=""))[1:]


def split_headings(row: list[str], values: list[int]) -> list[list[str]]:
    """Headings such as ``KO.Open, KO.Close`` as a row of assets and a row of fields; others as they are."""
    assets, fields = [""] * len(row), [""] * len(row)
    for column in values:
        text = row[column]
        cuts = [(text[: cut.start()], text[cut.end() :]) for cut in re.finditer(r"[ ._:,|-]+", text)]
        pairs = [pair for cut in cuts for pair in (cut, cut[::-1]) if word(pair[1]) in headings.FIELDS]
        if not pairs or word(text) in headings.FIELDS:
            return [row]
        asset, field = max(pairs, key=lambda pair: len(pair[1]))
        assets[column], fields[column] = asset.strip("()' "), field.strip("()' ")
    is_split = len(set(map(word, fields)) - {""}) > 1
    return [assets, fields] if is_split else [row]


def names_fields(cells: list[str], column: str | None) -> bool:
    """Whether headings are fields and not tickers, though LOW, OPEN and NAV are tickers too."""
    cells = [cell for cell in cells if cell]
    known = [word(cell) for cell in cells if word(cell) in headings.FIELDS]
    tickers = [
        cell for cell in cells if word(cell) not in headings.FIELDS and headings.TICKER.fullmatch(cell)
    ]
    if column and word(column) in map(word, cells):
        return True
    if set(known) - set(headings.WEAK_PRICES) - headings.OTHER_FIELDS:
        return len(known) > len(tickers)
    if len(set(known)) >= 3 and not tickers:
        return True
    return len(known) == len(cells) and not set(known).isdisjoint(headings.WEAK_PRICES)


def sole_asset(rows: list[list[str]], used: list[int], chosen: int) -> str | None:
    """The asset's name in the rows above a table of one asset, or None if there is only a title."""
    for row in rows:
        filled = [cell for cell in row if cell]
        if tickers := [cell for cell in filled if headings.BLOOMBERG_TICKER.fullmatch(cell)]:
            return tickers[0]
        if len(set(filled)) == 2 and word(filled[0]) in ("ticker", "symbol", "security", "symbols"):
            return filled[1]
        is_over_all = len(used) > 1 and {row[column] for column in used} == {row[chosen]}
        if is_over_all and not row[0] and headings.TICKER.fullmatch(row[chosen]) and row[chosen] not in CODES:
            return row[chosen]
    return None
