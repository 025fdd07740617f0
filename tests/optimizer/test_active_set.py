"""The active-set backend against the plain programme, and what it leaves to Clarabel."""

import numpy as np
import pandas as pd
import pytest

import portopt as po
from portopt.optimizer.solving.backends import active_set
from portopt.optimizer.solving.convex import tightening as convex
from tests.optimizer.helpers import market


def mandate(seed):
    """Bounds, kinks and rows that equal weights meet. The holdings keep clear of the bounds."""
    rng = np.random.default_rng(seed)
    returns = market(200, rng.integers(3, 40), seed)
    assets, count = returns.columns, returns.shape[1]
    optional = [
        [po.Bounds(0, 2.6 / count), po.Bounds(-0.7 / count, 3.1 / count), po.Bounds(None)][seed % 3],
        po.Budget((0.8, 1.0), cash_return=1e-4),
        po.Group(assets[::2], 0.4, 0.7),
        po.Group(assets[::3], upper=0.55),
        po.Linear(pd.Series(np.linspace(-1, 1, count), assets), upper=0.02),
        po.TradingCosts(rng.uniform(0, 10, count)),
        po.TradingPenalty(0.01),
        po.Concentration(1e-4),
    ]
    holdings = pd.Series(rng.uniform(0.5, 1.4, count) / count, assets)
    return returns, [each for each in optional if rng.random() < 0.6], holdings


@pytest.mark.parametrize("seed", range(30))
def test_weights_and_shadow_prices_are_those_of_the_plain_programme(seed):
    returns, constraints, holdings = mandate(seed)
    risk = po.Semivariance() if seed % 5 == 0 else po.Variance()
    objective = po.MaxUtility(risk, 20) if seed % 2 else po.MinRisk(risk)
    fast, plain = (
        po.optimize(returns, objective, constraints, holdings=holdings, solver=solver)
        for solver in ("auto", "cvxpy")
    )
    assert (fast.solver, fast.optimal) == ("active set", True)
    np.testing.assert_allclose(fast.weights, plain.weights, atol=2e-5)
    prices = pd.concat([each.binding["shadow_price"] for each in (fast, plain)], axis=1).fillna(0.0)
    np.testing.assert_allclose(*prices.to_numpy().T, rtol=1e-3, atol=1e-7)


def test_a_floor_at_the_holdings_is_priced_by_raising_it():
    returns, held = market(200, 4), {"A": 0.5, "B": 0.5}
    returns["D"] = 2 * returns["A"] + returns["D"] - 0.01

    def solve(floor):
        constraints = [po.Bounds([0, 0, 0, floor]), po.TradingCosts(2)]
        best = po.optimize(returns, po.MaxUtility(po.Variance(), 20), constraints, holdings=held)
        return best.expected_return - 20 * best.risk, best.binding["shadow_price"]

    (utility, prices), (raised, _) = solve(0.0), solve(1e-6)
    assert prices["weight of D >= 0%"] == pytest.approx((raised - utility) / 1e-6, rel=1e-4)


def test_twins_still_share_their_weight_evenly():
    returns = market(200, 4)
    best = po.optimize(returns.assign(twin=returns["A"]), po.MinRisk(po.Variance()))
    assert best.solver == "Clarabel"
    assert best.weights["A"] == pytest.approx(best.weights["twin"], abs=1e-5)
    assert best.weights["A"] > 0.01


@pytest.mark.parametrize("risk", [po.Variance(), po.SmoothedCVaR()], ids=repr)
@pytest.mark.parametrize("cap", [0.0195, 0.1])
def test_many_assets_get_the_answer_that_clarabel_gives(risk, cap, monkeypatch):
    """Under the tight cap nearly every weight ends on a bound, and pivoting may give up."""
    problem = market(600, 150), po.MinRisk(risk), [po.Bounds(0, cap), po.TradingPenalty()]
    holdings = np.linspace(0.5, 1.5, 150) / 150
    best = po.optimize(*problem, holdings=holdings)
    monkeypatch.setattr(active_set, "_MOST_FAILURES", 0)
    monkeypatch.setattr(convex, "_LARGE_QUADRATIC", np.inf)
    expected = po.optimize(*problem, holdings=holdings)
    assert expected.solver == "Clarabel"
    assert best.solver == "active set" or cap < 0.1
    np.testing.assert_allclose(best.weights, expected.weights, atol=2e-5)


@pytest.mark.parametrize("seed", range(12))
def test_a_neutral_fund_with_impact_gets_the_answer_of_the_plain_programme(seed):
    """The sectors add up to the budget, so one equality follows from the others."""
    rng, returns = np.random.default_rng(seed), market(300, 40 + 5 * seed, seed)
    count = returns.shape[1]
    constraints = [
        po.Bounds(-0.05, 0.05),
        po.Budget(0),
        po.Leverage(rng.uniform(0.5, 2)),
        po.Groups(dict(zip(returns, np.arange(count) % 5, strict=True)), lower=0, upper=0),
        po.TradingCosts(2),
        po.MarketImpact(rng.uniform(1e8, 1e9, count), portfolio_value=1e7, periods_per_year=252),
        po.HoldingCosts(short_fee=0.01, periods_per_year=252),
    ]
    objective = po.MaxUtility(po.Semivariance() if seed % 3 == 0 else po.Variance(), 20)
    holdings = rng.uniform(-0.03, 0.03, count) * (seed % 2)
    fast, plain = (
        po.optimize(returns, objective, constraints, holdings=holdings, solver=solver)
        for solver in ("auto", "cvxpy")
    )
    assert (fast.solver, fast.optimal) == ("active set", True)
    utilities = [each.expected_return - 20 * each.risk for each in (fast, plain)]
    assert utilities[0] == pytest.approx(utilities[1], abs=1e-10)
    np.testing.assert_allclose(fast.weights, plain.weights, atol=2e-5)
    prices = fast.binding["shadow_price"]
    sectors = prices[[f"weight of {sector} = 0%" for sector in range(5)]]
    assert prices["sum of the weights = 0%"] == pytest.approx(sectors.sum(), abs=1e-12)


def test_a_limit_on_turnover_that_does_not_bind_changes_nothing():
    returns, objective = market(300, 80), po.MinRisk(po.Variance())
    loose = po.optimize(returns, objective, [po.Turnover(2)], holdings=1 / 80)
    assert loose.solver == "active set"
    np.testing.assert_allclose(loose.weights, po.optimize(returns, objective).weights, atol=1e-10)
