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


@pytest.mark.parametrize(("common", "least"), [(0, 0), (30, 0.03)], ids=["independent", "alike"])
def test_on_noise_the_deflated_ratio_is_significant_at_no_more_than_its_nominal_rate(common, least):
    random, significant = np.random.default_rng(0), []
    for _ in range(1000):
        returns = random.normal(size=(250, 8)) + common * random.normal(size=(250, 1))
        scaled = returns / returns.std(axis=0, ddof=1)
        ratios = scaled.mean(axis=0)
        significant.append(module._deflated_sharpe(scaled[:, ratios.argmax()], ratios) > 0.95)
    assert least <= np.mean(significant) < 0.065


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

    ratios, gamma = sharpe(returns), 0.5772156649
    best, ratio = returns[:, ratios.argmax()], ratios.max()
    expected = ratios.std(ddof=1) * (
        (1 - gamma) * stats.norm.isf(1 / 6) + gamma * stats.norm.isf(1 / 6 / np.e)
    )
    spread = np.sqrt(1 - stats.skew(best) * ratio + (stats.kurtosis(best, fisher=False) - 1) / 4 * ratio**2)
    assert found.deflated_sharpe == pytest.approx(stats.norm.cdf((ratio - expected) * 159**0.5 / spread))
    assert found.annual_sharpe == pytest.approx(ratio * 252**0.5)


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_twins_cash_and_ruin_are_handled():
    own = noise(3, 1)["s0"] + 0.004
    twins = overfitting(pd.DataFrame({"a": own, "b": own}), 252)
    assert (twins.confidence_set, twins.probability) == (("a", "b"), 0.5)
    mixed = pd.DataFrame({"a": own, "levered": 2 * own, "cash": 0.0, "ruined": pd.Series([0.01, -1.2])})
    assert overfitting(mixed, 252).confidence_set == ("a", "levered")
    assert overfitting(mixed[:20], 252) is None
