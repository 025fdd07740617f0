"""Plans against published values, closed forms and plain simulation."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import portopt as po
from portopt import LeastRuin, MeanCVaR, ReachGoal, plan
from portopt.planning.objectives import PlanObjective


def stock_shares(count):
    shares = np.linspace(0, 1, count)
    return pd.DataFrame({"stocks": shares, "bonds": 1 - shares})


@pytest.fixture(scope="module")
def frontier_funds():
    """Das, Ostrov, Radhakrishnan and Srivastav's 15 portfolios, each as an asset."""
    means = np.array([0.0493, 0.0770, 0.0886])
    covariance = [[0.0017, -0.0017, -0.0021], [-0.0017, 0.0396, 0.03086], [-0.0021, 0.03086, 0.0392]]
    sides, mu = np.column_stack([means, np.ones(3)]), np.linspace(0.0526, 0.0886, 15)
    targets = np.column_stack([mu, np.ones(15)])
    variance = np.diag(targets @ np.linalg.inv(sides.T @ np.linalg.solve(covariance, sides)) @ targets.T)
    normal = stats.norm.ppf((np.arange(4000) + 0.5) / 4000)[:, None]
    return pd.DataFrame(np.expm1(mu - variance / 2 + np.sqrt(variance) * normal))


@pytest.mark.parametrize(("paid_in", "chance"), [(0, 0.670), (1, 0.7305), (5, 0.9463)])
def test_the_chance_of_a_goal_is_that_of_das_and_others(frontier_funds, paid_in, chance):
    found = plan(frontier_funds, 100, 10, ReachGoal(200), mixes=np.eye(15), flows=[0] + [paid_in] * 9)
    assert found.value == pytest.approx(chance, abs=0.003)
    if not paid_in:
        assert found.alternatives()["fixed_mix"].value == pytest.approx(0.501, abs=0.004)


def test_the_shortfall_problem_of_birge_and_louveaux():
    class Shortfall(PlanObjective):
        def utility(self, final):
            return np.minimum(final - 80, 4 * (final - 80))

    step = pd.DataFrame({"stocks": [0.25, 0.06], "bonds": [0.14, 0.12]})
    found = plan(step, 55, 3, Shortfall(), mixes=stock_shares(201))
    every_path = step.to_numpy()[list(itertools.product([0, 1], repeat=3))]
    assert found._policy.value == pytest.approx(-1.51408, abs=0.01)
    assert found.simulate(every_path).figures.at["value", "estimate"] == pytest.approx(-1.51408, abs=0.01)
    assert 55 * found.weights["stocks"] == pytest.approx(41.48, abs=1.5)


def kou_year(count):
    """Forsyth's two jump diffusions, from scrambled Sobol points."""
    uniform = stats.qmc.Sobol(16, seed=0).random(count)
    normal = stats.norm.ppf(uniform[:, :2]) @ np.linalg.cholesky([[1, 0.04554], [0.04554, 1]]).T
    assets = [(0.0877, 0.1459, 0.3191, 0.2333, 4.3608, 5.504), (0.0239, 0.0538, 0.3830, 0.6111, 16.19, 17.27)]
    returns = []
    for at, (mu, sigma, rate, up, eta_up, eta_down) in enumerate(assets):
        sizes = uniform[:, 4 + at :: 2]
        jumps = np.where(sizes < up, -np.log(sizes / up) / eta_up, np.log((1 - sizes) / (1 - up)) / eta_down)
        happen = np.arange(6) < stats.poisson.ppf(uniform[:, [2 + at]], rate)
        growth = np.exp(sigma * normal[:, at] + (jumps * happen).sum(axis=1))
        returns.append(growth * np.exp(mu) / growth.mean() - 1)
    return pd.DataFrame(np.column_stack(returns), columns=["stocks", "bonds"])


def test_spending_against_cvar_in_forsyths_setting():
    # The setting ends at its 31st withdrawal. A plan's last step also grows, so the paths end with no return.
    year = kou_year(2**14)
    found = plan(year, 1000, 31, MeanCVaR(0.95, 1), mixes=stock_shares(21), spending=(35, 60))
    assert found.value == pytest.approx(1567, rel=0.003)
    paths = year.to_numpy()[np.random.default_rng(1).integers(len(year), size=(50_000, 31))]
    paths[:, -1] = 0
    figures = found.simulate(paths).figures
    assert figures.at["value", "low"] < 1567 * 1.003 and figures.at["value", "high"] > 1567 * 0.997


@pytest.mark.parametrize("aversion", [0.05, 0.2, 2])
def test_nested_cvar_with_no_flows_repeats_the_one_period_answer(year, aversion):
    mixes = stock_shares(21)
    worst = np.sort(year.to_numpy() @ mixes.to_numpy().T, axis=0)[:100].mean(axis=0)
    one_period = (1 + mixes @ year.mean() + aversion * (1 + worst)) / (1 + aversion)
    found = plan(year, 100, 5, MeanCVaR(0.95, aversion, nested=True), mixes=mixes)
    assert (found.policy["stocks"] == mixes["stocks"][one_period.idxmax()]).all()
    assert found.value == pytest.approx((1 + aversion) * 100 * one_period.max() ** 5)


def test_one_mix_is_plain_simulation(year):
    mix = {"stocks": 0.6, "bonds": 0.4}
    found = plan(year, 100, 20, LeastRuin(), mixes=[mix], flows=-6, fee=0.01, inflation=0.02)
    growth = (1 + year @ pd.Series(mix)).to_numpy() * 0.99 / 1.02
    wealth, random = np.full(200_000, 100.0), np.random.default_rng(1)
    for _ in range(20):
        wealth = (wealth - 6) * random.choice(growth, len(wealth))
    assert found.value == found.ruin == pytest.approx((wealth < 0).mean(), abs=0.005)
    assert found.figures.at["mean_wealth", "estimate"] == pytest.approx(wealth.mean(), abs=0.6)


def test_mean_cvar_is_the_best_of_every_policy_on_a_small_tree():
    step = pd.DataFrame({"stocks": [0.35, 0.08, -0.2], "bonds": [0.0, 0.03, 0.02]})
    mixes, chances = stock_shares(5), np.array([0.3, 0.5, 0.2])
    growth, leaves = 1 + step.to_numpy() @ mixes.to_numpy().T, np.outer(chances, chances).ravel()

    def value(first, *second):
        final = (((110 * growth[:, first] + 10) * growth[:, second]).T).ravel()
        return leaves @ final - 0.4 * po.CVaR(0.8).of_losses(-final, leaves)

    best = max(itertools.starmap(value, itertools.product(range(5), repeat=4)))
    found = plan(po.Scenarios(step, chances), 100, 2, MeanCVaR(0.8, 0.4), mixes=mixes, flows=10)
    assert found.value == pytest.approx(best, rel=0.001)
