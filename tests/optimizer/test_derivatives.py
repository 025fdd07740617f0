"""Derivatives as profit and loss with their own market values."""

import warnings

import cvxpy as cp
import numpy as np
import pytest

import portopt as po
from tests.optimizer.helpers import TIGHT, cvxpy_risk, in_percent, market

STOCKS = 100 * market(150, 3)
TABLE = STOCKS.assign(future=STOCKS.mean(axis=1) ** 3 / 9, put=np.maximum(-STOCKS["A"], 0) - 0.5)
VALUES = np.array([1, 1, 1, 0, 0.3])
MANDATE = [po.Derivatives({"future": 0, "put": 0.3}), po.Bounds(-0.5, 0.5, assets=["future", "put"])]


@pytest.mark.parametrize("measure", [po.CVaR(0.9), po.Variance(), po.LowerPartialMoment()], ids=repr)
def test_the_budget_and_cash_count_market_values_and_turnover_counts_exposures(measure):
    weights, held = cp.Variable(5), np.array([0.3, 0.3, 0.3, 0, 0])
    returns = TABLE.to_numpy() @ weights + 0.1 * (1 - VALUES @ weights)
    turnover = cp.maximum(cp.sum(cp.pos(weights - held)), cp.sum(cp.neg(weights - held)))
    limits = [VALUES @ weights == 0.95, weights[:3] >= 0, cp.abs(weights[3:]) <= 0.5, turnover <= 0.3]
    utility = cp.mean(returns) - cvxpy_risk(measure, -returns, np.full(150, 1 / 150))
    expected = cp.Problem(cp.Maximize(utility), limits).solve(**TIGHT)
    mandate = [*MANDATE, po.Budget(0.95, cash_return=0.1), po.Turnover(0.3)]
    best = po.optimize(in_percent(TABLE), po.MaxUtility(measure), mandate, holdings=held)
    assert best.expected_return - best.risk == pytest.approx(expected, rel=1e-7)
    assert best.cash == pytest.approx(0.05)


def test_contributions_to_relative_risk_add_up():
    best = po.evaluate(
        in_percent(TABLE), [0.5, 0.2, 0.24, -0.4, 0.2], po.Relative(po.CVaR(), {"A": 1}), constraints=MANDATE
    )
    assert best.contributions.sum() == pytest.approx(best.risk)


@pytest.mark.parametrize("objective", [po.EqualWeight, po.RiskParity, po.HierarchicalRiskParity])
def test_objectives_of_proportions_fill_the_budget_with_what_has_a_value(objective):
    best = po.optimize(
        in_percent(TABLE.drop(columns="put")), objective(po.Variance()), [po.Derivatives({"future": 0})]
    )
    assert best.weights.iloc[:3].sum() == pytest.approx(1)
    assert best.weights["future"] > 0.01


def test_profit_and_loss_is_not_taken_for_prices():
    table = market(150, 3).assign(swap=50 + STOCKS["A"])
    with pytest.raises(po.DataError, match="swap"):
        po.optimize(table)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        best = po.evaluate(table, {"A": 1, "swap": 0.001}, constraints=[po.Derivatives({"swap": 0})])
    assert best.cash == 0
    assert not any("prices" in note for note in best.notes)
