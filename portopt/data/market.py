"""`MarketData`: clean prices and returns, with the record of how they were obtained."""

from __future__ import annotations

import dataclasses
import functools
import hashlib
from collections.abc import Hashable, Iterable, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd

from portopt.core.labels import require_known
from portopt.core.return_checks import price_doubts
from portopt.data.calendars import align_weeks, stale_values
from portopt.data.frequency import IRREGULAR, PERIODS_PER_YEAR, as_date, as_dates, infer_frequency
from portopt.data.gaps import describe_gaps, report_mixed_frequencies
from portopt.data.quality import inspect, refuse_bars
from portopt.data.remarks import Remarks
from portopt.data.returns import checked, day, since_last_quote
from portopt.data.splits import (
    Adjusted,
    Split,
    Splits,
    adjust,
    find_jumps,
    jump_warnings,
    split_notes,
    stated_splits,
)
from portopt.data.year_count import is_conventional, periods_per_year
from portopt.errors import DataError, listing

MAX_GAP = 5
_TOO_FEW_DATES = 3


@dataclasses.dataclass(frozen=True, eq=False)
class MarketData:
    """The history of some assets. Get one from `DataSource.load`, `from_prices` or `from_returns`.

    Attributes
    ----------
    prices
        By date, oldest first, with NaN where there is no quote. None if only returns are known.
    returns
        Simple returns, NaN where there is no quote. The first quote after a gap carries the whole move.
    frequency, periods_per_year
        The usual spacing of the dates, and the number of periods in a year over all of them.
    notes, warnings
        What was done to the data, and what the user should do about it.
    files
        For each file that was read, its path, format, layout and chosen column.
    base_currency, currencies
        The currency of `prices` and `returns`, and that in which each asset is quoted. None and empty if
        neither the options nor the files say.
    fx_rates
        Base money per unit of each currency, on the dates of `closes`; NaN where there is no fresh rate.
    closes
        The traded prices in each asset's own currency, not resampled, filled or adjusted for splits. If the
        files have both adjusted and unadjusted closes, these are the unadjusted ones.
    splits, jumps
        The stated splits that were taken out of `prices` and `returns`, and the moves that look like splits
        that nobody stated. Each has an `asset`, a `date` and a `ratio`.
    """

    prices: pd.DataFrame | None = dataclasses.field(repr=False)
    returns: pd.DataFrame = dataclasses.field(repr=False)
    frequency: str
    periods_per_year: float
    notes: tuple[str, ...] = ()
    _remarks: Remarks = dataclasses.field(default_factory=Remarks, repr=False)
    files: tuple[dict[str, str | None], ...] = ()
    base_currency: str | None = None
    currencies: dict[str, str] = dataclasses.field(default_factory=dict, repr=False)
    fx_rates: pd.DataFrame | None = dataclasses.field(default=None, repr=False)
    closes: pd.DataFrame | None = dataclasses.field(default=None, repr=False)
    _stale: pd.DataFrame | None = dataclasses.field(default=None, repr=False, kw_only=True)
    splits: tuple[Split, ...] = dataclasses.field(default=(), repr=False, kw_only=True)
    jumps: tuple[Split, ...] = dataclasses.field(default=(), repr=False, kw_only=True)

    @classmethod
    def from_prices(
        cls, prices: pd.DataFrame, *, splits: Splits | None = None, adjusted: bool | None = None
    ) -> Self:
        """The history in a table of prices by date, oldest first. The options are `DataSource`'s."""
        return cls._from_table(prices, "prices").with_splits(splits, adjusted)

    @classmethod
    def from_returns(
        cls, returns: pd.DataFrame, *, splits: Splits | None = None, adjusted: bool | None = None
    ) -> Self:
        """The history in a table of simple returns by date, oldest first. The options are `DataSource`'s."""
        return cls._from_table(returns, "returns").with_splits(splits, adjusted)

    @classmethod
    def _from_table(cls, data: pd.DataFrame, kind: str) -> Self:
        table = checked(data, kind.removesuffix("s")).copy()
        table.index = as_dates(table.index)
        if table.empty:
            raise DataError(f"the table of {kind} is empty; give at least two dates of one asset")
        remarks = Remarks()
        inspect(table, kind, True, MAX_GAP, remarks)
        report_mixed_frequencies(table, remarks)
        if kind == "returns":
            remarks.warnings += price_doubts(table)
        else:
            refuse_bars(table)
        closes, jumps = table if kind == "prices" else None, tuple(find_jumps(table, kind))
        return dataclasses.replace(cls._assemble(table, kind, remarks), closes=closes, jumps=jumps)

    @classmethod
    def _assemble(
        cls,
        table: pd.DataFrame,
        kind: str,
        remarks: Remarks,
        files: Sequence[dict[str, str | None]] = (),
        frequency: str | None = None,
        quotes: pd.DataFrame | None = None,
    ) -> Self:
        """`quotes` is the table as it was read, if it has been resampled or filled since."""
        quotes = table if quotes is None else quotes
        resampled = frequency not in (None, "daily")
        table = align_weeks(table, kind, remarks)
        prices, returns = (table, since_last_quote(table)) if kind == "prices" else (None, table)
        if returns.empty:
            raise DataError("there is too little data for one return; give a longer history")
        named = frequency if frequency and resampled else infer_frequency(table.index)
        few = resampled and len(table) <= _TOO_FEW_DATES
        count = PERIODS_PER_YEAR[named] if few else periods_per_year(table.index)
        if not is_conventional(count):
            cause = "have no usual spacing" if named == IRREGULAR else "change their spacing or mix calendars"
            remarks.notes.append(f"The dates {cause}, so a year counts as {count:.1f} periods.")
        stale = stale_values(table, quotes, resampled)
        if resampled and stale.any(axis=None):
            remarks.notes.append(
                f"In some periods the quotes of {listing(table.columns[stale.any()])} stop before the last "
                "date; a backtest does not trade at such a price."
            )
        return cls(prices, returns, named, count, tuple(remarks.notes), remarks, tuple(files), _stale=stale)

    def with_splits(self, splits: Splits | None, adjusted: bool | None = None) -> Self:
        """The history adjusted for the given splits, if its prices show them. Options as in `DataSource`."""
        table, kind = self._table, "returns" if self.prices is None else "prices"
        stated = stated_splits(splits, table.columns, adjusted)
        require_known(map(str, splits or ()), table.columns.map(str), "splits")
        found = adjust(Adjusted(table, self.splits, self.jumps), kind, stated)
        notes = (*self.notes, *split_notes(found.splits[len(self.splits) :]))
        market = dataclasses.replace(self, splits=found.splits, jumps=found.jumps, notes=notes)
        if found.table is table:
            return market
        if self.prices is None:
            return dataclasses.replace(market, returns=found.table)
        return dataclasses.replace(market, prices=found.table, returns=since_last_quote(found.table))

    def require_adjusted(
        self, since: Any = None, until: Any = None, assets: Iterable[Hashable] | None = None
    ) -> None:
        """Raise `DataError` if any of `assets` has one of the `jumps` between two dates."""
        first, wanted = self._first_day(since), set(self.returns.columns if assets is None else assets)
        last = self._table.index[-1].date() if until is None else as_date(until)
        found = [j for j in self.jumps if j.asset in wanted and first <= j.date and j.date.date() <= last]
        for text in jump_warnings(found):
            raise DataError(text.removesuffix("."), option="splits")

    @property
    def quoted(self) -> pd.DataFrame:
        """A mask in the shape of `returns`: true for a real quote, and false for a price carried forward."""
        present = self.returns.notna()
        if self._stale is None:
            return present
        return present & ~self._stale.reindex(index=present.index, columns=present.columns, fill_value=False)

    @functools.cached_property
    def _counts_by_dates(self) -> bool:
        """False if `periods_per_year` is not what the dates give, as when a user has stated it."""
        return len(self._table) > 1 and self.periods_per_year == periods_per_year(self._table.index)

    @property
    def warnings(self) -> tuple[str, ...]:
        """What the user should do about the data."""
        return self.warnings_since(None)

    def warnings_since(self, date: Any) -> tuple[str, ...]:
        """The warnings that concern returns on or after a date, and those about a whole file."""
        first, remarks = self._first_day(date), self._remarks
        others = [text for text in remarks.warnings if remarks.until.get(text, first) >= first]
        return *jump_warnings([jump for jump in self.jumps if jump.date >= first]), *others

    def _first_day(self, date: Any) -> pd.Timestamp:
        """The first calendar day covered by the returns from a date on. One return may cover many."""
        dates = self._table.index
        row = 0 if date is None else dates.searchsorted(pd.Timestamp(as_date(date)))
        return dates[row - 1].normalize() + pd.Timedelta(days=1) if row else pd.Timestamp.min

    def until(self, date: Any) -> Self:
        """The history up to and including a date. The notes and warnings remain those of the whole."""
        last = pd.Timestamp(as_date(date))
        if last < self._table.index[0]:
            raise DataError(
                f"the data starts on {day(self._table.index[0])}, after {day(last)}; use a later date"
            )
        tables = {name: getattr(self, name) for name in ("prices", "returns", "fx_rates", "closes")}
        earlier = {name: table.loc[: day(last)] for name, table in tables.items() if table is not None}
        jumps = tuple(jump for jump in self.jumps if jump.date.normalize() <= last)
        cut = dataclasses.replace(self, **earlier, jumps=jumps)
        dates = cut._table.index
        if not _TOO_FEW_DATES < len(dates) < len(self._table) or not self._counts_by_dates:
            return cut
        return dataclasses.replace(
            cut, frequency=infer_frequency(dates), periods_per_year=periods_per_year(dates)
        )

    @property
    def _table(self) -> pd.DataFrame:
        return self.returns if self.prices is None else self.prices

    @functools.cached_property
    def fingerprint(self) -> str:
        """A SHA-256 hash of the assets, dates and values, whatever the files that they came from."""
        table = self._table
        digest = hashlib.sha256(repr((self.prices is None, [str(name) for name in table.columns])).encode())
        digest.update(table.index.as_unit("s").asi8.tobytes())
        # Adding zero turns -0.0 into 0.0, and NaN has many bit patterns.
        digest.update(np.nan_to_num(table.to_numpy() + 0.0, nan=-np.inf).tobytes())
        if set(self.currencies.values()) - {self.base_currency}:
            digest.update(repr((self.base_currency, list(self.currencies.values()))).encode())
        return digest.hexdigest()

    def describe(self) -> dict[str, Any]:
        """What was read, as plain values: files, assets, dates, frequency, gaps, notes and warnings."""
        table = self._table
        return {
            "files": [dict(file) for file in self.files],
            "kind": "returns" if self.prices is None else "prices",
            "assets": [str(asset) for asset in table.columns],
            "start": day(table.index[0]),
            "end": day(table.index[-1]),
            "rows": len(table),
            "frequency": self.frequency,
            "periods_per_year": self.periods_per_year,
            "base_currency": self.base_currency,
            "currencies": dict(self.currencies),
            "gaps": describe_gaps(table),
            "notes": list(self.notes),
            "warnings": list(self.warnings),
        }
