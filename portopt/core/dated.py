"""`Dated`: an option that changes by date, and the row of it that each date may see."""

from __future__ import annotations

import contextlib
import functools
import hashlib
import os
import re
import types
import typing
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from portopt.core.tables import as_pandas
from portopt.errors import ConfigError, DatedInputError, listing

Shape = Literal["number", "per_asset", "names"]

NO_ROW = -1
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_ROWS_TO_TELL_SPACING = 8
_LEAST_MAX_AGE = 7


class Dated:
    """An option by date. A decision sees its last row on or before the decision's date, and no other.

    A table or Series indexed by date, or ``{"file": ...}``, needs no wrapping unless it has a `max_age`.

    Parameters
    ----------
    source
        A table of dates x assets, a Series of one number by date, or the path of a file.
    max_age
        The calendar days after which a row is stale, and an error. By default, twice the longest gap between
        the rows so far, and at least 7; the first seven rows never go stale.
    options
        How to read a file: `assets`, `column`, `unit`, `sheet`, `dayfirst` and so on, as in `DataSource`.

    Examples
    --------
    >>> import pandas as pd, portopt as po
    >>> dates = pd.bdate_range("2024-01-01", periods=4)
    >>> returns = pd.DataFrame({"stocks": [0.06, 0.02, 0.01, -0.05], "bonds": [-0.01, 0, 0.01, 0.02]}, dates)
    >>> caps = pd.Series({"2023-12-29": 0.6, "2024-06-28": 0.7})
    >>> po.optimize(returns, constraints=[po.Bounds(upper=po.Dated(caps, max_age=31))]).weights.max().item()
    0.6
    """

    def __init__(self, source: Any, max_age: int | None = None, **options: Any) -> None:
        is_file = isinstance(source, str | os.PathLike)
        if options and not is_file:
            raise ConfigError("is an option of files, and this is a table", (next(iter(options)),))
        if max_age is not None and not str(max_age).isdecimal():
            raise ConfigError(f"should be a whole number of days, got {max_age!r}", ("max_age",))
        self._file = os.fspath(source) if is_file else None
        self._max_age = None if max_age is None else int(max_age)
        self._options = options
        self._never_stale = False
        self._table = None if is_file else _checked(as_pandas(source))
        self._is_series, self._is_frame = (isinstance(source, kind) for kind in (pd.Series, pd.DataFrame))

    def to_dict(self) -> dict[str, Any]:
        """The file and its options; of a table, only its extent and a hash."""
        age = {} if self._max_age is None else {"max_age": self._max_age}
        if self._file is not None:
            return {"file": self._file, **age, **self._options}
        first, last = (f"{date:%Y-%m-%d}" for date in table_of(self).index[[0, -1]])
        return {"table": f"{len(table_of(self))} rows, {first} to {last}", "sha256": self._digest, **age}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Dated) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash(self._file or self._digest)

    def __repr__(self) -> str:
        return f"Dated({self._file!r})" if self._file else f"Dated(<{self.to_dict()['table']}>)"

    @functools.cached_property
    def _digest(self) -> str:
        table = table_of(self)
        digest = hashlib.sha256(repr(list(table.columns)).encode())
        digest.update(self._row_days.tobytes() + table.to_numpy().tobytes())
        return digest.hexdigest()

    @functools.cached_property
    def _row_days(self) -> NDArray[np.int64]:
        return _days(table_of(self).index)

    @functools.cached_property
    def _max_ages(self) -> NDArray[np.float64]:
        """The days until each row goes stale. Only earlier rows count, so a later row changes nothing."""
        days = self._row_days
        if self._max_age is not None:
            return np.full(len(days), float(self._max_age))
        ages = np.maximum(2.0 * np.maximum.accumulate(np.diff(days, prepend=days[0])), _LEAST_MAX_AGE)
        ages[: None if self._never_stale else _ROWS_TO_TELL_SPACING - 1] = np.inf
        return ages


def as_dated(value: Any, series_too: bool = True) -> Dated | None:
    """A value as a dated input, if it has the form of one."""
    if isinstance(value, Dated):
        return value
    if names_a_file(value):
        return Dated(value["file"], **{key: item for key, item in value.items() if key != "file"})
    if isinstance(value, pd.DataFrame):
        return Dated(value)
    if isinstance(value, pd.Series) and value.index.nlevels == 2 and value.index.is_unique:
        is_stacked = _dates(value.index.get_level_values(0)) is not None
        return Dated(value.unstack()) if is_stacked else None
    table = as_pandas(value)
    if not isinstance(table, pd.Series | pd.DataFrame) or _dates(table.index) is None:
        return None
    return Dated(value) if series_too or table.size > len(table) else None


def names_a_file(value: Any) -> bool:
    """Whether a value is ``{"file": path, ...}``, and not a number for an asset of that name."""
    path = value.get("file") if isinstance(value, Mapping) else None
    if not isinstance(path, str | os.PathLike):
        return False
    with contextlib.suppress(ValueError):
        float(os.fspath(path))
        return False
    return True


def shape_of(annotation: Any) -> Shape | None:
    """What an option of this type needs from a row. None if the option cannot change by date."""
    members = list(_alternatives(annotation))
    origins = {typing.get_origin(member) or member for member in members}
    if pd.DataFrame in origins or (pd.Series in origins and Mapping not in origins):
        return None
    if origins & {float, int}:
        return "per_asset" if Mapping in origins else "number"
    return "names" if Sequence[Hashable] in members else None


def _alternatives(annotation: Any) -> Iterator[Any]:
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if origin in (Annotated, typing.Union, types.UnionType):
        for argument in arguments[:1] if origin is Annotated else arguments:
            yield from _alternatives(argument)
    else:
        yield annotation


def is_unread(dated: Dated) -> bool:
    """Whether a dated input names a file that is still to be read."""
    return dated._table is None


def with_table(dated: Dated, table: pd.DataFrame, never_stale: bool = False) -> Dated:
    """A copy that holds its file's table. With `never_stale`, rows expire only by a stated `max_age`."""
    read = Dated(dated._file, dated._max_age, **dated._options)
    read._table, read._never_stale = _checked(table), never_stale
    return read


def table_of(dated: Dated) -> pd.DataFrame:
    """All the rows, as floats, oldest first."""
    if dated._table is None:
        raise ConfigError(f"{dated._file} has not been read; use it in a Strategy, or give a table")
    return dated._table


def source_of(dated: Dated) -> str:
    """The name of a dated input in messages."""
    return dated._file or "the table"


def is_one_number(dated: Dated, assets: pd.Index) -> bool:
    """Whether each row is one number for all assets: a Series, or one column not headed by a ticker."""
    first, is_table = table_of(dated).columns[0], dated._is_frame or table_of(dated).shape[1] > 1
    is_word = not is_table and first not in assets and not str(first).isupper()
    return dated._is_series or is_word


def latest_rows(dated: Dated, dates: pd.Index) -> NDArray[np.intp]:
    """The position of the last row on or before each date, stale or not, or `NO_ROW`."""
    return np.searchsorted(dated._row_days, _days(dates), side="right") - 1


def usable_rows(dated: Dated, dates: pd.Index) -> NDArray[np.intp]:
    """`latest_rows`, with `NO_ROW` for those that are stale."""
    rows = latest_rows(dated, dates)
    ages = _days(dates) - dated._row_days[rows]
    return np.where(ages > dated._max_ages[rows], NO_ROW, rows)


def row_on(dated: Dated, date: pd.Timestamp, option: str) -> pd.Series:
    """The row that a date sees, named by its own date."""
    table, dates = table_of(dated), pd.DatetimeIndex([date])
    [row] = latest_rows(dated, dates)
    if row == NO_ROW:
        raise DatedInputError(
            f"{option}: {source_of(dated)} has no row on or before {date:%Y-%m-%d}, as it starts on "
            f"{table.index[0]:%Y-%m-%d}; check its dates, add earlier rows, or start later"
        )
    if usable_rows(dated, dates)[0] == NO_ROW:
        raise DatedInputError(
            f"{option}: {source_of(dated)} is stale on {date:%Y-%m-%d}, as its last row by then is of "
            f"{table.index[row]:%Y-%m-%d}, over {dated._max_ages[row]:.0f} days before; add the missing "
            "rows, or raise its max_age (in Python, po.Dated(table, max_age=days))"
        )
    return table.iloc[row]


def with_earlier_cells(dated: Dated, row: pd.Series, assets: Sequence[Hashable]) -> pd.Series:
    """A row in which the blanks of some assets are filled with their latest earlier values."""
    blank = row.index[row.isna() & row.index.isin(assets)] if len(assets) else ()
    return row.fillna(table_of(dated).loc[: row.name, blank].ffill().iloc[-1]) if len(blank) else row


def _days(dates: pd.Index) -> NDArray[np.int64]:
    local = dates if dates.tz is None else dates.tz_localize(None)
    return local.to_numpy().astype("datetime64[D]").view(np.int64)


def _dates(index: pd.Index) -> pd.DatetimeIndex | None:
    """An index as dates, if it holds any. A period is dated on its last day, when all of it is known."""
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp(how="end")
    is_text = len(index) and all(isinstance(label, str) and _ISO_DATE.match(label) for label in index)
    if is_text or index.inferred_type in ("date", "datetime", "datetime64"):
        with contextlib.suppress(ValueError):
            return pd.to_datetime(index, format="ISO8601")
    return None


def _checked(source: Any) -> pd.DataFrame:
    dates = _dates(source.index) if isinstance(source, pd.Series | pd.DataFrame) else None
    if dates is None or dates.hasnans or source.empty:
        raise ConfigError("a table here needs rows that are indexed by date; set its dates as the index")
    table, dates = pd.DataFrame(source), dates.tz_localize(None).normalize()
    if dates.has_duplicates:
        raise ConfigError(f"has several rows for {dates[dates.duplicated()][0]:%Y-%m-%d}; keep one a day")
    if table.columns.has_duplicates:
        raise ConfigError(f"names {listing(table.columns[table.columns.duplicated()])} more than once")
    try:
        values = table.astype(float).to_numpy(copy=True)
    except (TypeError, ValueError) as error:
        raise ConfigError(f"should hold numbers, or true and false: {error}") from None
    return pd.DataFrame(values, dates, table.columns).sort_index()
