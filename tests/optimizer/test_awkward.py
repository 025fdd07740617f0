"""Free short sales, ties and badly scaled assets, against programmes written here."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import linprog

import portopt as po
from portopt.optimizer.problem import Problem
from portopt.optimizer.solving.backends import dense_interior
from portopt.optimizer.solving.backends.cvxpy import Cvxpy
from portopt.optimizer.solving.convex import tightening
from tests.optimizer.helpers import TIGHT, cvxpy_risk, market

FREE = po.Bounds(None, None)
EXPOSURES = np.array([1, -1, 0.5, 0, 0.2])


def least_risk_for_a_unit_of_reward(returns, measure, risk_free):
    """The Charnes-Cooper form of the ratio. A sum of 0 means that no finite weights attain it."""
    scaled, weights = 100 * returns.to_numpy(), cp.Variable(returns.shape[1])
    total, probabilities = cp.sum(weights), np.full(len(returns), 1 / len(returns))
    limits = [(probabilities @ scaled - 100 * risk_free) @ weights == 1, total >= 0]
    limits.append(EXPOSURES @ weights <= 0.3 * total)
    risk = cp.Problem(cp.Minimize(cvxpy_risk(measure, -scaled @ weights, probabilities)), limits).solve(
        **TIGHT
    )
    return risk, total.value


@pytest.mark.parametrize(
    ("measure", "power", "seed", "risk_free"),
    [
        (po.MaxVar(2), 1, 0, 0),
        (po.MaxVar(2), 1, 1, 0),
        (po.MaxVar(2), 1, 0, 0.004),
        (po.Semivariance(), 2, 3, 0),
    ],
)
def test_a_ratio_with_free_short_sales_is_found_or_shown_unbounded(measure, power, seed, risk_free):
    returns = market(30, 5, seed)
    problem = returns, po.MaxRatio(measure, risk_free), [FREE, po.Linear(EXPOSURES, upper=0.3)]
    risk, total = least_risk_for_a_unit_of_reward(returns, measure, risk_free)
    if total < 1e-6:
        with pytest.raises(po.UnboundedError):
            po.optimize(*problem)
        return
    best = po.optimize(*problem)
    ratio = (best.expected_return - risk_free) / best.risk ** (1 / power)
    assert ratio == pytest.approx(risk ** (-1 / power), rel=1e-6)
    assert best.notes == ()


def test_a_ratio_that_is_the_same_at_any_leverage_is_not_unbounded():
    returns = market(200, 3)
    means, covariance = returns.mean().to_numpy(), returns.cov(ddof=0).to_numpy()
    best = po.optimize(returns.assign(cash=0.0), po.MaxRatio(po.Variance()), [FREE])
    sharpe = (means @ np.linalg.solve(covariance, means)) ** 0.5
    assert best.expected_return / best.volatility == pytest.approx(sharpe)
    assert best.weights.abs().max() <= 10.001
    assert list(best.binding.index) == ["sum of the weights = 100%"]


def test_a_ratio_is_found_where_the_mandate_forces_large_positions():
    returns = market(100, 3)
    returns["A"] += 0.01
    best = po.optimize(returns, po.MaxRatio(po.Variance()), [FREE, po.Group(["A"], 50, 50)])
    second = np.linspace(-100, 100, 20_001)
    grid = returns.to_numpy() @ np.array([np.full_like(second, 50), second, -49 - second])
    sharpe = (grid.mean(axis=0) / grid.std(axis=0)).max()
    assert best.expected_return / best.volatility == pytest.approx(sharpe, rel=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_an_optimum_that_is_flat_along_a_ray_is_not_unbounded(seed):
    scenarios = po.Scenarios(market(6, 12, seed), ordered=True)
    best = po.optimize(scenarios, po.MinRisk(po.CDaR(0.5)), [FREE])
    assert best.risk == pytest.approx(0, abs=1e-10)
    assert best.weights.abs().max() <= 10.001
    assert best.weights.abs().max() < 9.9 or "not unique" in best.notes[0]


@pytest.mark.parametrize("seed", [5, 7, 26])
def test_a_variance_of_zero_but_for_rounding_has_no_ratio(seed):
    with pytest.raises(po.UnboundedError, match="can be zero"):
        po.optimize(
            market(6, 12, seed), po.MaxRatio(po.Variance()), [po.Bounds(-0.3, 1), po.TradingCosts(2, 1 / 12)]
        )


@pytest.mark.parametrize("seed", [1, 3, 11])
def test_newton_steps_with_free_short_sales_do_not_run_off(seed):
    returns, measure = market(30, 6, seed), po.PowerTail(0.5)
    cap, weights = po.evaluate(returns, 1 / 6, measure).risk, cp.Variable(6)
    scaled = 100 * returns.to_numpy()
    limits = [cp.sum(weights) == 1, cvxpy_risk(measure, -scaled @ weights, np.full(30, 1 / 30)) <= 100 * cap]
    most = cp.Problem(cp.Maximize(scaled.mean(axis=0) @ weights), limits).solve(**TIGHT) / 100
    best = po.optimize(returns, po.MaxReturn(measure, cap), [FREE])
    assert (best.expected_return, best.solver) == (pytest.approx(most, rel=1e-6), "active set")


@pytest.mark.parametrize("seed", [11, 25, 79, 831])
def test_assets_of_very_different_sizes_do_not_stall_the_simplex_method(seed):
    returns = market(150, 7, seed) * 10.0 ** np.random.default_rng(seed).uniform(-3, 3, 7)
    rows = np.vstack([np.c_[1e4 * returns.T, np.ones(7)], np.r_[np.ones(150), 0]])
    bounds = [(0, 1 / 7.5)] * 150 + [(None, None)]
    dual = linprog(np.r_[np.zeros(150), -1], A_eq=rows, b_eq=np.r_[np.zeros(7), 1], bounds=bounds)
    best = po.optimize(po.Scenarios(returns, check_units=False), constraints=[FREE])
    assert (best.risk, best.solver) == (pytest.approx(-dual.fun / 1e4, rel=1e-6), "HiGHS")


def test_a_solver_that_stops_early_proves_nothing():
    best = po.optimize(market(300), constraints=[FREE], solver=po.Solver("SCS", options={"max_iters": 150}))
    assert not best.optimal
    assert "stopped short" in best.notes[0]


def test_a_limit_with_a_price_is_listed_though_the_solver_stops_just_inside_it():
    returns = market(400, 6, 3)
    objective = po.MaxReturn(po.Variance(), po.evaluate(returns, 1 / 6, po.Variance()).risk)
    at, above = (
        po.optimize(returns, objective, [po.Group(["A", "C"], lower=floor), FREE]) for floor in (0.45, 0.4501)
    )
    slope = (above.expected_return - at.expected_return) / 1e-4
    assert at.binding.shadow_price["weight of A + C >= 45%"] == pytest.approx(slope, rel=1e-2)


def test_a_ratio_keeps_its_best_portfolio_when_a_step_goes_wrong(monkeypatch):
    returns, minimise = market(200, 4), Problem.minimise
    exact = po.optimize(returns, po.MaxRatio())

    def wrong_at_the_end(problem, objective, extra=(), guess=None, **options):
        found = minimise(problem, objective, extra, guess, **options)
        at_the_end = guess is not None and np.allclose(guess, exact.weights)
        return replace(found, weights=np.full(4, 0.25)) if at_the_end else found

    monkeypatch.setattr(Problem, "minimise", wrong_at_the_end)
    best = po.optimize(returns, po.MaxRatio())
    assert best.weights.to_numpy() == pytest.approx(exact.weights.to_numpy())
    assert not best.optimal
    assert "lost accuracy" in best.notes[0]


@pytest.mark.parametrize("seed", [0, 12])
def test_a_very_flat_ratio_settles(seed):
    returns, measure = market(150, 3, seed) * [1e-3, 1e-3, 1], po.Semivariance()
    best = po.optimize(returns, po.MaxRatio(measure), [po.Bounds(-10, 10)])
    scaled, weights = (100 * returns * [1e3, 1e3, 1]).to_numpy(), cp.Variable(3)
    actual = cp.multiply(weights, [1, 1, 1e-3])
    limits = [scaled.mean(axis=0) @ weights == 1, cp.abs(actual) <= 10 * cp.sum(actual)]
    risk = cvxpy_risk(measure, -scaled @ weights, np.full(150, 1 / 150))
    least = cp.Problem(cp.Minimize(risk), limits).solve(**TIGHT)
    assert best.expected_return / best.risk**0.5 == pytest.approx(least**-0.5, rel=1e-5)


def test_a_measure_without_a_gradient_says_what_it_lacks(three_assets):
    class MeanLoss(po.risk.RiskMeasure):
        def of_losses(self, losses, probabilities):
            return float(probabilities @ losses)

    with pytest.raises(po.ConfigError, match=r"MeanLoss.*gradient"):
        po.optimize(three_assets, po.MinRisk(MeanLoss()))


@pytest.mark.parametrize("risk", [po.LowerPartialMoment(), po.Semivariance()], ids=repr)
def test_few_scenarios_an_asset_leave_no_downside(risk):
    returns, free = market(20, 40), [po.Bounds(-1, 1)]
    with pytest.raises(po.UnboundedError, match="more scenarios"):
        po.optimize(returns, po.MaxRatio(risk), free)
    safe = po.optimize(returns, po.MinRisk(risk), free)
    assert risk(returns @ safe.weights) == pytest.approx(0, abs=1e-20)
    assert "use more scenarios" in safe.notes[0]


def test_a_convex_solve_that_runs_out_of_time_falls_back(monkeypatch):
    monkeypatch.setattr(tightening, "_UNTIMED_ROUNDS", 1)
    monkeypatch.setattr(tightening, "_LEAST_PATIENCE", 0.0)
    scenarios = po.Scenarios(market(200, 8), ordered=True)
    best = po.optimize(scenarios, po.MinRisk(po.CDaR()), solver=po.Solver(time_limit=1e-9))
    assert "did not converge in its time_limit, 1e-09 s" in best.notes[0]
    assert best.solver.startswith("cvxpy")


def test_when_every_other_method_fails_a_rough_answer_ends_the_newton_steps(monkeypatch):
    problem = po.Scenarios(market(120, 40), ordered=True), po.MinRisk(po.EDaR()), po.Bounds(-0.05, 0.1)
    expected, solve = po.optimize(*problem).risk, Cvxpy.solve
    monkeypatch.setattr(dense_interior, "_ACCEPTED_IF_CURVED", -1.0)
    monkeypatch.setattr(tightening.Newton, "step", lambda *_: None)
    monkeypatch.setattr(Cvxpy, "solve", lambda self: replace(solve(self), rough=True))
    rough = po.optimize(*problem)
    assert (rough.optimal, len(rough.notes)) == (False, 1)
    assert rough.risk == pytest.approx(expected, rel=1e-5)


def test_steps_that_stall_on_a_measure_with_no_plain_programme_are_not_repeated(monkeypatch):
    monkeypatch.setattr(tightening, "_MOST_NEWTON_ROUNDS", 2)
    monkeypatch.setattr(Cvxpy, "solve", lambda _: pytest.fail("the steps were repeated in cvxpy"))
    with pytest.raises(po.SolverError, match=r"2 rounds; if scenarios are few"):
        po.optimize(market(20, 40), po.MinRisk(po.SmoothedCVaR()), po.Bounds(-1, 1))
