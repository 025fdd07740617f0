"""Mixed-integer searches under a solver's own options, with a user's integers, and in a host's process."""

import contextlib
import itertools
import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import cvxpy as cp
import highspy
import numpy as np
import pytest

import portopt as po
from portopt.optimizer.solving.backends import highs
from tests.optimizer.helpers import market

RETURNS = market(80, 5)


def named(name, **options):
    return po.Solver(name, options=options if name == "HIGHS" else {"scipy_options": options})


@pytest.mark.parametrize("name", ["HIGHS", "SCIPY"])
def test_a_loose_gap_proves_nothing(name):
    returns, limit = market(100, 12, 1), [po.MaxHoldings(3)]
    proved = po.optimize(returns, constraints=limit, solver=name)
    loose = po.optimize(returns, constraints=limit, solver=named(name, mip_rel_gap=0.5))
    assert proved.optimal
    assert proved.risk == pytest.approx(po.optimize(returns, constraints=limit).risk)
    assert not loose.optimal
    assert "did not prove this portfolio optimal before its solver stopped" in loose.notes[0]


@pytest.mark.parametrize("name", ["HIGHS", "SCIPY"])
def test_a_solvers_own_time_limit_gives_the_known_portfolio(name):
    solver = named(name, time_limit=1e-9)
    best = po.optimize(RETURNS, constraints=[po.MaxHoldings(2)], solver=solver)
    assert np.count_nonzero(best.weights) == 2
    assert not best.optimal
    assert solver == named(name, time_limit=1e-9)


def test_an_option_that_the_solver_lacks_is_no_time_limit():
    with pytest.raises(po.SolverError, match="mip_gap"):
        po.optimize(RETURNS, constraints=[po.MaxHoldings(2)], solver=named("HIGHS", mip_gap=0.1))


def at_most_two(w):
    held = cp.Variable(w.size, boolean=True)
    return [w <= held, cp.sum(held) <= 2]


@pytest.mark.parametrize(
    ("objective", "solver"),
    [(po.MinRisk(), "auto"), (po.MinRisk(), "HIGHS"), (po.MinRisk(po.Variance()), "auto")],
    ids=repr,
)
def test_boolean_variables_find_the_best_subset(objective, solver):
    best = po.optimize(RETURNS, objective, [po.CvxpyConstraint(at_most_two)], solver=solver)
    pairs = itertools.combinations(RETURNS.columns, 2)
    assert best.risk == pytest.approx(min(po.optimize(RETURNS[list(p)], objective).risk for p in pairs))
    assert best.optimal
    assert np.count_nonzero(best.weights) == 2


@pytest.mark.parametrize(
    "in_quarters",
    [lambda w: 4 * w == cp.Variable(3, integer=True), lambda w: cp.FiniteSet(w, [0, 0.25, 0.5, 0.75, 1])],
)
def test_whole_lots_match_enumeration(in_quarters):
    returns = RETURNS.iloc[:, :3]
    lots = [np.array(each) / 4 for each in itertools.product(range(5), repeat=3) if sum(each) == 4]
    best = po.optimize(returns, constraints=[po.CvxpyConstraint(in_quarters)])
    assert best.weights.to_numpy() == pytest.approx(min(lots, key=lambda w: po.CVaR()(returns @ w)))


def test_a_rule_with_integers_is_named_where_it_fails():
    two = po.CvxpyConstraint(at_most_two, "two names")
    assert po.violations(0.2, [two], RETURNS) == ("two names is broken by 0.2",)
    with pytest.raises(po.InfeasibleError, match="two names"):
        po.optimize(RETURNS, constraints=[two, po.Bounds(0, 0.4)])
    with pytest.raises(po.ConfigError, match="two names: risk parity"):
        po.optimize(RETURNS, po.RiskParity(), [two])
    curved = po.CvxpyConstraint(lambda w: [*at_most_two(w), cp.norm(w) <= 0.8], "curved")
    with pytest.raises(po.ConfigError, match="curved: it has boolean"):
        po.optimize(RETURNS, constraints=[curved])
    with pytest.raises(po.SolverError, match="ball is not linear"):
        po.optimize(RETURNS, constraints=[two, po.CvxpyConstraint(lambda w: cp.norm(w) <= 0.8, "ball")])


def test_ctrl_c_cancels_a_search(monkeypatch):
    search, searches, pressed = highs.search, [], []

    def press(event):
        if not pressed:
            pressed.append(threading.current_thread())
            os.kill(os.getpid(), signal.SIGINT)

    def interrupted(solver):
        searches.append(solver)
        solver.cbMipInterrupt.subscribe(press)
        return search(solver)

    monkeypatch.setattr(highs, "search", interrupted)
    former = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            po.optimize(market(200, 20), constraints=[po.MaxHoldings(4)])
    finally:
        signal.signal(signal.SIGINT, former)
    pressed[0].join()
    assert searches[0].getModelStatus() == highspy.HighsModelStatus.kInterrupt


def test_the_host_keeps_its_choice_of_highs_threads():
    def hosts_own(threads):
        solver = highspy.Highs()
        solver.silent()
        solver.setOptionValue("threads", threads)
        solver.addVar(0, 1)
        return solver.run() == highspy.HighsStatus.kOk

    def host():
        return [po.optimize(RETURNS).solver, hosts_own(3), po.optimize(RETURNS).solver, hosts_own(3)]

    with ThreadPoolExecutor(1) as fresh_thread:
        assert fresh_thread.submit(host).result() == ["HiGHS", True, "HiGHS", True]


@pytest.mark.parametrize(
    "constraints", [[], [po.Bounds(None)], [po.Bounds(0, 0.1)], [po.Bounds(0, 0.3), po.Group(["A"], 0.5)]]
)
def test_osqp_prints_nothing(constraints, capfd):
    with contextlib.suppress(po.InfeasibleError):
        po.optimize(RETURNS, po.MinRisk(po.Variance()), constraints, solver="OSQP")
    assert capfd.readouterr() == ("", "")
