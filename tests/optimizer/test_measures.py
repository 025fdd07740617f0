"""Every measure's optimum against a textbook programme, a closed form or a published value."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import portopt as po
from tests.optimizer.helpers import FIVE_PAIRS, TIGHT, cvxpy_risk, in_percent, market

MEASURES = [
    po.CVaR(0.9),
    po.CVaRMixture((0.8, 0.95), (0.7, 0.3)),
    po.WorstLoss(),
    po.Variance(),
    po.Semivariance(),
    po.MeanAbsoluteDeviation(),
    po.Entropic(0.5),
    po.CDaR(0.9),
    po.MaxDrawdown(),
    po.AverageDrawdown(),
    po.UlcerIndex(),
    po.LowerPartialMoment(1, 0.2),
    po.LowerPartialMoment(2, -0.1),
]
DISTORTIONS = [
    po.MinVar(3),
    po.MaxVar(),
    po.MaxMinVar(),
    po.MinMaxVar(),
    po.PowerTail(0.8),
    po.ExponentialSpectrum(),
]


def label(measure):
    return measure.label


def textbook_minimum(measure, returns, probabilities, offset=0.0):
    weights = cp.Variable(returns.shape[1], bounds=[0, 0.5])
    risk = cvxpy_risk(measure, offset - returns.to_numpy() @ weights, probabilities)
    return cp.Problem(cp.Minimize(risk), [cp.sum(weights) == 1]).solve(**TIGHT)


@pytest.mark.parametrize("solver", ["auto", "cvxpy"])
@pytest.mark.parametrize("measure", MEASURES, ids=label)
def test_minimum_matches_the_textbook_programme(measure, solver):
    returns, probabilities = 100 * market(150), np.random.default_rng(1).dirichlet(np.full(150, 5))
    scenarios = in_percent(returns, probabilities)
    best = po.optimize(scenarios, po.MinRisk(measure), [po.Bounds(0, 0.5)], solver=solver)
    assert best.risk == pytest.approx(textbook_minimum(measure, returns, probabilities), rel=1e-7)
    assert best.risk == pytest.approx(
        measure.of_losses(-returns.to_numpy() @ best.weights, probabilities), rel=1e-12
    )
    assert best.contributions.sum() == pytest.approx(best.risk, rel=1e-8)
    assert best.optimal


@pytest.mark.parametrize("measure", DISTORTIONS, ids=label)
def test_distortions_match_the_sorted_sum_programme(measure):
    returns = 100 * market(40, 5)
    best = po.optimize(in_percent(returns), po.MinRisk(measure), [po.Bounds(0, 0.5)])
    assert best.risk == pytest.approx(textbook_minimum(measure, returns, np.full(40, 1 / 40)), rel=1e-7)


@pytest.mark.parametrize(
    "measure",
    [po.EVaR(0.8), po.EVaR(0.995), po.MaxVar(), po.EDaR(0.8), po.LowerPartialMoment(2.5)],
    ids=label,
)
def test_two_assets_with_unequal_probabilities_match_a_line_search(measure):
    returns, probabilities = market(120, 2).to_numpy(), np.random.default_rng(2).dirichlet(np.full(120, 9))
    search = optimize.minimize_scalar(
        lambda share: measure.of_losses(-returns @ [share, 1 - share], probabilities),
        bracket=(0, 1),
        method="golden",
    )
    assert po.optimize(in_percent(returns, probabilities), po.MinRisk(measure)).risk == pytest.approx(
        search.fun, 1e-7
    )


@pytest.mark.parametrize(
    ("measure", "first_weight", "risk"),
    [
        (po.MinVar(2), 1 / 11, 0.007890909),
        (po.MaxVar(2), 1 / 6, 0.008060490),
        (po.CVaR(0.6), 1 / 6, 0.015833333),
        (po.Entropic(5), 0.2032479, -0.0034048425),
        (po.Entropic(10), 0.1075155, -0.0019210923),
    ],
)
def test_reference_optima(measure, first_weight, risk):
    best = po.optimize(FIVE_PAIRS, po.MinRisk(measure))
    assert best.weights[0] == pytest.approx(first_weight, abs=1e-6)
    assert best.risk == pytest.approx(risk, abs=1e-9)


def test_on_normal_scenarios_mean_cvar_converges_to_markowitz_and_the_closed_form():
    covariance, means = market().cov().to_numpy(), np.linspace(0.001, 0.004, 6)
    conditions = np.array([np.ones(6), means])
    spread = np.linalg.solve(covariance, conditions.T)
    exact = spread @ np.linalg.solve(conditions @ spread, [1, 0.004])
    closed_form = -0.004 + np.sqrt(exact @ covariance @ exact) * stats.norm.pdf(stats.norm.ppf(0.95)) / 0.05
    errors = []
    for size in (2_000, 400_000):
        draws = np.random.default_rng(0).multivariate_normal(means, covariance, size)
        best = po.optimize(draws, po.MinRisk(po.CVaR(), 0.004), [po.Bounds(None)], expected_returns=means)
        errors.append(np.abs(best.weights - exact).max())
    assert errors[1] < min(0.01, errors[0] / 4)
    assert best.cvar == pytest.approx(closed_form, rel=0.005)


def test_minimum_variance_has_its_closed_form():
    returns = market()
    exact = np.linalg.solve(returns.cov(), np.ones(6))
    best = po.optimize(returns, po.MinRisk(po.Variance()), [po.Bounds(None)])
    np.testing.assert_allclose(best.weights, exact / exact.sum(), atol=1e-9)
    assert best.volatility == pytest.approx((returns @ best.weights).std(ddof=0))


def test_ledoit_wolf_gives_a_unique_answer_with_fewer_rows_than_assets():
    returns = market(8, 12)
    shrunk = po.risk.measures.deviation.ledoit_wolf(returns.to_numpy(), np.full(8, 1 / 8))
    exact = np.linalg.solve(shrunk, np.ones(12))
    best = po.optimize(returns, po.MinRisk(po.Variance("ledoit_wolf")), [po.Bounds(None)])
    np.testing.assert_allclose(best.weights, exact / exact.sum(), atol=1e-8)
    assert best.risk == pytest.approx(1 / exact.sum())


@pytest.mark.parametrize("measure", MEASURES, ids=label)
def test_relative_risk_is_the_risk_of_the_excess_return(measure):
    returns = 100 * market(100).set_axis(pd.bdate_range("2020-01-01", periods=100))
    weights = {"B": 0.2, "A": 0.8}
    index = returns[["B", "A"]] @ [0.2, 0.8]
    expected = textbook_minimum(measure, returns, np.full(100, 0.01), index.to_numpy())
    for benchmark in (weights, index[::-1]):
        best = po.optimize(
            in_percent(returns), po.MinRisk(po.Relative(measure, benchmark)), [po.Bounds(0, 0.5)]
        )
        assert best.risk == pytest.approx(expected, rel=1e-6, abs=1e-9)
        assert best.contributions.sum() == pytest.approx(best.risk, rel=1e-7)


def test_a_tracking_error_cap_holds():
    returns = market()
    tracking = po.Relative(po.Variance(), 1 / 6)
    best = po.optimize(returns, po.MaxReturn(tracking, 0.002**2))
    assert (returns @ best.weights - returns.mean(axis=1)).std(ddof=0) == pytest.approx(0.002, rel=1e-7)


@pytest.mark.parametrize(
    "measure",
    [po.CDaR(0.9), po.MaxDrawdown(), po.AverageDrawdown(), po.UlcerIndex(), po.EDaR(0.8)],
    ids=label,
)
def test_drawdowns_on_paths_start_afresh_on_each(measure):
    paths = market(150, 2).to_numpy().reshape(30, 5, 2)
    scenarios = po.Scenarios((1 + paths).prod(axis=1) - 1, horizon=5, paths=paths)

    def by_loops(share):
        wealth = [np.cumsum([0, *(path @ [share, 1 - share])]) for path in paths]
        return measure.tail([path[t] - path[: t + 1].max() for path in wealth for t in range(1, 6)])

    expected = optimize.minimize_scalar(by_loops, bracket=(0, 1), method="golden").fun
    for solver in ("auto", "cvxpy"):
        assert po.optimize(scenarios, po.MinRisk(measure), solver=solver).risk == pytest.approx(
            expected, 1e-7
        )


def test_drawdowns_are_refused_on_unordered_scenarios():
    with pytest.raises(po.DataError, match=r"CDaR 95% needs returns in order of time.*paths=True"):
        po.optimize(market(), po.MinRisk(po.CDaR()))


def test_a_new_convex_measure_needs_only_its_value_and_gradient():
    class MeanPlusVolatility(po.risk.RiskMeasure):
        def of_losses(self, losses, probabilities):
            return probabilities @ losses + po.Variance().of_losses(losses, probabilities) ** 0.5

        def gradient(self, losses, probabilities):
            volatility = po.Variance().of_losses(losses, probabilities) ** 0.5
            return probabilities + po.Variance().gradient(losses, probabilities) / (2 * volatility)

    returns, weights = market(), cp.Variable(6, nonneg=True)
    risk = cp.norm(np.linalg.cholesky(returns.cov(ddof=0)).T @ weights) - returns.mean().to_numpy() @ weights
    expected = cp.Problem(cp.Minimize(risk), [cp.sum(weights) == 1]).solve(**TIGHT)
    assert po.optimize(returns, po.MinRisk(MeanPlusVolatility())).risk == pytest.approx(expected, rel=1e-7)
