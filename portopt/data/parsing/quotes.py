"""Reading the values that a layout points to, and joining those of many blocks and files into one table."""

import dataclasses
import datetime
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from portopt.core.arrays import Array
from portopt.core.limits import Limits
from portopt.data.options import HistoryOptions
from portopt.data.parsing.files.grid import Grid
from portopt.data.parsing.layouts.dated_table import DatedTable
from portopt.data.parsing.layouts.layout import Layout
from portopt.data.parsing.values.number_columns import read_numbers
from portopt.data.parsing.values.numbers import find_decimal, is_gap
from portopt.data.parsing.values.zones import local_dates
from portopt.data.remarks import Remarks
from portopt.errors import DataError

# Room for every day number that a date can have; those before 1970 are negative, and index from the end.
_DAYS = 200_000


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
    decimal: str
    units: np.ndarray | None

    @property
    def unmarked(self) -> np.ndarray:
        """For each column, whether neither a % sign nor a cell format gives its unit."""
        return ~self.percent & ~np.isin(self.columns, list(self.grid.shown_as_percent))

    def owner(self, row: int, column: int) -> str:
        """The asset of a value."""
        return self.assets[np.broadcast_to(self.owners, self.values.shape)[row, column]]

    def place(self, row: int, column: int) -> str:
        """The cell of a value, as messages name it."""
        return self.grid.place(self.rows[row], self.columns[column], self.owner(row, column))


def asset_names(table: DatedTable, layout: Layout) -> list[str]:
    """Every asset in a table, in the order in which it first appears."""
    if layout.symbols is None:
        return list(dict.fromkeys(layout.assets.values()))
    return list(dict.fromkeys(filter(None, table.labels(layout.symbols)[1])))


def read_quotes(
    table: DatedTable, layout: Layout, options: HistoryOptions, remarks: Remarks
) -> Iterator[Quotes]:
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
    blocks: dict[int, dict[int, str]] = {}
    for column, name in chosen.items():
        dated = min(table.dates) if len(layout.assets) == 1 else table.date_column_of(column)
        blocks.setdefault(dated, {})[column] = name
    for block, (rows, dates) in zip(
        blocks.values(), _dated_rows(table, blocks, options, remarks), strict=True
    ):
        assets, owners = list(block.values()), np.arange(len(block))[None, :]
        if layout.symbols is not None:
            assets, owner = _row_owners(table, rows, layout.symbols, wanted)
            kept = owner >= 0 if wanted else slice(None)
            rows, dates, owners = rows[kept], dates[kept], owner[kept, None]
        numbers = read_numbers(grid, rows, block, decimal)
        coded = numbers.values <= -99.99
        if coded.any():
            coded = (numbers.values == -99.99) | (numbers.values == -999)
        if coded.any():
            numbers.values[coded] = np.nan
            remarks.notes.append(f"{grid.name}: {coded.sum():,} values of -99.99 or -999 were read as gaps.")
        written = numbers.values, numbers.percent, bool(coded.any()), decimal, numbers.units
        yield Quotes(grid, rows, list(block), dates, assets, owners, *written)


def beside(part: Quotes, others: dict[int, int], floor: float) -> Quotes:
    """The numbers in other columns, in place of the values that have one. Any not above `floor` is a gap."""
    if not any(column in others for column in part.columns):
        return part
    columns = [others.get(column, column) for column in part.columns]
    values = read_numbers(part.grid, part.rows, dict.fromkeys(columns, ""), part.decimal, strict=False).values
    values[values <= floor] = np.nan
    return dataclasses.replace(part, columns=columns, values=values)


def _dated_rows(
    table: DatedTable, blocks: dict[int, dict[int, str]], options: HistoryOptions, remarks: Remarks
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each block, its rows from the start to the end, and their dates. All share one form of date."""
    found = {column: _block_rows(table, column, list(block)) for column, block in blocks.items()}
    codes = {column: table.dates[column][rows] for column, rows in found.items()}
    dates = table.read_dates(found, options.dayfirst)
    dates = local_dates(table.calendar, dates, table.used_texts(found), table.grid.name, remarks)
    first, last = options.start or datetime.date.min, options.end or datetime.date.max
    for column, rows in found.items():
        within: np.ndarray | slice = slice(None)
        if options.start or options.end:
            within = ((dates >= np.datetime64(first)) & (dates <= np.datetime64(last)))[codes[column]]
        yield rows[within], dates[codes[column][within]]


def _block_rows(table: DatedTable, column: int, block: list[int]) -> np.ndarray:
    """The rows of the table, less those that are blank in a block that is shorter than another."""
    if len(table.dates) == 1:
        return table.rows
    blank = table.calendar.spans[table.dates[column][table.rows]] == 0
    for position in [column, *block]:
        codes, texts = table.grid.column(table.rows[blank], position)
        blank[blank] = np.array(list(map(is_gap, texts)), dtype=bool)[codes]
    return table.rows[~blank]


def _row_owners(
    table: DatedTable, rows: np.ndarray, column: int, wanted: set[str] | None
) -> tuple[list[str], np.ndarray]:
    """The wanted assets of a long table, and for each row its position among them, or -1."""
    grid = table.grid
    positions, names = table.labels(column) if len(rows) == len(table.rows) else grid.column(rows, column)
    if "" in names:
        where = grid.place(rows[np.argmax(positions == names.index(""))], column)
        raise DataError(f"{where}: the asset's name is missing; add it or remove the row")
    assets = pd.Index(dict.fromkeys(name for name in names if wanted is None or name in wanted), dtype=object)
    return list(assets), assets.get_indexer(names).astype(np.int32)[positions]


def join(parts: Sequence[Quotes], limits: Limits, remarks: Remarks) -> pd.DataFrame:
    """One table with a row for each date. A value given twice must be the same both times."""
    assets = list(dict.fromkeys(asset for part in parts for asset in part.assets))
    limits.enforce("assets", len(assets), "the number of assets")
    is_quoted = np.zeros(_DAYS, dtype=bool)
    for part in parts:
        is_quoted[part.dates.view(np.int64)] = True
    days = np.sort((np.flatnonzero(is_quoted) + _DAYS // 2) % _DAYS - _DAYS // 2)
    limits.enforce("file_bytes", 8 * len(days) * len(assets), "the size in bytes of the joined table")
    dates, first = days.view("datetime64[D]"), parts[0]
    is_wide = len(parts) == 1 and first.values.shape[1] == len(assets)
    is_ready = is_wide and np.array_equal(first.dates, dates)
    values = first.values if is_ready else _scatter(parts, assets, days, remarks)
    index = pd.DatetimeIndex(dates.astype("datetime64[us]"), name="date")
    return pd.DataFrame(values, index, pd.Index(assets), copy=False)


def _scatter(parts: Sequence[Quotes], assets: list[str], days: np.ndarray, remarks: Remarks) -> Array:
    """Every value in its place in a table by date and asset."""
    offsets = {asset: position * len(days) for position, asset in enumerate(assets)}
    row_of_day = np.zeros(_DAYS, dtype=np.int64)
    row_of_day[days] = np.arange(len(days))

    def slots(part: Quotes, rows: slice = slice(None)) -> np.ndarray:
        starts = np.array([offsets[asset] for asset in part.assets], dtype=np.int64)
        owners = part.owners[rows] if len(part.owners) > 1 else part.owners
        return (starts.take(owners.T) + row_of_day.take(part.dates[rows].view(np.int64))).ravel()

    def place(batch: tuple[Quotes, slice]) -> int:
        values = batch[0].values[batch[1]].ravel("F")
        table[slots(*batch)] = values
        return int(np.count_nonzero(~np.isnan(values)))

    # Values that compete for a place are settled afterwards, so the order of writing does not matter.
    table = np.full(len(assets) * len(days), np.nan)
    count = sum(place((part, slice(None))) for part in parts)
    if np.count_nonzero(~np.isnan(table)) < count:
        _settle_repeats(table, parts, list(map(slots, parts)), remarks)
    return table.reshape(len(assets), len(days)).T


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
            f"{part.owner(row, column)} has conflicting values on {part.dates[row]}: "
            f"{part.values[row, column]} in "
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
