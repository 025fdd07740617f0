"""The parts of a mandate from YAML, in a backtest where an asset lists late, and in the live job."""

import numpy as np
import pandas as pd
import pytest
import yaml

import portopt as po

ASSETS = ["JPM", "KO", "PG", "XOM"]
MATRIX = np.diag([4e-4, 1e-4, 2e-4, 3e-4]).tolist()
SETTINGS = {
    "books": "constraints: [{type: books, long: 1.3, short: 0.3}]",
    "neutral": "constraints: [{type: books, long: 1, short: 1}]",
    "holdings": "{objective: max_return, constraints: [{type: min_holdings, count: 3, size: 5%}]}",
    "tree": "objective: {type: hierarchical_risk_parity, risk: variance, linkage: ward}",
    "own": f"objective: {{type: min_risk, risk: {{type: variance, covariance: {MATRIX}}}}}",
    **{
        name: f"objective: {{type: min_risk, risk: {name}}}"
        for name in ("robust_cvar", "lower_partial_moment", "ulcer_index", "edar", "gini_mean_difference")
    },
}


@pytest.fixture(scope="module")
def market(sample_prices):
    prices = sample_prices.loc["2019-01":"2019-08", ASSETS].copy()
    prices.loc[:"2019-03-20", "KO"] = np.nan
    return po.MarketData.from_prices(prices)


def configured(text, folder):
    path = folder / "config.yaml"
    base = {"data": {"path": "unused.csv"}, "model": "historical", "window": 60, "min_history": 60}
    path.write_text(yaml.safe_dump(base | yaml.safe_load(text)))
    return po.load_config(path)


@pytest.mark.parametrize("name", SETTINGS)
def test_a_backtest_and_the_live_job_meet_the_mandate(name, market, tmp_path):
    config = configured(SETTINGS[name], tmp_path)
    strategy = po.Strategy(
        model=config.model,
        window=60,
        min_history=60,
        objective=config.objective,
        constraints=config.constraints,
    )
    result = po.backtest(market, strategy, po.BacktestOptions(start="2019-05-01", compare=()), workers=1)
    targets = result.weights.pivot_table("weight", "date", "asset").reindex(columns=ASSETS).fillna(0.0)
    assert targets["KO"].iloc[0] == 0
    assert result.failed_rebalances.empty
    for _, weights in targets.iterrows():
        assert not po.violations(weights, config.constraints, market.returns.dropna())
    run = po.rebalance(market, strategy, holdings={"CASH": 1e6}, as_of="2019-08-30", dry_run=True)
    np.testing.assert_allclose(run.positions["after"], strategy.decide(market).weights, atol=2e-3)
    if name == "own":
        np.testing.assert_allclose(targets.iloc[0], np.array([3, 0, 6, 4]) / 13, atol=1e-6)


def test_a_future_earns_no_interest_in_a_backtest_and_takes_no_cash_in_the_live_job(market):
    fixed = pd.Series([1, 0, 0, -0.5], ASSETS)
    mandate = [po.Derivatives({"XOM": 0}), po.Bounds(fixed, fixed)]
    strategy = po.Strategy(model=po.Historical(), window=60, constraints=mandate, schedule="daily", costs=())
    options = po.BacktestOptions(start="2019-08-20", compare=(), lag=0, risk_free=0.1)
    earned = po.backtest(market, strategy, options, workers=1).returns["strategy"]
    np.testing.assert_allclose(earned, market.returns.loc[earned.index] @ fixed, atol=1e-12)
    sized = po.RebalanceOptions(contract_size={"XOM": 1})
    run = po.rebalance(market, strategy, sized, holdings={"CASH": 1e6}, as_of="2019-08-30", dry_run=True)
    np.testing.assert_allclose(run.positions["after"], fixed, atol=1e-3)
    assert 0 <= run.cash_after < 1000
