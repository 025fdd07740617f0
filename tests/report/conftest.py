"""One result and one report of each kind, on assets with hostile names."""

import pandas as pd
import pytest

from portopt import report
from portopt.backtesting import BacktestOptions, backtest
from portopt.data import MarketData
from portopt.diagnostics import DiagnoseOptions, RiskReviewOptions, diagnose, review_risk
from portopt.diagnostics.comparison import compare
from portopt.models import MultivariateNormal, VineGarch
from portopt.optimizer import Bounds
from portopt.planning.assumptions import PlanSection, market_of
from portopt.planning.study import study
from portopt.rebalancing import RebalanceOptions, rebalance
from portopt.report.pages.plan import PlanReport
from portopt.strategy.decision import Strategy
from tests.report.helpers import HOSTILE_NAMES


@pytest.fixture(scope="session")
def hostile_market(sample_prices):
    prices = sample_prices.loc["2007":"2008", ["KO", "PEP", "XOM", "JNJ"]]
    return MarketData.from_prices(prices.set_axis(HOSTILE_NAMES, axis=1))


@pytest.fixture(scope="session")
def hostile_results(hostile_market, tmp_path_factory):
    strategy = Strategy(
        model=MultivariateNormal(),
        objective="min_risk",
        window=250,
        scenarios=2_000,
        horizon=5,
        constraints=[Bounds(0.05, 0.7)],
    )
    historical = strategy.replace(model="historical", horizon=1, schedule="quarterly")
    options = BacktestOptions(compare=["equal_weight"], splits=["2008-07-01"])
    decision = strategy.decide(hostile_market)
    review = RiskReviewOptions(paths=100, branches=None)
    live = RebalanceOptions(ledger=tmp_path_factory.mktemp("live") / "ledger.sqlite")
    assets = {name: {"expected_return": 0.05, "volatility": 0.1} for name in HOSTILE_NAMES}
    section = PlanSection(
        wealth=100, steps=3, objective="least_ruin", spending=30, assets=assets, mixes=[[0.25] * 4]
    )
    return {
        "optimize": compare(decision, points=5),
        "risk": review_risk(decision.outlook.model, decision.weights, hostile_market.returns, review),
        "rebalance": rebalance(hostile_market, historical, live, holdings={"CASH": 1e6}, as_of="2008-12-31"),
        "backtest": backtest(hostile_market, historical, options, sweep={"window": [100, 200]}, workers=1),
        "diagnose": diagnose(
            hostile_market.returns,
            VineGarch(families=["gaussian", "clayton"]),
            DiagnoseOptions(top_assets=1, top_pairs=1, path_length=2_000),
        ),
        "plan": study(market_of(section, pd.DataFrame(), 1), MultivariateNormal(), 200, 0),
    }


@pytest.fixture(scope="session")
def hostile_reports(hostile_results, hostile_market):
    """The HTML, by command."""
    return {
        "optimize": report.optimize_report(hostile_results["optimize"], hostile_market).html(),
        "risk": report.risk_report(hostile_results["risk"]).html(),
        "rebalance": report.rebalance_report(hostile_results["rebalance"], hostile_market).html(),
        "backtest": report.backtest_report(hostile_results["backtest"]).html(),
        "diagnose": report.diagnose_report(hostile_results["diagnose"]).html(),
        "plan": PlanReport(hostile_results["plan"]).page().html(),
    }
