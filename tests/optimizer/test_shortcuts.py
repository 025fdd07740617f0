"""The quicker routes to an optimum give the answer of the plain programme."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import portopt as po
from portopt.optimizer.problem import Problem
from portopt.optimizer.solving.backends.clarabel import InteriorPoint
from portopt.optimizer.solving.convex.newton import Newton
from tests.optimizer.helpers import TIGHT, cvxpy_risk, in_percent, market

RETURNS = market(300, 8)
MANDATES = {
    "capped": [po.Bounds(0, 0.2)],
    "levered": [po.Bounds(-0.3, 1), po.Leverage(1.05), po.Group(["A", "B"], upper=0.05)],
    "trading": [po.Bounds(0, 0.15), po.Costs(3)],
}


@pytest.mark.parametrize("mandate", MANDATES)
@pytest.mark.parametrize(
    "objective",
    [po.MaxRatio(po.Variance()), po.MaxRatio(po.Volatility(), 0.0005), po.MinRisk(po.Volatility())],
    ids=["sharpe", "excess", "volatility"],
)
def test_quadratic_programmes_give_the_weights_and_prices_of_the_cone(objective, mandate):
    fast, plain = (
        po.optimize(RETURNS, objective, MANDATES[mandate], holdings=1 / 8, solver=name)
        for name in ("auto", "cvxpy")
    )
    assert fast.weights.to_numpy() == pytest.approx(plain.weights.to_numpy(), abs=2e-5)
    prices = plain.binding["shadow_price"]
    assert len(prices) > 1
    assert fast.binding["shadow_price"].to_dict() == pytest.approx(prices.to_dict(), rel=2e-3, abs=1e-7)


def test_the_active_set_takes_a_limit_on_turnover():
    def solve(limit=0.1, total=1.0, solver="auto"):
        mandate = [po.Turnover(limit), po.Budget(total), po.Costs(3)]
        objective = po.MinRisk(po.Variance(), min_return=RETURNS.mean().mean())
        return po.optimize(RETURNS, objective, mandate, holdings=1 / 8, solver=solver)

    best, step = solve(), 1e-6
    prices = best.binding["shadow_price"]
    assert best.solver == "active set"
    assert best.risk == pytest.approx(solve(solver="cvxpy").risk, rel=1e-8)
    assert prices["turnover <= 10%"] == pytest.approx((solve(0.1 + step).risk - best.risk) / step, rel=1e-3)
    # Cash counts in the turnover, so the budget is at a kink.
    below, above = ((solve(total=1 + change).risk - best.risk) / change for change in (-step, step))
    assert below - 1e-8 <= prices["sum of the weights = 100%"] <= above + 1e-8


def test_the_sharpe_ratio_with_free_short_sales_is_the_closed_form():
    tangency = np.linalg.solve(RETURNS.cov(), RETURNS.mean())
    best = po.optimize(RETURNS, po.MaxRatio(po.Variance()), [po.Bounds(-5, 5)])
    assert best.weights.to_numpy() == pytest.approx(tangency / tangency.sum(), abs=1e-8)
    assert best.solver == "active set"


@pytest.mark.parametrize("measure", [po.CVaR(), po.SmoothedCVaR(), po.Semivariance(), po.CDaR()], ids=repr)
@pytest.mark.parametrize("holdings", [{"A": 1.0}, {"cash": 1.0}, {"A": 3.0, "B": -2.5}], ids=str)
def test_starting_from_odd_holdings_does_not_change_the_optimum(measure, holdings):
    scenarios, bounds = po.Scenarios(RETURNS.assign(cash=0.0), ordered=True), po.Bounds(0, 0.4)
    objective = po.MinRisk(measure)
    warm = po.optimize(scenarios, objective, [bounds, po.Costs(1)], holdings=holdings)
    cold = po.optimize(scenarios, objective, [bounds, po.Costs(1, holdings)])
    assert warm.risk == pytest.approx(cold.risk, rel=1e-7)
    assert "cvxpy" not in warm.solver


def test_newton_steps_under_a_limit_on_leverage_need_no_sparse_solver(monkeypatch):
    returns, objective = market(400, 80), po.MinRisk(po.Semivariance())
    mandate = [po.Bounds(-0.05, 0.1), po.Leverage(1.3)]
    plain = po.optimize(returns, objective, mandate, solver="cvxpy")
    monkeypatch.setattr(InteriorPoint, "solve", lambda self: pytest.fail("Clarabel was called"))
    assert po.optimize(returns, objective, mandate).risk == pytest.approx(plain.risk, rel=1e-6)


def test_a_target_and_the_volatility_of_impact_may_be_given_a_year():
    monthly = RETURNS.set_axis(pd.date_range("2000-01-31", periods=len(RETURNS), freq="ME"))
    yearly, plain = (po.LowerPartialMoment(target=target) for target in (po.Annual(0.06), 0.005))
    assert po.evaluate(monthly, 1 / 8, yearly).risk == pytest.approx(po.evaluate(monthly, 1 / 8, plain).risk)
    impact = po.MarketImpact(1e8, volatility=po.Annual(0.02 * 252**0.5), portfolio_value=1e6)
    assert po.evaluate(monthly, {"A": 1}, constraints=[impact], holdings=0).costs == pytest.approx(0.002)


@pytest.mark.parametrize("seed", range(6))
def test_the_sharpe_ratio_of_a_desk_takes_one_quadratic_programme(seed, monkeypatch):
    returns, objective = market(400, 50 + 10 * seed, seed), po.MaxRatio(po.Variance(), risk_free=2e-4)
    sectors = dict(zip(returns, np.arange(returns.shape[1]) % 5, strict=True))
    mandate = [
        po.Bounds(-0.01 * (seed % 2), 0.06),
        po.Groups(sectors, 0.17, 0.23),
        po.Turnover(0.31),
        po.Costs(3),
    ]
    mandate += [po.MarketImpact(1e9, portfolio_value=1e7, periods_per_year=252)] * (seed > 2)
    holdings = 1 / returns.shape[1]
    with monkeypatch.context() as patch:
        patch.setattr(Problem, "minimise", lambda *_, **__: pytest.fail("another programme was solved"))
        fast = po.optimize(returns, objective, mandate, holdings=holdings)
    # Only the tangency portfolio has the greatest utility at this aversion.
    aversion = (fast.expected_return - 2e-4) / (2 * fast.risk)
    utility = po.MaxUtility(po.Variance(), aversion)
    plain = po.optimize(returns, utility, mandate, holdings=holdings, solver="cvxpy")
    ratios = [(each.expected_return - 2e-4) / each.volatility for each in (fast, plain)]
    assert ratios[0] == pytest.approx(ratios[1], rel=1e-8)
    np.testing.assert_allclose(fast.weights, plain.weights, atol=2e-5)


@pytest.mark.parametrize("risk", [po.CDaR(0.9), po.MaxDrawdown(), po.AverageDrawdown(), po.UlcerIndex()])
def test_drawdowns_with_short_sales_take_one_interior_point_solve(risk):
    returns, probabilities = 100 * market(150, 32, 1) - 0.15, np.linspace(1, 2, 150) / 225
    best = po.optimize(in_percent(returns, probabilities), po.MinRisk(risk), [po.Bounds(-0.03, 0.1)])
    weights = cp.Variable(32, bounds=[-0.03, 0.1])
    textbook = cvxpy_risk(risk, -returns.to_numpy() @ weights, probabilities)
    least = cp.Problem(cp.Minimize(textbook), [cp.sum(weights) == 1]).solve(**TIGHT)
    assert best.solver == "interior point"
    assert best.risk == pytest.approx(least, abs=1e-7)


@pytest.mark.parametrize("risk", [po.UlcerIndex(), po.EDaR(0.5)])
def test_a_neutral_fund_that_cannot_gain_stays_in_cash_without_another_solver(risk):
    returns, mandate = in_percent(market(300, 32, 2) - 0.0017), [po.Bounds(-0.1, 0.1), po.Budget(0)]
    best = po.optimize(returns, po.MaxUtility(risk, 1), mandate)
    assert best.solver == "interior point"
    np.testing.assert_allclose(best.weights, 0, atol=1e-8)


@pytest.mark.parametrize("risk", [po.LowerPartialMoment(), po.Semivariance()])
def test_a_riskless_asset_is_found_without_newton_steps(risk, monkeypatch):
    returns, bounds = market(400, 40, 3).assign(bill=1e-4), po.Bounds(-0.05, 1)
    monkeypatch.setattr(Newton, "step", lambda *_: pytest.fail("a Newton step was taken"))
    assert po.optimize(returns, po.MinRisk(risk), bounds).risk == pytest.approx(0, abs=1e-18)
    with pytest.raises(po.UnboundedError, match="riskless asset"):
        po.optimize(returns, po.MaxRatio(risk), bounds)


@pytest.mark.parametrize("risk", [po.LowerPartialMoment(), po.Semivariance(), po.Entropic(0.5)])
def test_newton_steps_on_a_smooth_measure_end_in_a_few_rounds(risk, monkeypatch):
    returns, steps, step = 100 * market(500, 40, 4), [], Newton.step
    monkeypatch.setattr(Newton, "step", lambda *arguments: steps.append(1) or step(*arguments))
    best = po.optimize(in_percent(returns), po.MinRisk(risk), [po.Bounds(-0.05, 0.1), po.Leverage(1.4)])
    weights = cp.Variable(40, bounds=[-0.05, 0.1])
    textbook = cvxpy_risk(risk, -returns.to_numpy() @ weights, np.full(500, 1 / 500))
    least = cp.Problem(cp.Minimize(textbook), [cp.sum(weights) == 1, cp.norm1(weights) <= 1.4]).solve(**TIGHT)
    assert best.risk == pytest.approx(least, abs=1e-8)
    assert len(steps) <= 7


@pytest.mark.parametrize(("confidence", "is_worst_loss"), [(0.95, True), (0.75, True), (0.65, False)])
def test_evar_takes_the_optimum_of_the_worst_loss_only_where_that_is_its_own(confidence, is_worst_loss):
    problem = in_percent(100 * market(100, 40, 5)), po.MinRisk(po.EVaR(confidence)), po.Bounds(-0.2, 0.2)
    best, plain = po.optimize(*problem), po.optimize(*problem, solver="cvxpy")
    assert (best.solver == "HiGHS") == is_worst_loss
    assert best.risk == pytest.approx(plain.risk, abs=1e-7)
