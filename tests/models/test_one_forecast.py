"""Decisions, reviews and the daily forecasts give one figure for one portfolio."""

import numpy as np
import pandas as pd
import pytest

import portopt as po
from portopt.diagnostics.comparison import compare
from portopt.strategy.options import timeline_of
from portopt.strategy.risk_forecast import forecast_risk

STOCKS = ["BAC", "JPM", "KO", "PG", "XOM"]


@pytest.mark.parametrize("date", ["2019-11-15", "2020-03-16"])
@pytest.mark.parametrize(
    "model",
    [po.DynamicVine(), po.VineGarch(marginals=po.ArmaGarch(), volatility_shrinkage=0.5), po.Rescaled()],
)
def test_the_daily_forecast_is_that_of_the_scenarios(sample_returns, model, date):
    returns, strategy = sample_returns.loc["2017":date, STOCKS], po.Strategy(500, model)
    scenarios, rows = strategy.outlook(returns).scenarios, range(len(returns) - 1, len(returns))
    for weights in ([0.2] * 5, [-0.2] * 5, [1, -1, 0, 0, 0], [0, 0, 1, 0, 0]):
        found = forecast_risk(strategy, timeline_of(strategy, returns), rows, np.array([weights]), [0.95])
        expected = po.evaluate(scenarios, weights)
        assert found[0, 0] == pytest.approx([expected.var, expected.cvar], rel=0.07)


@pytest.mark.parametrize("shrinkage, tolerance", [(0, 1e-3), (0.5, 0.04)])
def test_the_recursion_of_the_blend_gives_each_days_own_estimate(sample_returns, shrinkage, tolerance):
    fitted, later = po.BlendedEWMA(shrinkage=shrinkage).fit(sample_returns[-600:-60]), sample_returns[-60:]
    for day in range(0, 61, 15):
        found = fitted.following(later.to_numpy()).among(day, np.arange(later.shape[1])).matrix
        expected = fitted.update(later[:day]).covariance.to_numpy()
        units = np.sqrt(np.outer(np.diag(expected), np.diag(expected)))
        np.testing.assert_allclose(found / units, expected / units, atol=tolerance)


@pytest.mark.parametrize("forecast", [po.BlendedEWMA(shrinkage=0.5), po.IteratedEWMA(), po.DCC(0.02, 0.9)])
def test_the_forecast_for_a_few_assets_is_a_block_of_the_whole(sample_returns, forecast):
    estimates = forecast.fit(sample_returns[-600:-30]).following(sample_returns[-30:].to_numpy())
    for day, few in ((0, [3]), (7, [0, 4, 19]), (30, [2, 3])):
        whole = estimates.among(day, np.arange(20)).matrix
        np.testing.assert_allclose(estimates.among(day, np.array(few)).matrix, whole[np.ix_(few, few)])
        np.testing.assert_allclose(estimates.variances(day), whole.diagonal())


def test_a_cap_leaves_room_for_a_calm_to_end(sample_returns):
    returns, cap = sample_returns.loc["2014":"2017-10", STOCKS], 0.006
    options = {
        "objective": po.MaxReturn(po.CVaR(), cap),
        "constraints": [po.Budget((0, 1))],
        "scenarios": 2000,
    }
    daily, monthly = (
        po.Strategy(model=po.DynamicVine(), schedule=each, **options).decide(returns)
        for each in ("daily", "monthly")
    )
    assert daily.portfolio.cvar == pytest.approx(cap) and 0.7 * cap < monthly.portfolio.cvar < 0.97 * cap
    assert monthly.outlook.scenarios.returns.equals(daily.outlook.scenarios.returns)


def test_the_cross_validated_cvar_is_what_an_overfitted_optimum_realises():
    draws = np.random.default_rng(0).normal(0, 0.01, (20_200, 60))
    returns = pd.DataFrame(draws[:200], pd.bdate_range("2020-01-01", periods=200))
    decision = po.Strategy(model=po.Historical(), schedule="daily", constraints=[po.Bounds(-1, 1)]).decide(
        returns
    )
    realised, found = po.evaluate(draws[200:], decision.weights.to_numpy()).cvar, compare(decision, points=2)
    assert decision.portfolio.cvar < 0.5 * realised and found.fresh_cvar is None
    assert found.cross_validated_cvar == pytest.approx(realised, rel=0.3)


def test_forty_monthly_returns_are_enough(sample_returns):
    monthly = (1 + sample_returns.loc[:"2022-11", STOCKS]).resample("ME").prod()[-40:] - 1
    assert po.Strategy(model=po.DynamicVine(), scenarios=500).decide(monthly).weights.sum() == pytest.approx(
        1
    )


def test_the_recommended_model_is_refitted_yearly_and_only_historical_keeps_its_means(sample_returns):
    returns = sample_returns.loc["2020":"2022-06-15", STOCKS]
    models = (po.DynamicVine(), po.MultivariateNormal(), po.Historical())
    dynamic, normal, historical = (
        po.Strategy(250, model, scenarios=500).outlook(returns) for model in models
    )
    assert [f"{each.sample.request.history.index[-1]:%m-%d}" for each in (dynamic, normal)] == [
        "01-03",
        "06-01",
    ]
    assert normal.scenarios.expected_returns.std() < 0.8 * normal.sample.request.history.mean().std()
    np.testing.assert_array_equal(historical.scenarios.returns, returns[-250:])


@pytest.mark.parametrize("model", [po.DynamicVine, po.FactorModel])
def test_a_daily_signal_moves_each_days_forecast_by_its_own_mean(sample_returns, model):
    returns = sample_returns.loc["2021":"2022-03-25", STOCKS]
    signal = pd.DataFrame(np.random.default_rng(0).normal(0, 0.002, returns.shape), returns.index, STOCKS)
    rows, weights = range(len(returns) - 10, len(returns)), np.full((10, 5), 0.2)
    strategies = (po.Strategy(250, model(expected_returns=each), scenarios=1000) for each in (signal, "zero"))
    moved, plain = (
        forecast_risk(each, timeline_of(each, returns), rows, weights, [0.95]) for each in strategies
    )
    np.testing.assert_allclose((plain - moved)[:, 0, 1], signal[-10:].mean(axis=1), atol=1e-12)
