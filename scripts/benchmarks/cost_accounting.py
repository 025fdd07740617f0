"""A backtest's accounting beside that of cvxportfolio's simulator, on invented data.

With cvxportfolio installed, run ``python -m scripts.benchmarks.cost_accounting``. It prints the figures that
tests/backtesting/test_costs.py keeps. Nothing is downloaded, and nothing is timed.
"""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import portopt as po

CAPITAL, BPS, COEFFICIENT, WINDOW, SHORT_FEE, LONG_FEE, RISK_FREE = 5e7, 4.0, 0.8, 20, 0.05, 0.003, 0.03
TARGET = pd.Series({"A": 0.7, "B": 0.45, "C": 0.15, "D": -0.4})
KINDS = ("trading_costs", "market_impact", "holding_costs")


def market() -> tuple[pd.DataFrame, pd.DataFrame]:
    """Daily returns and dollar volumes."""
    random, dates = np.random.default_rng(7), pd.bdate_range("2021-01-04", periods=160)
    returns = random.normal(0.0004, [0.01, 0.015, 0.02, 0.03], (len(dates), 4))
    volumes = random.lognormal(0, 0.4, returns.shape) * [2e9, 4e8, 5e7, 2e8]
    return pd.DataFrame(returns, dates, TARGET.index), pd.DataFrame(volumes, dates, TARGET.index)


def days_ahead(dates: pd.Index) -> pd.Series:
    """The calendar days from each date to the next."""
    return dates.to_series().diff().shift(-1).dt.days.fillna(1)


def ours() -> po.Backtest:
    """A long-short portfolio with some cash, brought back to its weights every week."""
    returns, volumes = market()
    costs = (
        po.Costs(BPS),
        po.MarketImpact(volumes, COEFFICIENT, volatility_window=WINDOW),
        po.HoldingCosts(SHORT_FEE, LONG_FEE),
    )
    fixed = (po.Bounds(TARGET, TARGET), po.Budget(0.9))
    strategy = po.Strategy(
        30, po.Historical(), objective=po.MinRisk(), constraints=fixed, costs=costs, schedule="weekly"
    )
    # These yearly rates give cash the same return in each period, as `theirs` assumes, weekends included.
    rates = (1 + RISK_FREE) ** (365.25 / 252 / days_ahead(returns.index)) - 1
    options = po.BacktestOptions(returns.index[30], compare=(), capital=CAPITAL, risk_free=rates, lag=0)
    return po.backtest(returns, strategy, options, workers=1)


def in_money(result: po.Backtest) -> dict[str, float]:
    """The last value, and the sum of each kind of cost."""
    values, costs = result.values["strategy"], result.costs
    traded = costs["cost"].mask(costs["on_holdings"], 0.0).groupby(costs["date"]).transform("sum")
    money = costs["cost"] * costs["date"].map(values) * (1 - traded * costs["on_holdings"])
    return {"value": float(values.iloc[-1]), **money.groupby(costs["kind"]).sum()[list(KINDS)].to_dict()}


def theirs(result: po.Backtest, same_trades: bool) -> dict[str, float]:
    """The same figures from cvxportfolio, which labels a return by the start of its period.

    Left to itself, it trades to weights that hold before costs, and compounds fees. With `same_trades` it is
    given our trades, and rates that compound to our simple interest over each period.
    """
    import cvxportfolio as cvx

    returns, volumes = market()
    cash = (1 + RISK_FREE) ** (1 / 252) - 1
    ahead = returns.shift(-1).fillna(0.0).assign(cash=cash)
    days = days_ahead(returns.index)

    def percent(fee: float) -> Any:
        # It takes fees from cash before cash earns the period's interest; we take them after.
        owed = fee * days / 365.25 / (1 + cash)
        return 100 * ((1 + owed) ** (365.24 / days) - 1) if same_trades else 100 * fee

    class Spread(cvx.TransactionCost):  # costs are reported by the name of their class
        pass

    costs = [
        Spread(a=BPS / 1e4),
        cvx.TransactionCost(a=None, b=COEFFICIENT, sigma=(returns**2).rolling(WINDOW).mean() ** 0.5),
        cvx.HoldingCost(percent(SHORT_FEE), percent(LONG_FEE)),
    ]
    trades = result.trades.pivot(index="date", columns="asset", values="trade")
    policy = (
        cvx.FixedTrades(trades.assign(cash=-trades.sum(axis=1)))
        if same_trades
        else cvx.FixedWeights(pd.DataFrame({**TARGET, "cash": 0.1}, trades.index))
    )
    with tempfile.TemporaryDirectory() as folder:
        shared = {"cash_key": "cash", "base_location": Path(folder), "min_history": pd.Timedelta(0)}
        data = cvx.UserProvidedMarketData(ahead, volumes, **shared)
        simulator = cvx.MarketSimulator(market_data=data, costs=costs, **shared)
        run = simulator.backtest(policy, result.values.index[0], initial_value=CAPITAL)
    paid = (float(run.costs[type(cost).__name__].sum()) for cost in costs)
    figures = {"value": float(run.v.iloc[-1]), **dict(zip(KINDS, paid, strict=True))}
    return figures | {"holding_costs": figures["holding_costs"] * (1 + cash)}  # as of the period's end


if __name__ == "__main__":
    tested = ours()
    columns = {
        "portopt": in_money(tested),
        "cvxportfolio, same trades": theirs(tested, same_trades=True),
        "cvxportfolio, its conventions": theirs(tested, same_trades=False),
    }
    print(pd.DataFrame(columns).to_string(float_format="{:.4f}".format))
