"""Small cases whose every figure is worked out from shares and prices."""

import numpy as np
import pandas as pd
import pytest

import portopt as po

EQUAL = po.Strategy(
    4, po.Historical(), objective=po.EqualWeight(), costs=po.Costs(0), schedule="weekly", min_history=2
)
# Mondays fall on rows 0, 5, 10, 15 and 20.
DATES = pd.bdate_range("2021-01-04", periods=25)
YEARS = 25 / 365.25  # from row 5 to row 24


def run(prices, strategy=EQUAL, lag=0, **options):
    market = po.MarketData.from_prices(pd.DataFrame(prices, DATES, dtype=float))
    market = market.with_splits({"A": {jump.date: "real" for jump in market.jumps}})
    return po.backtest(
        market, strategy, po.BacktestOptions(DATES[5], compare=(), lag=lag, **options), workers=1
    )


def steps(*runs):
    return np.concatenate([np.full(count, price, dtype=float) for price, count in runs])


def traded_on(result, row):
    return result.trades[result.trades["date"] == DATES[row]].set_index("asset")


DOUBLING = {"A": steps((100, 7), (200, 18)), "B": 50}


def test_weights_drift_and_trade_back():
    result = run(DOUBLING)
    assert result.holdings.loc[DATES[7]].tolist() == pytest.approx([2 / 3, 1 / 3])
    assert traded_on(result, 10)["trade"].tolist() == pytest.approx([-1 / 6, 1 / 6])
    assert result.returns["strategy"].to_numpy() == pytest.approx(steps((0, 1), (0.5, 1), (0, 17)))
    assert result.metrics.loc["strategy", "annual_turnover"] == pytest.approx(1 / 6 / YEARS)


def test_costs_are_paid_out_of_the_portfolio():
    result = run(DOUBLING, EQUAL.replace(costs=po.Costs(bps=100)))
    # 101 buys 50 of each. Then 100 and 50 become x each, where 2x = 150 - 1% of (100 - x) - 1% of (x - 50).
    wealth = 101 * (1 + result.returns["strategy"]).cumprod()
    assert wealth[DATES[[6, 7, 10, 11, 24]]].tolist() == pytest.approx([100, 150, 150, 149.5, 149.5])
    assert traded_on(result, 10)["cost"].sum() == pytest.approx(0.5 / 150)
    assert result.holdings.loc[DATES[10]].tolist() == pytest.approx([0.5, 0.5])


def test_a_lagged_order_misses_the_move_before_it():
    result = run(DOUBLING, lag=2)
    assert result.returns["strategy"].abs().max() < 1e-15
    assert result.trades["date"].tolist() == [DATES[7]] * 2
    assert result.weights["date"].iloc[0] == DATES[5]


def test_cash_earns_the_rate_known_at_the_close_before():
    half_invested = EQUAL.replace(constraints=[po.Budget(0.5)], schedule="daily")
    rates = pd.Series([0.02, 0.10], DATES[[0, 8]])
    earned = run({"A": 10, "B": 20}, half_invested, risk_free=rates).returns["strategy"]
    assert earned[DATES[[8, 9]]].tolist() == pytest.approx(
        [(r ** (1 / 365.25) - 1) / 2 for r in (1.02, 1.10)]
    )


def test_a_halted_asset_is_not_traded_and_its_gap_is_earned():
    result = run({"A": steps((100, 7), (200, 2), (np.nan, 3), (100, 13)), "B": 50})
    assert traded_on(result, 10).empty
    assert result.returns.loc[DATES[12], "strategy"] == pytest.approx(-1 / 3)
    assert result.events["event"].tolist().count("halt") == 1


def test_a_halted_purchase_waits_in_cash_and_resumes():
    result = run({"A": steps((100, 7), (50, 2), (np.nan, 3), (50, 13)), "B": 50})
    assert result.holdings.loc[DATES[10]].tolist() == pytest.approx([1 / 3, 1 / 2])
    assert result.holdings.loc[DATES[12]].tolist() == pytest.approx([1 / 2, 1 / 2])
    assert set(traded_on(result, 12)["reason"]) == {"resumed"}


def test_a_delisted_asset_is_closed_only_once_its_silence_is_known():
    result = run({"A": steps((100, 7), (np.nan, 18)), "B": 50}, delist_after_days=14, delisting_return=-0.3)
    closed = result.events.query("event == 'delisting'")["date"].item()
    assert closed == DATES[6] + pd.Timedelta(days=15)
    assert result.returns["strategy"].to_numpy() == pytest.approx(-0.15 * (result.returns.index == closed))
    assert result.holdings.iloc[-1].tolist() == pytest.approx([0, 1])


def test_a_late_listing_joins_once_it_has_history():
    weights = run({"A": 100, "B": steps((np.nan, 9), (50, 16))}).weights
    assert weights.query("asset == 'B'")["weight"].tolist() == pytest.approx([0, 0, 0.5, 0.5])


def test_drift_triggers_a_trade_between_scheduled_dates():
    result = run(
        DOUBLING, EQUAL.replace(schedule="yearly", triggers=po.Triggers(drift=0.1), refit=po.Refit("daily"))
    )
    assert result.trades.groupby("date")["reason"].first().to_dict() == {DATES[5]: "start", DATES[7]: "drift"}


def test_a_wiped_out_portfolio_stops():
    levered = EQUAL.replace(constraints=[po.Bounds(0, 2), po.Budget(4)])
    result = run({"A": steps((100, 9), (10, 16)), "B": 50}, levered, risk_free=0)
    assert result.returns["strategy"].dropna().tolist() == pytest.approx([0, 0, 0, -1.8])
    assert "ruin" in result.events["event"].tolist()
