import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import portopt as po
from portopt.core.labels import without_assets
from portopt.optimizer import Constraint
from tests.optimizer.helpers import TIGHT, cvxpy_risk, market

RETURNS = market(300)
HELD = pd.Series([0.5, 0.3, 0.0, 0.0, 0.1, 0.0], index=RETURNS.columns)
CHANCES = np.full(300, 1 / 300)
BETAS = np.array([1.2, 0.4, 0.9, 0.0, 1.5, 0.7])
SHORTS = po.Bounds(-1, 2)


def invested(w):
    return [cp.sum(w) == 1, w >= 0]


def one_way(w):
    return (cp.norm1(w - HELD.to_numpy()) + cp.abs(cp.sum(w) - HELD.sum())) / 2


CASES = {
    "bounds": ([po.Bounds(0.05, 0.25)], lambda w: [cp.sum(w) == 1, w >= 0.05, w <= 0.25]),
    "some bounds": (
        [po.Bounds(-0.2, None, ["C", "D"]), po.Bounds(upper={"B": 0.1, "A": 0.2}, assets=["A", "B"])],
        lambda w: [cp.sum(w) == 1, w >= [0, 0, -0.2, -0.2, 0, 0], w[:2] <= [0.2, 0.1]],
    ),
    "budget": ([po.Budget(1.5)], lambda w: [cp.sum(w) == 1.5, w >= 0]),
    "cash": ([po.Budget((0.2, 0.8))], lambda w: [cp.sum(w) >= 0.2, cp.sum(w) <= 0.8, w >= 0]),
    "market neutral": ([SHORTS, po.Budget(0)], lambda w: [cp.sum(w) == 0, w >= -1, w <= 2]),
    "leverage": ([SHORTS, po.Leverage(1.05)], lambda w: [cp.sum(w) == 1, cp.norm1(w) <= 1.05]),
    "short sales": ([SHORTS, po.ShortSales(0.02)], lambda w: [cp.sum(w) == 1, cp.sum(cp.neg(w)) <= 0.02]),
    "group": (
        [po.Group(["D", "A"], 0.1, 0.4)],
        lambda w: [*invested(w), w[0] + w[3] >= 0.1, w[0] + w[3] <= 0.4],
    ),
    "linear": (
        [po.Linear(pd.Series(BETAS, RETURNS.columns).drop("D")[::-1], 0.3, 0.3)],
        lambda w: [*invested(w), BETAS @ w == 0.3],
    ),
    "turnover": ([po.Turnover(0.15)], lambda w: [*invested(w), one_way(w) <= 0.15]),
    "turnover into cash": (
        [po.Turnover(0.15), po.Budget((0, 1))],
        lambda w: [w >= 0, cp.sum(w) <= 1, one_way(w) <= 0.15],
    ),
    "risk cap": (
        [po.RiskCap(po.WorstLoss(), 0.021)],
        lambda w: [*invested(w), -RETURNS.to_numpy() @ w <= 0.021],
    ),
    "cvxpy": (
        [po.CvxpyConstraint(lambda w: cp.norm(w) <= 0.42)],
        lambda w: [*invested(w), cp.norm(w) <= 0.42],
    ),
}


def best_utility(constraints, drag=lambda w: 0, cash_return=0.0):
    """The greatest mean - 0.05 x CVaR, in percent, stated directly in cvxpy."""
    w = cp.Variable(6)
    net = 100 * (RETURNS.to_numpy() @ w + cash_return * (1 - cp.sum(w)))
    utility = CHANCES @ net - 0.05 * cvxpy_risk(po.CVaR(), -net, CHANCES) - 100 * drag(w)
    return cp.Problem(cp.Maximize(utility), constraints(w)).solve(**TIGHT) / 100


def solve(constraints):
    best = po.optimize(RETURNS, po.MaxUtility(po.CVaR(), 0.05), constraints, holdings=HELD[::-1])
    return best, best.expected_return - 0.05 * best.risk


@pytest.mark.parametrize("name", CASES)
def test_each_constraint_means_what_it_says(name):
    constraints, in_cvxpy = CASES[name]
    utility = solve(constraints)[1]
    assert utility == pytest.approx(best_utility(in_cvxpy), abs=1e-9)
    assert utility != pytest.approx(solve([SHORTS] if SHORTS in constraints else [])[1], abs=1e-7)


def test_costs_are_lost_in_every_scenario():
    rates = np.arange(1.0, 7.0)
    best, utility = solve([po.TradingCosts(pd.Series(rates, RETURNS.columns)[::-1])])
    expected = best_utility(invested, lambda w: 1.05e-4 * rates @ cp.abs(w - HELD.to_numpy()))
    assert utility == pytest.approx(expected, abs=1e-9)
    assert best.costs == pytest.approx(1e-4 * rates @ (best.weights - HELD).abs())
    net = RETURNS @ best.weights - best.costs
    assert (best.expected_return, best.var, best.cvar) == pytest.approx(
        (net.mean(), po.VaR()(net), po.CVaR()(net))
    )


def test_costs_hold_trading_back_under_minimum_cvar_and_say_so_when_they_cannot():
    held = HELD / HELD.sum()
    assert po.optimize(RETURNS, constraints=[po.TradingCosts(500, held)]).weights.tolist() == held.tolist()
    variance = po.optimize(RETURNS, po.MinRisk(po.Variance()), [po.TradingCosts(500, held)])
    assert "do not change Variance" in variance.notes[0]


def test_cash_earns_its_return():
    best, utility = solve([po.Budget((0.3, 1), cash_return=0.004)])
    assert utility == pytest.approx(
        best_utility(lambda w: [w >= 0, cp.sum(w) >= 0.3], cash_return=0.004), abs=1e-9
    )
    assert best.cash == pytest.approx(0.7)


def test_concentration_enters_the_objective_but_not_the_figures():
    best, utility = solve([po.Concentration(0.003)])
    expected = best_utility(invested, lambda w: 0.003 * cp.sum_squares(w))
    assert utility - 0.003 * (best.weights**2).sum() == pytest.approx(expected, abs=1e-9)


def test_cvar_can_be_capped_at_several_levels_at_once():
    caps = {0.8: 0.0115, 0.99: 0.021}
    best = po.optimize(
        RETURNS, po.MaxReturn(), [po.RiskCap(po.CVaR(level), cap) for level, cap in caps.items()]
    )
    w = cp.Variable(6)
    limits = [cvxpy_risk(po.CVaR(c), -RETURNS.to_numpy() @ w, CHANCES) <= cap for c, cap in caps.items()]
    expected = cp.Problem(cp.Maximize(RETURNS.mean().to_numpy() @ w), invested(w) + limits).solve(**TIGHT)
    assert best.expected_return == pytest.approx(expected, abs=1e-9)
    assert len(best.binding.filter(like="CVaR", axis=0)) == 2


def test_labels_are_matched_in_any_order(three_assets):
    best = po.optimize(
        three_assets,
        po.MaxReturn(),
        [po.Bounds(0, pd.Series({"C": 0.2, "B": 0.3, "A": 1.0}))],
        expected_returns={"C": 0.0003, "B": 0.0002, "A": 0.0001},
    )
    assert best.weights.to_dict() == pytest.approx({"A": 0.5, "B": 0.3, "C": 0.2})
    assert best.expected_return == pytest.approx(0.00017)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"constraints": [po.Bounds(0, {"A": 1, "B": 1})]}, "no value for C"),
        ({"constraints": [po.Bounds(0, {"A": 1, "B": 1, "C": 1, "Z": 1})]}, "Z not among the assets"),
        ({"expected_returns": {"A": 0.1, "C": 0.1}}, "expected_returns: no value for B"),
        ({"expected_returns": [0.1, np.inf, 0.1]}, "finite, but is not for B"),
        ({"holdings": {"Z": 1}}, "holdings: Z not among"),
        ({"constraints": [po.Group(["A", "Z"], upper=0.5)]}, "Z not among"),
        ({"constraints": [po.Turnover(0.1)]}, "Turnover needs the current weights"),
        ({"constraints": [{"type": "trading_costs", "bps": -1}]}, "should be finite and not negative"),
        ({"constraints": [po.Budget(), po.Budget()]}, "more than one Budget"),
        ({"constraints": [po.RiskCap(po.VaR(), 0.1)]}, "VaR 95% is not convex"),
        ({"constraints": [po.RiskCap(po.Variance(), -1)]}, "never negative"),
        ({"constraints": [po.Bounds(), 0.25]}, "constraints.1: expected a Constraint"),
        ({"constraints": [po.CvxpyConstraint(lambda w: cp.norm(w) >= 1)]}, "not convex"),
        ({"constraints": [po.CvxpyConstraint(lambda w: True)]}, "should return cvxpy constraints"),
        ({"objective": po.CVaR()}, r"pass MinRisk\(CVaR"),
        ({"confidence": 95}, "confidence"),
    ],
)
def test_bad_arguments_are_named(three_assets, arguments, message):
    with pytest.raises(po.ConfigError, match=message):
        po.optimize(three_assets, **arguments)


@pytest.mark.parametrize(
    "make",
    [
        lambda: po.Bounds(0.5, 0.2),
        lambda: po.Budget((1, 0.5)),
        lambda: po.Group(["A"]),
        lambda: po.Linear(1, 2, 1),
    ],
)
def test_empty_ranges_are_refused(make):
    with pytest.raises(po.ConfigError):
        make()


def test_constraints_survive_plain_values_and_the_loss_of_an_asset():
    constraints = [c for name, (group, _) in CASES.items() if name != "cvxpy" for c in group]
    constraints += [po.TradingCosts(5, HELD), po.MaxHoldings(3), po.MinPosition(0.1), po.Concentration(1)]
    assert [Constraint.from_dict(c.to_dict()) for c in constraints] == constraints
    bounds = without_assets(tuple(CASES["some bounds"][0]), {"A", "C", "D"})
    assert po.optimize(RETURNS[["B", "E"]], constraints=bounds).weights["B"] <= 0.1


def test_violations_name_each_limit_that_is_crossed():
    constraints = [
        po.Bounds(0, 0.5),
        po.Group(["A", "B"], upper=0.6, name="banks"),
        po.Turnover(0.1),
        po.MaxHoldings(2),
        po.MinPosition(0.1),
        po.CvxpyConstraint(lambda w: w[2] <= 0.01, "little C"),
    ]
    assert po.violations({"A": 0.7, "B": 0.2, "C": 0.05}, constraints, RETURNS, HELD) == (
        "weight of A is 70%, above its limit of 50%",
        "sum of the weights is 95%, but should be 100%",
        "weight of banks is 90%, above its limit of 60%",
        "turnover is 25%, above its limit of 10%",
        "number of holdings is 3, above its limit of 2",
        "position of C is 5%, below its limit of 10%",
        "little C is broken by 0.04",
    )
    assert po.violations({"A": 0.5, "D": 0.5}, constraints[:2] + constraints[3:], RETURNS) == ()


def test_a_cvxpy_constraint_may_have_variables_of_its_own():
    def two_largest(w):
        level = cp.Variable()
        return 2 * level + cp.sum(cp.pos(w - level)) <= 0.4

    rule = po.CvxpyConstraint(two_largest)
    assert po.optimize(RETURNS, constraints=rule).weights.nlargest(2).sum() == pytest.approx(0.4)
    assert po.violations({"A": 1}, rule, RETURNS)


def test_holdings_that_a_filter_left_empty_are_all_cash():
    weights = pd.Series({"A": 0.0})
    assert po.Turnover(0.1, weights[weights > 0]) == po.Turnover(0.1, {})
