"""The fast solver against the plain programme, and the choice of solver."""

import subprocess
import sys
import tracemalloc
from importlib.metadata import version

import cvxpy as cp
import numpy as np
import pytest

import portopt as po
from portopt.optimizer.solving.backends import highs
from portopt.optimizer.solving.programme.model import ModelSolution
from tests.optimizer.helpers import TIGHT, cvxpy_risk, market, random_problem

LINEAR = [
    po.CVaR(0.95),
    po.CVaR(0.7),
    po.CVaR(0.995),
    po.CVaRMixture(),
    po.WorstLoss(),
    po.MeanAbsoluteDeviation(),
]
OTHERS = [po.Variance(), po.Semivariance(), po.Entropic(40), po.EVaR(0.9), po.CDaR(0.9), po.MaxDrawdown()]
MANDATES = [
    po.RobustCVaR(0.9, 0.0005),
    po.LowerPartialMoment(1, 0.001),
    po.LowerPartialMoment(2, -0.002),
    po.LowerPartialMoment(3),
    po.AverageDrawdown(),
    po.UlcerIndex(),
    po.EDaR(0.9),
    po.GiniMeanDifference(),
]


@pytest.mark.parametrize("seed", range(56))
def test_the_fast_solver_agrees_with_the_plain_programme(seed):
    problem = random_problem(seed, LINEAR if seed < 24 else OTHERS if seed < 42 else MANDATES)
    fast, plain = problem.solve(), problem.solve("cvxpy")
    (value, size), (expected, _) = problem.score(fast), problem.score(plain)
    assert value == pytest.approx(expected, rel=1e-7, abs=1e-7 * size)
    assert "cvxpy" not in fast.solver
    assert not po.violations(fast, problem.constraints, problem.scenarios, problem.holdings)


@pytest.mark.parametrize("order", ["random", "sorted", "alternating"])
def test_a_misleading_sample_does_not_change_the_answer(order):
    returns = market(4_000, 4).to_numpy().copy()
    if order == "sorted":
        returns = returns[np.argsort(returns[:, 0])]
    if order == "alternating":
        returns[::2, 0] = 0.05
    weights = cp.Variable(4)
    risk = cvxpy_risk(po.CVaR(), -100 * returns @ weights, np.full(4_000, 1 / 4_000))
    expected = cp.Problem(cp.Minimize(risk), [cp.sum(weights) == 1]).solve(**TIGHT) / 100
    assert po.optimize(returns, constraints=[po.Bounds(None)]).risk == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("measure", [*LINEAR[::2], *OTHERS], ids=lambda measure: measure.label)
def test_a_riskless_asset_takes_everything(measure):
    scenarios = po.Scenarios(market(600).sub(market(600).mean()).assign(cash=0.0), ordered=True)
    assert po.optimize(scenarios, po.MinRisk(measure)).weights["cash"] == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize(
    "objective",
    [
        po.MinRisk(po.CVaR(0.8)),
        po.MinRisk(po.Relative(po.MeanAbsoluteDeviation(), {"A": 1.2})),
        po.MinRisk(po.CVaRMixture((0.7, 0.99))),
        po.MaxReturn(po.CVaR(0.8), 0.0178),
    ],
    ids=["cvar", "relative", "mixture", "cap"],
)
def test_newton_steps_on_many_scenarios_lead_to_the_exact_answer(objective):
    scenarios = po.Scenarios(market(4_000, 4), np.random.default_rng(0).dirichlet(np.ones(4_000)))
    fast, plain = (po.optimize(scenarios, objective, solver=name) for name in ("auto", "cvxpy"))
    assert fast.solver == "HiGHS"
    assert (fast.risk, fast.expected_return) == pytest.approx((plain.risk, plain.expected_return), rel=1e-7)


def test_an_asset_and_its_near_inverse_keep_to_the_bounds(three_assets):
    noise = 1e-9 * np.random.default_rng(0).normal(size=250)
    returns = three_assets.assign(inverse=noise - three_assets["A"])
    for measure in (po.CVaR(), po.Variance()):
        weights = po.optimize(returns, po.MinRisk(measure), [po.Bounds(0, 0.45)]).weights
        assert weights.between(0, 0.45).all()
        assert weights.sum() == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize("measure", [po.CVaR(), po.Variance(), po.EVaR()], ids=lambda measure: measure.label)
def test_answers_repeat_exactly_and_inputs_are_untouched(measure):
    returns = market(2_000)
    before = returns.copy()
    first, second = (
        po.optimize(returns, po.MinRisk(measure), [po.Turnover(0.2), po.TradingCosts(5)], holdings=1 / 6)
        for _ in range(2)
    )
    assert first.weights.equals(second.weights)
    assert returns.equals(before)


def test_a_large_solve_does_not_copy_the_scenarios():
    returns = np.random.default_rng(0).normal(0, 0.01, (100_000, 50))
    tracemalloc.start()
    po.optimize(returns)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.6 * returns.nbytes


def test_a_solve_loads_no_heavy_library():
    code = """
import sys, numpy, portopt as po
returns = numpy.random.default_rng(0).normal(0, 0.01, (300, 4))
po.optimize(returns, po.MinRisk(po.CVaR()), [po.Turnover(0.1), po.TradingCosts(5)], holdings=0.25)
po.optimize(returns, po.MinRisk(po.Variance()), [po.TradingCosts(5)], holdings=0.25)
print(sorted({"arch", "cvxpy", "matplotlib", "numba", "pyvinecopulib", "scipy"} & set(sys.modules)))
"""
    # Clarabel takes SciPy's matrices, but neither solve needs it. Its 0.10 loads SciPy when it is imported.
    expected = "['scipy']" if version("clarabel").startswith("0.10.") else "[]"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == expected


@pytest.mark.parametrize("name", ["CLARABEL", "highs", "SCS", "SCIPY"])
def test_any_cvxpy_solver_by_name(name, three_assets):
    named = po.optimize(three_assets, solver=name)
    assert named.solver == f"cvxpy ({name.upper()})"
    assert named.risk == pytest.approx(po.optimize(three_assets).risk, rel=1e-6)


def test_a_named_solver_is_never_swapped(three_assets):
    with pytest.raises(po.SolverError, match=r"cvxpy \(SCIPY\) cannot take"):
        po.optimize(three_assets, po.MinRisk(po.Variance()), solver="SCIPY")
    with pytest.raises(po.SolverError, match=r"CLARABEL.*user_limit"):
        po.optimize(three_assets, solver={"name": "CLARABEL", "options": {"max_iter": "1"}})
    with pytest.raises(po.ConfigError, match="did you mean 'CLARABEL'"):
        po.optimize(three_assets, solver="clarabell")


def test_a_wrong_answer_is_caught_and_retried_on_the_same_scenarios(three_assets, monkeypatch):
    expected, solve = po.optimize(three_assets), highs.DualSimplex.solve

    def off_budget(backend):
        point = solve(backend)
        return ModelSolution(1.01 * point.x, point.duals)

    monkeypatch.setattr(highs.DualSimplex, "solve", off_budget)
    retried = po.optimize(three_assets)
    assert retried.solver == "cvxpy (CLARABEL)"
    assert "sum of the weights is 101%" in retried.notes[0]
    np.testing.assert_allclose(retried.weights, expected.weights, atol=1e-7)


def test_a_simplex_that_runs_out_of_pivots_hands_over_to_the_plain_programme(monkeypatch):
    returns = market(300, 12)
    expected = po.optimize(returns)
    monkeypatch.setattr(highs, "_PIVOTS_PER_SIZE", 0)
    stopped = po.optimize(returns)
    assert "Iteration limit" in stopped.notes[0]
    assert stopped.cvar == pytest.approx(expected.cvar, rel=1e-7)
