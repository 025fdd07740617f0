import numpy as np
import pandas as pd
import pytest

import portopt as po
from portopt.errors import ConfigError
from tests.instruments import oracle

OPTIONS = po.BacktestOptions(start="2024-09-02", compare=[], lag=0)
ROLLED = po.Option("SPY", "put", moneyness=1, tenor="2m", volatility=0.2)


def run(market, instruments, weights, options=OPTIONS, **more):
    objective = po.TargetWeights(weights)
    strategy = po.Strategy(
        100, po.Historical(), instruments=instruments, objective=objective, costs=(), **more
    )
    return po.backtest(market, strategy, options, workers=1)


def test_a_rolled_put_keeps_its_number_of_contracts_and_pays_its_spread(market, history):
    put = ROLLED.replace(volatility=history["vix"], spread=0.04, roll="monthly")
    result = run(market, {"put": put}, {"put": 0.02}, schedule="yearly")
    struck, cash, units, values = None, None, None, []
    for date, (spot, vix) in history.loc["2024-09-02":, ["SPY", "vix"]].iterrows():

        def price(start, date=date, spot=spot, vix=vix):
            expiry = start + pd.DateOffset(months=2)
            return oracle.option("put", spot, history.loc[start, "SPY"], date, expiry, vix)["price"]

        if struck is None:
            invested = 1 / (1 + 0.02 * 0.02)
            struck, cash, units = date, 0.98 * invested, 0.02 * invested / price(date)
            continue
        values.append(cash + units * price(struck))
        if date.month != struck.month:
            cash, struck = cash + units * (0.98 * price(struck) - 1.02 * price(date)), date
    np.testing.assert_allclose(result.values["strategy"][1:], values, rtol=1e-9)
    assert (result.trades["reason"] == "roll").sum() == 6
    assert result.attribution(by="asset")["return"].sum() == pytest.approx(values[-1] - 1)
    assert any("premiums of put are modelled" in note for note in result.notes)


def test_an_expiry_pays_cash_and_given_premiums_are_traded_at(market, history):
    quotes = 5 + np.maximum(700 - history.loc["2024-08-01":"2024-10-17", "SPY"], 0)
    put = po.Option("SPY", "put", strike=700, expiry="2024-10-18", premium=quotes)
    result = run(market, {"put": put}, {"put": 0.1}, schedule="yearly")
    payoff = 700 - history.loc["2024-10-18", "SPY"]
    expected = 0.9 + 0.1 * pd.concat([quotes["2024-09-02":], pd.Series([payoff])]) / quotes["2024-09-02"]
    np.testing.assert_allclose(result.values.loc[:"2024-10-18", "strategy"], expected, rtol=1e-8)
    assert not result.holdings.loc["2024-10-18":].any(axis=None)
    assert not result.warnings


def test_a_bond_earns_its_yield_and_is_redeemed(market, history):
    yields = 0.05 + 1e-9 * history["ten_year"]
    result = run(
        market,
        {"bond": po.Bond(coupon=0.08, maturity="2024-11-15", yields=yields, frequency=12)},
        {"bond": 1},
    )
    assert result.values["strategy"].iloc[-1] == pytest.approx(np.exp(0.05 * 74 / 365), abs=1e-4)


def test_a_hedged_backtest_decides_as_the_strategy_does_and_forecasts_the_hedge(market, history):
    put = ROLLED.replace(volatility=history["vix"], spread=0.02)
    strategy = po.Strategy(100, po.Historical(), instruments={"put": put}, cost_aversion=0)
    compare = ["equal_weight", {"name": "unhedged", "instruments": {}}]
    options = po.BacktestOptions(start="2024-10-15", compare=compare, capital=1e6)
    result = po.backtest(market, strategy, options, workers=1)
    weights = result.weights.set_index(["strategy", "date", "asset"])["weight"].sort_index()
    for date in ("2024-10-15", "2024-12-02"):
        expected = strategy.decide(market, as_of=date).weights
        np.testing.assert_allclose(weights["strategy", date][expected.index], expected, atol=1e-7)
    assert not weights.loc[["equal_weight", "unhedged"], :, "put"].any()
    cvar = result.forecasts.groupby("strategy")["cvar"].median()
    assert cvar["strategy"] < cvar["unhedged"] / 2


def test_refusals(market):
    with pytest.raises(ConfigError, match=r"instruments\.put\.premium: a backtest needs a history"):
        run(market, {"put": ROLLED.replace(premium=20)}, {"put": 0.01})
    other = OPTIONS.replace(compare=[{"name": "far", "instruments.put.moneyness": 0.9}])
    with pytest.raises(ConfigError, match="'far' may drop instruments, but not add or change"):
        run(market, {"put": ROLLED}, {"put": 0.01}, other)


@pytest.mark.parametrize("kind", ["option", "bond"])
def test_the_ewma_comparison_keeps_its_forecast_beside_an_instrument(market, history, kind):
    bond = po.Bond(coupon=0.04, maturity="2034-11-15", yields=history["ten_year"])
    instruments = {"held": bond if kind == "bond" else ROLLED.replace(volatility=history["vix"], spread=0.02)}
    model = po.Rescaled(po.Historical(), po.IteratedEWMA(shrinkage=0), expected_returns="historical")
    mixed = {"name": "mixed", "model": model, "objective": po.MinRisk(po.Variance())}
    compare = ["ewma_min_variance", "min_variance", mixed | ({} if kind == "bond" else {"instruments": {}})]
    other = market.returns.iloc[:, 0].shift(3).fillna(0.001)
    strategy = po.Strategy(100, po.Historical(), instruments=instruments, cost_aversion=0)
    data = po.MarketData.from_prices(market.prices.assign(other=(1 + other).cumprod()).dropna())
    result = po.backtest(data, strategy, po.BacktestOptions(start="2024-11-01", compare=compare), workers=1)
    weights = result.weights.pivot(index=["date", "asset"], columns="strategy", values="weight")
    np.testing.assert_allclose(weights["ewma_min_variance"], weights["mixed"], atol=1e-7)
    assert (weights["ewma_min_variance"] - weights["min_variance"]).abs().max() > 1e-3
