"""Parts from outside the package run through YAML, a cached backtest and a live job."""

import pickle

import numpy as np
import pandas as pd
import pytest

import portopt as po
from tests import extensions

CONFIG = """
data: {{path: {root}/data/us_stocks.csv, assets: [JPM, KO, PG, XOM], start: 2021-01-01}}
window: 200
scenarios: 500
model: {{type: one_factor, expected_returns: {{type: recent_mean, periods: 40}}}}
objective: {{type: max_utility, aversion: 0.5}}
costs: &duty {{type: purchase_tax, rate: 0.001}}
constraints: [*duty, {{type: weight_gap, first: KO, second: PG, limit: 0.01}}]
backtest: {{start: 2022-07-01, compare: []}}
"""


@pytest.fixture
def config(root, tmp_path):
    (tmp_path / "config.yaml").write_text(CONFIG.format(root=root))
    return po.load_config(tmp_path / "config.yaml")


def test_a_decision_uses_every_part(config):
    market = config.load_data()
    decision = config.decide(market, {"JPM": 1.0})
    latest = market.returns.tail(40)
    pd.testing.assert_series_equal(
        decision.outlook.scenarios.expected_returns, latest.mean(), check_names=False
    )
    assert abs(decision.weights["KO"] - decision.weights["PG"]) <= 0.01 + 1e-9
    assert decision.portfolio.costs == pytest.approx(
        0.001 * decision.weights.drop("JPM").sum() / 21
    )  # a month
    quarter = market.returns.loc[:"2022-10-03"].tail(200)
    np.testing.assert_allclose(decision.outlook.model.betas, extensions.OneFactor().fit(quarter).betas)


def test_a_backtest_caches_the_model_and_pays_the_cost(config, tmp_path):
    def run(strategy, workers):
        return po.backtest(
            config.load_data(), strategy, config.backtest, cache=tmp_path / "fits", workers=workers
        )

    first, second = run(config, 2), run(config, 1)
    assert (first.fits["computed"], second.fits["computed"], second.fits["reused"]) == (6, 0, 6)
    pd.testing.assert_frame_equal(first.returns, second.returns)
    np.testing.assert_allclose(first.trades["cost"], 0.001 * first.trades["trade"].clip(lower=0))
    assert first.forecasts["var"].notna().all()
    assert run(config.replace(refit={"parts": {"betas": "monthly"}}), 1).fits["computed"] == 4


def test_the_live_job_orders_and_pays(config):
    holdings = {"JPM": 5_000, "CASH": 100_000}
    run = po.rebalance(config.data, config, config.rebalance, holdings=holdings, as_of="2022-12-28")
    orders = run.orders
    assert set(orders["side"]) == {"buy", "sell"}
    np.testing.assert_allclose(orders["fee"], 0.001 * orders["value"] * (orders["side"] == "buy"))
    assert run.model["type"] == "one_factor"


def test_a_part_that_the_model_lacks_is_refused(three_assets):
    with pytest.raises(po.ConfigError, match="did you mean 'betas'"):
        po.Strategy(model=extensions.OneFactor(), refit={"parts": {"beta": "yearly"}}).decide(three_assets)


@pytest.mark.parametrize("cost", [po.Costs(30), po.TradingCosts(30)], ids=repr)
def test_either_name_of_the_cost_is_weighed_and_paid(cost, three_assets):
    strategy = po.Strategy(60, po.Historical(), costs=cost, constraints=[cost], schedule="daily")
    decision = strategy.decide(three_assets, {"A": 1.0})
    assert decision.portfolio.costs == pytest.approx(0.003 * 2 * (1 - decision.weights["A"]))
    trades = po.backtest(three_assets, strategy, po.BacktestOptions(compare=()), workers=1).trades
    np.testing.assert_allclose(trades["cost"], 0.003 * trades["trade"].abs())


@pytest.mark.parametrize("word", ["historical", "shrunk", "zero", "model"])
def test_a_word_names_its_estimator(word, three_assets):
    by_word, by_object = (
        po.MultivariateNormal(expected_returns=choice).fit(three_assets).simulate(50).returns
        for choice in (word, po.models.MeanEstimator.from_dict(word))
    )
    pd.testing.assert_frame_equal(by_word, by_object)


def test_a_problem_carries_its_date_and_is_still_a_dictionary(three_assets):
    plain = {"objective": po.MinRisk(), "cost_aversion": 0}
    outlook = po.Strategy(60, po.Historical(), constraints=[po.Turnover(0.1)], **plain).outlook(three_assets)
    problem = pickle.loads(pickle.dumps(outlook.problem()))
    assert (problem.date, problem.lifted) == (three_assets.index[-1], (po.Turnover(0.1),))
    problem["objective"] = po.EqualWeight()
    np.testing.assert_allclose(po.optimize(outlook.scenarios, **problem).weights, 1 / 3)


def test_the_limits_of_a_configuration_travel_with_it(config):
    market, tight = config.load_data(), config.replace(limits={"assets": 3})
    for use in (tight.data.load, lambda: tight.decide(market), lambda: po.backtest(market, tight.strategy)):
        with pytest.raises(po.ConfigError, match=r"limits\.assets"):
            use()
    model = config.replace(limits={"scenario_cells": 5_000}).outlook(market).model
    with pytest.raises(po.ConfigError, match=r"limits\.scenario_cells"):
        model.simulate(2_000)
    assert len(model.simulate(2_000, limits=po.Limits())) == 2_000


@pytest.mark.filterwarnings("ignore::portopt.errors.PortoptWarning")
def test_both_words_for_a_year(root):
    prices = [
        po.read_prices(root / "data/us_stocks.csv", assets=["KO"], frequency=word)
        for word in ("annual", "yearly")
    ]
    pd.testing.assert_frame_equal(*prices)
    returns = po.to_returns(po.read_prices(root / "data/us_stocks.csv", assets=["KO", "PG"], start="2019"))
    options = po.BacktestOptions(compare=())
    runs = [
        po.backtest(returns, po.Strategy(60, po.Historical(), schedule=word), options, workers=1)
        for word in ("annual", "yearly")
    ]
    pd.testing.assert_frame_equal(runs[0].returns, runs[1].returns)


def test_a_decision_remembers_holdings_that_cannot_be_chosen(three_assets):
    returns = three_assets.copy()
    returns.iloc[-30:, 0] = np.nan
    strategy = po.Strategy(model=po.Historical(), constraints=[po.TradingCosts(5)])
    problem = strategy.decide(returns, {returns.columns[0]: 1}).problem
    assert (problem.holdings.tolist(), problem.lifted) == ([0, 0], ())
