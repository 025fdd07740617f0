"""A user's measure is optimised as itself, and its properties come from its formula."""

import json

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import portopt as po
from portopt.risk import RiskMeasure, Volatility
from tests.optimizer.helpers import TIGHT, cvxpy_risk, market

RETURNS = market(200, 4)
EQUAL = np.full(200, 1 / 200)


class Copy(RiskMeasure):
    of: RiskMeasure

    def of_losses(self, losses, probabilities):
        return self.of.of_losses(losses, probabilities)

    def gradient(self, losses, probabilities):
        return self.of.gradient(losses, probabilities)


class CVaRAndVariance(po.CVaR):
    def of_losses(self, losses, probabilities):
        return super().of_losses(losses, probabilities) + 500 * po.Variance().of_losses(losses, probabilities)

    def gradient(self, losses, probabilities):
        return super().gradient(losses, probabilities) + 500 * po.Variance().gradient(losses, probabilities)


def test_a_subclass_of_cvar_is_optimised_as_itself():
    w = cp.Variable(4, nonneg=True)
    losses = -RETURNS.to_numpy() @ w
    risk = cvxpy_risk(po.CVaR(), losses, EQUAL) + 500 * cvxpy_risk(po.Variance(), losses, EQUAL)
    least = cp.Problem(cp.Minimize(risk), [cp.sum(w) == 1]).solve(**TIGHT)
    assert po.optimize(RETURNS, po.MinRisk(CVaRAndVariance())).risk == pytest.approx(least, rel=1e-7)
    assert (CVaRAndVariance().degree, CVaRAndVariance().translation_equivariant) == (None, True)


def test_an_inherited_gradient_of_another_formula_is_refused():
    class Doubled(po.CVaR):
        def of_losses(self, losses, probabilities):
            return 2 * super().of_losses(losses, probabilities)

    with pytest.raises(po.ConfigError, match="not a subgradient"):
        po.optimize(RETURNS, po.MinRisk(Doubled()))


@pytest.mark.parametrize(
    "measure",
    [po.CVaR(), po.MeanAbsoluteDeviation(), po.Semivariance(), po.LowerPartialMoment(), Volatility()],
    ids=repr,
)
@pytest.mark.parametrize("objective", [po.MinRisk, po.RiskParity])
def test_a_copy_of_a_measure_gives_the_same_risk_under_costs(measure, objective):
    own, copied = (
        po.optimize(RETURNS, objective(each), [po.Costs(20)], holdings={"A": 1})
        for each in (measure, Copy(measure))
    )
    assert copied.risk == pytest.approx(own.risk, rel=1e-6 if objective is po.MinRisk else 1e-3)


def test_volatility_is_the_root_of_variance():
    by_root = po.optimize(RETURNS, po.MaxReturn(Volatility(), 0.0135))
    by_square = po.optimize(RETURNS, po.MaxReturn(po.Variance(), 0.0135**2))
    np.testing.assert_allclose(by_root.weights, by_square.weights, atol=1e-7)
    assert by_root.risk == pytest.approx((RETURNS @ by_root.weights).std(ddof=0))
    assert by_root.contributions.sum() == pytest.approx(by_root.risk)


@pytest.mark.parametrize("measure", [po.CVaR, po.VaR, po.CDaR, po.EVaR, po.SmoothedCVaR, po.RobustCVaR])
def test_the_size_of_the_tail_is_no_confidence_unless_it_is_meant(measure):
    with pytest.raises(po.ConfigError, match=r"write 0\.95"):
        measure(0.05)
    meant = measure(0.05, allow_low_confidence=True)
    assert RiskMeasure.from_dict(meant.to_dict()) == meant
    assert po.evaluate(po.Scenarios(RETURNS, ordered=True), 0.25, meant).confidence == 0.05


@pytest.mark.parametrize(
    "measure", [po.CVaR(), po.CVaRMixture(), po.WorstLoss(), po.CDaR(), po.MaxDrawdown()], ids=repr
)
def test_contributions_at_an_optimum_survive_a_nudge(measure):
    scenarios = po.Scenarios(market(200, 8), ordered=True)
    best = po.optimize(scenarios, po.MinRisk(measure))
    for nudge in np.random.default_rng(0).normal(0, 1e-9, (5, 8)):
        moved = po.evaluate(scenarios, best.weights + nudge, measure)
        np.testing.assert_allclose(moved.contributions, best.contributions, atol=1e-5 * best.risk)
    assert best.contributions.sum() == pytest.approx(best.risk)


@pytest.mark.parametrize(
    ("ours", "theirs"), [("America/New_York", None), (None, "Asia/Tokyo"), ("UTC", "Asia/Tokyo")]
)
def test_a_benchmark_is_matched_by_date_across_time_zones(ours, theirs):
    returns = RETURNS.set_axis(pd.bdate_range("2020-01-01", periods=200))
    benchmark = returns.mean(axis=1)
    found = po.evaluate(
        returns.tz_localize(ours), {"A": 1}, po.Relative(po.CVaR(), benchmark.tz_localize(theirs)[::-1])
    )
    assert found.risk == pytest.approx(po.CVaR()(returns["A"] - benchmark))


def test_both_names_and_both_forms_of_the_linear_cost_are_one_class():
    strategy = po.Strategy(constraints=[po.Costs(5)], costs={"bps": 5})
    assert po.Strategy.from_dict(strategy.to_dict()) == strategy
    assert strategy == po.Strategy(
        constraints=[{"type": "trading_costs", "bps": 5}], costs=po.TradingCosts(5)
    )


def test_a_frontier_and_an_error_become_json():
    frontier = po.frontier(RETURNS, points=3)
    assert (
        json.loads(json.dumps(frontier.to_dict()))["portfolios"][2]["weights"]
        == frontier[2].weights.to_dict()
    )
    with pytest.raises(po.InfeasibleError) as caught:
        po.optimize(RETURNS, constraints=[po.Bounds(0, 0.1)])
    error = caught.value
    expected = {"type": "InfeasibleError", "message": str(error), "conflict": list(error.conflict)}
    assert json.loads(json.dumps(error.to_dict())) == expected


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("risk", [po.Variance(), po.CVaR()], ids=repr)
def test_a_limit_on_holdings_leaves_exact_zeros_beside_cash(seed, risk):
    returns = market(120, 6, seed).assign(cash=np.random.default_rng(seed + 100).normal(1e-4, 1e-8, 120))
    best = po.optimize(returns, po.MinRisk(risk), [po.MaxHoldings(3)])
    assert np.count_nonzero(best.weights) <= 3
    assert best.weights.sum() == pytest.approx(1, abs=1e-12)


class RootMeanSquare(RiskMeasure):
    def of_losses(self, losses, probabilities):
        return float(np.sqrt(probabilities @ losses**2))

    def gradient(self, losses, probabilities):
        return probabilities * losses / self.of_losses(losses, probabilities)


def test_a_measure_that_falls_as_costs_rise_matches_a_grid():
    returns, shares = market(300, 2), np.linspace(0, 1, 20_001)
    net = returns.to_numpy() @ [shares, 1 - shares] - 5e-4 * 2 * np.abs(shares - 0.5)
    utilities = net.mean(axis=0) - np.sqrt((net**2).mean(axis=0))
    best = po.optimize(returns, po.MaxUtility(RootMeanSquare()), po.Costs(bps=5), holdings=0.5)
    assert best.expected_return - best.risk == pytest.approx(utilities.max(), abs=1e-9)
