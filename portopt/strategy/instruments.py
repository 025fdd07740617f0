"""A strategy's instruments, added to its market as columns that can be held."""

import functools

import numpy as np
import pandas as pd

from portopt.core.dated import NO_ROW, Dated, latest_rows, row_on, table_of
from portopt.core.resolving import dated_inputs
from portopt.data import MarketData
from portopt.errors import ConfigError, DataError, listing
from portopt.instruments import Instrument
from portopt.instruments.pricing import Pricing
from portopt.strategy.calendar.schedule import Period, is_period_start
from portopt.strategy.checks import AnyStrategy, in_periods_of
from portopt.strategy.options import StrategyOptions, is_scheduled, timeline_of


def with_instruments(
    strategy: AnyStrategy, market: MarketData, start: int | None = None
) -> tuple[AnyStrategy, MarketData]:
    """The strategy with its instruments priced, and the market with a column for each instrument.

    `start` is the row of a first decision. Rolled contracts are struck on it, and all must be usable there.
    """
    if not strategy.instruments:
        return strategy, market
    dates = market.returns.index

    @functools.cache
    def starts(period: Period | None) -> np.ndarray:
        if period:
            return is_period_start(dates, period)
        return is_scheduled(strategy.for_job(), dates) | (np.arange(len(dates)) == start)

    def rolls(instrument: Instrument) -> np.ndarray:
        return starts(getattr(instrument, "roll", None))

    pricing = Pricing.of(strategy.instruments, market, rolls, strategy.limits)
    row = len(dates) - 1 if start is None else start
    needed = timeline_of(in_periods_of(strategy, market, row), market.returns)._required[row]
    checked: set[Dated] = set()
    for name, track in pricing.tracks.items():
        if not track.is_open[row]:
            if start is None:
                continue
            last = track.instrument.last_date
            reason = f"expired on {last}, which is not after {dates[row]:%Y-%m-%d}; remove it"
            raise ConfigError(reason, ("instruments", str(name)))
        for key, dated in dated_inputs(track.instrument, ("instruments", str(name))):
            if not (key.endswith(".premium") or dated in checked):
                checked.add(dated)
                _require_history(dated, key, dates[: row + 1], needed)
    return strategy.replace(_pricing=pricing), pricing.added_to(market)


def require_backtestable(strategy: StrategyOptions, first: pd.Timestamp, last: pd.Timestamp) -> None:
    """Refuse a premium that the first decision cannot know, and a history that ends before the backtest."""
    for name, track in strategy._pricing.tracks.items():
        instrument, key = track.instrument, ("instruments", str(name))
        quotes = getattr(instrument, "premium", None)
        if quotes and not (isinstance(quotes, Dated) and latest_rows(quotes, pd.Index([first])) != NO_ROW):
            reason = f"a backtest needs a history of premiums that starts by {first:%Y-%m-%d}, or none"
            raise ConfigError(reason, (*key, "premium"))
        for option, dated in dated_inputs(instrument, key):
            if dated is not quotes:
                row_on(dated, pd.Timestamp(min(last.date(), instrument.last_date or last.date())), option)


def pricing_notes(strategy: StrategyOptions) -> tuple[str, ...]:
    """Notes on options that a backtest traded at modelled premiums or at a constant volatility."""
    options = {name: each for name, each in strategy.instruments.items() if hasattr(each, "volatility")}
    modelled = [name for name, each in options.items() if not getattr(each, "premium", None)]
    fixed = [name for name in modelled if not isinstance(vars(options[name])["volatility"], Dated)]
    notes = {
        "The premiums of {} are modelled, and are not quotes at which anyone traded.": modelled,
        "The volatility of {} is the same on every date, though real premiums rise in a crisis.": fixed,
    }
    return tuple(text.format(listing(names)) for text, names in notes.items() if names)


def _require_history(dated: Dated, key: str, dates: pd.DatetimeIndex, needed: int) -> None:
    row_on(dated, dates[-1], key)
    first = table_of(dated).first_valid_index()
    if (count := (dates.tz_localize(None) >= first).sum() - 1) < needed - 1:
        raise DataError(
            f"{key}: the history is too short: it starts on {first:%Y-%m-%d}, which gives {count} changes up "
            f"to {dates[-1]:%Y-%m-%d}, and {needed} are needed (min_history); give earlier rows"
        )
