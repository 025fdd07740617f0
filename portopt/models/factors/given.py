"""`FactorReturns`: the user's own factors, as a table or a file, matched to the dates of the assets."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from portopt.core.dated import Dated, is_unread, names_a_file, table_of
from portopt.core.notes import Note
from portopt.core.tables import as_pandas
from portopt.data import read_returns
from portopt.data.frequency import as_dates, redated
from portopt.data.options import HistoryOptions
from portopt.data.returns import checked
from portopt.data.year_count import MOST_PERIODS_MERGED
from portopt.errors import ConfigError, DataError, DatedInputError


class FactorReturns:
    """Factor returns. Summaries show their `description`: a file and its options, or dates and a hash."""

    def __init__(self, description: Mapping[str, Any], table: pd.DataFrame | None = None) -> None:
        self.description, self._table = dict(description), table
        self._stamp: tuple[int, int] | None = None

    @classmethod
    def of(cls, value: Any) -> FactorReturns:
        """From a table, ``{"file": path, ...}``, or the description of a table in a saved model."""
        if isinstance(value, Dated):
            value = value.to_dict() if is_unread(value) else table_of(value)
        if names_a_file(value):
            HistoryOptions(**{key: item for key, item in value.items() if key != "file"})
            return cls({**value, "file": os.fspath(value["file"])})
        if isinstance(value, Mapping) and value.keys() == {"table", "sha256"}:
            return cls(value)
        if not isinstance(value := as_pandas(value), pd.DataFrame | pd.Series):
            raise ConfigError(f"should be a number, a table of returns or {{file: path}}, got {value!r:.60}")
        try:
            table = _by_day(checked(value, "return").copy())
        except DataError as error:
            raise ConfigError(str(error)) from None
        extent = f"{len(table)} rows, {table.index[0]:%Y-%m-%d} to {table.index[-1]:%Y-%m-%d}"
        return cls({"table": extent, "sha256": digest(table)}, table)

    @property
    def is_file(self) -> bool:
        return "file" in self.description

    @property
    def is_description(self) -> bool:
        """Whether it stands for a table that it does not hold."""
        return self._table is None and not self.is_file

    @property
    def table(self) -> pd.DataFrame:
        """Every row. A file is read again if it has changed."""
        if self.is_file:
            options = dict(self.description)
            path = Path(options.pop("file"))
            stamp = (path.stat().st_mtime_ns, path.stat().st_size) if path.is_file() else self._stamp
            if self._table is None or stamp != self._stamp:
                try:
                    self._table, self._stamp = _by_day(read_returns(path, **options)), stamp
                except DataError as error:
                    raise DataError(f"factors: {error}") from None
        if self._table is None:
            raise ConfigError("this is only the description of a table; give the table itself", ("factors",))
        return self._table

    def over(self, fitted: pd.Index, max_lag_days: int, later: pd.Index | None = None) -> pd.DataFrame:
        """The returns in each period of the `fitted` dates or, if given, in each `later` one but the first.

        Rows between two dates are compounded, and none after the last date is read. Periods that end after
        the last row, by `max_lag_days` at most, are blank.
        """
        asked = fitted if later is None else later
        table = redated(self.table, _days(fitted.union(asked)))
        dates = self._covered(table.index[-1], asked, max_lag_days)
        ends = self._rows(table.index, dates)
        steps = np.diff(table.index.searchsorted(_days(fitted)))
        usual = max(int(np.median(steps)), 1)
        spans = np.diff(ends, prepend=np.maximum(ends[:1] - usual, -1))
        # After a long break in the assets' dates, their next return covers one period only.
        spans[spans > MOST_PERIODS_MERGED * usual] = usual
        values = table.to_numpy()
        merged = values[ends]
        for row in np.flatnonzero(spans > 1):
            merged[row] = np.prod(1 + values[ends[row] - spans[row] + 1 : ends[row] + 1], axis=0) - 1
        returns = pd.DataFrame(merged, dates, table.columns)
        returns = returns if later is None else returns.iloc[1:]
        for row, column in np.argwhere(returns.isna().to_numpy())[:1]:
            raise DatedInputError(
                f"factors: {self._name} has no return of {table.columns[column]} for the period to "
                f"{_days(returns.index)[row]:%Y-%m-%d}; fill it in, or leave that factor out"
            )
        return returns.reindex(asked if later is None else asked[1:])

    def lag_notes(self, dates: pd.Index) -> tuple[str, ...]:
        """A note if the `dates` go on after the last row."""
        last = redated(self.table, _days(dates)).index[-1]
        text = f"The factors' returns end on {last:%Y-%m-%d}; later ones are inferred from the assets'."
        return (Note(text, "inferred_factors"),) if _days(dates)[-1] > last else ()

    def _covered(self, last: pd.Timestamp, dates: pd.Index, max_lag_days: int) -> pd.Index:
        days = _days(dates)
        if (days[-1] - last).days > max_lag_days:
            raise DatedInputError(
                f"factors: {self._name} is stale on {days[-1]:%Y-%m-%d}, as it ends on {last:%Y-%m-%d}, over "
                f"{max_lag_days} days before; add the missing rows, or raise max_lag_days to infer them"
            )
        return dates[days <= last]

    def _rows(self, known: pd.Index, dates: pd.Index) -> np.ndarray:
        if dates.empty:
            return np.empty(0, dtype=np.intp)
        days = _days(dates)
        rows = known.get_indexer(days)
        if (rows < 0).any():
            raise DatedInputError(
                f"factors: {self._name} has no row for {days[rows < 0][0]:%Y-%m-%d} (it lacks "
                f"{(rows < 0).sum():,} in all), and runs from {known[0]:%Y-%m-%d} to {known[-1]:%Y-%m-%d}; "
                "give a row for every date of the assets' returns, dated in the same way"
            )
        return rows

    @property
    def _name(self) -> str:
        return self.description.get("file", "the table")

    def items(self) -> Any:
        """The items of the description, so that `plain` shows it."""
        return self.description.items()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, FactorReturns) and self.description == other.description

    def __hash__(self) -> int:
        return hash(self.description.get("file") or self.description["sha256"])

    def __repr__(self) -> str:
        return repr(self.description) if self.is_file else f"<{self.description['table']}>"


def digest(table: pd.DataFrame) -> str:
    """A hash of the names, dates and values."""
    content = [
        repr(list(table.columns)).encode(),
        _days(table.index).asi8.tobytes(),
        table.to_numpy().tobytes(),
    ]
    return hashlib.sha256(b"".join(content)).hexdigest()


def _days(index: pd.Index) -> pd.DatetimeIndex:
    if index.dtype.kind in "iuf" or index.empty:
        raise DataError("factor returns are matched by date; index them, and the assets' returns, by date")
    return as_dates(index).tz_localize(None).normalize().as_unit("s")


def _by_day(table: pd.DataFrame) -> pd.DataFrame:
    days = _days(table.index)
    if days.has_duplicates:
        raise DataError(f"there are several rows for {days[days.duplicated()][0]:%Y-%m-%d}; keep one a day")
    return table.set_axis(days)
