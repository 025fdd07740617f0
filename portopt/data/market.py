"""`MarketData`: clean prices and returns, with the record of how they were obtained."""

import dataclasses
import functools
import hashlib
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd

from portopt.data.calendars import align_weeks, stale_values
from portopt.data.frequency import IRREGULAR, PERIODS_PER_YEAR, as_date, as_dates, infer_frequency
from portopt.data.gaps import describe_gaps, report_gaps, report_mixed_frequencies
from portopt.data.parsing.layouts.bars import find_bars
from portopt.data.quality import suspicions
from portopt.data.remarks import Findings, Remarks, sentences
from portopt.data.returns import checked, day, since_last_quote
from portopt.data.year_count import is_conventional, periods_per_year
from portopt.errors import DataError, listing
from portopt.scenarios import price_doubts

MAX_GAP = 5
_TOO_FEW_TO_TELL = 3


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
        What was done to the data, and what may be wrong with it.
    files
        For each file that was read, its path, format, layout and chosen column.
    base_currency, currencies
        The currency of `prices` and `returns`, and that in which each asset is quoted. None and empty if
        neither the options nor the files say.
    fx_rates
        Base money per unit of each currency, on the dates of `closes`; NaN where there is no fresh rate.
    closes
        The prices that trade, in each asset's own currency, neither resampled nor filled: unadjusted closes
        where the files have them beside adjusted ones.
    """

    prices: pd.DataFrame | None = dataclasses.field(repr=False)
    returns: pd.DataFrame = dataclasses.field(repr=False)
    frequency: str
    periods_per_year: float
    notes: tuple[str, ...] = ()
    _warnings: tuple[str | Findings, ...] = dataclasses.field(default=(), repr=False)
    files: tuple[dict[str, str | None], ...] = ()
    base_currency: str | None = None
    currencies: dict[str, str] = dataclasses.field(default_factory=dict, repr=False)
    fx_rates: pd.DataFrame | None = dataclasses.field(default=None, repr=False)
    closes: pd.DataFrame | None = dataclasses.field(default=None, repr=False)
    _stale: pd.DataFrame | None = dataclasses.field(default=None, repr=False, kw_only=True)

    @classmethod
    def from_prices(cls, prices: pd.DataFrame) -> Self:
        """The history in a table of prices that is indexed by date, oldest first."""
        return cls._from_table(prices, "prices")

    @classmethod
    def from_returns(cls, returns: pd.DataFrame) -> Self:
        """The history in a table of simple returns that is indexed by date, oldest first."""
        return cls._from_table(returns, "returns")

    @classmethod
    def _from_table(cls, data: pd.DataFrame, kind: str) -> Self:
        table = checked(data, kind.removesuffix("s")).copy()
        table.index = as_dates(table.index)
        if table.empty:
            raise DataError(f"the table of {kind} is empty; give at least two dates of one asset")
        remarks = Remarks()
        inspect(table, kind, MAX_GAP, remarks)
        if kind == "returns":
            remarks.warnings += price_doubts(table)
        elif (bars := find_bars(dict(enumerate(np.log(table.to_numpy()[-120:, :6]).T)))) and bars.certain:
            names = listing(table.columns[sorted(bars.columns)])
            remarks.warnings.append(
                f"{names} look like the open, high, low and close of one asset; keep the close."
            )
        report_mixed_frequencies(table, remarks)
        closes = table if kind == "prices" else None
        return dataclasses.replace(cls._assemble(table, kind, remarks), closes=closes)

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
        few = resampled and len(table) <= _TOO_FEW_TO_TELL
        count = PERIODS_PER_YEAR[named] if few else periods_per_year(table.index)
        if not is_conventional(count):
            cause = "have no usual spacing" if named == IRREGULAR else "change their spacing or mix calendars"
            remarks.warnings.append(f"The dates {cause}, so a year counts as {count:.1f} periods.")
        stale = stale_values(table, quotes, resampled)
        if resampled and stale.any(axis=None):
            remarks.notes.append(
                f"In some periods the quotes of {listing(table.columns[stale.any()])} stop before the last "
                "date; a backtest does not trade at such a price."
            )
        remarked = tuple(remarks.notes), tuple(remarks.warnings)
        return cls(prices, returns, named, count, *remarked, tuple(files), _stale=stale)

    @property
    def quoted(self) -> pd.DataFrame:
        """Like `returns`: whether each asset had a quote to trade at, and not a price carried forward."""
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
        """What may be wrong with the data."""
        return sentences(self._warnings)

    def warnings_since(self, date: Any) -> tuple[str, ...]:
        """The warnings, less what concerns no return on or after a date. Those about a whole file remain."""
        since, dates = np.datetime64(as_date(date)), self._table.index.to_numpy()
        row = dates.searchsorted(since)
        if row == 0:
            return self.warnings
        if row < len(dates):  # a return spans all the days since the row before, however it was resampled
            since = min(since, dates[row - 1] + np.timedelta64(1, "D"))
        return sentences(self._warnings, since)

    def until(self, date: Any) -> Self:
        """The history up to and including a date. The notes and warnings remain those of the whole."""
        last = pd.Timestamp(as_date(date))
        if last < self._table.index[0]:
            raise DataError(
                f"the data starts on {day(self._table.index[0])}, after {day(last)}; use a later date"
            )
        tables = {name: getattr(self, name) for name in ("prices", "returns", "fx_rates", "closes")}
        earlier = {name: table.loc[: day(last)] for name, table in tables.items() if table is not None}
        cut = dataclasses.replace(self, **earlier)
        dates = cut._table.index
        if not _TOO_FEW_TO_TELL < len(dates) < len(self._table) or not self._counts_by_dates:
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


def inspect(table: pd.DataFrame, kind: str, max_gap: int, remarks: Remarks) -> None:
    """Add what a person should know about the gaps and the oddities in some prices or returns."""
    report_gaps(table, kind, max_gap, remarks)
    remarks.warnings += suspicions(table, kind)
