"""The orders of one run, and their agreement with the backtest."""

import datetime

import numpy as np
import pandas as pd
import pytest

import portopt as po
from portopt.backtesting import BacktestOptions, backtest
from portopt.config import load_config
from portopt.errors import ConfigError, DataError, InfeasibleError
from portopt.rebalancing import RebalanceOptions, rebalance
from tests.rebalancing.helpers import APRIL, FRIDAY

CAPPED = [{"type": "bounds", "upper": 0.34}]


@pytest.mark.parametrize(
    "keys",
    [
        {"constraints": [{"type": "turnover", "limit": 0.02}], "triggers": {"drift": 0.012}},
        {"model": "multivariate_t", "scenarios": 400, "horizon": 5, "triggers": {"risk": 0.0145}},
    ],
)
def test_daily_runs_trade_on_the_backtests_dates_to_its_weights(desk, keys):
    desk.configure(**keys, rebalance={"lot_size": 0})
    config, dates = load_config(desk.config), desk.prices.loc["2024-03-12":"2024-04-04"].index
    options = BacktestOptions(start=dates[0].date(), end=datetime.date(2024, 4, 5), compare=(), lag=0)
    trades = backtest(config.load_data(), config.strategy, options, workers=1).trades
    live = [desk.fill(desk.run(date)) for date in dates]
    traded = {pd.Timestamp(run.date): run for run in live if run.outcome == "rebalanced"}
    expected = trades.groupby("date")
    assert {date: run.reason for date, run in traded.items()} == expected["reason"].first().to_dict()
    assert len({run.reason for run in traded.values()}) == 3
    for date, rows in expected:
        weights = rows.set_index("asset")["weight_after"]
        assert traded[date].weights["target"][weights.index].tolist() == pytest.approx(
            list(weights), abs=1e-6
        )


def test_the_target_is_the_strategys_decision_for_the_holdings(desk):
    desk.configure(model="multivariate_t", scenarios=300, costs={"bps": 50}, cost_aversion=21)
    desk.hold(A=300, B=100, CASH=5000)
    config, values = load_config(desk.config), desk.prices.loc[FRIDAY, ["A", "B"]] * [300, 100]
    decision = config.decide(config.load_data(), values / (values.sum() + 5000), as_of=FRIDAY)
    assert desk.run(FRIDAY).weights["target"].to_dict() == pytest.approx(decision.weights.to_dict(), abs=1e-9)


def test_the_figures_are_those_of_the_rounded_orders(desk):
    desk.configure(rebalance={"fee_per_order": 2, "lot_size": {"B": 50}})
    desk.hold(A=600, CASH=1000)
    file = (desk.folder / "holdings.csv").read_bytes()
    result = desk.run(FRIDAY)
    assert (desk.folder / "holdings.csv").read_bytes() == file
    assert list(result.orders["side"]) == ["sell", "buy", "buy"]
    assert result.fees == pytest.approx(result.orders["value"].sum() / 1000 + 6)
    desk.fill(result)
    assert desk.holdings["B"] % 50 == 0
    assert result.cash_after == pytest.approx(desk.holdings["CASH"])
    values = (pd.Series(desk.holdings) * desk.prices.loc[FRIDAY]).dropna()
    after = values / (values.sum() + desk.holdings["CASH"])
    assert result.weights["after"].to_dict() == pytest.approx(after.to_dict())
    window = desk.prices.pct_change().loc[:FRIDAY, list("ABC")].tail(120)
    for name in ("before", "after"):
        losses = np.sort(-window @ result.weights[name])
        assert result.risk.loc[name, ["var", "cvar"]].tolist() == pytest.approx(
            [losses[-7], losses[-6:].mean()]
        )


def test_a_limit_that_rounding_crosses_is_named(desk):
    desk.configure(constraints=CAPPED, rebalance={"lot_size": 25})
    result = desk.run(FRIDAY)
    over = result.weights.index[result.weights["after"] > 0.34]
    assert len(over) == len(result.crossed) > 0
    assert all(f"weight of {asset}" in " ".join(result.cautions) for asset in over)
    assert desk.run(FRIDAY, "rebalance.lot_size=0", redo=True).crossed == ()


def test_the_buffer_stays_in_cash_and_is_no_drift(desk):
    desk.configure(rebalance={"cash_buffer": 0.1, "lot_size": 0}, triggers={"drift": 0.02})
    result = desk.fill(desk.run(FRIDAY))
    assert result.weights["after"].tolist() == pytest.approx(list(0.9 * result.weights["target"]))
    assert result.crossed == ()
    assert desk.run("2024-03-04").outcome == "not_due"


def test_cash_is_negative_only_under_a_budget_above_one(desk):
    desk.configure(constraints=[{"type": "budget", "total": 1.5}])
    result = desk.run(FRIDAY)
    assert -0.5 <= result.cash_after / (result.value - result.fees) < -0.49


def test_a_short_target_is_sold_short(desk):
    desk.configure(constraints=[{"type": "bounds", "lower": -0.2, "upper": -0.2, "assets": ["B"]}])
    result = desk.run(FRIDAY)
    assert result.orders.iloc[0][["asset", "side"]].tolist() == ["B", "sell"]
    assert result.weights.loc["B", "after"] == pytest.approx(-0.2, abs=1e-3)
    assert result.cash_after >= 0


def test_an_asset_outside_the_universe_is_sold_at_its_price(desk):
    desk.configure(costs={"bps": {"A": 1, "B": 20, "C": 3}})
    desk.hold(D=1000.5, CASH=0)
    desk.follow(desk.refusal(FRIDAY), "sell")
    result, price = desk.run(FRIDAY), desk.prices.loc[FRIDAY, "D"]
    value = 1000.5 * price
    assert result.orders.iloc[0, :6].tolist() == pytest.approx(
        ["D", "sell", 1000.5, price, value, value / 500]
    )
    assert result.risk.loc["before", "cvar"] > 0.015


def test_an_asset_outside_the_universe_can_be_kept(desk):
    desk.configure(rebalance={"outside_universe": "keep"})
    desk.hold(D=1000, CASH=50_000)
    result = desk.run(FRIDAY)
    assert result.value == 50_000
    assert "D" not in set(result.orders["asset"])
    assert result.positions.set_index("asset").loc["D", "shares_after"] == 1000
    assert any("Kept" in note and "D" in note for note in result.notes)


def test_a_position_under_the_minimum_trade_is_mentioned(desk):
    desk.configure(rebalance={"min_trade": 500})
    desk.hold(D=1, CASH=50_000)
    desk.record("sell", "D")
    assert "Too small to close under rebalance.min_trade: D." in desk.run(FRIDAY).warnings


def test_resampled_data_is_traded_at_the_last_daily_prices(desk):
    desk.configure(data={"frequency": "weekly"})
    result = desk.fill(desk.run("2024-03-27"))
    assert (str(result.date), str(result.decision_date)) == ("2024-03-27", "2024-03-22")
    assert result.orders["price"].tolist() == desk.prices.loc["2024-03-27", result.orders["asset"]].tolist()
    assert [desk.run(day).outcome for day in (APRIL, "2024-04-05")] == ["not_due", "rebalanced"]


def test_returns_cannot_be_rebalanced(desk):
    desk.quote(desk.prices.pct_change().dropna())
    with pytest.raises(DataError, match="orders need prices"):
        desk.run(FRIDAY, "data.kind=returns")


@pytest.mark.parametrize("holdings", [{"CASH": 0}, {"A": 1, "CASH": -1000}])
def test_holdings_worth_nothing_are_an_error(desk, holdings):
    desk.hold(**holdings)
    with pytest.raises(DataError, match="the holdings are worth"):
        desk.run(FRIDAY)


def test_a_holdings_file_that_needs_an_option_says_where_to_set_it(desk):
    (desk.folder / "holdings.csv").write_text("Symbol,Size\nCASH,5000\n")
    with pytest.raises(DataError, match=r"`column`.*rebalance\.holdings_format"):
        desk.run(FRIDAY)
    assert desk.run(FRIDAY, "rebalance.holdings_format.column=Size").value == 5000


def test_a_failed_rebalance_is_recorded_and_tried_again(desk):
    with pytest.raises(InfeasibleError):
        desk.run(FRIDAY, "constraints=[{type: bounds, upper: 0.3}]")
    assert desk.run(FRIDAY).reason == "start"
    assert desk.outcomes() == ["failed", "rebalanced"]


def test_tables_in_memory_serve_as_well_as_files(desk):
    market, strategy = po.MarketData.from_prices(desk.prices[list("ABC")]), load_config(desk.config).strategy
    options = RebalanceOptions(ledger=desk.folder / "other.sqlite")
    result = po.rebalance(market, strategy, options, holdings={"CASH": 100_000}, as_of=FRIDAY)
    pd.testing.assert_frame_equal(result.orders, desk.run(FRIDAY).orders)
    with pytest.raises(DataError, match="finite number of shares for A"):
        rebalance(market, strategy, options, holdings={"A": np.nan}, as_of=FRIDAY)
    with pytest.raises(ConfigError, match="from_prices"):
        rebalance(desk.prices, strategy, options)


@pytest.mark.parametrize("options", [{"lot_size": -1}, {"lot_size": [1, 2]}, {"cash_buffer": 1}])
def test_bad_options_are_named(options):
    with pytest.raises(ConfigError, match=next(iter(options))):
        RebalanceOptions(**options)
