"""The closes, volatilities and yields of instruments, checked and put on the dates of the data."""

import functools
from collections.abc import Hashable

import numpy as np
import pandas as pd

from portopt.core.arrays import Array
from portopt.core.dated import NO_ROW, Dated, source_of, table_of, usable_rows
from portopt.core.labels import require_known
from portopt.core.spec import dated_shapes
from portopt.data import MarketData
from portopt.errors import ConfigError, listing
from portopt.instruments.base import Instrument
from portopt.instruments.days import as_date, as_days
from portopt.instruments.track import previous

_LEAST_SPLIT = 1.15
_MOST = {"volatility": 4.0, "yields": 0.4, "rate": 0.4, "dividend_yield": 0.4}


class InputLevels:
    """The instruments' inputs by date. An underlying or a history that several share is read once."""

    def __init__(self, market: MarketData) -> None:
        self._market, self._days = market, as_days(market.returns.index)
        self._labels = {str(asset): asset for asset in market.returns.columns}
        self._spots = functools.cache(functools.partial(_spots, market))
        self._history = functools.cache(functools.partial(_history, market.returns.index))

    def of(self, instrument: Instrument) -> dict[str, Array]:
        """Each level on each date, or NaN. A premium is a quote of one date, and is not carried forward."""
        kind: type = type(instrument)
        levels = {"day": self._days}
        for name in dated_shapes(kind):
            if isinstance(given := getattr(instrument, name), Dated):
                levels[name] = self._history(given, name)
            elif given is not None:
                levels[name] = np.full(len(self._days), float(given))
                levels[name][: -1 if name == "premium" else 0] = np.nan
        for name in _MOST.keys() & levels.keys():
            least = 0.0 if name == "volatility" else -_MOST[name]
            for row in np.flatnonzero((levels[name] <= least) | (levels[name] > _MOST[name]))[::-1]:
                raise ConfigError(
                    f"is {levels[name][row]:g} on {as_date(self._days[row])}, but should be a fraction from "
                    f"{least:g} to {_MOST[name]:g}; divide points by 100 (for a file, set unit: percent)",
                    (name,),
                )
        underlying = self.underlying(instrument)
        return levels if underlying is None else {**levels, "spot": self._spots(underlying)}

    def underlying(self, instrument: Instrument) -> Hashable | None:
        """The label of an instrument's underlying in the data, if it has one."""
        if (name := getattr(instrument, "underlying", None)) is None:
            return None
        if str(name) not in self._labels:
            require_known([str(name)], pd.Index(self._labels), "underlying")
        market, label = self._market, self._labels[str(name)]
        if market.base_currency and market.currencies.get(label) not in (None, market.base_currency):
            reason = f"{name} is quoted in {market.currencies[label]}, but must be in the base currency"
            raise ConfigError(reason, ("underlying",))
        if market.prices is None and any(getattr(instrument, each, None) for each in ("strike", "premium")):
            raise ConfigError("a strike or a premium needs prices, but the data holds returns; give prices")
        return label


def factor_moves(instrument: Instrument, levels: dict[str, Array]) -> dict[str, Array]:
    """For each risk factor that has a history: a volatility's relative changes, or a yield's changes."""
    moves = {}
    for name in ("volatility", "yields"):
        if isinstance(getattr(instrument, name, None), Dated):
            before = np.append(np.nan, levels[name][:-1])
            moves[name] = (levels[name] - before) / (before if name == "volatility" else 1)
    return moves


def _spots(market: MarketData, asset: Hashable) -> Array:
    """The closes that strikes refer to. They are adjusted for later splits, and not for dividends."""
    returns = market.returns[asset]
    if market.prices is None:
        return 100 * (1 + returns).cumprod().to_numpy()
    closes = adjusted = market.prices[asset].to_numpy()[-len(returns) :]
    if market.closes is not None and asset in market.closes:
        closes = market.closes[asset].asof(returns.index).to_numpy()
    ratios = pd.Series(closes / adjusted).ffill().bfill().fillna(1.0).to_numpy()
    steps = ratios / previous(ratios)
    splits = np.where(np.abs(np.log(steps)) > np.log(_LEAST_SPLIT), steps, 1.0).cumprod()
    return np.where(returns.notna(), adjusted * ratios * splits[-1] / splits, np.nan)


def _history(dates: pd.DatetimeIndex, dated: Dated, name: str) -> Array:
    table = table_of(dated)
    if table.shape[1] > 1:
        reason = f"takes one series, but {source_of(dated)} has {listing(table.columns)}; choose one"
        raise ConfigError(f"{reason} (for a file, with assets: [NAME])", (name,))
    series = table.iloc[:, 0].dropna()
    rows = usable_rows(Dated(series, 0 if name == "premium" else dated.to_dict().get("max_age")), dates)
    return np.where(rows == NO_ROW, np.nan, series.to_numpy()[rows])
