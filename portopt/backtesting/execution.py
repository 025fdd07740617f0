"""One rebalance of a backtest, in fractional shares or as the orders that the live job would give."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from portopt.backtesting.account import Balance
from portopt.backtesting.options import BacktestOptions
from portopt.core.arrays import Array
from portopt.data import MarketData
from portopt.errors import ConfigError
from portopt.strategy.execution.cost_model import CostModel
from portopt.strategy.execution.orders import Book, least_cash, size_trades

_DUST = 1e-12
_NO_SHARES = 1e-6


@dataclass(frozen=True, eq=False)
class Execution:
    """The balance after a trade. The other fields are by asset, as shares of the value before the trade."""

    balance: Balance
    amounts: Array
    costs: list[tuple[str, Array]]
    capacity: Array


def execute(
    before: Balance,
    target: Array,
    quoted: np.ndarray,
    cost_model: CostModel,
    rules: BacktestOptions,
    prices: Array,
    market_values: Array,
) -> Execution:
    """Trade the quoted assets towards the target. `prices` matter only to orders in lots."""
    capacity = cost_model.capacity((quoted & ((target != 0) | (before.positions != 0))).astype(float))
    lots, min_trade, fee = rules.order_rules(cost_model.assets)
    if lots.any() or min_trade or fee:
        able = quoted & (capacity > 0) & ((target != 0) | (before.positions != 0))

        def charges(money: Array) -> Array:
            return before.value * cost_model.charges(_expanded(money / before.value, able))[able]

        book = Book(
            (before.positions / prices)[able],
            prices[able],
            before.cash + float((1 - market_values) @ before.positions),
            lots[able],
            charges,
            fee,
            min_trade,
            frozen=float((market_values * before.positions)[~able].sum()),
            capacity=before.value * capacity[able],
            market_values=market_values[able],
        )
        after = _ordered(before, book, target, able, least_cash(target * market_values, 0.0))
    else:
        after = before.traded(target, quoted, cost_model.charges, capacity, market_values)
    amounts = (after.positions - before.positions) / before.value
    amounts[np.abs(amounts) < _DUST] = 0.0
    fees = [("order_fees", fee / before.value * (amounts != 0))] if fee else []
    return Execution(after, amounts, [*cost_model.itemised(amounts), *fees], capacity)


def exchanged(before: Balance, money: Array, cost_model: CostModel) -> Execution:
    """Buy these sums of the assets with cash, which also pays the costs."""
    amounts = money / before.value
    paid = before.value * float(cost_model.charges(amounts).sum())
    after = Balance(before.positions + money, before.cash - money.sum() - paid)
    return Execution(after, amounts, cost_model.itemised(amounts), np.full(len(money), np.inf))


def lot_prices(market: MarketData, rules: BacktestOptions) -> Array | None:
    """What a share costs in the base currency on each date of the returns; None if there are no lots."""
    dates, assets = market.returns.index, market.returns.columns
    if not rules.order_rules(assets)[0].any():
        return None
    if market.prices is None:
        raise ConfigError(
            "whole shares need prices, and the data has only returns; give prices, or set it to 0",
            ("backtest", "lot_size"),
        )

    def latest(table: pd.DataFrame) -> pd.DataFrame:
        return table.ffill().reindex(dates, method="ffill")

    closes = (market.prices.iloc[:, :0] if market.closes is None else market.closes).reindex(columns=assets)
    if market.fx_rates is not None:
        rates = market.fx_rates.ffill()
        foreign = {asset: code for asset, code in market.currencies.items() if code != market.base_currency}
        closes = closes.mul(
            pd.DataFrame({a: rates[foreign[a]] if a in foreign else 1.0 for a in assets}, rates.index)
        )
    return latest(closes).fillna(latest(market.prices)).to_numpy()


def _ordered(before: Balance, book: Book, target: Array, able: np.ndarray, cash_floor: float) -> Balance:
    if not able.any():
        return before
    trades = size_trades(book, target[able], cash_floor)
    closed = _expanded((trades != 0) & (np.abs(book.shares + trades) < _NO_SHARES), able) > 0
    positions = np.where(closed, 0.0, before.positions + _expanded(trades * book.prices, able))
    return Balance(positions, before.value - float(book.fees(trades).sum() + positions.sum()))


def _expanded(values: np.ndarray, chosen: np.ndarray) -> Array:
    """An array for all assets, with `values` at the chosen ones and 0 elsewhere."""
    whole = np.zeros(len(chosen))
    whole[chosen] = values
    return whole
