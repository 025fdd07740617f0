"""Reading the values that a layout points to, and joining those of many blocks and files into one table."""

import dataclasses
import datetime
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from portopt.data.dates import read_dates
from portopt.data.grid import Grid
from portopt.data.layout import Layout
from portopt.data.numbers import find_decimal, is_gap, read_numbers
from portopt.data.options import HistoryOptions
from portopt.data.remarks import Remarks
from portopt.data.table import Table
from portopt.errors import DataError
from portopt.labels import Array
from portopt.limits import Limits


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
    blocks: dict[int, dict[int, str]] = {}
    for column, name in chosen.items():
        blocks.setdefault(_date_column_of(column, table, layout), {})[column] = name
    for block, (rows, dates) in zip(blocks.values(), _dated_rows(table, blocks, options), strict=True):
        assets, owners = list(block.values()), np.arange(len(block))[None, :]
        if layout.symbols is not None:
            assets, owner = _row_owners(grid, rows, layout.symbols, wanted)
            rows, dates, owners = rows[owner >= 0], dates[owner >= 0], owner[owner >= 0, None]
        numbers = read_numbers(grid, rows, block, decimal)
        coded = (numbers.values == -99.99) | (numbers.values == -999)
        if coded.any():
            numbers.values[coded] = np.nan
            remarks.notes.append(f"{grid.name}: {coded.sum():,} values of -99.99 or -999 were read as gaps.")
        yield Quotes(
            grid, rows, list(block), dates, assets, owners, numbers.values, numbers.percent, bool(coded.any())
        )


def _date_column_of(column: int, table: Table, layout: Layout) -> int:
    if len(layout.assets) == 1:
        return min(table.dates)
    return max((position for position in table.dates if position < column), default=min(table.dates))


def _dated_rows(
    table: Table, blocks: dict[int, dict[int, str]], options: HistoryOptions
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each block, its rows from the start to the end, and their dates. All share one form of date."""
    texts: list[str] = []
    found = {}
    for column, block in blocks.items():
        rows = _block_rows(table, column, list(block))
        codes, distinct = table.dates[column]
        positions, used = pd.factorize(codes[rows])
        found[column] = rows, positions + len(texts)
        texts += [distinct[code] for code in used.tolist()]

    def place(position: int) -> str:
        cells = ((row, column) for column, (rows, at) in found.items() for row in rows[at == position])
        return table.grid.place(*next(cells))

    calendar = read_dates(texts, options, place)
    first, last = (
        np.datetime64(options.start or datetime.date.min),
        np.datetime64(options.end or datetime.date.max),
    )
    for rows, positions in found.values():
        within = ((calendar >= first) & (calendar <= last))[positions]
        yield rows[within], calendar[positions[within]]


def _block_rows(table: Table, column: int, block: list[int]) -> np.ndarray:
    """The rows of the table, less those that are blank in a block that is shorter than another."""
    codes, texts = table.dates[column]
    if len(table.dates) == 1 or not (blank := np.array(list(map(is_gap, texts)))[codes[table.rows]]).any():
        return table.rows
    cells = table.grid.parse(table.rows[blank], block, dtype=object, na_filter=False)
    blank[blank] = cells.map(lambda cell: is_gap(cell.strip())).all(axis=1)
    return table.rows[~blank]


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
    table = np.full((len(assets), len(dates)), np.nan)
    places = [
        (assets.get_indexer(part.assets)[part.owners], dates.searchsorted(part.dates)[:, None])
        for part in parts
    ]
    for part, (owners, rows) in zip(parts, places, strict=True):
        if owners.shape[0] == 1 and np.array_equal(part.dates, dates):  # the common case, and much quicker
            table[owners[0]] = part.values.T
        else:
            table[owners.T, rows.T] = part.values.T
    if np.count_nonzero(~np.isnan(table)) < sum(np.count_nonzero(~np.isnan(part.values)) for part in parts):
        slots = [(owners * len(dates) + rows).ravel("F") for owners, rows in places]
        _settle_repeats(table.reshape(-1), parts, slots, remarks)
    index = pd.DatetimeIndex(dates.astype("datetime64[us]"), name="date")
    return pd.DataFrame(table.T, index, assets, copy=False)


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
