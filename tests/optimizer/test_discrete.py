"""VaR, and limits on the number and size of positions, against enumeration."""

import itertools

import numpy as np
import pytest
from scipy.optimize import linprog

import portopt as po
from tests.optimizer.helpers import market

RETURNS = market(120)
EXACT = po.Solver(exact_var=True)


def best_over_supports(objective, supports, bounds):
    risks = []
    for support in supports:
        try:
            risks.append(po.optimize(RETURNS[list(support)], objective, [bounds]).risk)
        except po.InfeasibleError:
            continue
    return min(risks)


@pytest.mark.parametrize(
    ("measure", "solver"),
    [(po.CVaR(), "auto"), (po.CVaR(), "cvxpy"), (po.Variance(), "auto"), (po.Entropic(50), "auto")],
    ids=repr,
)
@pytest.mark.parametrize("bounds", [po.Bounds(), po.Bounds(-0.5, 1.5)], ids=["long", "short"])
def test_a_limit_on_holdings_finds_the_best_subset(measure, solver, bounds):
    objective = po.MinRisk(measure, 0.002)
    best = po.optimize(RETURNS, objective, [bounds, po.MaxHoldings(2)], solver=solver)
    assert np.count_nonzero(best.weights) <= 2
    assert best.risk == pytest.approx(
        best_over_supports(objective, itertools.combinations("ABCDEF", 2), bounds), 1e-6
    )
    assert best.optimal
    assert np.isnan(best.binding.shadow_price["number of holdings <= 2"])


def test_a_minimum_position_finds_the_best_subset():
    supports = [s for size in (1, 2, 3) for s in itertools.combinations("ABCDEF", size)]
    best = po.optimize(RETURNS, constraints=[po.MinPosition(0.3)])
    assert best.weights[best.weights != 0].min() >= 0.3 - 1e-9
    assert best.risk == pytest.approx(best_over_supports(po.MinRisk(), supports, po.Bounds(0.3)), rel=1e-7)


def test_the_best_sharpe_ratio_of_two_assets():
    def ratio(portfolio):
        return portfolio.expected_return / portfolio.volatility

    objective = po.MaxRatio(po.Variance())
    expected = max(
        ratio(po.optimize(RETURNS[list(s)], objective)) for s in itertools.combinations("ABCDEF", 2)
    )
    assert ratio(po.optimize(RETURNS, objective, [po.MaxHoldings(2)])) == pytest.approx(expected, rel=1e-6)


def least_var_by_enumeration(returns, excused):
    count, assets = returns.shape
    budget = {"A_eq": [[1] * assets + [0]], "b_eq": [1], "bounds": [(0, 1)] * assets + [(None, None)]}
    rows = np.c_[-returns, -np.ones(count)]
    return min(
        linprog([0] * assets + [1], rows[list(kept)], np.zeros(len(kept)), **budget).fun
        for kept in itertools.combinations(range(count), count - excused)
    )


@pytest.mark.parametrize("solver", [EXACT, EXACT.replace(name="cvxpy")], ids=["auto", "cvxpy"])
def test_exact_var_matches_enumeration(solver):
    returns = market(14, 3).to_numpy()
    best = po.optimize(returns, po.MinRisk(po.VaR(0.85)), solver=solver)
    assert best.risk == pytest.approx(least_var_by_enumeration(returns, 2), abs=1e-9)
    assert best.optimal


@pytest.mark.parametrize("seed", range(2))
def test_the_var_heuristic_lies_between_the_cvar_optimum_and_the_exact_answer(seed):
    probabilities = np.random.default_rng(seed).dirichlet(np.full(60, 5)) if seed % 2 else None
    scenarios = po.Scenarios(market(60, 4, seed), probabilities)
    start = po.optimize(scenarios, po.MinRisk(po.CVaR(0.9)))
    heuristic = po.optimize(scenarios, po.MinRisk(po.VaR(0.9)))
    exact = po.optimize(scenarios, po.MinRisk(po.VaR(0.9)), solver=EXACT)
    assert exact.risk - 1e-12 <= heuristic.risk == heuristic.var <= start.var + 1e-12
    assert heuristic.risk <= 1.05 * exact.risk
    assert exact.optimal
    assert not heuristic.optimal
    assert "not proved optimal" in heuristic.notes[0]


def test_var_under_a_limit_on_holdings():
    returns = market(14, 3)
    expected = min(least_var_by_enumeration(returns[list(s)].to_numpy(), 1) for s in ("AB", "AC", "BC"))
    best = po.optimize(returns, po.MinRisk(po.VaR(0.9)), [po.MaxHoldings(2)], solver=EXACT)
    assert best.risk == pytest.approx(expected, abs=1e-9)


def test_when_time_runs_out_the_best_so_far_is_returned_unproved():
    returns, objective = market(1_000, 10), po.MinRisk(po.VaR())
    best = po.optimize(returns, objective, solver=EXACT.replace(time_limit=0.05))
    assert not best.optimal
    assert "did not prove" in best.notes[0]
    assert best.risk <= po.optimize(returns, objective).risk


def test_a_search_with_no_time_still_meets_a_limit_on_holdings():
    best = po.optimize(market(300, 12), constraints=[po.MaxHoldings(3)], solver=po.Solver(time_limit=1e-6))
    assert np.count_nonzero(best.weights) <= 3
    assert not best.optimal


LOCAL = po.Solver(local_search=True)


@pytest.mark.parametrize(("measure", "seed"), [(po.CVaR(0.9), 0), (po.Variance(), 1)], ids=repr)
@pytest.mark.parametrize("bounds", [po.Bounds(0, 0.45), po.Bounds(-0.5, 0.8)], ids=["long", "short"])
def test_the_local_search_comes_near_the_best_subset_and_says_that_it_is_unproved(measure, bounds, seed):
    returns, objective = market(200, 8, seed), po.MinRisk(measure)
    least = min(
        po.optimize(returns[list(subset)], objective, [bounds]).risk
        for subset in itertools.combinations(returns.columns, 3)
    )
    found = po.optimize(returns, objective, [bounds, po.MaxHoldings(3)], solver=LOCAL)
    assert np.count_nonzero(found.weights) == 3
    assert least * (1 - 1e-7) <= found.risk <= least * 1.005
    assert not found.optimal
    assert found.solver.endswith("local search")
    assert "not proved optimal" in found.notes[0]


@pytest.mark.parametrize(
    ("objective", "constraints"),
    [
        (po.MinRisk(), [po.MinPosition(0.22)]),
        (po.MinRisk(), [po.MaxHoldings(3), po.MinPosition(0.3), po.Group(["A", "B"], lower=0.35)]),
        (po.MaxRatio(po.Variance()), [po.MaxHoldings(2)]),
    ],
)
def test_the_local_search_meets_every_kind_of_limit_on_holdings(objective, constraints):
    found, proved = (po.optimize(RETURNS, objective, constraints, solver=each) for each in (LOCAL, "auto"))
    assert not po.violations(found, constraints, RETURNS)
    assert found.solver.endswith("local search")
    np.testing.assert_allclose(found.weights, proved.weights, atol=1e-4)


def test_a_limit_on_holdings_that_does_not_bind_needs_no_local_search():
    assert po.optimize(RETURNS, constraints=[po.MaxHoldings(6)], solver=LOCAL).optimal


def test_the_local_search_hands_over_when_it_does_not_apply_or_finds_nothing():
    spread = po.optimize(RETURNS, po.MaxReturn(), [po.MinHoldings(3, size=0.1)], solver=LOCAL)
    assert spread.optimal
    assert "the mixed-integer search was run" in spread.notes[0]
    exposure = po.Linear(dict(zip("ABCDEF", [1, 2, 3, 4, 5, 6], strict=True)), 1, 1.2)
    with pytest.raises(po.InfeasibleError):
        po.optimize(RETURNS, constraints=[exposure, po.Bounds(0, 0.9), po.MaxHoldings(1)], solver=LOCAL)
    wild = RETURNS.assign(A=10 * RETURNS["A"], F=10 * RETURNS["F"])
    one = [po.Linear(dict(zip("ABCDEF", [0, 1, -1, 1, -1, 5], strict=True)), 0, 0), po.MaxHoldings(1)]
    found = po.optimize(wild, constraints=one, solver=LOCAL)
    assert found.weights["A"] == 1
    assert "the mixed-integer search was run" in found.notes[0]


@pytest.mark.parametrize("measure", [po.CVaR(), po.WorstLoss()], ids=repr)
def test_the_local_search_can_try_dropping_its_only_position(measure):
    found = po.optimize(RETURNS, po.MinRisk(measure), [po.MinPosition(0.6)], solver=LOCAL)
    assert found.risk == pytest.approx(min(measure(RETURNS[asset]) for asset in RETURNS))


def test_a_gap_is_quoted_only_in_the_units_of_the_objective():
    def note(objective):
        return po.optimize(RETURNS, objective, [po.MaxHoldings(1)], solver=LOCAL).notes[0]

    gap = min(po.CVaR()(RETURNS[asset]) for asset in RETURNS) - po.optimize(RETURNS).risk
    assert f"within {gap:.3g} of" in note(po.MinRisk())
    for objective in (po.MaxRatio(), po.MinRisk(po.VaR(0.99))):
        assert note(objective).endswith("not proved optimal.")


def test_a_ratio_is_called_impossible_only_on_proof():
    losing, two = RETURNS - RETURNS.mean() - 0.001, [po.MaxHoldings(2)]
    with pytest.raises(po.InfeasibleError, match="no portfolio has a positive"):
        po.optimize(losing, po.MaxRatio(), two)
    with pytest.raises(po.SolverError, match="did not prove"):
        po.optimize(losing, po.MaxRatio(), [*two, po.Bounds(0, 0.6)], solver=LOCAL)
