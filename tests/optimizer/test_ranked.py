"""On few scenarios, a measure of ranks is solved as a mixture of CVaRs. It matches cvxpy's sorted sum."""

import cvxpy as cp
import numpy as np
import pytest

import portopt as po
from portopt.optimizer.solving.backends.tail_rows import RanksForm
from tests.optimizer.helpers import in_percent, market

ROWS, ASSETS = 40, 30
RETURNS = 100 * market(ROWS, ASSETS, 3)
BENCHMARK = np.eye(ASSETS)[0]
BOUNDS = po.Bounds(-0.05, 0.1)
MEASURES = [po.GiniMeanDifference(), po.MaxMinVar(), po.PowerTail(0.7), po.ExponentialSpectrum()]


@pytest.fixture
def chains(monkeypatch):
    made, start = [], RanksForm.__init__
    monkeypatch.setattr(RanksForm, "__init__", lambda *given: made.append(given) or start(*given))
    return made


def textbook(risk, losses):
    if isinstance(risk, po.GiniMeanDifference):
        first, second = np.triu_indices(ROWS, 1)
        return 2 * cp.norm1(losses[first] - losses[second]) / ROWS**2
    return cp.dotsort(losses, np.diff(risk.distort(np.linspace(0, 1, ROWS + 1))))


def least(risk, as_ratio=False):
    """The least risk against the benchmark or, with the weights scaled to earn 1, the least risk / mean."""
    weights, size = cp.Variable(ASSETS), cp.Variable(nonneg=True)
    needs = [weights >= -0.05 * size, weights <= 0.1 * size, cp.sum(weights) == size]
    needs.append(RETURNS.mean().to_numpy() @ weights == 1 if as_ratio else size == 1)
    losses = RETURNS.to_numpy() @ (size * BENCHMARK - weights)
    return cp.Problem(cp.Minimize(textbook(risk, losses)), needs).solve(cp.CLARABEL)


@pytest.mark.parametrize("risk", MEASURES, ids=repr)
def test_the_least_risk_and_the_greatest_ratio(risk, chains):
    scenarios, relative = in_percent(RETURNS), po.Relative(risk, BENCHMARK)
    best = po.optimize(scenarios, po.MaxRatio(relative), BOUNDS)
    assert best.risk / best.expected_return == pytest.approx(least(risk, as_ratio=True), rel=1e-6)
    assert po.optimize(scenarios, po.MinRisk(relative), BOUNDS).risk == pytest.approx(least(risk), abs=1e-6)
    assert chains


class Doubled(po.MinVar):
    def gradient(self, losses, probabilities):
        return 2 * super().gradient(losses, probabilities)


@pytest.mark.parametrize(
    ("risk", "probabilities"),
    [
        (po.MinVar(), np.arange(1, ROWS + 1) / (ROWS * (ROWS + 1) / 2)),
        (Doubled(), None),
        (po.MinVar(1), None),
    ],
    ids=["unequal probabilities", "own formula", "mean loss"],
)
def test_other_cases_keep_to_newton_steps(risk, probabilities, chains):
    best = po.optimize(in_percent(RETURNS - 1, probabilities), po.MaxRatio(risk, risk_free=-2))
    assert best.optimal
    assert not chains
