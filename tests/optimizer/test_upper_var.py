"""The upper VaR on distributions with atoms, against enumeration."""

import itertools

import numpy as np
import pytest
from scipy.optimize import linprog

import portopt as po

EXACT = po.Solver(exact_var=True)


def least_by_enumeration(returns, counts, most_excused):
    """The least worst loss, when any scenarios that count for `most_excused` in all are left out."""
    rows = np.c_[-returns, -np.ones(len(returns))]
    budget = {"A_eq": [[1, 1, 1, 0]], "b_eq": [1], "bounds": [(0, 1)] * 3 + [(None, None)]}
    sets = (itertools.combinations(range(len(rows)), size) for size in range(most_excused + 1))
    kept = [
        np.delete(rows, each, 0)
        for each in map(list, itertools.chain(*sets))
        if counts[each].sum() <= most_excused
    ]
    return min(linprog([0, 0, 0, 1], each, np.zeros(len(each)), **budget).fun for each in kept)


@pytest.mark.parametrize(
    ("counts", "solver"),
    [([1] * 10, EXACT), ([1, 1, 2, 1, 3, 0, 2], EXACT), ([1, 1, 2, 1, 3, 0, 2], EXACT.replace(name="cvxpy"))],
    ids=["equal", "unequal", "cvxpy"],
)
def test_the_optimum_excuses_less_than_the_whole_tail(counts, solver):
    counts, gaps = np.array(counts), []
    for seed in range(2):
        returns = np.random.default_rng(seed).integers(-4, 4, (len(counts), 3)) / 100
        scenarios, objective = po.Scenarios(returns, counts / 10), po.MinRisk(po.UpperVaR(0.8))
        best = po.optimize(scenarios, objective, solver=solver)
        assert best.optimal and best.risk == pytest.approx(least_by_enumeration(returns, counts, 1), abs=1e-9)
        assert best.contributions.sum() == pytest.approx(best.risk, abs=1e-9)
        start = po.evaluate(
            scenarios, po.optimize(scenarios, po.MinRisk(po.CVaR(0.8))).weights, objective.risk
        )
        assert best.risk - 1e-9 <= po.optimize(scenarios, objective).risk <= start.risk + 1e-9
        gaps.append(best.risk - least_by_enumeration(returns, counts, 2))
    assert max(gaps) > 1e-3


def test_a_tail_of_one_scenario_leaves_the_worst_loss():
    returns = np.random.default_rng(0).normal(0, 0.01, (20, 3))
    objective = po.MinRisk.from_dict({"risk": {"type": "upper_var", "confidence": 0.95}})
    worst = po.optimize(returns, po.MinRisk(po.WorstLoss()))
    assert po.optimize(returns, objective).risk == pytest.approx(worst.risk)
