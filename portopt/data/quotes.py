"""Reading the values that a layout points to, and joining those of many blocks and files into one table."""

import dataclasses
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from portopt.data.dates import read_dates
from portopt.data.grid import Grid
from portopt.data.layout import Layout
from portopt.data.numbers import find_decimal, is_gap, read_numbers
from portopt.data.options import HistoryOptions, Remarks
from portopt.data.table import Table
from portopt.errors import DataError
from portopt.labels import Array
from portopt.limits import Limits

_GAP_CODES = (-99.99, -999.0)


@dataclasses.dataclass(frozen=True)
class Quotes:
    """Values under one column of dates, each still tied to its cell.

    `owners` broadcasts against `values`, and gives the position in `assets` of each value's asset.
    """

    grid: Grid
    rows: np.ndarray
    columns: list[int]
    dates: np.ndarray
    assets: list[str]
    owners: np.ndarray
    values: Array
    percent: np.ndarray
    has_gap_codes: bool

    def owner(self, row: int, column: int) -> str:
        """The asset of a value."""
        return self.assets[np.broadcast_to(self.owners, self.values.shape)[row, column]]

    def place(self, row: int, column: int) -> str:
        """The cell of a value, as messages name it."""
        return self.grid.place(self.rows[row], self.columns[column], self.owner(row, column))


def asset_names(table: Table, layout: Layout) -> list[str]:
    """Every asset in a table, in the order in which it first appears."""
    if layout.symbols is None:
        return list(dict.fromkeys(layout.assets.values()))
    codes, texts = table.grid.column(layout.symbols)
    return list(dict.fromkeys(filter(None, (texts[code] for code in pd.unique(codes[table.rows])))))


def read_quotes(table: Table, layout: Layout, options: HistoryOptions, remarks: Remarks) -> Iterator[Quotes]:
    """The wanted values under each column of dates. Cells of other assets and dates are not read."""
    grid = table.grid
    wanted = None if options.assets is None else set(map(str, options.assets))
    chosen = {
        c: name
        for c, name in layout.assets.items()
        if layout.symbols is not None or not wanted or name in wanted
    }
    if not chosen:
        return
    keys = [*table.dates, *([] if layout.symbols is None else [layout.symbols])]
    decimal = options.decimal or find_decimal(grid, table.rows, chosen, keys)
    for date_column in table.dates:
        block = {c: name for c, name in chosen.items() if _date_column_of(c, table) == date_column}
        if not block:
            continue
        rows, dates = _dated_rows(table, date_column, list(block), options)
        assets, owners = list(block.values()), np.arange(len(block))[None, :]
        if layout.symbols is not None:
            assets, owner = _row_owners(grid, rows, layout.symbols, wanted)
            rows, dates, owners = rows[owner >= 0], dates[owner >= 0], owner[owner >= 0, None]
        numbers = read_numbers(grid, rows, block, decimal)
        coded = np.isin(numbers.values, _GAP_CODES)
        if coded.any():
            numbers.values[coded] = np.nan
            remarks.notes.append(f"{grid.name}: {coded.sum():,} values of -99.99 or -999 were read as gaps.")
        yield Quotes(
            grid, rows, list(block), dates, assets, owners, numbers.values, numbers.percent, coded.any()
        )


def _date_column_of(column: int, table: Table) -> int:
    return max((position for position in table.dates if position < column), default=min(table.dates))


def _dated_rows(
    table: Table, column: int, block: list[int], options: HistoryOptions
) -> tuple[np.ndarray, np.ndarray]:
    """The rows of a block between the start and the end, and their dates."""
    grid, rows = table.grid, table.rows
    codes, texts = table.dates[column]
    undated = np.array([is_gap(text) for text in texts])[codes[rows]]
    if undated.any():  # this block is shorter than another
        cells = grid.parse(rows[undated], block, dtype=object, na_filter=False)
        undated[undated] = cells.map(lambda cell: is_gap(cell.strip())).all(axis=1)
        rows = rows[~undated]
    positions, used = pd.factorize(codes[rows])

    def place(position: int) -> str:
        return grid.place(rows[np.argmax(positions == position)], column)

    dates = read_dates([texts[code] for code in used], options, place)[positions]
    within = np.ones(len(rows), dtype=bool)
    if options.start:
        within &= dates >= np.datetime64(options.start)
    if options.end:
        within &= dates <= np.datetime64(options.end)
    return rows[within], dates[within]


def _row_owners(
    grid: Grid, rows: np.ndarray, column: int, wanted: set[str] | None
) -> tuple[list[str], np.ndarray]:
    """The wanted assets of a long table, and for each row its position among them, or -1."""
    codes, texts = grid.column(column)
    positions, used = pd.factorize(codes[rows])
    names = [texts[code] for code in used]
    if "" in names:
        where = grid.place(rows[np.argmax(positions == names.index(""))], column)
        raise DataError(f"{where}: the asset's name is missing; add it or remove the row")
    assets = pd.Index(dict.fromkeys(name for name in names if wanted is None or name in wanted), dtype=object)
    return list(assets), assets.get_indexer(names)[positions]


def join(parts: Sequence[Quotes], limits: Limits, remarks: Remarks) -> pd.DataFrame:
    """One table with a row for each date. A value given twice must be the same both times."""
    assets = pd.Index(list(dict.fromkeys(asset for part in parts for asset in part.assets)))
    limits.enforce("assets", len(assets), "the number of assets")
    dates = np.unique(np.concatenate([pd.unique(part.dates.view("i8")) for part in parts])).view(
        "datetime64[D]"
    )
    limits.enforce("file_bytes", 8 * len(dates) * len(assets), "the size in bytes of the joined table")
    table = np.full(len(dates) * len(assets), np.nan)
    seen = np.zeros(len(table), dtype=bool)
    slots = []
    for part in parts:
        starts = assets.get_indexer(part.assets)[part.owners] * len(dates)
        slots.append((starts.T + np.searchsorted(dates, part.dates)).ravel())
        table[slots[-1]], seen[slots[-1]] = part.values.ravel("F"), True
    if np.count_nonzero(seen) < sum(map(len, slots)):
        _settle_repeats(table, parts, slots, remarks)
    index = pd.DatetimeIndex(dates.astype("datetime64[us]"), name="date")
    return pd.DataFrame(table.reshape(len(assets), len(dates)).T, index, assets, copy=False)


def _settle_repeats(table: Array, parts: Sequence[Quotes], slots: list[np.ndarray], remarks: Remarks) -> None:
    values = np.concatenate([part.values.ravel("F") for part in parts])
    quoted = np.flatnonzero(~np.isnan(values))
    slot = np.concatenate(slots)[quoted]
    table[slot] = values[quoted]
    offsets = np.cumsum([0, *map(len, slots)])

    def source(position: int) -> tuple[Quotes, int, int]:
        number = int(np.searchsorted(offsets, quoted[position], side="right")) - 1
        column, row = divmod(int(quoted[position] - offsets[number]), len(parts[number].rows))
        return parts[number], row, column

    conflicts = np.flatnonzero(table[slot] != values[quoted])
    if len(conflicts):
        part, row, column = source(conflicts[0])
        other, *cell = source(np.flatnonzero(slot == slot[conflicts[0]])[-1])
        raise DataError(
            f"{part.owner(row, column)} has conflicting values on {part.dates[row]}: {part.values[row, column]} in "
            f"{part.place(row, column)} and {other.values[*cell]} in {other.place(*cell)}; "
            "remove the duplicate, as there can be one value a day"
        )
    repeats = np.flatnonzero(pd.Index(slot).duplicated())
    if len(repeats):
        part, row, _ = source(repeats[0])
        remarks.notes.append(
            f"{part.grid.place(part.rows[row])}: dropped an exact duplicate for {part.dates[row]} "
            f"({len(repeats):,} repeated values in all)."
        )
