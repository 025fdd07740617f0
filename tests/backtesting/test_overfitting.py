"""The tests of a sweep's best setting, on noise and on a planted edge."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from portopt.backtesting import overfitting as module
from portopt.backtesting.overfitting import overfitting


def noise(seed, settings=8, periods=480):
    return pd.DataFrame(np.random.default_rng(seed).standard_t(6, (periods, settings)) / 100).add_prefix("s")


def sharpe(returns):
    return returns.mean(axis=0) / returns.std(axis=0, ddof=1)


def test_on_noise_the_best_is_overfitted_half_the_time():
    found = [module._overfitting_probability(noise(seed, 5).to_numpy()) for seed in range(60)]
    assert np.mean(found) == pytest.approx(0.5, abs=0.08)


@pytest.mark.parametrize("common", [0, 1, 30], ids=["independent", "related", "alike"])
def test_on_noise_the_deflated_ratio_is_significant_at_its_nominal_rate(common, monkeypatch):
    monkeypatch.setattr(module, "_NULL_DRAWS", 2000)
    random, significant = np.random.default_rng(0), []
    for _ in range(1000):
        returns = random.normal(size=(250, 8)) + common * random.normal(size=(250, 1))
        significant.append(module._deflated_sharpe(returns / returns.std(axis=0, ddof=1)) > 0.95)
    assert 0.035 < np.mean(significant) < 0.065


def test_a_planted_edge_is_found_and_noise_is_not():
    returns = noise(1)
    plain, planted = overfitting(returns, 252), overfitting(returns.assign(s3=returns["s3"] + 0.004), 252)
    assert (planted.best, planted.confidence_set) == ("s3", ("s3",))
    assert planted.probability < 0.02
    assert plain.deflated_sharpe < 0.95 < planted.deflated_sharpe
    assert len(plain.confidence_set) == 8


def test_the_figures_are_those_of_the_papers_formulas(monkeypatch):
    monkeypatch.setattr(module, "_BLOCKS", 8)
    table = noise(2, 6, 160)
    found, returns = overfitting(table, 252), table.to_numpy()
    blocks, logits = np.arange(160) // 20, []
    for half in itertools.combinations(range(8), 4):
        inside = np.isin(blocks, half)
        rank = stats.rankdata(sharpe(returns[~inside]))[sharpe(returns[inside]).argmax()] / 7
        logits.append(np.log(rank / (1 - rank)))
    assert found.probability == pytest.approx(np.mean(np.array(logits) < 0))

    best, ratio = returns[:, sharpe(returns).argmax()], sharpe(returns).max()
    spread = np.sqrt(1 - stats.skew(best) * ratio + (stats.kurtosis(best, fisher=False) - 1) / 4 * ratio**2)
    all_below = stats.multivariate_normal(cov=table.corr(), seed=0).cdf([ratio * 159**0.5 / spread] * 6)
    assert found.deflated_sharpe == pytest.approx(all_below, abs=0.015)
    assert found.annual_sharpe == pytest.approx(ratio * 252**0.5)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_twins_cash_and_ruin_are_handled():
    own = noise(3, 1)["s0"] + 0.004
    twins = overfitting(pd.DataFrame({"a": own, "b": own}), 252)
    assert (twins.confidence_set, twins.probability) == (("a", "b"), 0.5)
    mixed = pd.DataFrame({"a": own, "levered": 2 * own, "cash": 0.0, "ruined": pd.Series([0.01, -1.2])})
    assert overfitting(mixed, 252).confidence_set == ("a", "levered")
    assert overfitting(mixed[:20], 252) is None
