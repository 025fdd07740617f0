"""Which column of a long table tells the assets apart."""

import dataclasses
import re

import numpy as np
import pandas as pd

from portopt.data.parsing.files.grid import Grid
from portopt.data.parsing.layouts.dated_table import DatedTable
from portopt.data.parsing.values import headings
from portopt.data.parsing.values.dates import is_written_date
from portopt.data.parsing.values.headings import preferred, word
from portopt.data.remarks import Remarks
from portopt.errors import DataError, listing, suggestion

_DECIMAL = re.compile(r"\d+[.,]\d+")


def symbol_column(
    table: DatedTable, header: list[str], texts: list[int], values: list[int], remarks: Remarks
) -> int | None:
    """The column that names each row's asset, if the table is long."""
    if name := table.options.asset_column:
        return named_column(
            table.grid, {c: text for c, text in enumerate(header) if c not in table.dates}, name
        )
    repeats = table.repeats(min(table.dates))
    has_field = any(word(header[column]) in headings.FIELDS for column in values)
    # Tickers may be whole numbers, but never have decimals.
    codes = [c for c in values if not any(map(_DECIMAL.fullmatch, table.sample[c]))]
    labels = {c: header[c] for c in sorted(texts + codes) if repeats or not _is_vendor_key(table, c, header)}
    named = preferred(labels, headings.SYMBOLS)
    constant = [c for c in codes if len(values) > 1 and len(set(table.sample[c])) == 1 < len(table.rows)]
    is_sole_code = not set(named).isdisjoint(constant)
    if len(named) == 1 and (repeats or has_field or is_sole_code or (len(values) == 1 and named[0] in texts)):
        return _stable_identifier(table, labels, named[0], remarks)
    if not repeats:
        return None
    words = [column for column in texts if not _is_date_or_time(table.sample[column][0])]
    varied = [column for column in words if len(set(table.sample[column])) > 1] or words
    if len(varied) == 1 and (has_field or len(values) == 1):
        return varied[0]
    whole = [c for c in codes if len(values) > 1 and "".join(table.sample[c]).isdigit()]
    counts = {column: _count_if_identifier(table, column) for column in sorted(words + whole)}
    return min(filter(counts.get, counts), key=counts.__getitem__, default=None)


def named_column(grid: Grid, header: dict[int, str], name: str, option: str = "asset_column") -> int:
    """The column whose heading an option names."""
    if found := preferred(header, [word(name)]):
        return found[0]
    raise DataError(
        f"{grid.name} has no column {name!r}; {suggestion(name, filter(None, header.values()))}",
        option=option,
    )


def _is_vendor_key(table: DatedTable, column: int, header: list[str]) -> bool:
    """Whether a column headed Name holds only a vendor's number. The file's name is then used."""
    return word(header[column]) in ("name", "company") and "".join(table.sample[column]).isdigit()


def _is_date_or_time(text: str) -> bool:
    return is_written_date(text) or bool(re.match(r"\d\d?:\d\d", text))


def _count_if_identifier(table: DatedTable, column: int) -> int:
    """The number of distinct labels if they recur across dates but rarely within one. Otherwise 0."""
    codes, labels = table.labels(column)
    is_key = 2 * len(labels) <= len(codes) and _pairs(codes, _days(table)).shape[1] > 0.9 * len(codes)
    return len(labels) if is_key else 0


def _days(table: DatedTable) -> np.ndarray:
    return table.dates[min(table.dates)][table.rows]


def _pairs(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The distinct pairs of codes, as two rows."""
    size = int(second.max()) + 1
    return np.array(np.divmod(pd.unique(first.astype(np.int64) * size + second), size))


def _up_to_the_end(table: DatedTable) -> DatedTable:
    """The table up to `end`, so that a later change of ticker does not rename an asset."""
    if table.options.end is None:
        return table
    days = table.days(min(table.dates))[1]
    rows = table.rows[days <= np.datetime64(table.options.end)]
    return dataclasses.replace(table, rows=rows) if 0 < len(rows) < len(table.rows) else table


def _stable_identifier(table: DatedTable, labels: dict[int, str], symbols: int, remarks: Remarks) -> int:
    """The column of tickers, or that of a permanent identifier if a ticker changes or is reused."""
    found = preferred(labels, [*headings.PERMANENT, *headings.REGISTERED])
    if not found or found[0] == symbols:
        return symbols
    key, table = found[0], _up_to_the_end(table)
    (ticker_codes, tickers), (key_codes, keys) = table.labels(symbols), table.labels(key)
    wanted = set(map(str, table.options.assets or ()))
    if wanted and wanted <= set(keys) and not wanted <= set(tickers):
        return key
    ticker_of, key_of = _pairs(ticker_codes, key_codes)
    is_given = np.array(keys)[key_of] != ""
    ticker_of, key_of = ticker_of[is_given], key_of[is_given]
    is_reused, is_renamed = np.bincount(ticker_of)[ticker_of] > 1, np.bincount(key_of)[key_of] > 1
    if not (is_reused | is_renamed).any():
        return symbols
    days = _days(table)
    # An identifier cannot tell apart share classes or listings that are quoted on the same dates.
    tells_apart = (
        _pairs(key_codes, days).shape[1] >= _pairs(key_codes, ticker_codes * (days.max() + 1) + days).shape[1]
    )
    unsteady = dict.fromkeys(tickers[code] for code in ticker_of[is_reused | (is_renamed & tells_apart)])
    if not (names := [name or "a blank" for name in unsteady if not wanted or name in wanted]):
        return symbols
    fault = f"{table.grid.name}: {labels[symbols]!r} does not match {labels[key]!r} for {listing(names)}"
    is_usable = tells_apart and is_given.all()
    if is_usable and not wanted and (word(labels[key]) in headings.PERMANENT or not is_reused.any()):
        remarks.notes.append(f"{fault}, so the assets are named by {labels[key]!r}.")
        return key
    advice = f"set `asset_column` to {labels[key]!r}, or to {labels[symbols]!r} to confirm the tickers"
    is_joined = any(tickers[code] in names for code in ticker_of[is_reused])
    if is_joined and word(labels[key]) in headings.PERMANENT:
        raise DataError(f"{fault}, so a series would join two companies; {advice}", option="asset_column")
    remarks.warnings.append(f"{fault}, so a series may join two companies or be cut short; {advice}.")
    return symbols
