"""`Inputs`: the data and holdings of a run. All money amounts come from its prices and exchange rates."""

import collections
import dataclasses
import datetime
import functools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from portopt.core.arrays import Array
from portopt.data import MarketData
from portopt.data.currencies import MINOR_PER_MAJOR, MINOR_UNITS, SIGNS, currency_code, major_unit
from portopt.data.holdings import CASH, Statement
from portopt.data.remarks import Remarks
from portopt.errors import DataError
from portopt.rebalancing.options import RebalanceOptions
from portopt.rebalancing.replay.known_account import CashFlow
from portopt.rebalancing.result import digest
from portopt.strategy.decision import Strategy
from portopt.strategy.options import timeline_of


@dataclass(frozen=True, eq=False, kw_only=True)
class Inputs:
    """The data and the holdings of one run.

    Attributes
    ----------
    strategy, market
        The strategy with its files read and its spans in periods, and the data that it uses.
    adjusted, close_history
        The adjusted prices and the unadjusted closes, in each asset's own currency and neither resampled
        nor filled. The strategy's assets come first, and then any others that are held.
    fx_rates
        Base money per unit of each other currency, by date.
    shares, quotes
        Each asset's position, and its price in the quotes file or NaN.
    export, balances
        The holdings statement, and its cash rows, such as ``CASH`` and ``CASH.USD``.
    market_values
        The part of each asset's exposure that is paid for: 0 for a future, otherwise 1.
    frozen
        The assets that are not to be traded.
    unsettled
        The payments that the rows of cash do not show yet.
    factors
        Multipliers of the last prices, by series, to revalue the account at another source's prices.
    """

    as_of: datetime.date
    strategy: Strategy
    market: MarketData
    adjusted: pd.DataFrame
    close_history: pd.DataFrame
    fx_rates: pd.DataFrame
    currencies: Mapping[str, str]
    quotes: pd.Series
    quote_date: datetime.date | None
    export: Statement
    shares: pd.Series
    balances: Mapping[str, float]
    market_values: pd.Series
    options: RebalanceOptions
    prices_hash: str
    remarks: Remarks
    frozen: frozenset[str] = frozenset()
    unsettled: tuple[CashFlow, ...] = ()
    factors: Mapping[str, float] = dataclasses.field(default_factory=dict)

    @functools.cached_property
    def date(self) -> datetime.date:
        return self.adjusted.index[-1].date()

    @functools.cached_property
    def decision_date(self) -> datetime.date:
        return self.market.returns.index[-1].date()

    @property
    def window_start(self) -> datetime.date:
        """The date of the first return in the model's window."""
        returns = self.market.returns
        return returns.index[
            -min(timeline_of(self.strategy, returns).window or len(returns), len(returns))
        ].date()

    @property
    def export_date(self) -> datetime.date | None:
        """The export's date. If day and month are ambiguous, the reading nearer to the run's date."""
        return min(self.export.dates, key=lambda date: abs(date - self.as_of), default=None)

    @functools.cached_property
    def series(self) -> pd.DataFrame:
        """Every history that is checked: the adjusted prices by name, and then the exchange rates in use."""
        codes = {*map(major_unit, self.currencies.values()), *self.by_currency(self.balances)}
        used = [code for code in self.fx_rates if code in codes and code != self.market.base_currency]
        rates = self.fx_rates[used].reindex(self.adjusted.index).rename(columns=rate_name)
        return pd.concat([self.adjusted.set_axis(self.names, axis=1), rates], axis=1)

    @functools.cached_property
    def close_series(self) -> pd.DataFrame:
        """`series` with unadjusted closes in place of adjusted prices."""
        rates = self.series.iloc[:, len(self.names) :]
        return pd.concat([self.close_history.set_axis(self.names, axis=1), rates], axis=1)

    @functools.cached_property
    def last_closes(self) -> dict[str, float]:
        """The last close or rate of each series, however old."""
        return self.close_series.ffill().iloc[-1].to_dict()

    @functools.cached_property
    def logs(self) -> Array:
        """The logarithms of `series`, with the last value standing in for a missing one."""
        return np.log(self.series.ffill().to_numpy())

    def row(self, date: str | datetime.date) -> int:
        """The last row up to a date, or -1."""
        return int(self.adjusted.index.searchsorted(pd.Timestamp(date), side="right")) - 1

    def path(self, name: str, start: str | datetime.date) -> Array:
        """A series from `start` on, divided by its last value."""
        logs = self.logs[max(self.row(start), 0) :, self.series.columns.get_loc(name)]
        return np.exp(logs - logs[-1])

    @property
    def universe(self) -> pd.Index:
        return self.market.returns.columns

    @property
    def outside(self) -> pd.Index:
        return self.adjusted.columns[len(self.universe) :]

    @functools.cached_property
    def names(self) -> list[str]:
        """The assets' names as strings, as in the ledger."""
        return [str(asset) for asset in self.shares.index]

    def by_name(self, values: pd.Series) -> dict[str, float]:
        return dict(zip(self.names, values.tolist(), strict=True))

    @functools.cached_property
    def held(self) -> dict[str, float]:
        """The nonzero positions."""
        return {asset: shares for asset, shares in self.by_name(self.shares).items() if shares}

    @functools.cached_property
    def own_prices(self) -> pd.Series:
        """The price at which each asset trades, in its own currency, however old."""
        closes = pd.Series([self.last_closes[asset] for asset in self.names], self.shares.index)
        return self.quotes.fillna(closes) * [self.factors.get(asset, 1.0) for asset in self.names]

    @functools.cached_property
    def prices(self) -> pd.Series:
        """The exposure of one share or contract at that price, in the base currency."""
        return self.own_prices * [self.point_value(asset) for asset in self.names]

    @functools.cached_property
    def futures(self) -> dict[str, float]:
        """Each future's exposure per contract at its last close. Margin is settled up to that close."""
        futures = map(str, self.shares.index[self.market_values == 0])
        return {asset: self.last_closes[asset] * self.point_value(asset) for asset in futures}

    @functools.cached_property
    def futures_gain(self) -> float:
        """What the futures have gained from their closes to their quotes."""
        prices = self.by_name(self.prices)
        return float(np.nansum([self.held.get(a, 0.0) * (prices[a] - c) for a, c in self.futures.items()]))

    @functools.cached_property
    def quoted(self) -> pd.Series:
        """Whether each asset has a price to trade at: one of the last date, or of its venue's last session.

        A venue is taken to have had a holiday if no asset in its currency has a price in the last row.
        """
        is_fresh, codes = self.adjusted.iloc[-1].notna(), [self.currency(asset) for asset in self.names]
        open_venues = {code for code, fresh in zip(codes, is_fresh, strict=True) if fresh}
        was_shut = self.adjusted.iloc[-2].notna() & np.array([code not in open_venues for code in codes])
        return is_fresh | was_shut | self.quotes.notna()

    @functools.cached_property
    def is_frozen(self) -> np.ndarray:
        return np.array([asset in self.frozen for asset in self.names])

    def currency(self, asset: str) -> str | None:
        """The currency of an asset's prices, if any is known."""
        return self.currencies.get(asset, self.market.base_currency)

    def rate(self, currency: str | None) -> float:
        """Base money per unit of a currency."""
        if currency in (None, self.market.base_currency):
            return 1.0
        if currency not in self._last_rates:
            raise DataError(
                f"there is no rate of {currency} in {self.market.base_currency} for {self.date}; add it to "
                "the file that data.fx names"
            )
        return self._last_rates[currency] * self.factors.get(rate_name(currency), 1.0)

    @functools.cached_property
    def _last_rates(self) -> dict[str | None, float]:
        return self.fx_rates.iloc[-1].dropna().to_dict()

    def contract_size(self, asset: str) -> float:
        """An asset's contract multiplier: 1 for a share."""
        return self.options.contracts.get(asset, 1.0)

    def point_value(self, asset: str) -> float:
        """What one share or contract gains, in base money, if its price rises by 1."""
        return self.rate(self.currency(asset)) * self.contract_size(asset)

    def by_currency(self, balances: Mapping[str, float]) -> dict[str | None, float]:
        """Cash rows summed by currency. With no base currency, the only key is None."""
        base, totals = self.market.base_currency, collections.defaultdict[str | None, float](float)
        for row, money in balances.items():
            code = base and currency_of(row, base)
            totals[code and major_unit(code)] += money / (MINOR_PER_MAJOR if code in MINOR_UNITS else 1)
        return dict(totals)

    def worth(self, balances: Mapping[str, float]) -> float:
        """The total of some cash rows in the base currency."""
        return sum(
            (money * self.rate(code) for code, money in self.by_currency(balances).items() if money), 0.0
        )

    @functools.cached_property
    def cash(self) -> float:
        """The cash in the base currency, once all that is owed has settled."""
        return self.worth(self.balances) + sum(payment.amount for payment in self.unsettled)

    @functools.cached_property
    def cash_by_currency(self) -> dict[str | None, float]:
        """`cash` split by currency, in the base currency."""
        cash = {c: money * self.rate(c) for c, money in self.by_currency(self.balances).items() if money}
        for payment in self.unsettled:
            code = payment.currency if payment.currency in cash else self.market.base_currency
            cash[code] = cash.get(code, 0.0) + payment.amount
        return cash

    @functools.cached_property
    def set_aside(self) -> pd.Series:
        """Whether each position is left out of the portfolio: kept by choice, or impossible to value."""
        outside = np.arange(len(self.shares)) >= len(self.universe)
        kept = outside & (self.is_frozen | (self.options.outside_universe == "keep"))
        return (self.shares != 0) & (kept | np.isnan(self.prices.to_numpy()))

    @functools.cached_property
    def value(self) -> float:
        values = self.shares.to_numpy() * self.prices.to_numpy() * self.market_values.to_numpy()
        return float(np.nansum(values[~self.set_aside.to_numpy()]) + self.cash + self.futures_gain)

    @functools.cached_property
    def weights(self) -> pd.Series:
        if self.value <= 0:
            raise DataError(
                f"the holdings are worth {self.value:,.2f}, which leaves nothing; check the {CASH} row"
            )
        return self.weights_of(self.shares, self.value)

    def weights_of(self, shares: pd.Series, value: float) -> pd.Series:
        """Exposures as fractions of `value`; NaN for those set aside."""
        weights = np.nan_to_num(shares.to_numpy() * self.prices.to_numpy() / value)
        return pd.Series(np.where(self.set_aside, np.nan, weights), shares.index)

    def paid_for(self, weights: pd.Series) -> pd.Series:
        """Convert exposures to market values, which are 0 for futures."""
        return weights * self.market_values[weights.index]

    @property
    def invested(self) -> pd.Series:
        """The weights as fractions of the portfolio less its cash buffer, as the strategy uses them."""
        return self.weights.fillna(0.0) / (1 - self.options.cash_buffer)

    @functools.cached_property
    def holdings_hash(self) -> str:
        base, balances = self.market.base_currency, self.by_currency(self.balances)
        foreign = sorted((code, money) for code, money in balances.items() if code != base and money)
        cash = [balances.get(base, 0.0) + 0.0, *foreign] if foreign else self.worth(self.balances) + 0.0
        outside = sorted((asset, self.last_closes[str(asset)]) for asset in self.outside)
        return digest([sorted(self.held.items()), cash, outside])


def rate_name(currency: str | None) -> str:
    """An exchange rate's name in the checks and in ``record move``, such as ``CASH.USD``."""
    return f"{CASH}.{currency and major_unit(currency)}"


def currency_of(row: str, base: str) -> str:
    """The currency of a cash row. A sign such as ``$`` means the base currency, if that has the sign."""
    shown = row.partition(".")[2] or base
    meanings = SIGNS.get(shown) or (currency_code(shown),)
    return base if base in meanings else meanings[0]
