"""What `compare` and the report of `portopt optimize` set beside a decision."""

import numpy as np
import pandas as pd
import pytest

import portopt as po
from portopt.report import optimize_report
from tests.optimizer.helpers import market

RETURNS = market(700, 4).set_axis(pd.bdate_range("2020-01-01", periods=700))
STRATEGY = po.Strategy(model=po.MultivariateT(), window=250, scenarios=2000, objective=po.MinRisk())


def test_beyond_a_month_the_same_weights_are_shown_in_the_whole_history():
    returns = RETURNS.copy()
    returns.iloc[:100, 3] = np.nan
    data = po.data.MarketData.from_returns(returns)
    result = po.compare(STRATEGY.replace(horizon=63).decide(data), points=2)
    prices, weights = (1 + RETURNS).cumprod(), result.decision.weights
    expected = ((prices / prices.shift(63) - 1) @ weights).iloc[162:]
    assert weights["D"] > 0
    assert result.in_history.to_dict() == pytest.approx(expected.to_dict())
    assert result.history_figures["cvar"] == pytest.approx(po.CVaR()(expected.to_numpy()))
    assert f"a worst loss of {-expected.min():.2%}" in " ".join(optimize_report(result, data).answer)
    assert po.compare(STRATEGY.replace(horizon=21).decide(data), points=2).in_history is None


def test_a_neutral_fund_gets_frontiers_only_on_request():
    neutral = {"objective": po.MaxUtility(po.Variance(), 10), "constraints": [po.Bounds(-1, 1), po.Budget(0)]}
    decision = STRATEGY.replace(**neutral).decide(RETURNS)
    assert po.compare(decision).frontiers.empty
    assert len(po.compare(decision, points=3).frontiers) == 6


@pytest.mark.parametrize("risk", [po.CVaR(), po.Variance()], ids=repr)
@pytest.mark.parametrize("holdings", [None, {"A": 1.0}], ids=["cash", "held"])
def test_an_ordinary_report_has_no_warning(risk, holdings):
    data = po.data.MarketData.from_returns(RETURNS)
    decision = STRATEGY.replace(objective=po.MinRisk(risk)).decide(data, holdings)
    assert not optimize_report(po.compare(decision, points=2), data).warnings
