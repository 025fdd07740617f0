"""The market rules of a backtest: the execution lag, interest, borrowing and delistings."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from portopt.backtesting.runs import Run, net_exposure
from portopt.core.annualising import compounded
from portopt.core.arrays import Array
from portopt.core.resolving import in_periods
from portopt.core.spec import located
from portopt.core.units import DAYS_A_YEAR, Clock
from portopt.data import MarketData
from portopt.data.frequency import as_dates
from portopt.data.rates import RateSource
from portopt.errors import ConfigError, DataError, listing
from portopt.strategy.options import timeline_of

YEAR = pd.Timedelta(days=DAYS_A_YEAR)

_WHOLE_MONTHS = (12, 4, 1)
_MONTH_END_SLACK = pd.Timedelta(days=7)
# Target weights that were rounded can add up to a little over 1.
_ROUNDING = 0.005
_STALE_RATE = pd.Timedelta(days=370)


def with_rules(run: Run, market: MarketData) -> Run:
    """The run with its spans in periods. The default lag is 1 on daily data, but 0 for dated weights."""
    lag = run.backtest.lag
    if lag is None:
        lag = int(market.frequency == "daily" and run.objective.own_schedule(market.returns.index) is None)
    with located("backtest"):
        rules = in_periods(run.backtest.replace(lag=lag), Clock(market.periods_per_year))
    return run.replace(backtest=rules)


def period_lengths(market: MarketData, first_decision: pd.Timestamp) -> pd.Series:
    """The length in years of the period that ends on each date. It is NaN for the first date.

    Lengths follow the dates, unless the periods are whole months or the user has stated their number.
    """
    lengths = market.returns.index.to_series().diff() / YEAR
    if not market._counts_by_dates:
        return lengths.mask(lengths.notna(), 1 / market.periods_per_year)
    count = market.until(first_decision).periods_per_year
    if count not in _WHOLE_MONTHS:
        return lengths
    return lengths.mask((lengths - 1 / count).abs() < _MONTH_END_SLACK / YEAR, 1 / count)


def cash_returns(run: Run, years: pd.Series, rows: range) -> Array:
    """The return of cash in each period, compounded from the annual rate known at the close before."""
    dates, rates = years.index, _rates(run)
    if rates is None:
        return compounded(run.backtest.risk_free or 0.0, years.to_numpy())
    annual = rates.asof(dates).shift().to_numpy(dtype=float)
    if np.isnan(annual[rows[1]]):
        raise DataError(
            f"backtest.risk_free has no rate on or before {dates[rows.start]:%Y-%m-%d}, the first "
            "decision; give earlier rates, or start later"
        )
    return compounded(annual, years.to_numpy())


def rate_warnings(run: Run, last_date: pd.Timestamp) -> tuple[str, ...]:
    """A warning if the risk-free rates end over a year before the backtest does."""
    rates = _rates(run)
    if rates is None or last_date - rates.index[-1] <= _STALE_RATE:
        return ()
    return (
        f"The risk-free rates end on {rates.index[-1]:%Y-%m-%d}, and cash earns that last rate from then on. "
        "Add the later rates.",
    )


def require_borrowing_rate(run: Run, invested: float | None = None) -> None:
    """Refuse to borrow for free. `invested` is the sum of the weights; by default, the most allowed."""
    if run.backtest.risk_free is not None:
        return
    invested = net_exposure(run)[1] if invested is None else invested
    if invested > 1 + _ROUNDING:
        raise ConfigError(
            f"the weights may add up to {invested:.0%}, so the strategy borrows; give the rate that it pays "
            "a year, such as 4% or a file of rates (0 makes borrowing free)",
            ("backtest", "risk_free"),
        )


def delisting_rows(run: Run, returns: pd.DataFrame, rows: range) -> np.ndarray:
    """The row at which each asset is written off, or a row after the last. `returns` are all of the data.

    An asset that is quoted again, however much later, was only halted. It is held, and its loss is booked.
    """
    dates, rules = returns.index.normalize(), run.backtest
    last_quotes = len(dates) - 1 - returns.notna().to_numpy()[::-1].argmax(axis=0)
    ends = dates.searchsorted(dates[last_quotes] + pd.Timedelta(days=rules.delist_after_days), side="right")
    delisted = (last_quotes >= rows.start) & (ends < rows.stop)
    if rules.delisting_return is None and delisted.any():
        delisted &= timeline_of(run, returns.iloc[: rows.stop]).eligible[rows.start :].any(axis=0)
        stops = zip(returns.columns[delisted], dates[last_quotes[delisted]], strict=True)
        if named := listing(f"{asset} ({date:%Y-%m-%d})" for asset, date in stops):
            raise ConfigError(
                f"the prices of {named} stop for good; give the return that a holder gets on the last price, "
                "such as -30% for a failure or 0 for a takeover",
                ("backtest", "delisting_return"),
            )
    return ends


def _rates(run: Run) -> pd.Series | None:
    """The risk-free rates by date, or None if there is one rate for all dates."""
    given: Any = run.backtest.risk_free
    if given is None or isinstance(given, float):
        return None
    source: Any = RateSource(str(given)) if isinstance(given, Path) else given
    rates = (source.load(run.limits) if isinstance(source, RateSource) else source).dropna()
    try:
        rates = rates.astype(float).set_axis(as_dates(rates.index))
    except (TypeError, ValueError):
        rates = rates.iloc[:0]
    if rates.empty or not (rates.abs() < 1).all():
        raise DataError("backtest.risk_free must hold fractions a year, such as 0.03, indexed by date")
    return rates.sort_index(kind="stable")
