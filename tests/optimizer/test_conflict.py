import itertools

import cvxpy as cp
import pytest

import portopt as po
from portopt.optimizer import conflict
from portopt.optimizer.conflict import explain
from portopt.optimizer.problem import Problem
from portopt.optimizer.solving.programme.affine import ZERO
from tests.optimizer.helpers import market

RETURNS = market()


def refusal(*arguments, **options):
    with pytest.raises(po.InfeasibleError) as caught:
        po.optimize(*arguments, **options)
    return caught.value


@pytest.mark.parametrize("solver", ["auto", "cvxpy"])
@pytest.mark.parametrize("measure", [po.CVaR(), po.Variance()], ids=repr)
def test_caps_below_the_budget(three_assets, measure, solver):
    error = refusal(three_assets, po.MinRisk(measure), [po.Bounds(0, 0.3)], solver=solver)
    assert "the caps add up to 90% and the budget is 100%" in str(error)
    assert error.conflict == ("weight of each of 3 assets <= 30%", "sum of the weights = 100%")


def test_floors_above_the_budget_or_above_a_cap(three_assets):
    assert "the floors add up to 120%" in str(refusal(three_assets, constraints=[po.Bounds(0.4)]))
    error = refusal(three_assets, constraints=[po.Bounds(0, 0.5), po.Bounds(0.6, assets="B")])
    assert error.conflict == ("weight of B >= 60%", "weight of B <= 50%")


@pytest.mark.parametrize("measure", [po.CVaR(), po.Variance(), po.VaR(), po.EVaR()], ids=repr)
def test_an_impossible_target_gives_the_attainable_range(three_assets, measure):
    error = refusal(three_assets, po.MinRisk(measure, 0.0005), expected_returns=[0.0001, 0.0003, 0.0002])
    assert "the attainable expected return is from 0.01% to 0.03%" in str(error)
    assert "expected return >= 0.05%" in error.conflict


@pytest.mark.parametrize(
    "measure", [po.CVaR(), po.Variance(), po.Semivariance(), po.EVaR(), po.MaxVar()], ids=repr
)
def test_an_impossible_cap_gives_the_least_risk(measure):
    least = po.optimize(RETURNS, po.MinRisk(measure)).risk
    quoted = str(refusal(RETURNS, po.MaxReturn(measure, 0.9 * least))).split("at least ")[1].rstrip(".")
    assert float(quoted.rstrip("%")) == pytest.approx(least * (100 if "%" in quoted else 1), rel=1e-5)


@pytest.mark.parametrize("measure", [po.CVaR(), po.Variance(), po.EVaR()], ids=repr)
def test_a_cap_at_the_least_risk_is_met_and_one_just_below_is_not(measure):
    least = po.optimize(RETURNS, po.MinRisk(measure)).risk
    assert po.optimize(RETURNS, po.MaxReturn(measure, least)).risk == pytest.approx(least, rel=1e-7)
    assert measure.label in refusal(RETURNS, po.MaxReturn(measure, least * (1 - 1e-6))).conflict[-1]


def test_innocent_constraints_are_left_out():
    constraints = [
        po.Bounds(0, 0.9),
        po.Group(["C", "D"], upper=0.8),
        po.Group(["A", "B"], lower=0.5, name="banks"),
        po.RiskCap(po.CVaR(), 1),
        po.Turnover(0.1),
    ]
    error = refusal(RETURNS, constraints=constraints, holdings={"A": 0.2, "C": 0.4, "E": 0.4})
    assert error.conflict == ("weight of banks >= 50%", "turnover <= 10%")
    assert "attainable turnover is at least 30%" in str(error)


def test_conflicts_with_discrete_and_cvxpy_constraints():
    error = refusal(RETURNS, constraints=[po.Bounds(0, 0.3), po.MaxHoldings(3)])
    assert "number of holdings <= 3" in error.conflict
    assert "attainable number of holdings is at least 4" in str(error)
    error = refusal(RETURNS, constraints=[po.CvxpyConstraint(lambda w: cp.norm(w) <= 0.1, "ball")])
    assert error.conflict == ("sum of the weights = 100%", "ball")
    error = refusal(RETURNS, constraints=[po.Bounds(0, 0.35), po.MinPosition(0.34)])
    assert str(error).endswith("each position held >= 34%. Loosen one of them.")


@pytest.mark.parametrize("solver", ["auto", "cvxpy"])
@pytest.mark.parametrize("objective", [po.MinRisk(), po.MaxReturn(), po.MaxUtility(po.Variance())], ids=repr)
def test_an_arbitrage_is_unbounded(objective, solver):
    returns = RETURNS.assign(better=RETURNS["A"] + 0.01)
    with pytest.raises(po.UnboundedError, match=r"better.*Bounds"):
        po.optimize(returns, objective, [po.Bounds(None)], solver=solver)


def test_missing_returns_are_refused(three_assets):
    three_assets.iloc[3, 1] = float("nan")
    with pytest.raises(po.DataError, match="B in row 2020-01-06"):
        po.optimize(three_assets)


def test_a_search_that_proves_nothing_is_no_proof_of_a_conflict():
    returns, risk, few = market(60, 10, seed=39), po.CVaR(0.8), [po.Bounds(-1, 2), po.MaxHoldings(2)]
    least = min(
        po.optimize(returns[list(pair)], po.MinRisk(risk), few[:1]).risk
        for pair in itertools.combinations(returns.columns, 2)
    )
    hurried = po.Solver(time_limit=1e-6)
    with pytest.raises(po.SolverError, match="time_limit"):
        po.optimize(returns, po.MaxReturn(risk, 1.01 * least), few, solver=hurried)
    error = refusal(returns, po.MaxReturn(risk, 0.1 * least), few, solver=hurried)
    assert error.conflict[0] == "sum of the weights = 100%"
    assert "the nearest CVaR 80% that a search found is" in str(error)


@pytest.mark.parametrize("assets", [11, 22, 36])
def test_a_cap_that_can_only_be_met_exactly_is_no_conflict(assets):
    problem = Problem(market(100, assets), [po.Bounds(-3 / assets, 6 / assets), po.Leverage(1)])
    assert explain(problem.task(ZERO), problem.mandate) is None


def test_a_return_that_impact_puts_out_of_reach_is_found_without_a_search_for_a_feasible_point(monkeypatch):
    """Solvers often stall on that search."""
    solve, objectives = conflict.solve, []
    monkeypatch.setattr(conflict, "solve", lambda task: objectives.append(task.objective) or solve(task))
    impact = po.MarketImpact(dict.fromkeys(RETURNS, 1e8), portfolio_value=1e8, periods_per_year=252)
    best = po.optimize(RETURNS, po.MaxReturn(), impact, holdings=1 / 6).expected_return
    error = refusal(RETURNS, po.MinRisk(min_return=1.01 * best), impact, holdings=1 / 6)
    assert f"at most {100 * best:.4g}"[:-1] in str(error)
    assert objectives[0].varies
