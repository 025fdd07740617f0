"""Choosing among an asset's fields, such as Open, Close and Adj Close: by heading, or else by behaviour."""

from collections.abc import Iterator
from difflib import get_close_matches
from typing import NamedTuple

import numpy as np

from portopt.data.options import HistoryOptions
from portopt.data.parsing.layouts.bars import MOST_COLUMNS, Bars, Behaviour
from portopt.data.parsing.layouts.columns import Columns
from portopt.data.parsing.layouts.dated_table import DatedTable
from portopt.data.parsing.layouts.header import HEADER_ROWS, spread
from portopt.data.parsing.values import headings
from portopt.data.parsing.values.headings import preferred, word
from portopt.data.parsing.values.numbers import parse_number
from portopt.data.remarks import Remarks
from portopt.errors import DataError, listing, suggestion


class Choice(NamedTuple):
    """The columns to read, and those of the unadjusted closes or the total returns beside them."""

    values: list[int]
    closes: list[int]
    returns: list[int]


def choose_field(
    table: DatedTable,
    fields: dict[int, str],
    symbols: int | None,
    kind: str | None,
    options: HistoryOptions,
    remarks: Remarks,
) -> Choice:
    """The wanted field among columns that are known to be fields. A long table has a column of `symbols`."""
    chosen = _by_heading(table, fields, symbols is not None, kind, options)
    if not chosen:
        behaviour = Behaviour(table, list(fields)[:MOST_COLUMNS], symbols, options)
        if kind not in (None, "prices") or not (bars := behaviour.bars(is_expected=True)):
            raise _undecided(table, fields, "which column holds the values")
        return _from_bars(behaviour, bars, fields, remarks)
    _check_unheaded(table, fields, chosen[0], remarks)
    field = word(fields[chosen[0]])
    if field in headings.ADJUSTED or ("adj" in field and "unadj" not in field):
        return Choice(chosen, preferred(fields, [*headings.UNADJUSTED, *headings.CLOSES, "last", "nav"]), [])
    if options.column or field not in headings.PRICES or kind not in (None, "prices"):
        return Choice(chosen, [], [])
    if returns := preferred(fields, headings.TOTAL_RETURNS):
        return Choice(chosen, [], returns)
    known = headings.FIELDS.union(headings.SYMBOLS, headings.PERMANENT)
    unknown = [column for column, name in fields.items() if word(name) not in known]
    behaviour = Behaviour(table, [chosen[0], *unknown[:MOST_COLUMNS]], symbols, options)
    return _adjusted_first(behaviour, chosen, fields, remarks)


def choose_unheaded(
    columns: Columns, options: HistoryOptions, remarks: Remarks
) -> tuple[list[str], Choice] | None:
    """The row of fields and the choice among them, if columns without known headings behave as fields."""
    table = columns.table
    for row, group in _possible_fields(columns):
        fields, names = {column: row[column] for column in columns.values}, [row[c] for c in group]
        behaviour = Behaviour(table, group[:MOST_COLUMNS], None, options)
        is_expected = not any(names) or all(row.count(name) > 1 for name in names)
        if bars := behaviour.bars(is_expected, may_be_tickers=all(map(headings.TICKER.fullmatch, names))):
            rest = [column for column in group if column not in bars.columns][:MOST_COLUMNS]
            if len(rest) > 2 and Behaviour(table, rest, None, options).bars(is_expected=False):
                raise DataError(
                    f"{table.grid.name} seems to hold the open, high, low and close of several assets; "
                    "head each column with its asset in one row, and its field in another"
                )
            return row, _from_bars(behaviour, bars, fields, remarks)
    return None


def are_tickers(table: DatedTable, fields: dict[int, str]) -> bool:
    """Whether headings such as LOW, OPEN and NAV stand over prices too far apart to be one asset's."""
    if not all(map(headings.TICKER.fullmatch, fields.values())) or preferred(fields, headings.CLOSES):
        return False
    bounds = [column for column, field in fields.items() if word(field) in ("open", "high", "low")]
    levels = []
    for column in [*bounds, *preferred(fields, headings.WEAK_PRICES)] if bounds else ():
        numbers = (parse_number(cell, ".") or parse_number(cell, ",") for cell in table.sample[column])
        if known := list(filter(None, numbers)):
            levels.append(np.median(known))
    return bool(levels and max(levels) > 1.25 * min(levels))


def warn_of_other_columns(
    columns: Columns, fields: dict[int, str], choice: Choice, options: HistoryOptions, remarks: Remarks
) -> None:
    """Beside one known field, such as ``Price``, columns with unknown headings may be assets."""
    names, field = [columns.header[column] for column in columns.values], fields[choice.values[0]]
    unknown = [name for name in names if name and word(name) not in headings.FIELDS]
    if field not in names or options.column or choice.closes or not len(unknown) >= len(names) - 1 > 0:
        return
    bars = Behaviour(columns.table, columns.values[:MOST_COLUMNS], None, options).bars(is_expected=False)
    if not bars or choice.values[0] not in bars.columns:
        remarks.warnings.append(
            f"{columns.table.grid.name}: read {field!r} and left out {listing(unknown)}; "
            "if those are assets too, set `layout` to wide."
        )


def _by_heading(
    table: DatedTable, fields: dict[int, str], is_long: bool, kind: str | None, options: HistoryOptions
) -> list[int]:
    name = table.grid.name
    if options.column:
        exact = [column for column, field in fields.items() if field == options.column]
        if chosen := exact or preferred(fields, [word(options.column)]):
            return chosen
        advice = suggestion(options.column, dict.fromkeys(filter(None, fields.values())))
        raise DataError(f"{name} has no column {options.column!r}; {advice}", option="column")
    if is_long and len(fields) == 1 and (kind == "values" or word(*fields.values()) not in headings.FIELDS):
        return list(fields)
    wanted = [*headings.RETURNS, "value"] if kind == "returns" else [*headings.PRICES, *headings.RETURNS]
    chosen = preferred(fields, wanted)
    if not chosen and preferred(fields, headings.PRICES):
        raise DataError(
            f"{name} holds prices, not returns; set `kind` to prices, or call read_prices", option="kind"
        )
    return chosen


def _possible_fields(columns: Columns) -> Iterator[tuple[list[str], list[int]]]:
    """Each row that may name fields, with the columns that would be those of the first asset."""
    values = [column for column in columns.values if columns.table.sample[column]]
    if len(values) < 2:
        return
    rows = [spread(row) for row in columns.rows]
    for names in rows:
        group = [column for column in values if names[column] == names[values[0]]]
        for row in rows if 1 < len(group) < len(values) else ():
            labels = [row[column] for column in values]
            if len(set(labels)) == len({row[column] for column in group}) == len(group):
                yield row, group
    if len(columns.table.dates) == 1:
        yield columns.header, values


def _from_bars(behaviour: Behaviour, bars: Bars, fields: dict[int, str], remarks: Remarks) -> Choice:
    table = behaviour.table
    if bars.close is None or word(fields[bars.close]) in headings.OTHER_FIELDS:
        raise _undecided(table, {c: fields[c] for c in sorted(bars.columns)}, "the close from the open")
    others = listing(_title(fields, column) for column in behaviour.columns if column != bars.close)
    advice = "set `column`, or `layout` to wide" if behaviour.symbols is None else "set `column`"
    (remarks.notes if bars.is_sure else remarks.warnings).append(
        f"{table.grid.name}: {_title(fields, bars.close)} behaves as the close, so {others} "
        f"counted as other fields; if that is wrong, {advice if fields[bars.close] else 'add headings'}."
    )
    closes = _alike(fields, bars.close)
    if returns := preferred(fields, headings.TOTAL_RETURNS):
        return Choice(closes, [], returns)
    return _adjusted_first(behaviour, closes, fields, remarks)


def _adjusted_first(
    behaviour: Behaviour, closes: list[int], fields: dict[int, str], remarks: Remarks
) -> Choice:
    """The closes, unless another column behaves as their adjusted version."""
    name, close = behaviour.table.grid.name, next(c for c in closes if c in behaviour.columns)
    column, meets = (len(behaviour.columns) > 1 and behaviour.adjusted(close)) or (None, False)
    if column is not None and meets and len(_alike(fields, column)) == len(closes):
        remarks.notes.append(f"{name}: read {_title(fields, column)}, which behaves as the adjusted close.")
        return Choice(_alike(fields, column), closes, [])
    unknown = {word(field): c for c, field in fields.items() if word(field) not in headings.FIELDS}
    alike = [field for field in unknown if "adj" in field and field not in headings.ADJUSTMENT_FACTORS]
    alike = alike or get_close_matches("adjclose", unknown, cutoff=0.8)
    if (column := unknown[alike[0]] if alike else column) is not None:
        remarks.warnings.append(
            f"{name}: read {_title(fields, close)}, not {_title(fields, column)}, though only adjusted "
            "prices allow for splits and dividends; "
            f"{'set `column`' if fields[column] else 'add headings'} to choose."
        )
    elif factors := [fields[c] for field, c in unknown.items() if field in headings.ADJUSTMENT_FACTORS]:
        remarks.warnings.append(
            f"{name}: {fields[close]!r} is not adjusted for splits or dividends, and the factors "
            f"({listing(factors)}) were not applied; add a column of adjusted prices or of total returns."
        )
    return Choice(closes, [], [])


def _alike(fields: dict[int, str], column: int) -> list[int]:
    return [other for other, field in fields.items() if other == column or field == fields[column] != ""]


def _title(fields: dict[int, str], column: int) -> str:
    return repr(fields[column]) if fields[column] else f"column {column + 1}"


def _undecided(table: DatedTable, fields: dict[int, str], what: str) -> DataError:
    fault = f"{table.grid.name}: cannot tell {what}"
    if present := list(dict.fromkeys(filter(None, fields.values()))):
        return DataError(f"{fault}; set `column` to one of {listing(present)}", option="column")
    return DataError(
        f"{fault}, as these values have no heading; add a row of headings such as Open and Close"
    )


def _check_unheaded(table: DatedTable, fields: dict[int, str], chosen: int, remarks: Remarks) -> None:
    """A column that is not read may show that the header is damaged."""
    grid = table.grid
    bare = [column for column, field in fields.items() if not field and column > min(table.dates)]
    if bare := [column for column in bare if table.sample[column] and column != chosen]:
        where = grid.place(table.rows[0], bare[0])
        if grid.delimiter and bare[-1] >= grid.widths[: table.rows[0]][-HEADER_ROWS:].max():
            raise DataError(f"{where}: these values have no heading, so the others may be misplaced; add it")
        remarks.warnings.append(f"{where}: left out values that have no heading; check the header.")
