"""Books of fixed sizes, and a least number of holdings, against enumeration."""

import itertools

import numpy as np
import pytest
from scipy.optimize import linprog

import portopt as po
from portopt.optimizer.solving.integer import sides
from tests.optimizer.helpers import market

RETURNS = market(120, 5)


def books(portfolio):
    return portfolio.weights.clip(lower=0).sum(), -portfolio.weights.clip(upper=0).sum()


def least_cvar(returns, ranges, rows, totals):
    """Rockafellar and Uryasev's programme at 95%, with ``rows @ weights == totals``."""
    count, assets = returns.shape
    found = linprog(
        np.r_[np.zeros(assets), 1, np.full(count, 20 / count)],
        np.c_[-returns, -np.ones(count), -np.eye(count)],
        np.zeros(count),
        np.c_[rows, np.zeros((len(rows), count + 1))],
        totals,
        [*ranges, (None, None), *[(0, None)] * count],
    )
    return found.fun if found.success else np.inf


def best_over_sides(returns, long, short, cap=9, most=99):
    ranges = {1: (0, cap), -1: (-cap, 0), 0: (0, 0)}
    patterns = itertools.product((1, -1, 0) if most < 99 else (1, -1), repeat=returns.shape[1])
    return min(
        least_cvar(returns, [ranges[s] for s in signs], np.array([signs > 0, signs < 0]), [long, -short])
        for signs in map(np.array, patterns)
        if np.count_nonzero(signs) == min(most, len(signs))
    )


@pytest.mark.parametrize(("long", "short", "solver"), [(1.3, 0.3, "auto"), (1, 1, "auto"), (2, 1, "cvxpy")])
def test_books_are_the_best_of_all_sides(long, short, solver):
    best = po.optimize(RETURNS, constraints=[po.Books(long, short)], solver=solver)
    assert books(best) == pytest.approx((long, short))
    assert best.risk == pytest.approx(best_over_sides(RETURNS.to_numpy(), long, short), rel=1e-6)
    assert best.optimal
    assert best.cash == pytest.approx(1 - long + short)


def test_books_within_bounds_and_a_limit_on_holdings():
    best = po.optimize(RETURNS, constraints=[po.Books(1.3, 0.3), po.Bounds(-0.6, 0.6), po.MaxHoldings(4)])
    assert best.risk == pytest.approx(best_over_sides(RETURNS.to_numpy(), 1.3, 0.3, 0.6, 4), rel=1e-6)


def test_where_the_objective_wants_larger_books_the_answer_is_proved_at_once():
    returns, bounds = market(300, 25), po.Bounds(-0.1, 0.2)
    best = po.optimize(returns, po.MaxRatio(po.Variance()), [bounds, po.Books(1.05, 0.05)])
    capped = po.optimize(returns, po.MaxRatio(po.Variance()), [bounds, po.ShortSales(0.05)])
    np.testing.assert_allclose(best.weights, capped.weights, atol=1e-4)
    assert best.optimal


def test_the_local_search_comes_near_the_optimum_and_claims_no_proof():
    returns = market(300, 12)
    best = po.optimize(returns, po.MinRisk(po.Variance()), [po.Books(1, 1)])
    precision, least = np.linalg.inv(returns.cov(ddof=0)), np.inf
    for short in map(np.array, itertools.product((False, True), repeat=12)):
        if 0 < short.sum() < 12:
            members = np.array([~short, short], dtype=float)
            weights = precision @ members.T @ np.linalg.solve(members @ precision @ members.T, [1, -1])
            if ((weights < 0) == short).all():
                least = min(least, (returns.to_numpy() @ weights).var())
    assert least * (1 - 1e-9) <= best.risk <= 1.05 * least
    assert books(best) == pytest.approx((1, 1))
    assert not best.optimal
    assert "not proved" in best.notes[0]


@pytest.mark.parametrize(
    "objective",
    [po.MaxRatio(), po.MaxUtility(aversion=5), po.MaxReturn(max_risk=0.04), po.EqualWeight()],
    ids=repr,
)
def test_every_objective_meets_the_books_under_a_limit_on_turnover(objective):
    returns, held = market(150, 12), {"A": 0.7, "B": 0.6, "C": -0.3}
    mandate = [po.Books(1.3, 0.3), po.Turnover(0.8), po.TradingCosts(2)]
    best = po.optimize(returns, objective, mandate, holdings=held)
    assert books(best) == pytest.approx((1.3, 0.3))
    assert not po.violations(best, mandate, returns, held)


def test_books_that_cannot_be_met_are_named():
    assert po.violations({"A": 1}, [po.Books(1.3, 0.3)], RETURNS) == (
        "long book is 100%, but should be 130%",
        "short book is 0%, but should be 30%",
    )
    with pytest.raises(po.InfeasibleError, match="short book = 30%"):
        po.optimize(RETURNS, constraints=[po.Books(1.3, 0.3), po.Bounds(0, 1)])
    with pytest.raises(po.InfeasibleError, match="book"):  # only offsetting positions could do it
        po.optimize(RETURNS, constraints=[po.Books(1.3, 0.3), po.Bounds(-0.1, 0.45)])
    with pytest.raises(po.ConfigError, match="Books"):
        po.optimize(RETURNS, po.RiskParity(), [po.Books(1.3, 0.3)])


@pytest.mark.parametrize(("lower", "size"), [(0, 0.2), (-0.5, 0.35)])
def test_a_least_number_of_holdings_is_the_best_of_all_choices(lower, size):
    returns = RETURNS.assign(D=3 * RETURNS["A"] + RETURNS["D"], E=RETURNS["B"] + RETURNS["E"])
    best = po.optimize(returns, constraints=[po.Bounds(lower, 1), po.MinHoldings(4, size)])
    sides = [(size, 1), *([(lower, -size)] if lower else [])]
    expected = min(
        least_cvar(returns.to_numpy(), [*chosen[:free], (lower, 1), *chosen[free:]], np.ones((1, 5)), [1])
        for chosen in itertools.product(sides, repeat=4)
        for free in range(5)
    )
    assert best.risk == pytest.approx(expected, rel=1e-6)
    assert best.risk > po.optimize(returns, constraints=[po.Bounds(lower, 1)]).risk + 1e-6
    assert best.optimal


def test_a_range_of_holdings_with_a_minimum_position():
    best = po.optimize(RETURNS, po.MaxReturn(), [po.MinHoldings(3), po.MaxHoldings(4), po.MinPosition(0.1)])
    ranked = RETURNS.mean().sort_values(ascending=False).index
    np.testing.assert_allclose(best.weights[ranked], [0.8, 0.1, 0.1, 0, 0], atol=1e-9)
    with pytest.raises(po.InfeasibleError, match=r"holdings of 0\.1% or more is at most 5"):
        po.optimize(RETURNS, constraints=[po.MinHoldings(6)])


def test_annealing_among_many_assets_does_no_worse_than_single_moves(monkeypatch):
    problem = market(300, 80).set_axis(range(80), axis=1), po.MinRisk(po.Variance()), [po.Books(1, 1)]
    annealed = po.optimize(*problem)
    monkeypatch.setattr(sides, "_MANY_ASSETS", 1_000)
    assert annealed.risk <= po.optimize(*problem).risk
    assert annealed.weights.abs().sum() == pytest.approx(2)
