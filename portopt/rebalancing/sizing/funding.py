"""Cash: the few trades that invest or raise it, and the conversions that orders need."""

import numpy as np
import pandas as pd

from portopt.core.arrays import Array
from portopt.data.currencies import major_unit
from portopt.rebalancing.checks.valuation import Inputs
from portopt.rebalancing.result import table_of


def spread_cash(weights: Array, aim: Array, tradable: np.ndarray) -> Array:
    """Weight changes of one sign that bring the sum of `weights` as near as possible to that of `aim`.

    The assets furthest from their aim move to a common distance from it, and the others are not traded. Among
    trades in one direction, this minimises the squared error.
    """
    spare = float(aim.sum() - weights.sum())
    gaps = np.where(tradable, np.sign(spare) * (aim - weights), 0.0)
    levels = (np.cumsum(np.sort(gaps)[::-1]) - abs(spare)) / np.arange(1, len(gaps) + 1)
    return np.sign(spare) * np.maximum(gaps - max(levels.max(), 0.0), 0.0)


def cash_after(inputs: Inputs, orders: pd.DataFrame) -> dict[str | None, float]:
    """The cash of each currency, in base money, once some orders have settled."""
    base = inputs.market.base_currency
    spare = {base: 0.0} | inputs.cash_by_currency
    paid = orders["value"].mask(orders["asset"].isin(inputs.futures), 0.0)
    for side, value, fee, code in zip(orders["side"], paid, orders["fee"], orders["currency"], strict=True):
        paid_in = base and major_unit(code)
        spare[paid_in] = (
            spare.get(paid_in, 0.0) + (value if side == "sell" else -value) * inputs.rate(base and code) - fee
        )
    return spare


def conversions_for(inputs: Inputs, orders: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """The currency conversions that prevent an overdraft, as a table and as notes.

    An order and its fee are paid in the asset's currency. The base currency is sold first, and then whichever
    has most to spare. What a budget above 1 borrows is owed in the base currency.
    """
    base, spare = inputs.market.base_currency, cash_after(inputs, orders)
    spare[base] -= min(sum(spare.values()), 0.0)
    rows = []
    for buy in [code for code, money in spare.items() if money < 0]:
        for sell in sorted(spare, key=lambda code: (code != base, -spare[code])):
            if (amount := min(spare[sell], -spare[buy])) >= 0.005:
                spare[sell], spare[buy] = spare[sell] - amount, spare[buy] + amount
                rows.append((sell, amount / inputs.rate(sell), buy, amount / inputs.rate(buy)))
    advice = [
        f"Convert about {sold:,.2f} {sell} into {bought:,.2f} {buy}, or the orders overdraw {buy}."
        for sell, sold, buy, bought in rows
    ]
    return table_of("conversions", rows), advice
