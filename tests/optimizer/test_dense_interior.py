"""The dense interior-point backend and its working set, against HiGHS and the plain programme."""

import numpy as np
import pandas as pd
import pytest

import portopt as po
from portopt.optimizer.solving.backends import active_set, dense_interior
from portopt.optimizer.solving.convex import cutting_planes, tightening as convex
from tests.optimizer.helpers import market, random_problem

MEASURES = [
    po.CVaR(0.9),
    po.Variance(),
    po.MeanAbsoluteDeviation(),
    po.WorstLoss(),
    po.Semivariance(),
    po.RobustCVaR(0.9, 1e-4),
    po.LowerPartialMoment(1),
]


@pytest.fixture
def always(monkeypatch):
    """Small problems take the path of large ones, with a working set that starts from two assets."""
    monkeypatch.setattr(convex, "_LARGE_LINEAR", 0)
    monkeypatch.setattr(convex, "_LARGE_QUADRATIC", 0)
    monkeypatch.setattr(convex, "_MANY_ASSETS", 0)
    monkeypatch.setattr(convex, "_SEVERAL_ASSETS", 0)
    monkeypatch.setattr(cutting_planes, "MANY_HELD", 0)
    monkeypatch.setattr(dense_interior, "_BATCH", 2)


@pytest.mark.parametrize("seed", range(1000, 1028))
def test_odd_problems_get_the_objective_of_the_plain_programme(seed, always):
    problem = random_problem(seed, MEASURES)
    try:
        plain = problem.solve("cvxpy")
    except po.UnboundedError:
        with pytest.raises(po.UnboundedError):
            problem.solve()
        return
    fast = problem.solve()
    (value, size), (expected, _) = problem.score(fast), problem.score(plain)
    assert value == pytest.approx(expected, rel=1e-7, abs=1e-7 * size)
    assert "cvxpy" not in fast.solver
    assert not po.violations(fast, problem.constraints, problem.scenarios, problem.holdings)


def mandate(seed):
    rng = np.random.default_rng(seed)
    returns = market(300, 24, seed)
    assets = returns.columns
    optional = [
        [po.Bounds(0, 0.13), po.Bounds(-0.07, 0.17), po.Bounds(0.003, None)][seed % 3],
        po.Budget((0.8, 1.0), cash_return=1e-4),
        po.Group(assets[::2], 0.53, 0.7),
        po.Leverage(1.21),
        po.Turnover(0.37),
        po.TradingCosts(rng.uniform(0, 10, len(assets))),
        po.Concentration(2e-3),
        po.RiskCap(po.CVaR(0.99), po.CVaR(0.99)(returns.mean(axis=1))),
    ]
    holdings = pd.Series(rng.uniform(0.5, 1.4, len(assets)) / len(assets), assets)
    return returns, [each for each in optional if rng.random() < 0.5], holdings


@pytest.mark.parametrize("seed", range(24))
def test_weights_and_shadow_prices_are_those_of_the_plain_programme(seed, always):
    returns, constraints, holdings = mandate(seed)
    objective = po.MaxUtility(po.CVaR(0.905), 0.5)
    fast, plain = (
        po.optimize(returns, objective, constraints, holdings=holdings, solver=solver)
        for solver in ("auto", "cvxpy")
    )
    assert (fast.solver, fast.optimal) == ("interior point", True)
    np.testing.assert_allclose(fast.weights, plain.weights, atol=2e-5)
    prices = pd.concat([each.binding["shadow_price"] for each in (fast, plain)], axis=1).fillna(0.0)
    np.testing.assert_allclose(*prices.to_numpy().T, rtol=1e-3, atol=1e-7)


@pytest.mark.parametrize(
    "constraints",
    [
        [],
        [po.Bounds(0, 0.004)],
        [po.Bounds(-0.05, 0.05), po.Leverage(1.5)],
        [po.Turnover(0.1, holdings=1 / 300)],
    ],
    ids=["long", "caps that the first assets cannot fill", "gross exposure", "turnover"],
)
def test_a_wide_problem_takes_this_backend_by_itself_and_gets_the_simplex_vertex(constraints, monkeypatch):
    returns = market(2_500, 300).set_axis(range(300), axis=1)
    objective = po.MinRisk(po.CVaR(0.9))
    fast = po.optimize(returns, objective, constraints)
    monkeypatch.setattr(convex, "_LARGE_LINEAR", np.inf)
    simplex = po.optimize(returns, objective, constraints)
    assert (fast.solver, simplex.solver) == ("interior point", "HiGHS")
    np.testing.assert_allclose(fast.weights, simplex.weights, atol=1e-8)
    assert (fast.weights == 0).equals(simplex.weights == 0)


def test_a_tie_is_left_to_the_simplex_method(always):
    returns = market(200, 3)
    assert po.optimize(returns).solver == "interior point"
    best = po.optimize(returns.assign(twin=returns["A"]))
    assert best.solver == "HiGHS"
    assert best.weights["A"] * best.weights["twin"] == 0 < best.weights["A"] + best.weights["twin"]


def test_infeasible_and_unbounded_problems_are_still_named(always):
    returns = market(200, 8)
    with pytest.raises(po.InfeasibleError, match="turnover"):
        po.optimize(returns, constraints=[po.Bounds(0, 0.2), po.Turnover(0.1)], holdings={"A": 1})
    with pytest.raises(po.UnboundedError, match="better"):
        po.optimize(returns.assign(better=returns["A"] + 0.001), constraints=[po.Bounds(None)])


@pytest.mark.parametrize("seed", range(12))
def test_market_impact_and_norms_stay_out_of_cones(seed, always, monkeypatch):
    monkeypatch.setattr(active_set, "_MOST_FAILURES", 0)
    returns, constraints, holdings = mandate(seed)
    volumes = np.random.default_rng(seed).uniform(1e7, 1e9, returns.shape[1])
    constraints.append(po.MarketImpact(volumes, portfolio_value=1e7, periods_per_year=252))
    held = po.evaluate(returns, holdings / holdings.sum())
    objective, score = [
        (po.MaxUtility(po.CVaR(0.905), 0.5), lambda p: p.expected_return - 0.5 * p.risk),
        (po.MaxUtility(po.Variance(), 10), lambda p: p.expected_return - 10 * p.risk),
        (po.MinRisk(po.CVaR(0.905), held.expected_return), lambda p: p.risk),
        (po.MaxReturn(po.Variance(), held.volatility**2), lambda p: p.expected_return),
    ][seed % 4]
    constraints = [each for each in constraints if not isinstance(each, po.Concentration | po.RiskCap)]
    fast, plain = (
        po.optimize(returns, objective, constraints, holdings=holdings, solver=solver)
        for solver in ("auto", "cvxpy")
    )
    assert (fast.solver, fast.optimal) == ("interior point", True)
    assert score(fast) == pytest.approx(score(plain), abs=1e-9)
    np.testing.assert_allclose(fast.weights, plain.weights, atol=2e-5)


def test_the_top_of_a_frontier_under_impact_is_the_greatest_return(always):
    returns, impact = market(300, 12), [po.MarketImpact(1e8, portfolio_value=1e7, periods_per_year=252)]
    points = po.frontier(returns, po.Variance(), impact, points=3, holdings=1 / 12)
    top = po.optimize(returns, po.MaxReturn(), impact, holdings=1 / 12, solver="cvxpy")
    assert [each.solver for each in points] == ["active set", "interior point", "interior point"]
    np.testing.assert_allclose(points[2].weights, top.weights, atol=2e-5)


@pytest.mark.parametrize("seed", range(12))
def test_smooth_measures_of_drawdown_are_solved_as_a_chain(seed, always):
    returns, constraints, holdings = mandate(3 * seed + 1)
    risk = [po.AverageDrawdown(), po.UlcerIndex(), po.EDaR(0.8)][seed % 3]
    scenarios = po.Scenarios(returns[:150], ordered=True)
    constraints = [
        po.Bounds(-0.07, 0.17),
        *(c for c in constraints if not isinstance(c, po.Concentration | po.RiskCap)),
    ]
    cap = po.evaluate(scenarios, holdings / holdings.sum(), risk).risk
    objective = po.MaxReturn(risk, cap) if seed % 2 else po.MinRisk(risk)
    fast, plain = (
        po.optimize(scenarios, objective, constraints, holdings=holdings, solver=solver)
        for solver in ("auto", "cvxpy")
    )
    assert (fast.solver, fast.optimal) == ("interior point", True)
    figure = "expected_return" if seed % 2 else "risk"
    assert getattr(fast, figure) == pytest.approx(getattr(plain, figure), abs=1e-9)
    prices = pd.concat([each.binding["shadow_price"] for each in (fast, plain)], axis=1).fillna(0.0)
    np.testing.assert_allclose(*prices.to_numpy().T, rtol=1e-2, atol=1e-5)


def test_an_infeasible_cap_on_a_chain_is_explained(always):
    with pytest.raises(po.InfeasibleError, match="attainable EDaR"):
        po.optimize(po.Scenarios(market(100, 4), ordered=True), po.MaxReturn(po.EDaR(), 1e-4))


def test_edar_at_its_kink_equals_the_deepest_drawdown(always):
    scenarios, free = po.Scenarios(market(60, 20), ordered=True), [po.Bounds(-0.2, 0.3)]
    entropic, deepest = (
        po.optimize(scenarios, po.MinRisk(risk), free) for risk in (po.EDaR(), po.MaxDrawdown())
    )
    assert entropic.risk == pytest.approx(deepest.risk, abs=1e-9)


@pytest.mark.parametrize("seed", [3, 5, 11])
def test_residuals_that_rounding_leaves_do_not_send_a_capped_book_to_the_simplex_method(seed, monkeypatch):
    mandate = [po.Bounds(-0.04, 0.04), po.Budget(0), po.Leverage(2)]
    problem = market(600, 150, seed), po.MaxReturn(po.CVaR(), 0.002), mandate
    monkeypatch.setattr(convex, "_LARGE_LINEAR", np.inf)
    by_simplex = po.optimize(*problem)
    monkeypatch.setattr(convex, "_LARGE_LINEAR", 0)
    dense = po.optimize(*problem)
    assert (by_simplex.solver, dense.solver) == ("HiGHS", "interior point")
    assert dense.expected_return == pytest.approx(by_simplex.expected_return, rel=1e-9)
