import numpy as np
import pandas as pd
import pytest
from scipy import stats

from portopt.diagnostics import (
    chi_points,
    independence_test,
    kendall_points,
    lambda_function,
    rank_dependence,
)
from portopt.errors import DataError
from portopt.models.vine import PairCopula
from tests.models.vine.helpers import library_draws

CLAYTON = PairCopula("clayton", 0, (2.0,))


def draws(copula, size):
    return library_draws(copula, size, seed=1).T


def test_independence_test_is_kendalls_asymptotic_test(three_assets):
    expected = stats.kendalltau(three_assets["A"], three_assets["B"], method="asymptotic").pvalue
    assert independence_test(three_assets["A"], three_assets["B"]).p_value == pytest.approx(expected)
    assert rank_dependence(three_assets).at[("A", "B"), "independence_p"] == pytest.approx(expected)


def test_size_and_power_of_the_independence_test():
    samples = np.random.default_rng(0).standard_t(3, size=(400, 2, 136))
    assert 0.025 < np.mean([independence_test(x, y).p_value < 0.05 for x, y in samples]) < 0.08
    assert np.mean([independence_test(x, y - 0.5 * x).p_value < 0.05 for x, y in samples[:50]]) > 0.9


def test_rank_dependence_recovers_a_clayton_copula():
    u, v = draws(CLAYTON, 20_000)
    row = rank_dependence(pd.DataFrame({"u": u, "v": v, "cash": 0.0})).squeeze()
    assert row["tau"] == pytest.approx(0.5, abs=0.01)
    assert row["rho"] == pytest.approx(stats.spearmanr(u, v).statistic)
    assert row["lower_tail"] == pytest.approx(2**-0.5, abs=0.08)
    assert row["upper_tail"] < 0.08


def test_chi_is_the_correlation_of_two_indicators():
    x, y = draws(CLAYTON, 40)
    points = chi_points(x, y)
    assert 36 <= len(points) <= 38
    for i, point in points.iterrows():
        left, below = np.delete(x, i) <= x[i], np.delete(y, i) <= y[i]
        assert point["chi"] == pytest.approx(np.corrcoef(left, below)[0, 1])
        centred = np.array([left.mean(), below.mean()]) - 0.5
        assert point["lambda"] == pytest.approx(4 * np.sign(centred.prod()) * max(centred**2))


def test_the_control_lines_hold_about_95_percent_under_independence():
    samples = np.random.default_rng(1).random((150, 2, 100))
    inside = [np.mean(chi_points(x, y)["chi"].abs() < 1.78 / 10) for x, y in samples]
    assert 0.91 < np.mean(inside) < 0.97


def test_k_plot_expects_the_order_statistics_of_a_product_of_uniforms():
    simulated = np.sort(np.random.default_rng(2).random((40_000, 20, 2)).prod(axis=2), axis=1).mean(axis=0)
    points = kendall_points(np.arange(20), np.arange(20))
    assert points["independent"].to_numpy() == pytest.approx(simulated, abs=0.002)
    assert points["observed"].to_numpy() == pytest.approx(np.arange(20) / 19)


def test_k_plot_of_a_long_independent_sample_lies_on_the_diagonal():
    points = kendall_points(*np.random.default_rng(3).random((2, 3_000)))
    assert points["independent"].mean() == pytest.approx(0.25, abs=1e-6)
    assert (points["observed"] - points["independent"]).abs().max() < 0.03


@pytest.mark.parametrize(
    ("copula", "generator_ratio"),
    [(CLAYTON, lambda v: (v**3 - v) / 2), (PairCopula("gumbel", 0, (1.5,)), lambda v: v * np.log(v) / 1.5)],
)
def test_lambda_function_of_an_archimedean_copula(copula, generator_ratio):
    curves = lambda_function(*draws(copula, 3_000), copula)
    expected = generator_ratio(curves.index.to_numpy())
    assert curves["fitted"].to_numpy() == pytest.approx(expected, abs=0.002)
    assert curves["observed"].to_numpy() == pytest.approx(expected, abs=0.02)


def test_a_constant_series_is_refused():
    with pytest.raises(DataError, match="constant"):
        chi_points(np.arange(10), np.ones(10))
