"""Market impact, holding fees, volume caps and a budget that pays, against programmes written in cvxpy."""

import itertools

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import portopt as po
from tests.optimizer.helpers import TIGHT, cvxpy_risk, market, random_problem

RETURNS = market(300, 5)
HELD = pd.Series([0.5, 0.3, 0.3, -0.1, 0.0], RETURNS.columns)
VOLUMES = pd.Series([2e7, 3e8, 1e9, 5e6, 8e7], RETURNS.columns)
SHORT_FEES = pd.Series([0.01, 0.3, 0.02, 0.1, 0.05], RETURNS.columns)
VALUE = 1e7
IMPACT = po.MarketImpact(VOLUMES, 0.7, portfolio_value=VALUE, periods_per_year=252)
FEES = po.HoldingCosts(SHORT_FEES, 0.004, periods_per_year=252)
CAP = po.Participation(VOLUMES, 0.1, portfolio_value=VALUE)
MANDATE = [po.Bounds(-0.3, 0.8), po.Costs(2), IMPACT, FEES, CAP]
EQUAL = np.full(len(RETURNS), 1 / len(RETURNS))


def textbook(measure, aversion, pays=False, zero=()):
    """The best utility and weights, with the costs in money."""
    w = cp.Variable(5)
    millions, volumes = cp.abs(w - HELD.to_numpy()) * VALUE / 1e6, VOLUMES.to_numpy() / 1e6
    impact = 0.7 * RETURNS.std(ddof=0).to_numpy() / volumes**0.5 @ millions**1.5
    costs = (2e-4 * cp.sum(millions) + impact) * 1e6 / VALUE
    costs += (SHORT_FEES.to_numpy() @ cp.neg(w) + 0.004 * cp.sum(cp.pos(w))) / 252
    paid = cp.Variable()
    risk = cvxpy_risk(measure, -RETURNS.to_numpy() @ w, EQUAL) + paid * isinstance(measure, po.CVaR)
    limits = [w >= -0.3, w <= 0.8, millions <= 0.1 * volumes, paid >= costs, cp.sum(w) + pays * paid == 1]
    utility = RETURNS.mean().to_numpy() @ w - paid - aversion * risk
    problem = cp.Problem(cp.Maximize(100 * utility), [*limits, *(w[at] == 0 for at in zero)])
    return problem.solve(**TIGHT) / 100, w.value


@pytest.mark.parametrize("solver", ["auto", "cvxpy"])
@pytest.mark.parametrize("pays", [False, True])
@pytest.mark.parametrize(("measure", "aversion"), [(po.CVaR(0.9), 0.5), (po.Variance(), 10)])
def test_the_optimum_is_that_of_the_textbook_programme(measure, aversion, pays, solver):
    constraints = [*MANDATE, po.Budget(pays_costs=pays)]
    best = po.optimize(RETURNS, po.MaxUtility(measure, aversion), constraints, holdings=HELD, solver=solver)
    utility, weights = textbook(measure, aversion, pays)
    assert best.expected_return - aversion * best.risk == pytest.approx(utility, abs=1e-9)
    np.testing.assert_allclose(best.weights, weights, atol=1e-4)
    assert best.weights.sum() + pays * best.costs == pytest.approx(1, abs=1e-7)
    assert (best.optimal, "cvxpy" in best.solver) == (True, solver == "cvxpy")


def test_impact_under_a_cardinality_limit_is_the_best_of_all_choices():
    measure = po.CVaR(0.9)
    best = po.optimize(RETURNS, po.MaxUtility(measure, 0.5), [*MANDATE, po.MaxHoldings(3)], holdings=HELD)
    utility = max(textbook(measure, 0.5, zero=pair)[0] for pair in itertools.combinations(range(5), 2))
    assert best.expected_return - 0.5 * best.risk == pytest.approx(utility, abs=1e-8)
    assert best.optimal


@pytest.mark.parametrize("seed", range(24))
def test_the_fast_solver_agrees_with_the_plain_programme(seed):
    measures = [po.CVaR(), po.Variance(), po.MeanAbsoluteDeviation(), po.EVaR(0.9), po.CDaR(0.9)]
    problem, rng = random_problem(1000 + seed, measures), np.random.default_rng(seed)
    volumes = 10 ** rng.uniform(6, 10, len(problem.holdings))
    problem.constraints += [
        po.MarketImpact(volumes, rng.uniform(0.1, 2), portfolio_value=1e7, periods_per_year=252),
        po.HoldingCosts(rng.uniform(0, 0.2, len(volumes)) * problem.scale, periods_per_year=252),
        *([po.Participation(volumes, 0.05, portfolio_value=1e7)] if seed % 2 else []),
    ]
    fast, plain = problem.solve(), problem.solve("cvxpy")
    (value, size), (expected, _) = problem.score(fast), problem.score(plain)
    assert value == pytest.approx(expected, rel=1e-7, abs=1e-7 * size)
    assert "cvxpy" not in fast.solver
    assert not po.violations(fast, problem.constraints, problem.scenarios, problem.holdings)


@pytest.mark.parametrize(
    "objective", [po.MinRisk(po.Variance()), po.EqualWeight(), po.RiskParity(po.Variance()), po.MaxRatio()]
)
def test_a_budget_that_pays_throws_no_money_away(objective):
    costs = [po.Costs(5), IMPACT]
    best = po.optimize(RETURNS, objective, [*costs, po.Budget(pays_costs=True)], holdings=HELD)
    same_sum = po.optimize(RETURNS, objective, [*costs, po.Budget(best.weights.sum())], holdings=HELD)
    assert best.costs > 1e-4
    assert best.weights.sum() + best.costs == pytest.approx(1, abs=1e-7)
    np.testing.assert_allclose(best.weights, same_sum.weights, atol=2e-3)


def test_the_horizon_lengthens_fees_and_leaves_impact_alone():
    monthly = po.Scenarios(RETURNS * 21**0.5, horizon=21)
    for cost, multiple in ((FEES, 21), (IMPACT, 1)):
        day, month = (po.evaluate(each, HELD, constraints=[cost], holdings=0) for each in (RETURNS, monthly))
        assert month.costs == pytest.approx(multiple * day.costs)


def test_dated_scenarios_tell_the_length_of_a_period():
    monthly = RETURNS.set_axis(pd.date_range("1990-01-31", periods=len(RETURNS), freq="ME"))
    assert po.evaluate(monthly, HELD, constraints=[po.HoldingCosts(0.12)]).costs == pytest.approx(0.001)


def test_an_asset_without_volume_is_not_traded():
    impact = IMPACT.replace(volumes=VOLUMES.mask(VOLUMES.index == "A", 0.0))
    assert po.optimize(RETURNS, constraints=[impact], holdings=HELD).weights["A"] == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: IMPACT.replace(volumes=VOLUMES.drop("C")), "MarketImpact volumes: no value for C"),
        (lambda: CAP.replace(volumes=VOLUMES.mask(VOLUMES > 9e8)), r"volumes\.C: should be a number"),
        (lambda: CAP.replace(volumes=-VOLUMES), r"volumes\.A: should be finite and not negative"),
        (lambda: CAP.replace(volumes={**VOLUMES, "Z": 1}), "Z not among the assets"),
        (lambda: CAP.replace(portfolio_value=None), "give it a portfolio_value"),
        (lambda: po.HoldingCosts(0.01), "give it periods_per_year"),
        (lambda: po.HoldingCosts(-0.01), "short_fee: should be finite and not negative"),
    ],
)
def test_what_is_missing_is_named(make, words):
    with pytest.raises(po.ConfigError, match=words):
        po.optimize(RETURNS, constraints=[make()], holdings=HELD)
