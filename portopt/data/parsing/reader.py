"""The steps from files to one dated table: open, find the table, recognise its layout, parse, join."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from portopt.core.limits import Limits
from portopt.data.options import HistoryOptions
from portopt.data.parsing.files.opening import search_file
from portopt.data.parsing.files.paths import file_label, find_files
from portopt.data.parsing.layouts.dated_table import find_table
from portopt.data.parsing.layouts.layout import recognise
from portopt.data.parsing.quotes import Quotes, asset_names, companion_quotes, join, read_quotes
from portopt.data.parsing.units import ParsedFile, as_prices, as_rates, as_returns, as_values
from portopt.data.parsing.values.date_columns import DateParser
from portopt.data.parsing.values.headings import PERMANENT, REGISTERED, respellings, word
from portopt.data.remarks import Remarks
from portopt.data.total_returns import with_distributions
from portopt.errors import ConfigError, DataError, listing, suggestion


@dataclasses.dataclass(frozen=True)
class History:
    """A table by date of prices, returns or rates, and how each file was read."""

    table: pd.DataFrame
    kind: str
    files: list[dict[str, str | None]]
    readings: Sequence[ParsedFile]
    unadjusted: pd.DataFrame

    def closes(self, limits: Limits, remarks: Remarks) -> pd.DataFrame | None:
        """The unadjusted closes if the files have them, or else the prices as written."""
        if self.kind != "prices":
            return None
        if not any(reading.layout.closes for reading in self.readings):
            return self.unadjusted
        parts = [companion_quotes(part, r.layout.closes, floor=0) for r in self.readings for part in r.parts]
        return _joined_like(self.table, parts, "unadjusted closes", limits, remarks)


def _joined_like(
    table: pd.DataFrame, parts: list[Quotes], what: str, limits: Limits, remarks: Remarks
) -> pd.DataFrame:
    """Optional values, aligned with a table. A fault in them is a warning, not an error."""
    try:
        return join(parts, limits, Remarks()).reindex_like(table)
    except DataError as error:
        remarks.warnings.append(f"The {what} cannot be used: {error}.")
        return table * np.nan


def read_history(
    source: str | Sequence[str],
    kind: str | None,
    options: HistoryOptions,
    remarks: Remarks,
    keep_blanks: bool = False,
) -> History:
    """The values in some files. With no `kind` they are prices, unless every file says otherwise."""
    if options.layout not in (None, "wide"):
        raise ConfigError(f"{options.layout} applies only to a universe", ("layout",))
    patterns = [source] if isinstance(source, str) else source
    paths = find_files(patterns)
    parser = DateParser(options.date_format)
    readings = [_read_file(path, parser, kind, options, remarks) for path in paths]
    readings = _with_same_identifiers(readings)
    if kind is None and all(reading.declares_returns for reading in readings):
        kind = "returns"
        remarks.notes.append("The data was read as returns, as it is labelled; set `kind` to confirm that.")
    if kind in (None, "prices"):
        parts = [part for reading in readings for part in as_prices(reading, remarks)]
    else:
        convert = {"returns": as_returns, "rates": as_rates}.get(str(kind), as_values)
        parts = [part for reading in readings for part in convert(reading, options.unit, remarks)]
    _require_assets(options, {asset for part in parts for asset in part.assets}, readings, patterns)
    table = join(parts, options.limits, remarks)
    if not keep_blanks:
        table = _without_blanks(table, options, patterns, remarks)
    refuse_respellings(table)
    files = [
        {
            "path": str(path),
            "format": reading.table.grid.format,
            "layout": reading.layout.name,
            "column": reading.layout.field or None,
        }
        for path, reading in zip(paths, readings, strict=True)
    ]
    adjusted = table
    if stated := [
        companion_quotes(p, r.layout.returns, floor=-100)
        for r in readings
        if r.layout.returns
        for p in r.parts
    ]:
        adjusted = with_distributions(
            table, _joined_like(table, stated, "returns", options.limits, remarks), remarks
        )
    return History(adjusted, kind or "prices", files, readings, table)


def _read_file(
    path: Path, parser: DateParser, kind: str | None, options: HistoryOptions, remarks: Remarks
) -> ParsedFile:
    table = search_file(path, options, remarks, lambda grid: find_table(grid, parser, options, remarks))
    layout = recognise(table, file_label(path), kind, remarks)
    options.limits.enforce("assets", len(options.assets or layout.assets), f"the number of assets in {path}")
    return ParsedFile(table, layout, list(read_quotes(table, layout, remarks)))


def _with_same_identifiers(readings: list[ParsedFile]) -> list[ParsedFile]:
    """Files with the same header must name assets alike. A permanent identifier wins over a ticker."""
    keys = {}
    for reading in readings:
        header, symbols = _header(reading), reading.layout.symbols
        if header and symbols is not None and word(header[symbols]) in (*PERMANENT, *REGISTERED):
            keys[header] = symbols

    def renamed(reading: ParsedFile) -> ParsedFile:
        layout = dataclasses.replace(reading.layout, symbols=keys[_header(reading)])
        return ParsedFile(reading.table, layout, list(read_quotes(reading.table, layout, Remarks())))

    return [r if keys.get(_header(r), r.layout.symbols) == r.layout.symbols else renamed(r) for r in readings]


def _header(reading: ParsedFile) -> tuple[str, ...]:
    is_long = reading.layout.symbols is not None
    return tuple(reading.table.above[-1]) if is_long and reading.table.above else ()


def every_asset(readings: Sequence[ParsedFile]) -> dict[str, None]:
    """All the assets in some files, including those that the option `assets` leaves out."""
    return dict.fromkeys(name for reading in readings for name in asset_names(reading.table, reading.layout))


def _require_assets(
    options: HistoryOptions, found: set[str], readings: list[ParsedFile], patterns: Sequence[str]
) -> None:
    if absent := [str(asset) for asset in options.assets or () if str(asset) not in found]:
        known = every_asset(readings)
        if unknown := [asset for asset in absent if asset not in known]:
            raise DataError(
                f"assets: {listing(unknown)} not in {listing(patterns)}; {suggestion(unknown[0], known)}",
                option="assets",
            )


def refuse_respellings(table: pd.DataFrame) -> None:
    """Refuse names such as BRK.B and brk-b if they never share a date, as they are then one asset's."""
    if split := [names for names in respellings(table.columns) if table[names].count(axis=1).max() == 1]:
        raise DataError(
            f"{listing(' and '.join(map(repr, names)) for names in split)} never share a date, and seem to "
            "be one asset; spell them alike, or else rename one"
        )


def _without_blanks(
    table: pd.DataFrame, options: HistoryOptions, patterns: Sequence[str], remarks: Remarks
) -> pd.DataFrame:
    """Drop the dates with no values. Drop the assets with none too, unless `assets` names them."""
    if options.assets:
        table = table.reindex(columns=[str(asset) for asset in options.assets])
    quoted = ~np.isnan(table.to_numpy())
    if not quoted.any():
        dates = "".join(
            f" {word} {date}" for word, date in [("from", options.start), ("to", options.end)] if date
        )
        option = "start" if options.start else "end" if options.end else None
        raise DataError(
            f"there are no values in {listing(patterns)}{dates}; check the {'dates' if dates else 'file'}",
            option=option,
        )
    if blank := list(table.columns[~quoted.any(axis=0)]):
        if options.assets:
            remarks.warnings.append(f"There are no values for {listing(blank)}; check the names and dates.")
        else:
            remarks.notes.append(f"There are no values for {listing(blank)}, so they were left out.")
            table = table.drop(columns=blank)
    if not quoted.any(axis=1).all():
        remarks.notes.append(f"Dropped {(~quoted.any(axis=1)).sum():,} dates on which no asset has a value.")
        table = table[quoted.any(axis=1)]
    return table
