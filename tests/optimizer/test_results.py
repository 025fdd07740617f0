"""Portfolios, shadow prices and frontiers."""

import json
import pickle

import numpy as np
import pytest

import portopt as po
from tests.optimizer.helpers import market

RETURNS = market()
HIGH = 0.9 * RETURNS.mean().max()


def risk(portfolio):
    return portfolio.risk


def mean(portfolio):
    return portfolio.expected_return


@pytest.mark.parametrize("solver", ["auto", "cvxpy"])
@pytest.mark.parametrize(
    ("problem", "level", "row", "figure"),
    [
        (lambda x: (po.MinRisk(po.CVaR(), x), []), HIGH, "expected return", risk),
        (lambda x: (po.MinRisk(po.Variance()), [po.Budget(x)]), 1.0, "sum of the weights", risk),
        (lambda x: (po.MinRisk(po.EVaR()), [po.Bounds(0, x, ["A"])]), 0.01, "weight of A <=", risk),
        (lambda x: (po.MinRisk(), [po.Turnover(x, {"A": 1})]), 0.2, "turnover", risk),
        (lambda x: (po.MaxReturn(po.CVaR(), x), []), 0.021, "CVaR", mean),
        (lambda x: (po.MaxReturn(po.Variance(), x), []), 1.2e-4, "Variance", mean),
        (lambda x: (po.MaxRatio(), [po.Group("B", x)]), 0.7, "weight of B", lambda p: mean(p) / risk(p)),
        (lambda x: (po.MinRisk(), [po.CvxpyConstraint(lambda w: w[0] <= x)]), 0.01, "cvxpy", risk),
    ],
)
def test_a_shadow_price_is_the_objectives_derivative_in_the_limit(problem, level, row, figure, solver):
    below, at, above = (po.optimize(RETURNS, *problem(level * k), solver=solver) for k in (0.9999, 1, 1.0001))
    (price,) = at.binding.shadow_price.filter(like=row)
    assert price == pytest.approx((figure(above) - figure(below)) / (0.0002 * level), rel=2e-3)


def test_slack_constraints_are_not_listed():
    slack = [po.Bounds(-1, 2), po.Leverage(5), po.CvxpyConstraint(lambda w: w[0] <= 1.5)]
    assert po.optimize(RETURNS, constraints=slack).binding.index.tolist() == ["sum of the weights = 100%"]


def test_evaluate_by_label_with_atoms_and_unequal_probabilities():
    scenarios = po.Scenarios(np.array([[-0.2, 0], [-0.1, 0], [-0.1, 0], [0.1, 0]]), [0.02, 0.04, 0.04, 0.9])
    result = po.evaluate(scenarios, {0: 0.5}, po.CVaR(0.95))
    assert (result.var, result.cvar, result.expected_return, result.cash) == pytest.approx(
        (0.05, 0.07, 0.039, 0.5)
    )
    assert result.contributions.tolist() == pytest.approx([0.07, 0])
    assert (result.solver, result.optimal, len(result.binding)) == (None, False, 0)
    assert po.evaluate(scenarios, result, po.Variance(), confidence=0.99).var == pytest.approx(0.1)


def test_contributions_are_weight_times_marginal_risk():
    weights = np.arange(1, 7) / 21
    bumped = [po.CVaR()(RETURNS @ (weights * (1 + 1e-7 * unit))) for unit in np.eye(6)]
    result = po.evaluate(RETURNS, weights)
    np.testing.assert_allclose(result.contributions, (np.array(bumped) - result.risk) / 1e-7, rtol=1e-5)


def test_results_print_pickle_and_escape():
    returns = RETURNS.rename(columns={"A": "<b>&"})
    best = po.optimize(returns, constraints=[po.Bounds(0.05)])
    assert f"{best.cvar:.4%}" in repr(best)
    assert "&lt;b&gt;&amp;" in best._repr_html_()
    assert "<b>" not in best._repr_html_()
    assert pickle.loads(pickle.dumps(best)).to_dict() == json.loads(
        json.dumps(best.to_dict(), allow_nan=False)
    )
    line = po.frontier(returns, points=3)
    assert "Frontier of 3 portfolios" in repr(line)
    assert line._repr_html_().count("<tr") == 5


@pytest.mark.parametrize("measure", [po.CVaR(), po.Variance(), po.EVaR()], ids=repr)
def test_a_frontier_runs_from_the_least_risk_to_the_best_asset(measure):
    line = po.frontier(RETURNS, measure, points=7)
    figures = line.figures
    assert line.weights.shape == (7, 6)
    assert line[0].risk == po.optimize(RETURNS, po.MinRisk(measure)).risk
    assert line[-1].weights[RETURNS.mean().idxmax()] == pytest.approx(1, abs=1e-6)
    np.testing.assert_allclose(
        figures.expected_return, np.linspace(mean(line[0]), RETURNS.mean().max(), 7), 1e-6
    )
    assert (np.diff(figures.risk, 2) > 0).all()
    for portfolio in list(line)[1:-1]:
        assert portfolio.risk == pytest.approx(
            po.optimize(RETURNS, po.MinRisk(measure, mean(portfolio))).risk, 1e-7
        )


def test_each_frontier_is_the_better_one_under_its_own_measure():
    mandate = {"constraints": [po.TradingCosts(2)], "holdings": 1 / 6, "targets": [0.85 * HIGH, 0.9 * HIGH]}
    tail, markowitz = (po.frontier(RETURNS, measure, **mandate) for measure in (po.CVaR(), po.Variance()))
    assert (tail.figures.risk < markowitz.evaluate(RETURNS, po.CVaR()).figures.risk).all()
    assert (markowitz.figures.risk < tail.evaluate(RETURNS, po.Variance()).figures.risk).all()
    assert tail.evaluate(RETURNS).figures.equals(tail.figures)


def test_degenerate_and_endless_frontiers_say_so():
    flat = po.frontier(RETURNS - RETURNS.mean())
    assert len(flat) == 1
    assert "whole frontier" in flat.notes[0]
    endless = po.frontier(RETURNS, po.Variance(), [po.Bounds(None)], points=4)
    assert endless.figures.expected_return.diff().min() > 0
    assert "any expected return" in endless.notes[0]
    for bad in ({"points": 1}, {"targets": []}, {"targets": 0.01}):
        with pytest.raises(po.ConfigError):
            po.frontier(RETURNS, **bad)


@pytest.mark.parametrize("costs", [[], [po.TradingCosts(1, 1 / 6)]], ids=["free", "costs"])
@pytest.mark.parametrize("target", [HIGH, 1.2 * RETURNS.mean().min()], ids=["efficient", "inefficient"])
def test_markowitz_has_exactly_the_return_asked_for(target, costs):
    matched = po.markowitz(RETURNS, target, costs)
    assert matched.expected_return == pytest.approx(target, rel=1e-6)
    assert matched.risk >= po.optimize(RETURNS, po.MinRisk(po.Variance(), target), costs).risk


@pytest.mark.parametrize("constraints", [[], [po.Bounds(-0.5, 1), po.Leverage(1.6)], [po.Costs(5)]])
def test_if_two_assets_tie_for_the_best_return_the_frontier_ends_at_their_least_risky_mix(constraints):
    returns, means = market(300, 4), {"A": 0.01, "B": 0.01, "C": 0.002, "D": 0.001}
    terms = {"holdings": {"C": 0.5, "D": 0.5}, "expected_returns": means}
    top = po.frontier(returns, po.Variance(), constraints, points=3, **terms).portfolios[-1]
    (_, both), (_, b) = covariance = returns[["A", "B"]].cov().to_numpy()
    pull = returns.cov().loc[["A", "B"], "D"].diff()["B"] * top.weights["D"]
    share = ((b - both) * top.weights[["A", "B"]].sum() + pull) / (np.trace(covariance) - 2 * both)
    assert top.weights["A"] == pytest.approx(share, abs=1e-5)


def test_a_frontier_needs_no_solve_for_a_top_that_is_unique(monkeypatch):
    solved, solve = [], po.MinRisk.solve
    monkeypatch.setattr(po.MinRisk, "solve", lambda *given: solved.append(given) or solve(*given))
    returns = market(300, 6)
    top = po.frontier(returns, po.CVaR(), po.Bounds(0, 0.6), points=2).portfolios[-1]
    assert len(solved) == 1
    assert top.weights[returns.mean().nlargest(2).index].tolist() == pytest.approx([0.6, 0.4])
