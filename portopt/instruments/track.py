"""`Track`: one instrument's inputs, prices, returns and rolls on each date of the data."""

import datetime
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from portopt.core.arrays import Array
from portopt.errors import ConfigError
from portopt.instruments.base import Instrument, timed
from portopt.instruments.days import as_days

# As a share of the underlying's price. A return needs a price that is not 0.
_LEAST_PRICE = 1e-10


@dataclass(frozen=True, eq=False)
class Track:
    """Each array has a value for each date of the data, and NaN where an input is missing.

    Attributes
    ----------
    levels
        The inputs after each close, with the terms of the contract that is then held.
    prices
        The price of that contract. From the last date on, it is the cash that settled it.
    closing
        The value at each close of the contract that was held before it. It differs only at a roll.
    income
        The cash, such as a coupon, that one unit has paid since the previous close.
    returns
        The return since the previous close, with the income. It is 0 after the last date.
    is_settled
        Whether the contract that was held before each close has expired by then.
    is_replaced
        Whether that contract is rolled or has expired.
    is_open
        Whether the instrument can still be held after each close.
    """

    instrument: Instrument
    levels: dict[str, Array]
    prices: Array
    closing: Array
    income: Array
    returns: Array
    is_settled: np.ndarray
    is_replaced: np.ndarray
    is_open: np.ndarray

    @classmethod
    def of(cls, instrument: Instrument, inputs: dict[str, Array], rolls: np.ndarray) -> Self:
        """The track on the dates of the `inputs`. `rolls` marks the dates of scheduled rolls."""
        is_known = np.isfinite(np.sum([level for name, level in inputs.items() if name != "premium"], axis=0))
        if is_known.sum() < 2:
            raise ConfigError("its history is too short, or shares no dates with the data")
        history = {name: level[is_known] for name, level in inputs.items()}
        terms = instrument.terms(history, np.diff(rolls.cumsum()[is_known], prepend=0) > 0)
        after = timed({**history, **terms})
        before = timed({**history, **{name: previous(term) for name, term in terms.items()}})
        is_settled = before["years"] == 0
        is_replaced = is_settled | (after["expiry"] != before["expiry"])
        is_replaced |= after.get("strike", 0) != before.get("strike", 0)
        prices = price_of(instrument, after)
        closing = prices.copy()
        if is_replaced.any():
            closing[is_replaced] = price_of(
                instrument, {name: at[is_replaced] for name, at in before.items()}
            )
        earned = instrument.income(after) + np.zeros(len(prices))
        income, is_over = earned - previous(earned), previous(after["years"]) == 0
        returns = np.where(is_over, 0.0, (closing + income) / previous(prices) - 1)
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
        return cls(instrument, levels, *figures, *events)

    def on(self, row: int) -> dict[str, float]:
        """The levels of the last close up to a row at which all of them are known."""
        known = np.flatnonzero(np.isfinite(self.prices[: row + 1]))[-1]
        return {name: float(level[known]) for name, level in self.levels.items()}


def price_of(instrument: Instrument, at: dict[str, Any]) -> Array:
    """The value of one unit, which is kept just above 0."""
    return np.maximum(instrument.value(at), _LEAST_PRICE * at.get("spot", 1.0))


def previous(values: Array) -> Array:
    """The values shifted down by one row. The first row is repeated."""
    return np.append(values[0], values[:-1])
