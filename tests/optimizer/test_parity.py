"""Risk parity by a logarithmic barrier, against the plain programme's ratio on cones."""

import numpy as np
import pandas as pd
import pytest

import portopt as po
from tests.optimizer.helpers import market

MANDATES = {
    "free": [],
    "capped": [po.Bounds(0, 0.12)],
    "grouped": [po.Group(["A", "B", "C"], lower=0.5)],
    "turnover": [po.Turnover(0.05, holdings=0.1)],
    "cash": [po.Budget(0.6, cash_return=0.002)],
}


@pytest.mark.parametrize("name", MANDATES)
@pytest.mark.parametrize("risk", [po.Variance(), po.CVaR(0.905), po.Semivariance(), po.CDaR(0.9)], ids=repr)
def test_weights_and_shadow_prices_are_those_of_the_plain_programme(risk, name):
    scenarios = po.Scenarios(market(250, 10, seed=3) - 0.001, ordered=True)
    objective = po.RiskParity(risk, budgets=np.linspace(1, 2, 10))
    fast, plain = (po.optimize(scenarios, objective, MANDATES[name], solver=s) for s in ("auto", "cvxpy"))
    assert (fast.solver, fast.optimal) == ("interior point", True)
    np.testing.assert_allclose(fast.weights, plain.weights, atol=5e-5)
    prices = pd.concat([each.binding["shadow_price"] for each in (fast, plain)], axis=1).fillna(0.0)
    if name == "turnover":  # cash that moves either way is traded, so the budget has a range of prices
        prices = prices.drop("sum of the weights = 100%")
    np.testing.assert_allclose(*prices.to_numpy().T, rtol=5e-3, atol=5e-3)


def test_many_assets_of_very_different_sizes_share_the_variance_exactly():
    rng = np.random.default_rng(0)
    returns = market(400, 150).to_numpy() * 10 ** rng.uniform(-2, 1, 150)
    best = po.optimize(returns, po.RiskParity(po.Variance()))
    weights = best.weights.to_numpy()
    parts = weights * (np.cov(returns, rowvar=False) @ weights)
    assert best.solver == "interior point"
    np.testing.assert_allclose(parts / parts.sum(), 1 / 150, rtol=1e-9)


@pytest.mark.parametrize("seed", [6, 11])
@pytest.mark.parametrize("risk", [po.CVaR(0.9), po.MeanAbsoluteDeviation()], ids=repr)
def test_very_unequal_budgets_do_not_make_the_steps_cycle(risk, seed):
    rng = np.random.default_rng(seed)
    common = rng.standard_t(4, (200, 3)) @ rng.uniform(-0.1, 0.7, (3, 20))
    returns = 0.01 * (common + rng.standard_t(4, (200, 20)))
    objective = po.RiskParity(risk, 10 ** rng.uniform(-2, 0, 20))
    fast, plain = (po.optimize(returns, objective, solver=solver) for solver in ("auto", "cvxpy"))
    assert fast.solver == "interior point"
    np.testing.assert_allclose(fast.weights, plain.weights, atol=5e-5)


@pytest.mark.parametrize("risk", [po.Variance(), po.CVaR()], ids=repr)
@pytest.mark.parametrize("limit", ["weight", "volatility"])
def test_a_capped_riskless_asset_or_a_cap_on_volatility_needs_no_cones(risk, limit, monkeypatch):
    returns, objective = market(200, 8), po.RiskParity(risk)
    if limit == "weight":
        returns, constraint = returns.assign(cash=0.0), po.Bounds(0, 0.2)
    else:
        constraint = po.RiskCap(po.Volatility(), 0.98 * po.optimize(returns, objective).volatility)
    plain = po.optimize(returns, objective, constraint, solver="cvxpy")
    monkeypatch.setattr(po.RiskParity, "_greatest_ratio", lambda *_: pytest.fail("cones were used"))
    assert po.optimize(returns, objective, constraint).weights.tolist() == pytest.approx(
        plain.weights, abs=1e-4
    )


def test_a_riskless_portfolio_with_short_sales_does_not_stop_parity():
    problem = market(20, 30) - 0.002, po.RiskParity(po.Semivariance())
    plain = po.optimize(*problem, po.Bounds(-1, 1), solver="cvxpy")
    np.testing.assert_allclose(plain.weights, po.optimize(*problem).weights, atol=1e-4)
