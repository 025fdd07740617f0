"""Where most of many assets are held, a tail gets its rows within one interior-point solve."""

import cvxpy as cp
import numpy as np
import pytest

import portopt as po
from portopt.optimizer.solving.convex.screening import _Screen
from tests.optimizer.helpers import TIGHT, cvxpy_risk, market

ROWS, ASSETS = 400, 100
RETURNS = 100 * market(ROWS, ASSETS, 5)
UNEQUAL = np.random.default_rng(0).dirichlet(np.full(ROWS, 3.0)) * (np.arange(ROWS) % 7 > 0)
pytestmark = pytest.mark.filterwarnings("ignore:invalid value:RuntimeWarning:cvxpy")
TAILS = {po.CVaR(0.95): 0.05, po.CVaR(0.7): 0.3, po.WorstLoss(): 1e-6}


@pytest.fixture(autouse=True)
def no_screening(monkeypatch):
    monkeypatch.setattr(_Screen, "__init__", lambda *_: pytest.fail("the scenarios were screened"))


def least_cvar(tail, probabilities, benchmark=0.0, mean=None):
    """Rockafellar and Uryasev's programme. With a `mean`, the weights are scaled to earn it."""
    weights, size, level = cp.Variable(ASSETS), cp.Variable(nonneg=True), cp.Variable()
    returns = RETURNS.to_numpy() @ (weights - benchmark)
    needs = [weights >= -0.03 * size, weights <= 0.05 * size, cp.sum(weights) == size]
    needs.append(size == 1 if mean is None else probabilities @ returns == mean)
    cvar = level + probabilities @ cp.pos(-returns - level) / tail
    return cp.Problem(cp.Minimize(cvar), needs).solve(cp.HIGHS)


@pytest.mark.parametrize("risk", TAILS, ids=repr)
@pytest.mark.parametrize("relative", [False, True])
def test_the_least_risk_with_unequal_and_impossible_scenarios(risk, relative):
    probabilities, benchmark = UNEQUAL / UNEQUAL.sum(), np.eye(ASSETS)[0] * relative
    scenarios = po.Scenarios(RETURNS, probabilities, check_units=False)
    measure = po.Relative(risk, benchmark) if relative else risk
    best = po.optimize(scenarios, po.MinRisk(measure), po.Bounds(-0.03, 0.05))
    assert best.risk == pytest.approx(least_cvar(TAILS[risk], probabilities, benchmark), abs=1e-8)


def test_a_cap_at_the_least_risk_for_a_return_gives_that_return_and_the_inverse_price():
    scenarios, bounds = po.Scenarios(RETURNS, check_units=False), po.Bounds(-0.03, 0.05)
    wanted = 0.7 * po.optimize(scenarios, po.MaxReturn(), bounds).expected_return
    safest = po.optimize(scenarios, po.MinRisk(po.CVaR(), wanted), bounds)
    richest = po.optimize(scenarios, po.MaxReturn(po.CVaR(), safest.risk), bounds)
    assert richest.expected_return == pytest.approx(wanted, abs=1e-8)
    prices = safest.binding.filter(like="return", axis=0), richest.binding.filter(like="CVaR", axis=0)
    assert np.prod([abs(each["shadow_price"].item()) for each in prices]) == pytest.approx(1, rel=1e-5)


def test_the_greatest_ratio():
    best = po.optimize(po.Scenarios(RETURNS, check_units=False), po.MaxRatio(), po.Bounds(-0.03, 0.05))
    expected = least_cvar(0.05, np.full(ROWS, 1 / ROWS), mean=1.0)
    assert best.risk / best.expected_return == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize(
    "risk", [po.MeanAbsoluteDeviation(), po.LowerPartialMoment(order=1, target=0.5)], ids=repr
)
def test_a_mean_shortfall_against_a_benchmark(risk):
    probabilities, benchmark, weights = UNEQUAL / UNEQUAL.sum(), np.eye(ASSETS)[0], cp.Variable(ASSETS)
    textbook = cvxpy_risk(risk, RETURNS.to_numpy() @ (benchmark - weights), probabilities)
    needs = [weights >= -0.03, weights <= 0.05, cp.sum(weights) == 1]
    scenarios = po.Scenarios(RETURNS, probabilities, check_units=False)
    best = po.optimize(scenarios, po.MinRisk(po.Relative(risk, benchmark)), po.Bounds(-0.03, 0.05))
    assert best.risk == pytest.approx(cp.Problem(cp.Minimize(textbook), needs).solve(**TIGHT), abs=1e-8)
