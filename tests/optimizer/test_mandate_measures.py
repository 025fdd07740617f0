"""Robust CVaR, lower partial moments, Gini's mean difference and EDaR, against plain programmes."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import portopt as po
from tests.optimizer.helpers import TIGHT, market

RETURNS = 100 * market(60, 4)
IN_PERCENT = po.Scenarios(RETURNS, ordered=True, check_units=False)
VALUES, HELD = RETURNS.to_numpy(), np.array([0.7, 0.3, 0, 0])
NEW = [
    po.RobustCVaR(0.9, 0.02),
    po.LowerPartialMoment(2, 0.1),
    po.GiniMeanDifference(),
    po.UlcerIndex(),
    po.EDaR(0.8),
]


def least(objective, *constraints):
    return cp.Problem(cp.Minimize(objective), list(constraints)).solve(**TIGHT)


def test_robust_cvar_is_the_worst_case_over_a_wasserstein_ball():
    """Theorem 4.2 of Mohajerin Esfahani and Kuhn, with a multiplier for the radius."""
    weights, level, price, worst = cp.Variable(4), cp.Variable(), cp.Variable(), cp.Variable(60)
    pieces = [worst >= level, worst >= level + (-VALUES @ weights - level) / 0.1]
    expected = least(
        0.05 * price + cp.mean(worst), *pieces, cp.norm_inf(weights / 0.1) <= price, cp.sum(weights) == 1
    )
    best = po.optimize(IN_PERCENT, po.MinRisk(po.RobustCVaR(0.9, 0.05)), [po.Bounds(None)])
    assert (best.risk, best.solver) == (pytest.approx(expected, rel=1e-8), "HiGHS")
    moved = RETURNS.copy()
    moved.loc[(RETURNS @ best.weights).idxmin(), best.weights.idxmax()] -= 0.05 * 60
    assert po.CVaR(0.9)(moved @ best.weights) == pytest.approx(best.risk)


def test_the_radius_leads_from_cvar_to_equal_weights_or_to_the_benchmark():
    plain = po.optimize(IN_PERCENT, po.MinRisk(po.RobustCVaR(radius=0)))
    assert plain.risk == pytest.approx(po.optimize(IN_PERCENT).risk)
    np.testing.assert_allclose(po.optimize(IN_PERCENT, po.MinRisk(po.RobustCVaR(radius=9))).weights, 0.25)
    active = po.evaluate(IN_PERCENT, {"A": 1}, po.Relative(po.RobustCVaR(0.9, 0.01), HELD))
    assert active.risk == pytest.approx(po.CVaR(0.9)(VALUES[:, 0] - VALUES @ HELD) + 0.01 * 0.3 / 0.1)


def test_ginis_mean_difference_is_the_mean_over_all_pairs():
    probabilities, weights = np.random.default_rng(0).dirichlet(np.ones(30)), cp.Variable(4, nonneg=True)
    differences = (VALUES[:30, None] - VALUES[:30]).reshape(-1, 4) @ weights
    expected = least(
        np.outer(probabilities, probabilities).ravel() @ cp.abs(differences), cp.sum(weights) == 1
    )
    best = po.optimize(
        po.Scenarios(VALUES[:30], probabilities, check_units=False), po.MinRisk(po.GiniMeanDifference())
    )
    assert best.risk == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("order", [1, 2])
def test_the_omega_and_sortino_ratios_net_of_costs(order):
    """Charnes and Cooper's change of variables, in which the weights are scaled by `size`."""
    scaled, size, cost = cp.Variable(4, nonneg=True), cp.Variable(nonneg=True), cp.Variable()
    excess = VALUES @ scaled - cost - 0.02 * size
    downside = least(
        cp.norm(cp.pos(-excess), order) / 60 ** (1 / order),
        cp.mean(excess) >= 1,
        cp.sum(scaled) == size,
        cost >= 0.02 * cp.norm1(scaled - size * HELD),
    )
    objective = po.MaxRatio(po.LowerPartialMoment(order, 0.02), risk_free=0.02)
    best = po.optimize(IN_PERCENT, objective, [po.TradingCosts(200)], holdings=HELD)
    assert best.costs > 0
    assert (best.expected_return - 0.02) / best.risk ** (1 / order) == pytest.approx(1 / downside, rel=1e-6)


@pytest.mark.parametrize("order", [1, 2])
def test_a_cap_on_a_partial_moment_counts_costs_on_many_scenarios(order):
    returns, weights = 100 * market(900, 4).to_numpy(), cp.Variable(4, nonneg=True)
    net = returns @ weights - 0.01 * cp.norm1(weights - HELD)
    moment = po.LowerPartialMoment(order, 0.1)
    scenarios = po.Scenarios(returns, check_units=False)
    cap = 1.03 * po.optimize(scenarios, po.MinRisk(moment), [po.TradingCosts(100)], holdings=HELD).risk
    expected = -least(-cp.mean(net), cp.mean(cp.pos(0.1 - net) ** order) <= cap, cp.sum(weights) == 1)
    best = po.optimize(
        scenarios, po.MaxReturn(), [po.RiskCap(moment, cap), po.TradingCosts(100)], holdings=HELD
    )
    assert best.expected_return == pytest.approx(expected, rel=1e-6)


def test_edar_by_its_definition():
    wealth = np.cumsum([0, *VALUES[:, 0]])
    drawdowns = (np.maximum.accumulate(wealth) - wealth)[1:]
    found = minimize_scalar(lambda z: z * np.log(np.exp(drawdowns / z).mean() / 0.2), bounds=(0.1, 50))
    assert po.EDaR(0.8)(VALUES[:, 0]) == pytest.approx(found.fun)


@pytest.mark.parametrize("measure", NEW, ids=lambda measure: measure.label)
def test_frontiers_parity_benchmarks_and_limits_on_holdings(measure):
    scenarios = IN_PERCENT
    points = po.frontier(scenarios, measure, points=3)
    assert points.figures.risk.is_monotonic_increasing
    parity = po.optimize(scenarios, po.RiskParity(measure))
    assert parity.risk >= points[0].risk
    relative = po.evaluate(scenarios, parity, po.Relative(measure, HELD))
    for portfolio in (*points, parity, relative):
        assert portfolio.contributions.sum() == pytest.approx(portfolio.risk)
    single = po.optimize(scenarios, po.MinRisk(measure), [po.MaxHoldings(1)])
    assert single.risk == pytest.approx(min(measure(column) for column in VALUES.T))
