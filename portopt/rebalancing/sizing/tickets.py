"""Orders as a broker takes them: with an id, a date, a currency and a limit."""

import datetime
import math
from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from portopt.core.arrays import Array
from portopt.rebalancing.checks.sessions import next_session
from portopt.rebalancing.checks.valuation import Inputs
from portopt.rebalancing.replay.known_account import TrackedOrder
from portopt.rebalancing.result import digest, table_of
from portopt.strategy.execution.orders import DECIMALS


@dataclass(frozen=True)
class Ticket:
    """What the orders of one run share.

    Attributes
    ----------
    origin
        A unique identity of the run, for order ids. Run numbers repeat after a backup is restored.
    replaced
        The open orders that the new ones replace.
    """

    account: str
    origin: object
    replaced: Sequence[TrackedOrder]

    def orders(self, inputs: Inputs, trades: pd.Series, fees: Array) -> pd.DataFrame:
        """The table of orders for signed numbers of shares: the sales first, and then the larger first."""
        prices, values = inputs.by_name(inputs.own_prices), inputs.by_name(inputs.prices)
        wanted = [
            (str(a), shares, fee) for a, shares, fee in zip(trades.index, trades, fees, strict=True) if shares
        ]
        wanted.sort(key=lambda each: (each[1] > 0, -abs(each[1]) * values[each[0]]))
        mark = digest(
            [self.account, self.origin, [(asset, shares, prices[asset]) for asset, shares, _ in wanted]]
        )
        date = _trading_day(inputs)
        rows = [
            (
                asset,
                "buy" if shares > 0 else "sell",
                abs(shares),
                prices[asset],
                round(abs(shares) * prices[asset] * inputs.contract_size(asset), DECIMALS),
                fee,
                f"{inputs.as_of:%Y%m%d}-{mark[:10]}-{line}",
                self.account,
                str(date),
                inputs.currency(asset),
                _limit_price(prices[asset], shares, inputs.options.limit_margin),
                min(abs(shares), abs(held)) if (held := inputs.held.get(asset, 0.0)) * shares < 0 else 0.0,
                " ".join(order.id for order in self.replaced if order.asset == asset) or None,
            )
            for line, (asset, shares, fee) in enumerate(wanted, start=1)
        ]
        return table_of("orders", rows)


def _trading_day(inputs: Inputs) -> datetime.date:
    """The calendar's next session whose close is not in the prices, or else the next day that has prices."""
    if calendar := inputs.options.calendar:
        return next_session(calendar, max(inputs.as_of, inputs.date + datetime.timedelta(days=1)))
    trades_at_weekends = (inputs.adjusted.index[-7:].day_of_week > 4).any()
    return inputs.as_of if trades_at_weekends else next_session(None, inputs.as_of)


def _limit_price(price: float, shares: float, margin: float | None) -> float:
    """The limit, rounded towards the price: to the cent, or to four significant digits below 1."""
    if margin is None:
        return math.nan
    ticks = 10 ** (2 if price >= 1 else 3 - math.floor(math.log10(price)))
    limit = round(price * (1 + math.copysign(margin, shares)) * ticks, 6)
    return (math.floor(limit) if shares > 0 else math.ceil(limit)) / ticks
