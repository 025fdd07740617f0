"""`Track`: one instrument along the dates of the data, with its inputs, prices, returns and rolls."""

import datetime
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from portopt.core.arrays import Array
from portopt.core.dated import NO_ROW, Dated, source_of, table_of, usable_rows
from portopt.core.labels import require_known
from portopt.core.spec import dated_shapes
from portopt.data import MarketData
from portopt.data.currencies import major_unit
from portopt.errors import ConfigError, listing
from portopt.instruments.base import Instrument, timed
from portopt.instruments.days import as_date, as_days

_LEAST_SPLIT = 1.15
# As a share of the underlying's price. A return needs a price that is not 0.
_LEAST_PRICE = 1e-10
_MOST = {"volatility": 4.0, "yields": 0.4, "rate": 0.4, "dividend_yield": 0.4}


@dataclass(frozen=True, eq=False)
class Track:
    """Each array has a value for each date of the data, and NaN where an input is missing.

    Attributes
    ----------
    underlying
        The label of its underlying in the data, if it has one.
    levels
        The inputs after each close, with the terms of the contract that is then held.
    moves
        For each risk factor that has a history: a volatility's relative changes, or a yield's changes.
    prices
        The price of that contract. From the last date on, it is the cash that settled it.
    closing
        The value at each close of the contract that was held before it. It differs only at a roll.
    income
        The cash, such as a coupon, that one unit was paid since the close before.
    returns
        The return since the close before, with the income. It is 0 after the last date.
    is_settled
        Whether the contract that was held before each close has expired by then.
    is_replaced
        Whether that contract is rolled or has expired.
    is_open
        Whether the instrument can still be held after each close.
    """

    instrument: Instrument
    underlying: Hashable | None
    levels: dict[str, Array]
    moves: dict[str, Array]
    prices: Array
    closing: Array
    income: Array
    returns: Array
    is_settled: np.ndarray
    is_replaced: np.ndarray
    is_open: np.ndarray

    @classmethod
    def of(cls, instrument: Instrument, market: MarketData, rolls: np.ndarray) -> Self:
        """The track on the dates of the market's returns. `rolls` marks the dates of scheduled rolls."""
        underlying, inputs = _underlying(instrument, market), _inputs(instrument, market.returns.index)
        if underlying is not None:
            inputs["spot"] = _spots(market, underlying)
        is_known: Any = np.isfinite([level for name, level in inputs.items() if name != "premium"]).all(
            axis=0
        )
        if is_known.sum() < 2:
            raise ConfigError("its history is too short, or shares no dates with the data")
        history = {name: level[is_known] for name, level in inputs.items()}
        terms = instrument.terms(history, np.diff(rolls.cumsum()[is_known], prepend=0) > 0)
        after = timed({**history, **terms})
        before = timed({**history, **{name: _previous(term) for name, term in terms.items()}})
        is_settled = before["years"] == 0
        is_replaced = is_settled | (after["expiry"] != before["expiry"])
        is_replaced |= after.get("strike", 0) != before.get("strike", 0)
        prices = price_of(instrument, after)
        closing = np.where(is_replaced, price_of(instrument, before), prices)
        earned = instrument.income(after) + np.zeros(len(prices))
        income, is_over = earned - _previous(earned), _previous(after["years"]) == 0
        returns = np.where(is_over, 0.0, (closing + income) / _previous(prices) - 1)
        returns[0] = np.nan

        def spread(values: np.ndarray, blank: Any = np.nan) -> np.ndarray:
            if (values == values[0]).all():
                return np.broadcast_to(values[0], len(is_known))  # a constant takes no memory
            whole = np.full(len(is_known), blank)
            whole[is_known] = values
            return whole

        levels = {name: spread(level) for name, level in {**history, **terms}.items()}
        figures = [spread(each) for each in (prices, closing, income, returns)]
        events = [spread(each, False) for each in (is_settled, is_replaced)]
        events.append(inputs["day"] < as_days(instrument.last_date or datetime.date.max))
        return cls(instrument, underlying, levels, _moves(instrument, inputs), *figures, *events)

    def on(self, row: int) -> dict[str, float]:
        """The levels of the last close up to a row at which all of them are known."""
        known = np.flatnonzero(np.isfinite(self.prices[: row + 1]))[-1]
        return {name: float(level[known]) for name, level in self.levels.items()}


def price_of(instrument: Instrument, at: dict[str, Any]) -> Array:
    """The value of one unit, which is kept just above 0."""
    return np.maximum(instrument.value(at), _LEAST_PRICE * at.get("spot", 1.0))


def _previous(values: Array) -> Array:
    return np.append(values[0], values[:-1])


def _moves(instrument: Instrument, inputs: dict[str, Array]) -> dict[str, Array]:
    moves = {}
    for name in ("volatility", "yields"):
        if isinstance(getattr(instrument, name, None), Dated):
            before = pd.Series(inputs[name]).ffill().shift().to_numpy()
            moves[name] = (inputs[name] - before) / (before if name == "volatility" else 1)
    return moves


def _underlying(instrument: Instrument, market: MarketData) -> Hashable | None:
    name = getattr(instrument, "underlying", None)
    if name is None:
        return None
    labels = {str(asset): asset for asset in market.returns.columns}
    require_known([str(name)], pd.Index(labels), "underlying")
    currency = market.currencies.get(labels[str(name)])
    if market.base_currency and currency and currency != market.base_currency:
        raise ConfigError(
            f"{name} is quoted in {currency}, but an underlying must be in the base currency; use "
            f"{major_unit(currency)} as the base, with prices in whole units",
            ("underlying",),
        )
    if market.prices is None and (
        getattr(instrument, "strike", None) or getattr(instrument, "premium", None)
    ):
        raise ConfigError("a strike or a premium needs prices, but the data holds returns; give prices")
    return labels[str(name)]


def _spots(market: MarketData, asset: Hashable) -> Array:
    """The closes that strikes refer to. They are adjusted for later splits, and not for dividends."""
    returns = market.returns[asset]
    if market.prices is None:
        return 100 * (1 + returns).cumprod().to_numpy()
    closes = adjusted = market.prices[asset].to_numpy()[-len(returns) :]
    if market.closes is not None and asset in market.closes:
        closes = market.closes[asset].asof(returns.index).to_numpy()
    ratios = pd.Series(closes / adjusted).ffill().bfill().fillna(1.0).to_numpy()
    steps = ratios / _previous(ratios)
    splits = np.where(np.abs(np.log(steps)) > np.log(_LEAST_SPLIT), steps, 1.0).cumprod()
    return np.where(returns.notna(), adjusted * ratios * splits[-1] / splits, np.nan)


def _inputs(instrument: Instrument, dates: pd.DatetimeIndex) -> dict[str, Array]:
    """Each numeric option on each date. A premium is a quote of one date, and is not carried forward."""
    inputs = {"day": as_days(dates)}
    kind: type = type(instrument)
    for name in dated_shapes(kind):
        given = getattr(instrument, name)
        if isinstance(given, Dated):
            inputs[name] = _history(given, dates, name)
        elif given is not None:
            inputs[name] = np.full(len(dates), float(given))
            inputs[name][: -1 if name == "premium" else 0] = np.nan
    for name in _MOST.keys() & inputs.keys():
        least = 0.0 if name == "volatility" else -_MOST[name]
        for row in np.flatnonzero((inputs[name] <= least) | (inputs[name] > _MOST[name]))[::-1]:
            raise ConfigError(
                f"is {inputs[name][row]:g} on {as_date(inputs['day'][row])}, but should be a fraction from "
                f"{least:g} to {_MOST[name]:g}; divide points by 100 (for a file, set unit: percent)",
                (name,),
            )
    return inputs


def _history(dated: Dated, dates: pd.DatetimeIndex, name: str) -> Array:
    table = table_of(dated)
    if table.shape[1] > 1:
        raise ConfigError(
            f"takes one series, but {source_of(dated)} has {listing(table.columns)}; choose one (for a file, "
            "with assets: [NAME])",
            (name,),
        )
    series = table.iloc[:, 0].dropna()
    known = Dated(series, 0 if name == "premium" else dated.to_dict().get("max_age"))
    rows = usable_rows(known, dates)
    return np.where(rows == NO_ROW, np.nan, series.to_numpy()[rows])
