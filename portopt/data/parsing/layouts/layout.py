"""Recognising which columns of a table hold the values, and which asset each belongs to."""

import dataclasses
import re

from portopt.data.parsing.layouts.columns import Columns, sort_columns
from portopt.data.parsing.layouts.dated_table import DatedTable
from portopt.data.parsing.layouts.fields import (
    Choice,
    are_tickers,
    choose_field,
    choose_unheaded,
    warn_of_other_columns,
)
from portopt.data.parsing.layouts.header import fill_right, names_fields, sole_asset, split_headings
from portopt.data.parsing.layouts.identifiers import symbol_column
from portopt.data.parsing.values import headings
from portopt.data.parsing.values.dates import is_written_date
from portopt.data.parsing.values.headings import word
from portopt.data.remarks import Remarks
from portopt.errors import DataError, listing, suggestion


@dataclasses.dataclass(frozen=True)
class ValueLayout:
    """Which columns hold values, and of which assets.

    `assets` names each value column. In a long table, the column `symbols` names each row's asset instead.
    `closes`, `returns` and `splits` map a value column to its unadjusted closes, total returns and splits.
    """

    name: str
    assets: dict[int, str]
    field: str = ""
    symbols: int | None = None
    closes: dict[int, int] = dataclasses.field(default_factory=dict)
    returns: dict[int, int] = dataclasses.field(default_factory=dict)
    splits: dict[int, int] = dataclasses.field(default_factory=dict)
    split_field: str = ""
    currencies: tuple[int, ...] = ()


def recognise(table: DatedTable, label: str, kind: str | None, remarks: Remarks) -> ValueLayout:
    """The layout of a table. `label` names the asset of a file that does not name it itself."""
    columns = sort_columns(table)
    layout = None
    if table.options.layout is None:
        layout = _long(columns, kind, remarks) or _with_fields(columns, label, kind, remarks)
    layout = layout or _wide(columns, label, remarks)
    return dataclasses.replace(layout, currencies=columns.currencies)


def _layout(
    name: str, fields: dict[int, str], choice: Choice, asset_of: dict[int, str], symbols: int | None = None
) -> ValueLayout:
    """The layout of a table of fields. `asset_of` has the asset of each column."""
    assets, splits = {c: asset_of[c] for c in choice.values}, headings.preferred(fields, headings.SPLITS)
    column_of = {asset: column for column, asset in assets.items()}
    closes, returns, ratios = (
        {column_of[asset_of[c]]: c for c in reversed(columns) if asset_of[c] in column_of}
        for columns in (choice.closes, choice.returns if len(choice.returns) >= len(assets) else [], splits)
    )
    split_field = word(fields[splits[0]]) if splits else ""
    return ValueLayout(name, assets, fields[choice.values[0]], symbols, closes, returns, ratios, split_field)


def _long(columns: Columns, kind: str | None, remarks: Remarks) -> ValueLayout | None:
    table = columns.table
    symbols = symbol_column(table, columns.header, columns.texts, columns.values, remarks)
    if symbols is None:
        return None
    fields = {column: columns.header[column] for column in columns.values if column != symbols}
    choice = choose_field(table, fields, symbols, kind, remarks)
    field = fields[choice.values[0]]
    if len(choice.values) > 1:
        fault = f"{table.grid.name} has several columns like {field!r}"
        if len({fields[column] for column in choice.values}) < len(choice.values):
            raise DataError(f"{fault}; rename or remove all but one")
        raise DataError(f"{fault}; set `column` to one", option="column")
    return _layout("long", fields, choice, dict.fromkeys(fields, field), symbols)


def _with_fields(columns: Columns, label: str, kind: str | None, remarks: Remarks) -> ValueLayout | None:
    """The layout of a table whose columns are fields, such as Open and Close, of one or more assets."""
    table, values, options = columns.table, columns.values, columns.table.options
    rows = [part for row in columns.rows for part in split_headings(row, values)]
    field_rows = [row for row in rows if names_fields([row[column] for column in values], options.column)]
    if field_rows and not options.column and are_tickers(table, {c: field_rows[-1][c] for c in values}):
        return None
    if field_rows:
        fields = _fields(columns, rows, field_rows[-1])
        choice = choose_field(table, fields, None, kind, remarks)
        warn_of_other_columns(columns, fields[choice.values[0]], choice, remarks)
    elif kind in (None, "prices") and not options.column and (found := choose_unheaded(columns, remarks)):
        field_rows, choice = [found[0]], found[1]
        fields = {column: found[0][column] for column in values}
    else:
        return None
    name_rows = [row for row in reversed(rows) if row not in field_rows]
    if _is_one_asset(table, fields, choice, name_rows):
        asset = sole_asset(name_rows, list(fields), choice.values[0]) or label
        return _layout("one asset", fields, choice, dict.fromkeys(fields, asset))
    return _by_asset(table, fields, choice, name_rows)


def _fields(columns: Columns, rows: list[list[str]], field_row: list[str]) -> dict[int, str]:
    used = [column for column in columns.values if field_row[column] or columns.table.sample[column]]
    # A blank heading is part of a merged cell only if a row beneath names every column's asset.
    is_merged = any(all(row[column] for column in used) for row in rows[rows.index(field_row) + 1 :])
    labels = fill_right(field_row) if is_merged else field_row
    return {column: labels[column] for column in used}


def _is_one_asset(
    table: DatedTable, fields: dict[int, str], choice: Choice, name_rows: list[list[str]]
) -> bool:
    if len(choice.values) > 1 or (len(table.dates) > 1 and len(fields) > 1 and name_rows):
        return False
    names = [field for field in fields.values() if field]
    repeated = {field for field in names if names.count(field) > 1}
    has_several_names = any(len({row[column] for column in fields} - {""}) > 1 for row in name_rows)
    # Chart indicators may share a heading, but one asset never has the same field twice.
    return not repeated or not (has_several_names or any(word(name) in headings.FIELDS for name in repeated))


def _by_asset(
    table: DatedTable, fields: dict[int, str], choice: Choice, name_rows: list[list[str]]
) -> ValueLayout:
    chosen, field = choice.values, fields[choice.values[0]]
    for row in sorted(name_rows, key=lambda row: not any(map(headings.BLOOMBERG_TICKER.fullmatch, row))):
        labels = fill_right(row)
        names, everyone = [labels[column] for column in chosen], {labels[column] for column in fields}
        if len(everyone) == 1:
            continue
        if all(names) and len(set(names)) == len(names) and not any(map(is_written_date, names)):
            _require_every_asset(table, fields, labels, field, names)
            name = "a block for each asset" if len(table.dates) > 1 else "fields by asset"
            return _layout(name, fields, choice, dict(enumerate(labels)))
    raise DataError(
        f"{table.grid.name} repeats its headings, but no row names the asset of each {field!r}; add one"
    )


def _require_every_asset(
    table: DatedTable, fields: dict[int, str], labels: list[str], field: str, having: list[str]
) -> None:
    everyone = {labels[column] for column in fields} - {""}
    if not (lacking := sorted(everyone - set(having))):
        return
    fault = f"{table.grid.name} has no column {field!r} for {listing(lacking)}"
    for other in dict.fromkeys(fields.values()):
        if word(other) in headings.PRICES and everyone <= {labels[c] for c in fields if fields[c] == other}:
            raise DataError(f"{fault}; add it, or set `column` to {other!r}, which all have", option="column")
    raise DataError(f"{fault}; add it, or correct the headings")


def _wide(columns: Columns, label: str, remarks: Remarks) -> ValueLayout:
    table, header, grid, options = columns.table, columns.header, columns.table.grid, columns.table.options
    values = [column for column in columns.values if header[column] or table.sample[column]]
    if named := [header[column] for column in columns.texts if header[column]]:
        remarks.notes.append(f"{grid.name}: left out columns that hold no numbers: {listing(named)}.")
    if broken := [header[c] for c in columns.texts if all(cell[0] == "#" for cell in table.sample[c])]:
        remarks.warnings.append(f"{grid.name}: {listing(broken)} holds only formula errors; correct them.")
    if odd := [header[c] for c in values if word(header[c]) in ("volume", "volumen") and not options.layout]:
        advice = "set `column` to the price, or `layout` to wide if each column is an asset"
        raise DataError(f"{grid.name}: {odd[0]!r} does not look like an asset; {advice}", option="column")
    if options.column and options.layout is None:
        raise DataError(
            f"{grid.name} has no column {options.column!r}; "
            f"{suggestion(options.column, filter(None, header))}",
            option="column",
        )
    if len(values) == 1 and not header[values[0]]:
        return ValueLayout("one asset", {values[0]: label})
    unnamed = [
        c
        for c in range(grid.width)
        if not (header[c] or c in table.dates or table.sample[c] or table.is_blank(c))
    ]
    unnamed += [column for column in values if not header[column]]
    if unnamed or not values:
        raise DataError(
            f"{grid.place(table.rows[0], min(unnamed, default=None))}: these values have no heading; "
            "name each asset in a row above them, and put numbers that hold the delimiter in quotes"
        )
    name = "a block for each asset" if len(table.dates) > 1 else "wide"
    assets = {column: header[column] for column in values}
    if len(assets) == 1 and word(header[min(table.dates)]) == "effectivedate":  # S&P appends the currency
        assets = {column: re.sub(r" \([A-Z]{3}\)$", "", asset) for column, asset in assets.items()}
    return ValueLayout(name, assets)
