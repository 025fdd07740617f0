import cvxpy as cp
import numpy as np
import pytest

import portopt as po
from tests.optimizer.helpers import cvxpy_risk, market

RETURNS = market()
MEANS, COVARIANCE = RETURNS.mean().to_numpy(), RETURNS.cov(ddof=0).to_numpy()
FREE = [po.Bounds(None)]


def test_a_slack_cap_reports_the_figures_of_the_weights(three_assets):
    best = po.optimize(three_assets, po.MaxReturn(po.CVaR(), 0.2))
    assert best.weights[three_assets.mean().idxmax()] == 1
    losses = np.sort(-three_assets @ best.weights)
    assert best.var == pytest.approx(losses[237])
    assert best.cvar == best.risk == pytest.approx((losses[238:].sum() + 0.5 * losses[237]) / 12.5)


@pytest.mark.parametrize(
    "measure", [po.CVaR(), po.Variance(), po.Semivariance(), po.EVaR(), po.MinVar()], ids=repr
)
def test_capping_risk_and_targeting_return_give_the_same_frontier(measure):
    targeted = po.optimize(RETURNS, po.MinRisk(measure, 0.95 * MEANS.max()))
    capped = po.optimize(RETURNS, po.MaxReturn(measure, targeted.risk))
    assert capped.expected_return == pytest.approx(0.95 * MEANS.max(), rel=1e-6)


def test_maximum_sharpe_ratio_is_the_tangency_portfolio():
    tangency = np.linalg.solve(COVARIANCE, MEANS - 0.0005)
    best = po.optimize(RETURNS, po.MaxRatio(po.Variance(), risk_free=0.0005), FREE)
    np.testing.assert_allclose(best.weights, tangency / tangency.sum(), atol=1e-5)
    sharpe = (best.expected_return - 0.0005) / best.volatility
    assert sharpe == pytest.approx(np.sqrt(tangency @ (MEANS - 0.0005)), rel=1e-9)


def test_mean_variance_utility_has_its_closed_form():
    ones, tilt = np.linalg.solve(COVARIANCE, np.array([np.ones(6), MEANS / 8]).T).T
    best = po.optimize(RETURNS, po.MaxUtility(po.Variance(), 4), FREE)
    np.testing.assert_allclose(best.weights, tilt + (1 - tilt.sum()) * ones / ones.sum(), atol=1e-8)


@pytest.mark.parametrize("measure", [po.CVaR(), po.MeanAbsoluteDeviation(), po.EVaR()], ids=repr)
def test_no_frontier_point_has_a_better_ratio(measure):
    mandate = {"constraints": [po.Bounds(0, 0.4), po.TradingCosts(3)], "holdings": 1 / 6}
    best = po.optimize(RETURNS, po.MaxRatio(measure, 0.0002), **mandate)
    figures = po.frontier(RETURNS, measure, points=15, **mandate).figures
    on_frontier = ((figures.expected_return - 0.0002) / figures.risk).max()
    assert on_frontier - 1e-9 <= (best.expected_return - 0.0002) / best.risk <= 1.01 * on_frontier


@pytest.mark.parametrize("measure", [po.CVaR(), po.Variance()], ids=repr)
def test_a_ratio_is_not_fooled_by_holding_nothing(measure):
    invested = po.optimize(RETURNS, po.MaxRatio(measure))
    optional = po.optimize(RETURNS, po.MaxRatio(measure), [po.Budget((0, 1))])
    np.testing.assert_allclose(optional.weights / optional.weights.sum(), invested.weights, atol=1e-5)


def test_a_ratio_needs_a_positive_excess_return_and_some_risk(three_assets):
    with pytest.raises(po.InfeasibleError, match=r"no portfolio has a positive excess return.*negative"):
        po.optimize(three_assets - 0.01, po.MaxRatio())
    for measure in (po.CVaR(), po.Variance()):
        with pytest.raises(po.UnboundedError, match="riskless"):
            po.optimize(RETURNS.assign(cash=0.0001), po.MaxRatio(measure))


@pytest.mark.parametrize(
    ("measure", "tolerance"),
    [(po.Variance(), 1e-6), (po.Semivariance(), 1e-5), (po.EVaR(), 1e-5), (po.CVaR(0.9), 3e-3)],
    ids=repr,
)
def test_risk_parity_meets_its_budgets(measure, tolerance):
    budgets = dict(zip("FEDCBA", [1, 1, 1, 2, 2, 3], strict=True))
    best = po.optimize(market(4_000), po.RiskParity(measure, budgets))
    np.testing.assert_allclose(best.contributions / best.risk, [0.3, 0.2, 0.2, 0.1, 0.1, 0.1], atol=tolerance)


def test_two_asset_parity_is_inverse_volatility():
    inverse = 1 / RETURNS[["A", "B"]].std()
    best = po.optimize(RETURNS[["A", "B"]], po.RiskParity(po.Variance()), [po.Budget(2)])
    np.testing.assert_allclose(best.weights, 2 * inverse / inverse.sum(), atol=1e-6)


def test_risk_parity_keeps_to_constraints_and_says_what_that_cost():
    best = po.optimize(RETURNS, po.RiskParity(po.Variance()), [po.Bounds(0, 0.05, ["A"])])
    assert best.weights["A"] == pytest.approx(0.05)
    assert "from its budget" in best.notes[0]


@pytest.mark.parametrize("measure", [po.Variance(), po.CVaR(0.9)], ids=repr)
def test_constrained_risk_parity_is_optimal(measure):
    """With y = weights x scale, the greatest product over risk is the least risk of y at a product of 1."""
    budgets, y = np.array([3, 2, 2, 1, 1, 1]) / 10, cp.Variable(6)
    outcomes = 100 * RETURNS.to_numpy() @ y
    risk = cp.cvar(-outcomes, 0.9) if isinstance(measure, po.CVaR) else cp.std(outcomes)
    limits = [y[0] <= 0.05 * cp.sum(y), y[4] + y[5] >= 0.5 * cp.sum(y), budgets @ cp.log(y) >= 0]
    cp.Problem(cp.Minimize(risk), limits).solve(cp.CLARABEL)
    objective = po.RiskParity(measure, dict(zip(RETURNS, budgets, strict=True)))
    best = po.optimize(RETURNS, objective, [po.Bounds(0, 0.05, ["A"]), po.Group(["E", "F"], lower=0.5)])
    assert (best.weights["A"], best.weights[["E", "F"]].sum()) == pytest.approx((0.05, 0.5), abs=1e-6)
    np.testing.assert_allclose(best.weights, y.value / y.value.sum(), atol=2e-4)


@pytest.mark.parametrize(
    ("objective", "constraints", "error", "message"),
    [
        (po.RiskParity(po.Entropic()), [], po.ConfigError, "in proportion to the weights"),
        (po.RiskParity(budgets=0), [], po.ConfigError, "positive"),
        (po.RiskParity(), [po.Budget((0, 1))], po.ConfigError, "one positive total"),
        (po.RiskParity(), [po.Bounds(0, 0, ["C"])], po.InfeasibleError, "long position in C"),
        (po.RiskParity(), [po.MaxHoldings(2)], po.ConfigError, "holds every asset"),
        (po.MaxRatio(po.VaR()), [], po.ConfigError, "only MinRisk"),
    ],
)
def test_objectives_that_make_no_sense_are_refused(objective, constraints, error, message):
    with pytest.raises(error, match=message):
        po.optimize(RETURNS, objective, constraints)


def test_a_riskless_asset_cannot_carry_a_share_of_the_risk():
    with pytest.raises(po.UnboundedError, match="riskless"):
        po.optimize(RETURNS.assign(cash=0.0), po.RiskParity(po.Variance()))


def test_equal_weight_is_the_nearest_allowed_portfolio(three_assets):
    assert po.optimize(three_assets, po.EqualWeight()).weights.tolist() == [1 / 3] * 3
    capped = po.optimize(three_assets, po.EqualWeight(), [po.Bounds(0, [0.2, 1, 1])])
    np.testing.assert_allclose(capped.weights, [0.2, 0.4, 0.4], atol=1e-9)


@pytest.mark.parametrize("risk", [po.LowerPartialMoment(), po.Semivariance()], ids=repr)
def test_a_downside_ratio_on_few_scenarios_takes_a_penalty_on_concentration(risk):
    returns, weights, size = market(40, 10), cp.Variable(10, nonneg=True), cp.Variable(nonneg=True)
    losses = -100 * returns.to_numpy() @ weights
    reward = -cp.mean(losses) - 0.1 * cp.quad_over_lin(weights, size)
    variance = cvxpy_risk(risk, losses, np.full(40, 1 / 40))
    cp.Problem(cp.Minimize(variance), [reward >= 0.1, cp.sum(weights) == size]).solve()
    best = po.optimize(returns, po.MaxRatio(risk), po.Concentration(1e-3))
    assert best.weights.to_numpy() == pytest.approx(weights.value / size.value, abs=1e-3)
