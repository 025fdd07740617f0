"""Real costs in a decision, a backtest and the live job."""

import numpy as np
import pandas as pd
import pytest

import portopt as po
from scripts.benchmarks import cost_accounting
from tests.backtesting.test_accounting import DATES, DOUBLING, EQUAL, YEARS, run, steps, traded_on

FLAT = {"A": 30.0, "B": 70.0}
LONG_SHORT = EQUAL.replace(constraints=[po.Bounds({"A": 1.5, "B": -0.5}, {"A": 1.5, "B": -0.5})])


def test_the_accounting_is_that_of_cvxportfolio():
    """From its simulator (1.5.1), given the same trades by scripts/benchmarks/cost_accounting.py."""
    result = cost_accounting.ours()
    expected = {
        "value": 51_908_560.1678,
        "trading_costs": 66_144.2763,
        "market_impact": 432_802.3913,
        "holding_costs": 573_629.1695,
    }
    assert cost_accounting.in_money(result) == pytest.approx(expected, abs=0.01)


def test_impact_scales_monthly_returns_to_a_day_by_the_square_root_of_time():
    returns = pd.DataFrame({"A": [0.05, -0.05] * 12}, pd.date_range("2020-01-31", periods=24, freq="ME"))
    strategy = EQUAL.replace(constraints=[po.MarketImpact(1e8)])
    costs = strategy.decide(returns, value=1e6).portfolio.costs
    assert costs == pytest.approx(0.05 / 21**0.5 * (1e6 / 1e8) ** 0.5)


def test_later_volumes_change_nothing_and_a_blank_one_is_named():
    volumes = pd.DataFrame({"A": 1e7, "B": 4e7}, DATES)
    wobbly = {"A": 100 + np.arange(25) % 3, "B": 50 + np.arange(25) % 4}

    def tested(table):
        impact = po.MarketImpact(table)
        strategy = EQUAL.replace(objective=po.MinRisk(), constraints=[impact], costs=impact)
        return run(wobbly, strategy, capital=1e6, lag=1).returns["strategy"]

    as_given, thinner = tested(volumes), tested(volumes.mul(steps((1, 11), (0.01, 14)), axis=0))
    assert as_given[: DATES[11]].equals(thinner[: DATES[11]])
    assert thinner[DATES[12]] < as_given[DATES[12]]
    volumes.loc[DATES[11], "B"] = np.nan
    with pytest.raises(po.DataError, match=r"volumes: the row of 2021-01-19 .* no value for B"):
        tested(volumes)


def test_holding_fees_accrue_by_the_days_elapsed():
    result = run(FLAT, LONG_SHORT.replace(costs=po.HoldingCosts(0.1, 0.02), schedule="daily"))
    days = np.diff(DATES[5:]) / np.timedelta64(1, "D")
    np.testing.assert_allclose(result.returns["strategy"], -(0.5 * 0.1 + 1.5 * 0.02) * days / 365.25)
    paid = -result.returns["strategy"].sum() / YEARS
    assert result.metrics.loc["strategy", "annual_costs"] == pytest.approx(paid)
    assert result.between(DATES[10], DATES[10]).costs["cost"].tolist() == pytest.approx([0.08 * 3 / 365.25])


def test_a_dated_fee_is_that_of_the_close_from_which_it_accrues():
    rates = pd.Series(np.linspace(0.01, 0.25, 25), DATES)
    result = run(FLAT, LONG_SHORT.replace(costs=po.HoldingCosts(rates), schedule="daily"))
    days = np.diff(DATES[5:]) / np.timedelta64(1, "D")
    np.testing.assert_allclose(result.returns["strategy"], -0.5 * rates.iloc[5:-1] * days / 365.25)


def test_impact_follows_the_value_and_costs_are_told_apart():
    costs = [po.Costs(10), po.MarketImpact({"A": 1e7, "B": 4e7}, volatility=0.02, portfolio_value=1)]
    result = run(DOUBLING, EQUAL.replace(costs=costs), capital=1e6)
    value, trades = result.values.loc[DATES[10], "strategy"], traded_on(result, 10)
    money = value * trades["trade"].abs()
    expected = [1e-3 * money.sum(), (0.02 * money * np.sqrt(money / [1e7, 4e7])).sum()]
    paid = result.costs[result.costs["date"] == DATES[10]]
    assert value == pytest.approx(1.5e6, rel=0.01)
    assert (value * paid["cost"]).tolist() == pytest.approx(expected)
    assert result.values.loc[DATES[11], "strategy"] == pytest.approx(value - sum(expected))
    assert result.costs_by_kind.loc["strategy"].to_dict() == pytest.approx(
        (result.costs.groupby("kind")["cost"].sum() / YEARS).to_dict()
    )


@pytest.mark.parametrize("lot_size", [0, 10])
def test_a_volume_cap_cuts_trades_and_borrows_nothing(lot_size):
    cap = po.Participation({"A": 1e6, "B": 1e9}, 0.1)
    prices = {"A": steps((100, 17), (300, 8)), "B": 50}
    result = run(prices, EQUAL.replace(costs=cap), capital=5e5, lot_size=lot_size)
    money = result.trades.pivot(index="date", columns="asset", values="trade")
    money = money.mul(result.values["strategy"], axis=0).dropna(how="all").fillna(0)
    last = 99_000 if lot_size else 1e5
    assert money["A"].tolist() == pytest.approx([1e5, 1e5, 5e4, -last])
    assert money["B"].tolist() == pytest.approx([2.5e5, 0, 0, last])
    assert result.events.query("event == 'capped'")["date"].tolist() == DATES[[5, 10, 20]].tolist()


def test_lots_fees_and_the_least_trade():
    prices = {"A": steps((30, 7), (31, 18)), "B": 70}
    result = run(prices, capital=10_000, lot_size=10, fee_per_order=5, min_trade=500)
    # 170 x 30 and 70 x 70 would leave nothing for the fees.
    assert (10_000 * traded_on(result, 5)["trade"]).tolist() == pytest.approx([160 * 30, 70 * 70])
    assert result.values["strategy"].iloc[-1] == pytest.approx(10_000 - 10 + 160)
    assert result.costs[["kind", "cost"]].to_numpy().tolist() == [["order_fees", 0.001]]


def test_rules_that_cannot_be_applied_are_refused(three_assets):
    with pytest.raises(po.ConfigError, match="min_trade: needs a starting amount of money"):
        po.BacktestOptions(min_trade=100)
    with pytest.raises(po.ConfigError, match="whole shares need prices"):
        po.backtest(three_assets, EQUAL, po.BacktestOptions(capital=1e6, lot_size=1), workers=1)
    with pytest.raises(po.ConfigError, match=r"set backtest\.capital"):
        run(FLAT, EQUAL.replace(costs=po.MarketImpact(1e6)))
    with pytest.raises(po.ConfigError, match="Participation volumes: no value for B"):
        run(FLAT, EQUAL.replace(costs=po.Participation({"A": 1e6})), capital=1e6)


def test_an_asset_needs_no_volume_until_it_is_traded():
    impact = po.MarketImpact({"A": 1e8, "B": 1e8})
    strategy = EQUAL.replace(costs=impact, constraints=[impact])
    result = run(DOUBLING | {"late": steps((np.nan, 23), (5, 2))}, strategy, capital=1e6)
    assert set(result.trades["asset"]) == {"A", "B"}


def test_a_first_purchase_is_free_of_turnover_but_not_of_volume_or_fees(three_assets):
    limits = [po.Turnover(0.01), po.Participation({"A": 1e6, "B": 1e9, "C": 1e9}), po.HoldingCosts(0, 0.252)]
    decision = po.Strategy(60, po.Historical(), objective=po.EqualWeight(), constraints=limits).decide(
        three_assets, value=1e6
    )
    assert decision.weights.tolist() == pytest.approx([0.05, 0.475, 0.475])
    assert decision.portfolio.costs == pytest.approx(0.001)
    assert decision.problem.lifted == (po.Turnover(0.01),)


def test_what_the_optimiser_expects_to_pay_is_paid(three_assets):
    costs = [po.TradingCosts(5), po.MarketImpact({"A": 1e7, "B": 1e8, "C": 1e9}, volatility_window=20)]
    strategy = po.Strategy(60, po.Historical(), constraints=[*costs, po.Budget(pays_costs=True)], costs=costs)
    result = po.backtest(
        three_assets, strategy, po.BacktestOptions(compare=(), capital=1e6, lag=0), workers=1
    )
    date = result.trades["date"].unique()[1]
    trades = result.trades[result.trades["date"] == date].set_index("asset")
    held = trades["weight_before"].combine_first(result.holdings.loc[date])
    decision = strategy.decide(three_assets, held, as_of=date, value=result.values.loc[date, "strategy"])
    assert trades["cost"].sum() == pytest.approx(
        decision.portfolio.costs * 22, rel=1e-3
    )  # weekdays in a month
    assert result.holdings.loc[date].sum() == pytest.approx(1, abs=1e-6)


CONFIG = """
data: {{path: {root}/data/us_stocks.csv, assets: [JPM, KO, PG], start: 2022-01-01}}
window: 100
model: historical
objective: equal_weight
costs:
  - {{bps: 3}}
  - {{type: market_impact, volumes: &volumes {{JPM: 1.0e+9, KO: 4.0e+6, PG: 2.0e+8}}}}
  - {{type: participation, volumes: *volumes, limit: 5%}}
backtest: {{start: 2022-12-01, capital: 1000000, lag: 0, compare: []}}
rebalance: {{lot_size: 10, fee_per_order: 2}}
"""


def test_the_backtest_gives_the_orders_of_the_live_job(root, tmp_path):
    (tmp_path / "config.yaml").write_text(CONFIG.format(root=root))
    config = po.load_config(tmp_path / "config.yaml")
    tested = po.backtest(config.load_data(), config.strategy, config.backtest, workers=1)
    live = po.rebalance(config.data, config, config.rebalance, holdings={"CASH": 1e6}, as_of="2022-12-01")
    orders, trades = live.orders.set_index("asset").sort_index(), tested.trades.set_index("asset")
    np.testing.assert_allclose(orders[["value", "fee"]], 1e6 * trades[["trade", "cost"]])
    assert 199_000 < orders.loc["KO", "value"] <= 200_000
    assert any("volume caps the trade in KO" in warning for warning in live.warnings)
    assert tested.costs["kind"].tolist() == ["trading_costs", "market_impact", "order_fees"]


def test_lots_are_priced_in_the_base_currency(tmp_path):
    pd.DataFrame(FLAT, DATES).to_csv(tmp_path / "prices.csv")
    pd.DataFrame({"GBPUSD": 2.0}, DATES).to_csv(tmp_path / "fx.csv")
    currencies = {
        "base_currency": "USD",
        "currencies": {"A": "GBP", "B": "USD"},
        "fx": str(tmp_path / "fx.csv"),
    }
    market = po.DataSource(tmp_path / "prices.csv", **currencies).load()
    options = po.BacktestOptions(DATES[5], compare=(), capital=10_000, lot_size=10)
    trades = po.backtest(market, EQUAL, options, workers=1).trades
    assert (10_000 * trades["trade"]).tolist() == pytest.approx([80 * 60, 70 * 70])


def test_lots_are_priced_at_the_unadjusted_close(tmp_path):
    adjusted = pd.DataFrame(FLAT, DATES)
    long = pd.DataFrame({"Close": adjusted.assign(A=60.0).stack(), "Adj Close": adjusted.stack()})
    long.rename_axis(["Date", "Symbol"]).to_csv(tmp_path / "prices.csv")
    options = po.BacktestOptions(DATES[5], compare=(), capital=10_000, lot_size=10)
    trades = po.backtest(po.DataSource(tmp_path / "prices.csv").load(), EQUAL, options, workers=1).trades
    assert (10_000 * trades["trade"]).tolist() == pytest.approx([80 * 60, 70 * 70])


def test_a_live_decision_takes_its_size_from_the_account_and_its_volumes_from_a_file(root, tmp_path):
    volumes = {"JPM": 1e9, "KO": [4e6, 1e9], "PG": 2e8}
    pd.DataFrame(volumes, pd.to_datetime(["2022-12-01", "2022-12-02"])).to_csv(tmp_path / "volumes.csv")
    (tmp_path / "config.yaml").write_text(CONFIG.format(root=root))
    cap = (
        "constraints=[{type: participation, volumes: {file: volumes.csv}}, {type: budget, pays_costs: true}]"
    )
    config = po.load_config(tmp_path / "config.yaml", [cap, "cost_aversion=0"])
    live = po.rebalance(config.data, config, config.rebalance, holdings={"CASH": 2e6}, as_of="2022-12-01")
    assert live.weights["target"].tolist() == pytest.approx([0.45, 0.1, 0.45])
    assert live.crossed == ()


def test_a_volume_cap_is_a_share_of_what_the_cash_buffer_leaves(root, tmp_path):
    (tmp_path / "config.yaml").write_text(CONFIG.format(root=root))
    cap = "constraints=[{type: participation, volumes: {JPM: 1.0e+9, KO: 4.0e+6, PG: 1.0e+9}}]"
    config = po.load_config(tmp_path / "config.yaml", [cap, "rebalance.cash_buffer=20%"])
    live = po.rebalance(config.data, config, config.rebalance, holdings={"CASH": 2e6}, as_of="2022-12-01")
    assert 199_000 < live.orders.set_index("asset").loc["KO", "value"] <= 0.05 * 4e6
