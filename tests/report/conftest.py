"""One result and one report of each kind, on assets with hostile names."""

import pytest

from portopt import report
from portopt.backtesting import BacktestOptions, backtest
from portopt.comparison import compare
from portopt.data import MarketData
from portopt.diagnostics import DiagnoseOptions, diagnose
from portopt.models import VineGarch
from portopt.optimizer import Bounds
from portopt.strategy import Strategy
from tests.report.helpers import HOSTILE_NAMES


@pytest.fixture(scope="session")
def hostile_market(sample_returns):
    returns = sample_returns.loc["2007":"2008", ["KO", "PEP", "XOM", "JNJ"]]
    return MarketData.from_returns(returns.set_axis(HOSTILE_NAMES, axis=1))


@pytest.fixture(scope="session")
def hostile_results(hostile_market):
    strategy = Strategy(window=250, scenarios=2_000, horizon=5, constraints=[Bounds(0.1, 0.4)])
    historical = strategy.replace(model="historical", horizon=1, schedule="quarterly")
    options = BacktestOptions(compare=["equal_weight"], splits=["2008-07-01"])
    return {
        "optimize": compare(strategy.decide(hostile_market), points=5),
        "backtest": backtest(hostile_market, historical, options, sweep={"window": [100, 200]}, workers=1),
        "diagnose": diagnose(
            hostile_market.returns,
            VineGarch(families=["gaussian", "clayton"]),
            DiagnoseOptions(top_assets=1, top_pairs=1, path_length=2_000),
        ),
    }


@pytest.fixture(scope="session")
def hostile_reports(hostile_results, hostile_market):
    """The HTML, by command."""
    return {
        "optimize": report.optimize_report(hostile_results["optimize"], hostile_market).html(),
        "backtest": report.backtest_report(hostile_results["backtest"]).html(),
        "diagnose": report.diagnose_report(hostile_results["diagnose"]).html(),
    }
