"""Measures at their kinks, and their ratios, take one interior-point solve and match the textbook."""

import cvxpy as cp
import numpy as np
import pytest

import portopt as po
from portopt.optimizer.formulations import drawdowns
from portopt.optimizer.objectives.ratio import Ratio
from portopt.optimizer.problem import Problem
from portopt.optimizer.solving.backends.chain import ChainForm
from portopt.optimizer.solving.backends.cvxpy import Cvxpy
from portopt.optimizer.solving.convex import tightening
from tests.optimizer.helpers import TIGHT, cvxpy_risk, in_percent, market, of_drawdowns

ROWS, ASSETS = 120, 40
RETURNS = 100 * market(ROWS, ASSETS, 7)
EQUAL = np.full(ROWS, 1 / ROWS)


def textbook(risk, losses):
    """A measure of degree 1, and the constraints that it needs."""
    if isinstance(risk, po.EDaR):
        drawdowns = cp.Variable(ROWS + 1, nonneg=True)
        value, needs = textbook(po.EVaR(risk.confidence), drawdowns[1:])
        return value, [*needs, drawdowns[1:] >= drawdowns[:-1] + losses]
    if isinstance(risk, po.EVaR):
        level, tolerance = cp.Variable(), cp.Variable(nonneg=True)
        moments = cp.Variable(ROWS)
        needs = [
            cp.ExpCone(losses - level, tolerance * np.ones(ROWS), moments),
            cp.mean(moments) <= tolerance,
        ]
        return level - tolerance * np.log(1 - risk.confidence), needs
    if isinstance(risk, po.Semivariance | po.LowerPartialMoment):
        below = losses - (EQUAL @ losses if isinstance(risk, po.Semivariance) else 0)
        return cp.norm(cp.pos(below)) / ROWS**0.5, []
    return cvxpy_risk(risk, losses, EQUAL), []


def least(risk, returns, lower, upper, as_ratio=False):
    """The least risk or, by Charnes and Cooper's change of variables, the least risk / mean."""
    weights, size = cp.Variable(ASSETS), cp.Variable(nonneg=True)
    value, needs = textbook(risk, -returns.to_numpy() @ weights)
    needs += [weights >= size * lower, weights <= size * upper, cp.sum(weights) == size]
    needs.append(returns.mean().to_numpy() @ weights == 0.1 if as_ratio else size == 1)
    return cp.Problem(cp.Minimize(value), needs).solve(**TIGHT) * (10 if as_ratio else 1)


def root_of(best):
    return best.risk ** (0.5 if isinstance(best.measure, po.Semivariance | po.LowerPartialMoment) else 1)


@pytest.fixture(autouse=True)
def no_plain_programme(monkeypatch):
    monkeypatch.setattr(Cvxpy, "solve", lambda self: pytest.fail("the plain programme was solved"))


@pytest.mark.parametrize("confidence", [0.5, 0.9, 0.95, 0.999])
@pytest.mark.parametrize("lower", [0, -0.05])
def test_edar_on_either_side_of_the_deepest_drawdown(confidence, lower):
    risk = po.EDaR(confidence)
    best = po.optimize(in_percent(RETURNS), po.MinRisk(risk), po.Bounds(lower, 0.2))
    assert best.solver == "interior point"
    assert best.risk == pytest.approx(least(risk, RETURNS, lower, 0.2), abs=1e-7)


MEASURES = [po.CDaR(), po.MaxDrawdown(), po.AverageDrawdown(), po.UlcerIndex(), po.EDaR()]
MEASURES += [po.EVaR(0.8), po.Semivariance(), po.LowerPartialMoment()]


@pytest.mark.parametrize("risk", MEASURES, ids=repr)
def test_a_ratio_and_its_shadow_price_take_one_solve(risk, monkeypatch):
    def greatest(upper):
        best = po.optimize(in_percent(RETURNS), po.MaxRatio(risk), po.Bounds(-0.01, upper))
        return best, best.expected_return / root_of(best)

    monkeypatch.setattr(Ratio, "_dinkelbach", lambda *_: pytest.fail("several programmes were solved"))
    (best, ratio), step = greatest(0.08), 1e-6
    assert 1 / ratio == pytest.approx(least(risk, RETURNS, -0.01, 0.08, as_ratio=True), rel=1e-6)
    prices = best.binding.query("limit == 0.08")["shadow_price"]
    assert prices.sum() == pytest.approx((greatest(0.08 + step)[1] - ratio) / step, rel=1e-2)


@pytest.mark.parametrize("risk", [po.Semivariance(), po.LowerPartialMoment(), po.EVaR()], ids=repr)
def test_newton_steps_that_stall_beside_a_bill_give_way_to_a_chain(risk):
    returns = RETURNS.copy()
    returns.iloc[:, 0] = 0.008 + 0.001 * np.sin(np.arange(ROWS)) - 0.02 * (np.arange(ROWS) % 40 == 7)
    best = po.optimize(in_percent(returns), po.MinRisk(risk))
    assert root_of(best) == pytest.approx(least(risk, returns, 0, 1), abs=1e-7)


def test_a_chain_refuses_a_gain_that_it_cannot_count():
    def solve(gain):
        problem = Problem(in_percent(RETURNS))
        task = problem.task(problem.risk(po.Relative(po.EVaR(0.8), RETURNS.iloc[:, 0] * 0 - gain)))
        return task.value(tightening._solve_from(task, task.first_guess, 10.0, chained="always"))

    assert solve(20) == pytest.approx(least(po.EVaR(0.8), RETURNS, 0, 1) - 20, abs=1e-7)
    with pytest.raises(po.SolverError):
        solve(300)


def test_a_ratio_that_ignores_size_stays_mostly_invested():
    best = po.optimize(in_percent(RETURNS), po.MaxRatio(po.UlcerIndex()), po.Budget((0, 1)))
    assert best.weights.sum() > 0.5 and any("arbitrary" in note for note in best.notes)


def test_a_ratio_with_a_penalty_on_concentration_takes_several_solves():
    problem = in_percent(RETURNS), po.MaxRatio(po.UlcerIndex())
    plain, penalised = po.optimize(*problem), po.optimize(*problem, po.Concentration(0.1))
    assert (penalised.weights**2).sum() < 0.95 * (plain.weights**2).sum()


@pytest.mark.parametrize("rows", [3, 130, 200])
@pytest.mark.parametrize("relative", [False, True])
def test_the_deepest_drawdown_is_that_of_every_pair_of_dates(rows, relative):
    returns, benchmark = 100 * market(rows, ASSETS, 3), np.eye(ASSETS)[0] * relative
    risk = po.Relative(po.MaxDrawdown(), benchmark) if relative else po.MaxDrawdown()
    best = po.optimize(in_percent(returns), po.MinRisk(risk), po.Bounds(-0.05, 0.1))
    weights, levels = cp.Variable(ASSETS), np.vstack([np.zeros(ASSETS), returns.cumsum()])
    peaks, troughs = np.triu_indices(rows + 1)
    values = cp.Variable(rows + 1)
    needs = [values == levels @ (weights - benchmark), weights >= -0.05, weights <= 0.1, cp.sum(weights) == 1]
    expected = cp.Problem(cp.Minimize(cp.max(values[peaks] - values[troughs])), needs).solve(cp.HIGHS)
    assert best.solver == "interior point"
    assert best.risk == pytest.approx(expected, abs=1e-7)


def test_weights_do_not_drift_along_the_portfolios_that_never_fall():
    best = po.optimize(
        in_percent(100 * market(100, 200, 0)), po.MinRisk(po.MaxDrawdown()), po.Bounds(None, None)
    )
    assert best.risk == pytest.approx(0, abs=1e-8)
    assert best.weights.abs().max() < 1


@pytest.mark.parametrize("order", [2, 3])
def test_a_sortino_ratio_net_of_costs_takes_one_solve(order, monkeypatch):
    monkeypatch.setattr(Ratio, "_dinkelbach", lambda *_: pytest.fail("the ratio took several solves"))
    weights, size = cp.Variable(ASSETS, nonneg=True), cp.Variable(nonneg=True)
    net = RETURNS.to_numpy() @ weights - 0.05 * cp.norm1(weights - size / ASSETS)
    needs = [cp.sum(weights) == size, EQUAL @ net >= 1]
    expected = cp.Problem(cp.Minimize(cp.pnorm(cp.pos(-net), order)), needs).solve() / ROWS ** (1 / order)
    objective = po.MaxRatio(po.LowerPartialMoment(order=order))
    best = po.optimize(in_percent(RETURNS), objective, po.TradingCosts(500), holdings=1 / ASSETS)
    assert best.risk ** (1 / order) / best.expected_return == pytest.approx(expected, rel=1e-6)


PATHS = RETURNS.to_numpy().reshape(20, 6, ASSETS) / 100
ON_PATHS = po.Scenarios((1 + PATHS).prod(axis=1) - 1, horizon=6, paths=PATHS)


@pytest.mark.parametrize("upper", [0.2, None])
@pytest.mark.parametrize("risk", MEASURES[:4], ids=repr)
def test_a_chain_starts_afresh_on_each_path(risk, upper, monkeypatch):
    monkeypatch.setattr(drawdowns, "_DATES_PER_ASSET", 1)
    weights, benchmark = cp.Variable(ASSETS), np.eye(ASSETS)[0] * 0.5 + np.eye(ASSETS)[1] * 0.5
    levels = [cp.hstack([0, cp.cumsum(100 * path @ (benchmark - weights))]) for path in PATHS]
    falls = cp.hstack([(cp.cummax(-each) + each)[1:] for each in levels])
    value = of_drawdowns(risk, falls, EQUAL)
    needs = [weights >= -0.05, weights <= (upper or 10), weights[:2] <= 0.1, cp.sum(weights) == 1]
    expected = cp.Problem(cp.Minimize(value), needs).solve(**TIGHT)

    problem = Problem(ON_PATHS, [po.Bounds(-0.05, upper), po.Group([0], upper=0.1), po.Group([1], upper=0.1)])
    task = problem.task(problem.risk(po.Relative(risk, {0: 0.5, 1: 0.5})))
    found = tightening._solve_from(task, task.first_guess, 10.0, chained="always")
    assert found.solver == "interior point"
    assert 100 * task.value(found) == pytest.approx(expected, abs=1e-7)


def test_the_deepest_drawdown_on_paths_takes_no_variable_for_each_date(monkeypatch):
    monkeypatch.setattr(ChainForm, "__init__", lambda *_: pytest.fail("the large chain was built"))
    best = po.optimize(ON_PATHS, po.MinRisk(po.MaxDrawdown()), po.RiskCap(po.Volatility(), 0.05))
    assert best.optimal
