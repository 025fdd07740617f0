"""Backtests on awkward data and options, and what the result says of them."""

import logging

import numpy as np
import pandas as pd
import pytest

import portopt as po
from portopt.backtesting.metrics import differences
from portopt.backtesting.runs import all_runs, main_run

HISTORICAL = po.Strategy(120, po.Historical(), objective=po.MinRisk(po.CVaR(0.95)), costs=po.Costs(0))
ALONE = po.BacktestOptions("2018-01-01", compare=(), lag=0, delisting_return=0)


@pytest.fixture
def returns(sample_returns):
    return sample_returns.loc["2017-06":"2018-03", ["KO", "JPM", "XOM"]].copy()


def run(returns, strategy=HISTORICAL, options=ALONE, **more):
    return po.backtest(returns, strategy, options, workers=1, **more)


def runs_of(strategy, options=ALONE, sweep=None):
    return all_runs(main_run(strategy, options), sweep or {})[0]


def said(result, words):
    return sum(words in remark for remark in (*result.warnings, *result.notes))


def test_a_delisting_does_not_leave_a_turnover_limit_infeasible_for_ever(returns):
    returns.loc["2018-01-10":, "KO"] = np.nan
    result = run(returns, HISTORICAL.replace(constraints=[po.Turnover(0.05)]))
    assert result.failed_rebalances.empty
    assert result.holdings.iloc[-1][["JPM", "XOM"]].sum() == pytest.approx(1)
    assert said(result, "turnover limit was widened") == 1
    assert said(result, "The strategy held an asset that stopped trading") == 1


def test_the_risk_trigger_still_fires_while_a_trade_waits_for_a_halted_asset(returns):
    returns.loc["2018-01-30":"2018-02-20", "KO"] = np.nan
    strategy = HISTORICAL.replace(objective=po.EqualWeight(), triggers=po.Triggers(risk=1e-4))
    assert pd.Timestamp("2018-02-12") in set(run(returns[:"2018-02-14"], strategy).weights["date"])


def test_a_trade_that_resumes_is_not_another_rebalance(returns):
    returns.loc["2018-02-01", "KO"] = np.nan
    result = run(returns, HISTORICAL.replace(objective=po.EqualWeight()))
    assert (result.trades["date"].nunique(), result.metrics.loc["strategy", "rebalances"]) == (4, 3)


def test_buying_again_from_cash_is_turnover(returns):
    returns = returns[["KO"]] * 0.01 + 0.001
    returns.loc["2018-01-03":"2018-02-01"] -= 0.002
    timing = po.MaxUtility(po.Variance(), 1)
    result = run(returns, HISTORICAL.replace(window=15, objective=timing, constraints=[po.Budget((0, 1))]))
    assert result.trades["trade"].tolist() == pytest.approx([1, -1, 1])
    assert result.metrics.loc["strategy", "annual_turnover"] == pytest.approx(2 * 365.25 / 86)


def test_time_in_cash_is_told_and_tests_no_forecast(returns):
    returns.loc[:"2017-11-15", "XOM"] = np.nan
    strategy = HISTORICAL.replace(constraints=[po.Bounds(0, 0.4)], min_history=40)
    never = {"name": "tight", "constraints": [po.Bounds(0, 0.1)]}
    result = run(returns, strategy, ALONE.replace(compare=[never], risk_free=0.03))
    assert said(result, "The comparison 'tight' never invested")
    assert said(result, "in cash for its first 21 periods")
    assert "left out on this date: XOM" in result.failed_rebalances["message"].iloc[0]
    assert not said(result, "InfeasibleError")
    assert result.differences.empty
    assert result.forecast_tests["observations"].tolist() == [len(result.returns) - 21] * 2


def test_one_ruin_does_not_shorten_the_other_comparisons_and_rounding_is_not_skill(three_assets):
    earned = three_assets.assign(C=three_assets["C"][:20], twin=three_assets["A"] + 1e-15)
    found = differences(earned, earned * 0, "A", 252).set_index(["versus", "metric"])
    expected = (earned["A"].std() - earned["B"].std()) * 252**0.5
    assert found.loc[("B", "annual_volatility"), "difference"] == pytest.approx(expected)
    assert not found["significant"]["twin"].any()


def test_data_shorter_than_the_window_is_tested_on_its_second_half(returns):
    result = run(returns, HISTORICAL.replace(window=1000), ALONE.replace(start=None))
    assert result.holdings.index[0] == pd.Timestamp("2017-11-01")
    assert said(result, "has 108 returns of history, fewer than the window of 1,000")
    assert said(result, "figures for a year are extrapolated")
    assert "fewer than the window" in result._repr_html_()


def test_times_of_day_and_zones_change_nothing(returns):
    rates = pd.Series(0.02, returns.index)
    options = ALONE.replace(end="2018-02-15", risk_free=rates)
    zoned = returns.shift(16, freq="h").tz_localize("Asia/Tokyo")
    result = run(zoned, options=options.replace(risk_free=rates.tz_localize("UTC")))
    assert np.array_equal(result.returns, run(returns, options=options).returns)
    assert len(result.between("2018-02-01", "2018-02-02").returns) == 2


def test_rates_that_ended_long_ago_are_told(returns):
    rates = pd.Series(0.02, pd.to_datetime(["2015-06-30"]))
    assert said(run(returns, options=ALONE.replace(risk_free=rates)), "rates end on 2015-06-30")


def test_a_cache_that_cannot_be_written_costs_only_the_resumption(returns, tmp_path, caplog):
    (tmp_path / "cache").write_text("a file")
    strategy = HISTORICAL.replace(model=po.FilteredHistorical(), scenarios=200)
    with caplog.at_level(logging.WARNING):
        result = run(returns, strategy, cache=tmp_path / "cache")
    assert result.returns.equals(run(returns, strategy).returns)
    assert caplog.text.count("cannot be resumed") == 1


def test_a_users_subclass_of_a_stored_model_runs(returns):
    class Mine(po.FilteredHistorical):
        pass

    own, plain = (HISTORICAL.replace(model=cls(), scenarios=200) for cls in (Mine, po.FilteredHistorical))
    assert run(returns, own).returns.equals(run(returns, plain).returns)


def test_a_swept_type_keeps_the_options_that_it_shares_and_those_swept_beside_it():
    strategy = po.Strategy(model=po.VineGarch(structure="c", expected_returns="zero"))
    grid = {
        "objective.risk.confidence": [0.9],
        "objective.type": ["risk_parity"],
        "model.type": ["vine_garch", "historical"],
    }
    _, same, other = runs_of(strategy, sweep=grid).values()
    assert same.objective == po.RiskParity(po.CVaR(0.9))
    assert (same.model, other.model) == (strategy.model, po.Historical(expected_returns="zero"))


@pytest.mark.parametrize(
    ("sweep", "cause"),
    [({"window": 5}, "should be a list"), ({3: [1]}, "unknown key"), ({"seed": [1]}, "takes the name")],
)
def test_a_bad_sweep_names_its_cause(sweep, cause):
    with pytest.raises(po.ConfigError, match=cause):
        runs_of(HISTORICAL, ALONE.replace(compare=[{"name": "seed=1"}]), sweep)


def test_built_in_comparisons_take_no_figure_in_the_strategys_units():
    constraints = [po.Budget((0, 1), cash_return=0.21), po.Concentration(0.1)]
    strategy = HISTORICAL.replace(horizon=2, constraints=constraints)
    [budget] = runs_of(strategy, ALONE.replace(compare=["min_variance"]))["min_variance"].constraints
    assert budget.cash_return == 0


def test_assets_left_out_share_one_note(returns):
    result = run(returns.assign(**dict.fromkeys(["0700", "0701"], np.nan)))
    assert said(result, "0700") == said(result, "recent price for 0700 and 0701") == 1


def test_a_riskless_strategy_has_no_sharpe_ratio_and_still_a_report(returns):
    dust = run(returns * 1e-7 + 1e-4, HISTORICAL.replace(objective=po.EqualWeight()))
    assert np.isnan(dust.metrics.loc["strategy", "annual_sharpe"])
    idle = run(returns, options=ALONE.replace(lag=100))
    assert "The strategy never invested" in po.report.backtest_report(idle).html()
