import cvxpy as cp
import numpy as np
import pytest
from scipy import optimize, stats

import portopt as po
from portopt.optimizer.problem import Problem

HELD = {"A": 0.7, "B": 0.3}


@pytest.mark.parametrize("smoothing", [0.01, 0.5, 0.99])
@pytest.mark.parametrize("confidence", [0.5, 0.95, 0.99])
def test_smoothed_cvar_is_the_cvar_of_the_mixture_of_normals(three_assets, confidence, smoothing):
    returns = three_assets["A"].to_numpy() + 0.002
    normal = stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000)
    shrunk = returns.mean() + np.sqrt(1 - smoothing) * (returns - returns.mean())
    mixture = np.add.outer(shrunk, np.sqrt(smoothing) * returns.std() * normal).ravel()
    expected = -np.sort(mixture)[: round((1 - confidence) * len(mixture))].mean()
    assert po.SmoothedCVaR(confidence, smoothing)(returns) == pytest.approx(expected, rel=1e-3)


def test_a_certain_loss_is_its_own_smoothed_cvar():
    assert po.SmoothedCVaR()(np.full(10, -0.01)) == pytest.approx(0.01)


def test_the_least_smoothed_cvar_is_that_of_a_general_search(three_assets):
    def risk(two):
        return 100 * po.SmoothedCVaR()(three_assets @ np.append(two, 1 - two.sum()))

    expected = optimize.minimize(risk, np.full(2, 1 / 3), method="Nelder-Mead", tol=1e-9)
    best = po.optimize(three_assets, po.MinRisk(po.SmoothedCVaR()))
    assert 100 * best.risk == pytest.approx(expected.fun, rel=1e-7)
    assert best.contributions.sum() == pytest.approx(best.risk)


def crashing(seed):
    """Returns of 8 assets, two of them near twins, with rare crashes of their own."""
    random = np.random.default_rng(seed)
    draws = 0.01 * (random.standard_t(3, (400, 8)) + random.normal(size=(400, 1)))
    draws[:, 1] = draws[:, 0] + 1e-3 * draws[:, 1]
    return draws - 0.1 * (random.random(draws.shape) < 0.01)


@pytest.mark.parametrize("smoothing", [0.05, 0.5, 0.95])
def test_the_true_hessian_has_the_firm_share_of_the_estimate(smoothing):
    risk = po.Relative(po.SmoothedCVaR(0.95, smoothing), dict.fromkeys(range(8), 1 / 8))
    for measure in (risk, risk.risk):
        formulation = Problem(po.Scenarios(crashing(0)), [], None).formulation(measure)
        weights = np.random.default_rng(1).dirichlet(np.ones(8))
        slopes = [
            [formulation.gradient(weights + way * step) for step in 1e-5 * np.eye(8)] for way in (1, -1)
        ]
        hessian, curvature_bound = np.subtract(*slopes) / 2e-5, formulation.curvature_bound(weights)
        surplus = np.linalg.eigvalsh(hessian - curvature_bound * formulation.curvature(weights))
        assert curvature_bound > smoothing / 4
        assert surplus.min() > -1e-6 * surplus.max()


@pytest.mark.parametrize("seed", range(6))
def test_no_general_search_improves_on_the_least_smoothed_cvar(seed):
    returns, measure = crashing(seed), po.SmoothedCVaR(0.95, [0.05, 0.5, 0.95][seed % 3])
    best = po.optimize(returns, po.MinRisk(measure), [po.Bounds(-0.5, 0.5)])
    search = optimize.minimize(
        lambda weights: measure(returns @ weights) / best.risk,
        best.weights.to_numpy(),
        bounds=[(-0.5, 0.5)] * 8,
        constraints={"type": "eq", "fun": lambda weights: weights.sum() - 1},
        tol=1e-14,
    )
    assert search.fun == pytest.approx(1, abs=1e-8)


def test_smoothing_comes_nearer_to_the_true_optimum():
    draws = np.random.default_rng(0).normal(0, 0.01, (2000, 40))
    draws -= draws.mean(axis=0)
    plain, smoothed = (
        po.optimize(draws, po.MinRisk(risk)).weights for risk in (po.CVaR(), po.SmoothedCVaR())
    )
    assert np.square(smoothed - 1 / 40).sum() < 0.5 * np.square(plain - 1 / 40).sum()


def test_the_trading_penalty_is_its_formula(three_assets):
    covariance, held, weights = (
        1e4 * three_assets.cov(ddof=0).to_numpy(),
        np.array([0.7, 0.3, 0]),
        cp.Variable(3),
    )
    in_volatility = 0.05 * np.log2(3) * np.sqrt(np.diag(covariance)) @ cp.abs(weights - held)
    objective = cp.quad_form(weights, covariance) + 2 * np.sqrt(held @ covariance @ held) * in_volatility
    cp.Problem(cp.Minimize(objective), [cp.sum(weights) == 1, weights >= 0]).solve()
    best = po.optimize(three_assets, po.MinRisk(po.Variance()), [po.TradingPenalty(0.05)], holdings=HELD)
    np.testing.assert_allclose(best.weights, weights.value, atol=1e-5)
    assert best.costs == 0


@pytest.mark.parametrize(
    "objective",
    [
        po.MinRisk(),
        po.MinRisk(po.Variance()),
        po.MinRisk(po.SmoothedCVaR()),
        po.MaxUtility(),
        po.MaxRatio(),
        po.MaxReturn(),
    ],
    ids=repr,
)
def test_it_restrains_every_objective_whatever_the_volatility(three_assets, objective):
    def traded(strength, scale=1.0):
        best = po.optimize(scale * (three_assets + 0.001), objective, [po.TradingPenalty(strength, HELD)])
        return (best.weights - [0.7, 0.3, 0]).abs().sum()

    assert traded(0.05, scale=0.1) == pytest.approx(traded(0.05), abs=1e-3)
    assert traded(0) + 1e-6 >= traded(0.05) >= traded(5) == pytest.approx(0, abs=1e-6)


def test_it_does_not_hold_back_a_first_purchase(three_assets):
    strategy = po.Strategy(model=po.Historical())
    restrained = strategy.replace(constraints=[po.TradingPenalty(5)])
    assert restrained.decide(three_assets).weights.equals(strategy.decide(three_assets).weights)


@pytest.mark.parametrize(
    "risk",
    [po.RobustCVaR(radius=0.002), po.Entropic(20), po.LowerPartialMoment(), po.AverageDrawdown()],
    ids=repr,
)
def test_a_unit_of_volatility_is_worth_what_it_adds_to_the_risk(three_assets, risk):
    returns, step = three_assets + 0.001, 1e-6
    stretched = returns + step * (returns - returns.mean())
    base, more = (po.Scenarios(table, ordered=True) for table in (returns, stretched))
    held, moved = (po.evaluate(scenarios, HELD, risk) for scenarios in (base, more))
    worth = (moved.risk - held.risk) / (moved.volatility - held.volatility)
    problem = Problem(base, [po.TradingPenalty(0.05)], HELD)
    traded = 0.05 * np.log2(3) * returns.std(ddof=0) @ [0.7, 0.3, 1]
    assert problem.value(problem.penalties(risk), np.array([0, 0, 1.0])) == pytest.approx(
        worth * traded, rel=1e-4
    )
