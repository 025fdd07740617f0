import numpy as np
import pandas as pd
import pytest

import portopt as po
from portopt.diagnostics import RiskReviewOptions, review_risk
from portopt.strategy.options import timeline_of
from portopt.strategy.risk_forecast import forecast_risk

STRATEGY = po.Strategy(window=400, scenarios=1_000)
NEWCOMER, JOINS = "S0", "2021-03-26"


@pytest.fixture(scope="module")
def returns():
    """103 assets. The first lists late, has 140 returns at the start of 2021, and then soon has 200."""
    random, dates = np.random.default_rng(0), pd.bdate_range("2019-01-01", "2021-05-10")
    draws = 0.008 * (random.standard_t(6, (len(dates), 1)) + random.standard_t(6, (len(dates), 103)))
    table = pd.DataFrame(draws, dates).add_prefix("S")
    table[NEWCOMER] *= 0.1
    table.iloc[: dates.get_loc(JOINS) - 199, 0] = np.nan
    return table


@pytest.fixture(scope="module")
def result(returns):
    return po.backtest(returns, STRATEGY, po.BacktestOptions("2021-03-01", compare=[], lag=0), workers=1)


def test_a_listing_joins_on_time_and_needs_no_refit(result):
    held = result.weights.query("asset == @NEWCOMER").set_index("date")["weight"]
    assert held["2021-03-01"] == 0 and held["2021-04-01"] > 0.05
    assert result.fits["computed"] == 1


def test_the_backtest_decides_as_the_strategy_does(returns, result):
    first = result.weights.set_index("date").loc["2021-03-01", "weight"]
    np.testing.assert_allclose(first, STRATEGY.decide(returns[:"2021-03-01"]).weights, atol=1e-9)


@pytest.mark.parametrize("options", [{}, {"horizon": 3, "objective": po.MinRisk(po.CDaR())}])
def test_an_asset_that_cannot_be_chosen_yet_is_in_no_scenario_and_hardly_moves_the_others(returns, options):
    strategy, known = STRATEGY.replace(**options), returns[:"2021-03-01"]
    outlook, without = strategy.outlook(known), strategy.outlook(known.drop(columns=NEWCOMER))
    assert NEWCOMER in outlook.model.assets and NEWCOMER in outlook.excluded
    assert outlook.scenarios.assets.equals(without.scenarios.assets)
    volatilities = outlook.scenarios.returns.std() / without.scenarios.returns.std()
    np.testing.assert_allclose(volatilities, 1, atol=0.15 if strategy.horizon > 1 else 0.01)
    np.testing.assert_allclose(outlook.scenarios.expected_returns, without.scenarios.expected_returns)
    assert outlook.sample.history.equals(without.sample.history)
    assert [note.topic for note in outlook.notes if NEWCOMER in note] == ["left_out"]
    assert (outlook.scenarios.paths is None) == (without.scenarios.paths is None)


@pytest.mark.parametrize(
    "options",
    [
        {"history_share": 0.3},
        {"views": [po.MeanView([NEWCOMER], 0.001)]},
        {"model": po.DynamicVine(expected_returns={f"S{at}": 0.0 for at in range(1, 103)})},
    ],
)
def test_inputs_by_asset_keep_the_model_to_the_assets_that_can_be_chosen(returns, options):
    outlook = STRATEGY.replace(**options).outlook(returns[:"2021-03-01"])
    assert outlook.model.assets.equals(outlook.choices) and NEWCOMER not in outlook.scenarios.assets


def test_a_risk_review_matches_weights_to_assets_by_label(returns):
    outlook = STRATEGY.outlook(returns[:"2021-03-01"])
    options = RiskReviewOptions(falls=(), branches=None, stresses=())
    review = review_risk(
        outlook.model, {"S1": 1}, outlook.sample.quoted, options, repricing=outlook.repricing
    )
    assert review.portfolio.volatility == pytest.approx(
        outlook.model.covariance.at["S1", "S1"] ** 0.5, rel=0.01
    )


def test_an_asset_too_new_for_the_years_fit_costs_a_fit_a_month_and_not_one_a_day(returns):
    few = returns.iloc[:, :4].copy()
    few.loc[:"2021-01-08", NEWCOMER] = np.nan
    options = po.BacktestOptions("2021-03-01", compare=[])
    result = po.backtest(few, STRATEGY.replace(min_history=20), options, workers=1)
    assert result.fits["computed"] == 3 and not result.forecasts["var"].isna().any()


def test_the_daily_forecast_has_the_means_of_the_decision(returns):
    known = returns[:"2021-03-01"] + 0.004 * (returns.columns != NEWCOMER)
    weights, row = np.where(known.columns == NEWCOMER, 0, 1 / 102), len(known) - 1
    strategy, timeline = STRATEGY, timeline_of(STRATEGY, known)
    found = forecast_risk(strategy, timeline, range(row, row + 1), weights[None], [0.95])[0, 0]
    expected = po.evaluate(strategy.outlook(known).scenarios, 1 / 102)
    assert found == pytest.approx([expected.var, expected.cvar], rel=1e-2)
