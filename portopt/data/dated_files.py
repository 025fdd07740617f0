"""Reading the files of dated inputs: signals, limits, weights and universes."""

import functools
from typing import Any

import pandas as pd

from portopt.core.dated import Dated, is_unread, with_table
from portopt.core.limits import DEFAULT_LIMITS, Limits
from portopt.core.resolving import dated_inputs, has_dates, map_dated, on_date
from portopt.core.spec import dated_shapes, located
from portopt.data.options import HistoryOptions
from portopt.data.parsing.files.opening import search_file
from portopt.data.parsing.files.paths import find_files
from portopt.data.parsing.layouts.members import Members, read_members
from portopt.data.parsing.reader import History, read_history, refuse_respellings
from portopt.data.parsing.units import are_percent_weights
from portopt.data.parsing.values.headings import TOTAL, is_summary
from portopt.data.remarks import Remarks
from portopt.data.returns import day
from portopt.errors import ConfigError, DataError, KeyPath

_WEIGHTS = ("weights", "benchmark")


def with_files_read(
    value: Any, limits: Limits = DEFAULT_LIMITS, read: dict[Dated, Dated] | None = None
) -> Any:
    """A specification whose dated inputs all hold their tables. `read` caches the files."""
    known = {} if read is None else read

    def load(dated: Dated, owner: Any, path: KeyPath) -> Dated:
        if is_unread(dated) and dated not in known:
            with located(*path):
                is_list = dated_shapes(owner)[str(path[-1])] == "names"
                known[dated] = _read(dated, limits, path, is_list)
        return known[dated] if is_unread(dated) else dated

    return map_dated(value, load)


def on_last_date(value: Any, table: pd.DataFrame, *path: str) -> Any:
    """A specification with each dated input taken at a table's last date, for use outside a strategy."""
    if not has_dates(value):
        return value
    if not isinstance(table.index, pd.DatetimeIndex):
        raise ConfigError(
            "a dated input needs a date, and these returns have none; use Strategy.decide, index the returns "
            "by date, or give one row, such as table.loc[:date].iloc[-1]",
            path,
        )
    return on_date(with_files_read(value), table.index.max(), table.columns, *path)


def check_file_options(value: Any) -> None:
    """Refuse an unknown option of a dated input's file, without opening the file."""
    for key, dated in dated_inputs(value):
        with located(*(int(step) if step.isdecimal() else step for step in key.split("."))):
            if is_unread(dated):
                _file_options(dated)


def _file_options(dated: Dated) -> HistoryOptions:
    return HistoryOptions(**{k: v for k, v in dated.to_dict().items() if k not in ("file", "max_age")})


def _read(dated: Dated, limits: Limits, path: KeyPath, is_list: bool) -> Dated:
    options, remarks, file = _file_options(dated).replace(limits=limits), Remarks(), dated.to_dict()["file"]
    try:
        if is_list:
            table, has_changes = _members(file, options, remarks)
        else:
            kind = "weights" if path[-1] in _WEIGHTS else "values"
            history = read_history(file, kind, options, remarks, keep_blanks=True)
            table, has_changes = _weights(history, options) if kind == "weights" else history.table, False
    except DataError as error:
        raise DataError(f"{'.'.join(map(str, path))}: {error}", option=error.option) from None
    remarks.announce()
    return with_table(dated, table, never_stale=has_changes)


def _members(file: str, options: HistoryOptions, remarks: Remarks) -> Members:
    """The members in one file, or the lists in several."""
    find = functools.partial(read_members, options=options)
    tables, changes = zip(
        *(search_file(path, options, remarks, find) for path in find_files([file])), strict=True
    )
    if len(tables) > 1 and any(changes):
        raise DataError(f"{file} has changes of membership in several files; put them in one")
    table = pd.concat(tables).sort_index().rename_axis(columns=None)
    refuse_respellings(table.where(table == 1))
    table = table.loc[None if any(changes) else options.start : options.end]
    return Members(
        table.reindex(columns=list(map(str, options.assets))) if options.assets else table, any(changes)
    )


def _without_total(table: pd.DataFrame) -> pd.DataFrame:
    """Weights without a column that is headed as their total, if it is their sum."""
    totals = [name for name in table if TOTAL.fullmatch(name.capitalize()) and is_summary(name)]
    rest = table.drop(columns=totals)
    for name in totals:
        if (wrong := (rest.sum(axis=1) - table[name]).abs() > 0.01 * rest.abs().sum(axis=1)).any():
            raise DataError(
                f"the weights of {day(wrong.idxmax())} do not add up to their {name}; correct them"
            )
    return rest


def _weights(history: History, options: HistoryOptions) -> pd.DataFrame:
    """Weights as fractions. Percent is recognised as in `read_weights`, by the heading or the sum."""
    table, reading = _without_total(history.table), history.readings[0]
    if options.unit or not all(part.unmarked.all() for part in reading.parts):
        return table
    is_percent = are_percent_weights(table, reading.layout.field, reading.table.grid.name)
    return table / 100 if is_percent else table
