"""Reading the values that a layout points to, and joining those of many blocks and files into one table."""

import dataclasses
import datetime
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from portopt.core.arrays import Array
from portopt.core.limits import Limits
from portopt.data.parsing.files.grid import Grid
from portopt.data.parsing.layouts.dated_table import DatedTable
from portopt.data.parsing.layouts.layout import ValueLayout
from portopt.data.parsing.values.dates import YEARS
from portopt.data.parsing.values.number_columns import read_numbers
from portopt.data.parsing.values.numbers import find_decimal, is_gap
from portopt.data.parsing.values.zones import local_dates
from portopt.data.remarks import Remarks
from portopt.errors import DataError

_EVERY_DAY = np.arange(str(YEARS.start), str(YEARS.stop + 1), dtype="datetime64[D]")


@dataclasses.dataclass(frozen=True)
class Quotes:
    """The values that share one column of dates, with the row and column of each for messages.

    `asset_codes` broadcasts against `values`, and gives the position in `assets` of each value's asset.
    `is_positive` says whether every number that the file wrote is above zero.
    """

    grid: Grid
    rows: np.ndarray
    columns: list[int]
    dates: np.ndarray
    assets: list[str]
    asset_codes: np.ndarray
    values: Array
    percent: np.ndarray
    is_positive: bool
    has_gap_codes: bool
    decimal: str
    units: np.ndarray | None

    @property
    def unmarked(self) -> np.ndarray:
        """For each column, whether neither a % sign nor a cell format gives its unit."""
        return ~self.percent & ~np.isin(self.columns, list(self.grid.shown_as_percent))

    def asset_at(self, row: int, column: int) -> str:
        """The asset of a value."""
        return self.assets[np.broadcast_to(self.asset_codes, self.values.shape)[row, column]]

    def place(self, row: int, column: int) -> str:
        """The cell of a value, as messages name it."""
        return self.grid.place(self.rows[row], self.columns[column], self.asset_at(row, column))


def asset_names(table: DatedTable, layout: ValueLayout) -> list[str]:
    """Every asset in a table, in the order in which it first appears."""
    if layout.symbols is None:
        return list(dict.fromkeys(layout.assets.values()))
    return list(dict.fromkeys(filter(None, table.labels(layout.symbols)[1])))


def read_quotes(table: DatedTable, layout: ValueLayout, remarks: Remarks) -> Iterator[Quotes]:
    """The requested values under each column of dates. Other assets and dates are not read."""
    grid, options = table.grid, table.options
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
    for block, (rows, dates) in zip(blocks.values(), _dated_rows(table, blocks, remarks), strict=True):
        assets, asset_codes = list(block.values()), np.arange(len(block))[None, :]
        if layout.symbols is not None:
            assets, positions = _row_assets(table, rows, layout.symbols, wanted)
            kept = positions >= 0 if wanted else slice(None)
            rows, dates, asset_codes = rows[kept], dates[kept], positions[kept, None]
        numbers = read_numbers(grid, rows, block, decimal)
        is_positive = bool(np.fmin.reduce(numbers.values, axis=None, initial=1) > 0)
        coded = np.False_ if is_positive else np.isin(numbers.values, (-99.99, -999))
        if coded.any():
            numbers.values[coded] = np.nan
            remarks.notes.append(f"{grid.name}: {coded.sum():,} values of -99.99 or -999 were read as gaps.")
        written = numbers.values, numbers.percent, is_positive, bool(coded.any()), decimal, numbers.units
        yield Quotes(grid, rows, list(block), dates, assets, asset_codes, *written)


def companion_quotes(part: Quotes, others: dict[int, int], floor: float) -> Quotes:
    """The values in companion columns, such as Close beside Adj Close. Values <= `floor` are gaps."""
    if not any(column in others for column in part.columns):
        return part
    columns = [others.get(column, column) for column in part.columns]
    values = read_numbers(part.grid, part.rows, dict.fromkeys(columns, ""), part.decimal, strict=False).values
    values[values <= floor] = np.nan
    return dataclasses.replace(part, columns=columns, values=values)


def _dated_rows(
    table: DatedTable, blocks: dict[int, dict[int, str]], remarks: Remarks
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each block's rows between `start` and `end`, and their dates. All share one date format."""
    found = {column: _block_rows(table, column, list(block)) for column, block in blocks.items()}
    codes = {column: table.dates[column][rows] for column, rows in found.items()}
    dates, options = table.read_dates(found), table.options
    dates = local_dates(table.parser, dates, table.used_texts(found), table.grid.name, remarks)
    first, last = options.start or datetime.date.min, options.end or datetime.date.max
    for column, rows in found.items():
        within: np.ndarray | slice = slice(None)
        if options.start or options.end:
            within = ((dates >= np.datetime64(first)) & (dates <= np.datetime64(last)))[codes[column]]
        yield rows[within], dates[codes[column][within]]


def _block_rows(table: DatedTable, column: int, block: list[int]) -> np.ndarray:
    """The rows of one block. A block that is shorter than the others ends in blank rows."""
    if len(table.dates) == 1:
        return table.rows
    blank = table.parser.spans[table.dates[column][table.rows]] == 0
    for position in [column, *block]:
        codes, texts = table.grid.column(table.rows[blank], position)
        blank[blank] = np.array(list(map(is_gap, texts)), dtype=bool)[codes]
    return table.rows[~blank]


def _row_assets(
    table: DatedTable, rows: np.ndarray, column: int, wanted: set[str] | None
) -> tuple[list[str], np.ndarray]:
    """The requested assets of a long table, and each row's position among them (-1 if none)."""
    grid = table.grid
    positions, names = table.labels(column) if len(rows) == len(table.rows) else grid.column(rows, column)
    if "" in names:
        where = grid.place(rows[np.argmax(positions == names.index(""))], column)
        raise DataError(f"{where}: the asset's name is missing; add it or remove the row")
    assets = pd.Index(dict.fromkeys(name for name in names if wanted is None or name in wanted), dtype=object)
    return list(assets), assets.get_indexer(names).astype(np.int32)[positions]


def join(parts: Sequence[Quotes], limits: Limits, remarks: Remarks) -> pd.DataFrame:
    """One table with a row for each date. A value given twice must be the same both times."""
    assets = {name: at for at, name in enumerate(dict.fromkeys(x for part in parts for x in part.assets))}
    limits.enforce("assets", len(assets), "the number of assets")
    is_used = np.zeros(len(_EVERY_DAY), dtype=bool)
    for part in parts:
        is_used[_day_numbers(part)] = True
    dates = _EVERY_DAY[is_used]
    limits.enforce("file_bytes", 8 * len(dates) * len(assets), "the size in bytes of the joined table")
    values = parts[0].values
    if len(parts) > 1 or values.shape[1] != len(assets) or not np.array_equal(parts[0].dates, dates):
        cells, count, row_of = np.full(len(assets) * len(dates), np.nan), 0, is_used.cumsum() - 1
        for part in parts:
            columns = np.array([assets[name] for name in part.assets], dtype=int)[part.asset_codes]
            slots, quoted = columns * len(dates) + row_of[_day_numbers(part), None], ~np.isnan(part.values)
            cells[slots[quoted]] = part.values[quoted]
            count += int(np.count_nonzero(quoted))
        if count > np.count_nonzero(~np.isnan(cells)):
            _check_repeats(parts, remarks)
        values = cells.reshape(len(assets), len(dates)).T
    index = pd.DatetimeIndex(dates.astype("datetime64[us]"), name="date")
    return pd.DataFrame(values, index, pd.Index(list(assets)), copy=False)


def _day_numbers(part: Quotes) -> np.ndarray:
    return part.dates.view(np.int64) - _EVERY_DAY[:1].view(np.int64)


def _check_repeats(parts: Sequence[Quotes], remarks: Remarks) -> None:
    """Refuse two different values for one asset and date. Exact duplicates get a note."""
    found = []
    for number, part in enumerate(parts):
        row, column = np.nonzero(~np.isnan(part.values))
        assets = np.array(part.assets, dtype=object)[np.broadcast_to(part.asset_codes, part.values.shape)]
        keys = {"asset": assets[row, column], "date": part.dates[row], "value": part.values[row, column]}
        found.append(pd.DataFrame(keys | {"part": number, "row": row, "column": column}))
    cells = pd.concat(found, ignore_index=True)
    distinct = cells.drop_duplicates(["asset", "date", "value"])
    conflicts = distinct[distinct.duplicated(["asset", "date"], keep=False)]
    for (asset, date), pair in conflicts.groupby(["asset", "date"]):
        places = (f"{x.value} in {parts[x.part].place(x.row, x.column)}" for x in pair[:2].itertuples())
        raise DataError(
            f"{asset} has conflicting values on {date:%Y-%m-%d}: {' and '.join(places)}; remove the "
            "duplicate, as there can be one value a day"
        )
    first = cells.drop(distinct.index).iloc[0]
    part = parts[first["part"]]
    remarks.notes.append(
        f"{part.grid.place(part.rows[first['row']])}: dropped an exact duplicate for "
        f"{first['date']:%Y-%m-%d} ({len(cells) - len(distinct):,} repeated values in all)."
    )
