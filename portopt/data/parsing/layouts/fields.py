"""Choosing the field to read, such as Close or Adj Close. Values decide only if the headings do not."""

from collections.abc import Iterator
from difflib import get_close_matches
from typing import NamedTuple

import numpy as np

from portopt.data.parsing.layouts import bars
from portopt.data.parsing.layouts.columns import Columns
from portopt.data.parsing.layouts.dated_table import DatedTable
from portopt.data.parsing.layouts.header import HEADER_ROWS, fill_right
from portopt.data.parsing.values import headings
from portopt.data.parsing.values.headings import preferred, word
from portopt.data.parsing.values.number_columns import read_numbers
from portopt.data.parsing.values.numbers import find_decimal
from portopt.data.remarks import Remarks
from portopt.errors import DataError, listing, suggestion

_OWN_HEADINGS = {"weights": headings.WEIGHTS, "values": headings.SIGNALS}
_MOST_COLUMNS = 20
_ROWS_FOR_BARS, _ROWS_FOR_DIVIDENDS = 120, 20_000


class Choice(NamedTuple):
    """The columns to read, and those of the unadjusted closes or the total returns beside them."""

    values: list[int]
    closes: list[int]
    returns: list[int]


def choose_field(
    table: DatedTable, fields: dict[int, str], symbols: int | None, kind: str | None, remarks: Remarks
) -> Choice:
    """Choose among columns that are known to be fields. `symbols` is a long table's asset column."""
    chosen = _by_heading(table, fields, symbols is not None, kind)
    if not chosen:
        found = kind in (None, "prices") and bars.find_bars(
            _logs(table, list(fields), symbols), are_fields=True
        )
        if not found:
            raise _undecided(table, fields, "which column holds the values")
        return _from_bars(table, found, fields, symbols, remarks)
    _check_unheaded(table, fields, chosen[0], remarks)
    field = word(fields[chosen[0]])
    if field in headings.ADJUSTED or ("adj" in field and "unadj" not in field):
        return Choice(chosen, preferred(fields, [*headings.UNADJUSTED, *headings.CLOSES, "last", "nav"]), [])
    if table.options.column or field not in headings.PRICES or kind not in (None, "prices"):
        return Choice(chosen, [], [])
    return _with_dividends(table, chosen, fields, symbols, remarks)


def choose_unheaded(columns: Columns, remarks: Remarks) -> tuple[list[str], Choice] | None:
    """The header row and the close, if columns with unknown headings are one asset's price bars."""
    table = columns.table
    for row, group in _possible_field_rows(columns):
        fields, names = {column: row[column] for column in columns.values}, [row[c] for c in group]
        are_fields = not any(names) or all(row.count(name) > 1 for name in names)
        may_be_tickers = all(map(headings.TICKER.fullmatch, names))
        if may_be_tickers and not are_fields and len(group) > _MOST_COLUMNS:
            continue
        logs = _logs(table, group)
        if found := bars.find_bars(logs, are_fields, may_be_tickers):
            if len(rest := [c for c in group if c not in found.columns]) > 2 and bars.find_bars(
                _logs(table, rest)
            ):
                raise DataError(
                    f"{table.grid.name} seems to hold the open, high, low and close of several assets; "
                    "head each column with its asset in one row, and its field in another"
                )
            return row, _from_bars(table, found, fields, None, remarks)
        volumes = sum(map(bars.looks_like_volume, logs.values()))
        if 0 < volumes < len(logs) <= 3 and len(logs[group[0]]) >= bars.ENOUGH_ROWS and not may_be_tickers:
            raise _undecided(table, fields, "whether a column is a volume or an asset", may_be_wide=True)
    return None


def are_tickers(table: DatedTable, fields: dict[int, str]) -> bool:
    """Whether LOW, OPEN or NAV are tickers here: their prices are too far apart to be one asset's."""
    bounds = [column for column, field in fields.items() if word(field) in ("open", "high", "low")]
    if (
        not bounds
        or not all(map(headings.TICKER.fullmatch, fields.values()))
        or preferred(fields, headings.CLOSES)
    ):
        return False
    logs = _logs(table, [*bounds, *preferred(fields, headings.WEAK_PRICES)]).values()
    levels = [np.nanmedian(column) for column in logs if not np.isnan(column).all()]
    return bool(levels and np.ptp(levels) > np.log(1.25))


def warn_of_other_columns(columns: Columns, field: str, choice: Choice, remarks: Remarks) -> None:
    """Warn if only one heading, such as ``Price``, is a known field. The others may be assets."""
    table, names = columns.table, [columns.header[column] for column in columns.values]
    unknown = [name for name in names if name and word(name) not in headings.FIELDS]
    if field not in names or table.options.column or choice.closes or not len(unknown) >= len(names) - 1 > 0:
        return
    found = bars.find_bars(_logs(table, columns.values))
    if not found or choice.values[0] not in found.columns:
        remarks.warnings.append(
            f"{table.grid.name}: read {field!r} and left out {listing(unknown)}; "
            "if those are assets too, set `layout` to wide."
        )


def _logs(
    table: DatedTable, columns: list[int], symbols: int | None = None, most: int = _ROWS_FOR_BARS
) -> bars.Logs:
    """The logarithms of the latest values in some columns, as the functions in `bars` take them."""
    columns = [column for column in columns if table.sample[column]][:_MOST_COLUMNS]
    if not columns:
        return {}
    rows, days = table.days(table.date_column_of(min(columns)))
    asset_codes = np.zeros(len(rows), dtype=int) if symbols is None else table.labels(symbols)[0]
    order = np.lexsort((days, -asset_codes))[-most:]
    decimal = table.options.decimal or find_decimal(table.grid, rows[order], [], [*table.dates])
    values = read_numbers(table.grid, rows[order], dict.fromkeys(columns, ""), decimal, strict=False).values
    values = np.insert(values, np.flatnonzero(np.diff(asset_codes[order])) + 1, np.nan, axis=0)
    return dict(zip(columns, np.log(np.where(values > 0, values, np.nan)).T, strict=True))


def _by_heading(table: DatedTable, fields: dict[int, str], is_long: bool, kind: str | None) -> list[int]:
    name, wanted = table.grid.name, table.options.column
    if wanted:
        exact = [column for column, field in fields.items() if field == wanted]
        if chosen := exact or preferred(fields, [word(wanted)]):
            return chosen
        advice = suggestion(wanted, dict.fromkeys(filter(None, fields.values())))
        raise DataError(f"{name} has no column {wanted!r}; {advice}", option="column")
    if is_long or len(set(fields.values())) == len(fields):
        fields = {column: field for column, field in fields.items() if not table.is_blank(column)}
    if kind in _OWN_HEADINGS and (own := preferred(fields, _OWN_HEADINGS[kind])):
        return own
    if (
        is_long
        and len(fields) == 1
        and (kind in _OWN_HEADINGS or word(*fields.values()) not in headings.FIELDS)
    ):
        return list(fields)
    if is_long and kind in _OWN_HEADINGS and not headings.FIELDS.issuperset(map(word, fields.values())):
        raise _undecided(table, fields, "which column holds the values")  # not the price beside a signal
    words = [*headings.RETURNS, "value"] if kind == "returns" else [*headings.PRICES, *headings.RETURNS]
    chosen = preferred(fields, words)
    if not chosen and preferred(fields, headings.PRICES):
        raise DataError(
            f"{name} holds prices, not returns; set `kind` to prices, or call read_prices", option="kind"
        )
    return chosen


def _possible_field_rows(columns: Columns) -> Iterator[tuple[list[str], list[int]]]:
    """Each row that may name fields, with the columns that would be those of the first asset."""
    values = [column for column in columns.values if columns.table.sample[column]]
    if len(values) < 2:
        return
    rows = [fill_right(row) for row in columns.rows]
    for names in rows:
        group = [column for column in values if names[column] == names[values[0]]]
        for row in rows if 1 < len(group) < len(values) else ():
            labels = [row[column] for column in values]
            if len(set(labels)) == len({row[column] for column in group}) == len(group):
                yield row, group
    if len(columns.table.dates) == 1:
        yield columns.header, values


def _from_bars(
    table: DatedTable, found: bars.Bars, fields: dict[int, str], symbols: int | None, remarks: Remarks
) -> Choice:
    prices = {column: fields[column] for column in sorted(found.columns)}
    if not found.certain:
        raise _undecided(table, prices, "whether these are one asset's prices", may_be_wide=symbols is None)
    if found.close is None or word(fields[found.close]) in headings.OTHER_FIELDS:
        raise _undecided(table, prices, "the close from the open")
    others = listing(_title(fields, column) for column in prices if column != found.close)
    remarks.notes.append(
        f"{table.grid.name}: {_title(fields, found.close)} was read as the close, and {others} as other "
        "prices of the same asset."
    )
    return _with_dividends(table, _alike(fields, found.close), fields, symbols, remarks)


def _with_dividends(
    table: DatedTable, closes: list[int], fields: dict[int, str], symbols: int | None, remarks: Remarks
) -> Choice:
    """Pair unadjusted closes with the file's total returns, or replace them by its adjusted closes."""
    if returns := preferred(fields, headings.TOTAL_RETURNS):
        return Choice(closes, [], returns)
    name, close, known = (
        table.grid.name,
        closes[0],
        headings.FIELDS.union(headings.SYMBOLS, headings.PERMANENT),
    )
    others = [column for column, field in fields.items() if word(field) not in known and column not in closes]
    logs = _logs(table, [close, *others], symbols, _ROWS_FOR_DIVIDENDS) if others else {}
    column = bars.adjusted_close(logs, close) if close in logs else None
    if column is not None and len(_alike(fields, column)) == len(closes):
        remarks.notes.append(f"{name}: read {_title(fields, column)}, which behaves as the adjusted close.")
        return Choice(_alike(fields, column), closes, [])
    unknown = {word(fields[column]): fields[column] for column in others}
    alike = [field for field in unknown if "adj" in field and field not in headings.ADJUSTMENT_FACTORS]
    if alike := alike or get_close_matches("adjclose", unknown, cutoff=0.8):
        remarks.warnings.append(
            f"{name}: read {_title(fields, close)}, not {unknown[alike[0]]!r}, though only adjusted prices "
            "include splits and dividends; set `column` to choose."
        )
    elif factors := [unknown[field] for field in unknown if field in headings.ADJUSTMENT_FACTORS]:
        remarks.warnings.append(
            f"{name}: {fields[close]!r} is not adjusted for splits or dividends, and the factors "
            f"({listing(factors)}) were not applied; add a column of adjusted prices or of total returns."
        )
    return Choice(closes, [], [])


def _alike(fields: dict[int, str], column: int) -> list[int]:
    return [other for other, field in fields.items() if other == column or field == fields[column] != ""]


def _title(fields: dict[int, str], column: int) -> str:
    return repr(fields[column]) if fields[column] else f"column {column + 1}"


def _undecided(table: DatedTable, fields: dict[int, str], what: str, may_be_wide: bool = False) -> DataError:
    fault = f"{table.grid.name}: cannot tell {what}"
    if present := list(dict.fromkeys(filter(None, fields.values()))):
        other = ", or `layout` to wide if each is an asset" if may_be_wide else ""
        return DataError(f"{fault}; set `column` to one of {listing(present)}{other}", option="column")
    return DataError(
        f"{fault}, as these values have no heading; add a row of headings such as Open and Close"
    )


def _check_unheaded(table: DatedTable, fields: dict[int, str], chosen: int, remarks: Remarks) -> None:
    """Report a column of values with no heading, as the other headings may then be misplaced."""
    grid = table.grid
    bare = [column for column, field in fields.items() if not field and column > min(table.dates)]
    if bare := [column for column in bare if table.sample[column] and column != chosen]:
        where = grid.place(table.rows[0], bare[0])
        if grid.delimiter and bare[-1] >= grid.widths[: table.rows[0]][-HEADER_ROWS:].max():
            raise DataError(f"{where}: these values have no heading, so the others may be misplaced; add it")
        remarks.warnings.append(f"{where}: left out values that have no heading; check the header.")
