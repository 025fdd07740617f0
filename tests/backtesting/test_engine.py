import numpy as np
import pandas as pd
import pytest

import portopt as po
from portopt.backtesting.forecasts import recalibrated
from portopt.backtesting.metrics import differences
from portopt.core.spec import kinds

HISTORICAL = po.Strategy(250, po.Historical(), objective=po.MinRisk(po.CVaR(0.95)), costs=po.Costs(0))
ALONE = po.BacktestOptions("2018-01-01", compare=(), lag=0, delisting_return=0)
MODELS = [cls() for cls in kinds(po.models.ScenarioModel).values()]


@pytest.fixture
def returns(sample_returns):
    return sample_returns.loc["2016-06":"2018-04", ["KO", "JPM", "XOM"]].copy()


def run(returns, strategy=HISTORICAL, options=ALONE, **more):
    return po.backtest(returns, strategy, options, workers=1, **more)


def on(table, date):
    return table[table["date"] == date]


@pytest.mark.parametrize("model", MODELS, ids=lambda model: model.kind)
def test_later_prices_change_nothing_earlier(returns, model):
    returns.loc["2018-02-07":"2018-02-08", "KO"] = np.nan
    strategy = po.Strategy(
        250,
        model,
        scenarios=400,
        objective=HISTORICAL.objective,
        horizon=3,
        constraints=[po.TradingCosts(bps=5)],
        costs=po.Costs(5),
        refit=po.Refit(vine="quarterly"),
        triggers=po.Triggers(drift=0.02, risk=0.035),
    )
    cut = pd.Timestamp("2018-03-14")
    changed = returns.copy()
    changed[changed.index > cut] *= -3
    changed.loc["2018-03-20":, "XOM"] = np.nan
    first, second = (run(data, strategy, ALONE.replace(lag=None)) for data in (returns, changed))
    assert first.returns[:cut].equals(second.returns[:cut])
    assert not first.returns.equals(second.returns)
    for name in ("weights", "trades", "events"):
        assert getattr(first, name).query("date <= @cut").equals(getattr(second, name).query("date <= @cut"))
    made_by_then = [
        result.forecasts.query("date <= '2018-03-15'")[["var", "cvar"]] for result in (first, second)
    ]
    assert made_by_then[0].equals(made_by_then[1])


def test_each_decision_is_the_strategys_own(returns):
    strategy = HISTORICAL.replace(model=po.VineGarch(), scenarios=400, constraints=[po.Turnover(0.05)])
    result = run(returns, strategy)
    held = result.holdings.loc["2018-02-28"] * (1 + returns.loc["2018-03-01"])
    decided = strategy.decide(returns, held / held.sum(), as_of="2018-03-01").weights
    assert on(result.weights, "2018-03-01")["weight"].tolist() == pytest.approx(decided.tolist())


def test_the_forecast_is_of_the_drifted_portfolio_on_the_window_before(returns):
    result = run(returns)
    losses = np.sort(-returns.loc[:"2018-02-20"].tail(250) @ result.holdings.loc["2018-02-20"])
    row = on(result.forecasts, "2018-02-21").query("confidence == 0.95").iloc[0]
    assert row["var"] == pytest.approx(losses[237])
    assert row["cvar"] == pytest.approx((losses[238:].sum() + losses[237] / 2) / 12.5)
    assert row["realised_return"] == pytest.approx(
        returns.loc["2018-02-21"] @ result.holdings.loc["2018-02-20"]
    )


def test_a_crash_is_not_in_its_own_forecast(returns):
    returns *= 0.01
    returns.loc["2018-02-21"] = -0.2
    forecasts = run(returns, HISTORICAL.replace(model=po.FilteredHistorical())).forecasts
    var = forecasts.query("confidence == 0.99").set_index("date")["var"]
    assert var["2018-02-21"] < 0.002 < var["2018-02-22"]


def test_the_risk_trigger_fires_on_the_dates_when_the_forecast_is_above_it(returns):
    strategy = HISTORICAL.replace(model=po.FilteredHistorical(), scenarios=1000)
    cvar = run(returns, strategy).forecasts.query("confidence == 0.95").set_index("date")["cvar"].shift(-1)
    limit = 1.5 * cvar.iloc[0]
    trades = run(returns, strategy.replace(triggers=po.Triggers(risk=limit))).trades
    above = cvar[(cvar > limit) & ~cvar.index.isin(trades.query("reason == 'schedule'")["date"])]
    assert trades.query("reason == 'risk'")["date"].iloc[0] == above.index[0]


def test_an_infeasible_rebalance_keeps_the_holdings_and_the_next_one_runs(returns):
    returns += 0.002
    returns.loc["2018-01"] = -0.004
    returns.loc["2018-02":] += 0.004
    strategy = HISTORICAL.replace(window=20, objective=po.MinRisk(po.CVaR(0.9), min_return=0))
    result = run(returns[:"2018-03"], strategy)
    assert result.failed_rebalances["date"].tolist() == [pd.Timestamp("2018-02-01")]
    assert result.trades["date"].dt.month.unique().tolist() == [1, 3]
    assert result.holdings.loc["2018-02-01"].sum() == pytest.approx(1)
    assert "InfeasibleError" in result.summary()["failed_rebalances"][0]["message"]
    assert any("The strategy could not rebalance on 2018-02-01" in warning for warning in result.warnings)


def test_a_replay_of_the_future_is_refused(returns):
    with pytest.raises(po.ConfigError, match=r"views\.0\.end: is after the backtest's first decision"):
        run(returns, HISTORICAL.replace(views=[po.Replay("2018-02-01", "2018-02-28", 0.1)]))


def test_a_strategy_that_never_invests_is_an_error(returns):
    with pytest.raises(po.InfeasibleError):
        run(returns, HISTORICAL.replace(constraints=[po.Bounds(0, 0.3)]))


def test_comparisons_share_dates_costs_and_bounds_but_not_trading_limits(returns):
    strategy = HISTORICAL.replace(constraints=[po.Bounds(0, 0.5), po.Turnover(0.001)], costs=po.Costs(10))
    twin = {"name": "twin", "constraints": [po.Bounds(0, 0.5)], "cost_aversion": 0}
    result = run(returns, strategy, ALONE.replace(compare=["equal_weight", "historical_cvar", twin]))
    assert result.returns["twin"].equals(result.returns["historical_cvar"])
    assert not result.returns["twin"].equals(result.returns["strategy"])
    assert result.returns["equal_weight"].iloc[0] == pytest.approx(
        (1 + returns.loc["2018-01-03"].mean()) / 1.001 - 1
    )


def test_comparisons_take_none_of_the_strategys_remedies(returns):
    options = ALONE.replace(compare=["historical_cvar", "min_variance"])
    remedied = HISTORICAL.replace(history_share=0.5, history_half_life=20, horizon=5)
    plain, other = (
        run(returns, strategy, options).returns.drop(columns="strategy")
        for strategy in (HISTORICAL, remedied)
    )
    assert plain.equals(other)


def test_an_expanding_window_uses_all_the_history(returns):
    weights = on(run(returns, HISTORICAL.replace(window="expanding")).weights, "2018-04-02")
    expected = po.optimize(returns[:"2018-04-02"], po.MinRisk(po.CVaR(0.95))).weights
    assert weights["weight"].tolist() == pytest.approx(expected.tolist())


def test_metrics_match_their_definitions(returns):
    result = run(returns, options=ALONE.replace(risk_free=0.03, splits=["2018-03-01"]))
    earned, figures = result.returns["strategy"], result.metrics.loc["strategy"]
    years = np.diff(result.values.index) / np.timedelta64(1, "D") / 365.25
    excess, per_year = earned - (1.03**years - 1), len(earned) / years.sum()
    wealth = pd.concat([pd.Series([1.0]), (1 + earned).cumprod()])
    assert figures["annual_return"] == pytest.approx(wealth.iloc[-1] ** (1 / years.sum()) - 1)
    assert figures["annual_sharpe"] == pytest.approx(excess.mean() / excess.std() * per_year**0.5)
    assert figures["annual_sortino"] == pytest.approx(
        excess.mean() / (excess.clip(upper=0) ** 2).mean() ** 0.5 * per_year**0.5
    )
    assert figures["max_drawdown"] == pytest.approx((1 - wealth / wealth.cummax()).max())
    assert figures["var_95"] == np.quantile(-earned, 0.95, method="inverted_cdf")
    assert pd.concat([period.returns for period in result.periods.values()]).equals(result.returns)
    assert sum(len(period.trades) for period in result.periods.values()) == len(result.trades)


def test_bootstrap_intervals_seldom_read_noise_as_skill_and_find_a_real_gap():
    random = np.random.default_rng(0)
    false_alarms = []
    for _ in range(6):
        market = random.normal(0, 0.01, 400)
        returns = pd.DataFrame(
            {name: market + random.normal(0, 0.003, 400) for name in ("own", "a", "b", "c")}
        )
        returns["riskier"] = 1.3 * returns["a"]
        found = differences(returns, returns * 0, "own", 252).set_index(["versus", "metric"])["significant"]
        assert found["riskier"][["annual_volatility", "cvar_95"]].all()
        false_alarms.extend(found[["a", "b", "c"]])
    assert np.mean(false_alarms) < 0.15


@pytest.mark.parametrize("confidence", [0.95, 0.99])
def test_recalibration_repairs_understated_forecasts_from_past_errors_alone(confidence):
    losses = np.random.default_rng(1).standard_t(4, 12_000)
    raw = np.ones(len(losses))
    var, cvar = recalibrated(raw, 1.2 * raw, losses, confidence, 1000)
    assert np.mean((losses > var)[1000:]) == pytest.approx(1 - confidence, rel=0.1)
    assert cvar[1000:].mean() == pytest.approx(po.CVaR(confidence)(-losses), rel=0.05)
    spoiled = np.r_[losses[:5000], np.full(7000, 99.0)]
    assert np.array_equal(recalibrated(raw, 1.2 * raw, spoiled, confidence, 1000)[0][:5001], var[:5001])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"start": "2030-01-01"}, "backtest.start: leaves fewer"),
        ({"start": "2001-01-01"}, "backtest.start: leaves no history"),
        ({"compare": ["min_varience"]}, "did you mean 'min_variance'"),
        ({"compare": [{"name": "strategy"}]}, "is taken"),
        ({"compare": [{"name": "late", "backtest.start": "2018-02-01"}]}, "share this"),
        ({"risk_free": "3"}, "should be a fraction a year"),
    ],
)
def test_bad_options_name_their_cause(returns, options, cause):
    with pytest.raises(po.ConfigError, match=cause):
        run(returns, options=ALONE.replace(**options))


def test_the_moving_comparison_is_minimum_variance_on_an_iterated_ewma(returns):
    strategy = HISTORICAL.replace(constraints=[po.TradingPenalty(5), po.Bounds(None, None)])
    weights = run(returns, strategy, ALONE.replace(compare=["ewma_min_variance"])).weights
    covariance = po.IteratedEWMA().fit(returns[:"2018-03-01"].tail(250)).covariance
    expected = np.linalg.solve(covariance, np.ones(3))
    found = on(weights, "2018-03-01").query("strategy == 'ewma_min_variance'")["weight"]
    np.testing.assert_allclose(found, expected / expected.sum(), atol=1e-6)
