import numpy as np
import pandas as pd
import pytest
from scipy import optimize, signal, stats

from portopt.diagnostics import (
    autocorrelations,
    correlation_tests,
    describe_returns,
    jarque_bera,
    ljung_box,
    rolling_correlation,
    rolling_moments,
)
from portopt.errors import ConfigError, DataError


def test_jarque_bera_of_the_published_moments():
    normal = stats.norm.ppf((np.arange(135) + 0.5) / 135)

    def sample(outliers):
        return np.append(normal, outliers)

    def misfit(outliers):
        return stats.skew(sample(outliers)) + 1.3047, stats.kurtosis(sample(outliers)) + 3 - 9.0811

    returns = sample(optimize.fsolve(misfit, [-6, -3]))
    row = describe_returns(pd.DataFrame({"A": returns}), 12).loc["A"]
    assert row[["observations", "skewness", "kurtosis"]].tolist() == pytest.approx([137, -1.3047, 9.0811])
    assert row["jarque_bera"] == jarque_bera(returns).statistic == pytest.approx(249.96, abs=0.01)


@pytest.mark.parametrize(("lag", "statistic", "p_value"), [(5, 1.258, 0.739), (10, 6.314, 0.612)])
def test_ljung_box_of_the_published_residuals(lag, statistic, p_value):
    def series(echo):
        # Two spikes of a long series: its only autocorrelation to speak of is at lag 1.
        return np.concatenate([[1, echo], np.zeros(134)])

    echo = optimize.brentq(lambda x: ljung_box(series(x), [lag]).iat[0, 0] - statistic, 0.01, 1)
    assert ljung_box(series(echo), [lag], parameters=2).at[lag, "p_value"] == pytest.approx(p_value, abs=5e-4)


def test_ljung_box_and_autocorrelations_follow_their_formulas(three_assets):
    x = three_assets["A"].to_numpy() - three_assets["A"].mean()
    r = np.array([x[k:] @ x[:-k] / (x @ x) for k in range(1, 6)])
    assert autocorrelations(three_assets["A"], 5).to_numpy() == pytest.approx(r)
    tests = ljung_box(three_assets["A"], (1, 5), parameters=2)
    assert tests.at[5, "statistic"] == pytest.approx(250 * 252 * np.sum(r**2 / (250 - np.arange(1, 6))))
    assert np.isnan(tests.at[1, "p_value"])


@pytest.mark.parametrize(
    ("p_value", "spoil"),
    [
        (lambda x: jarque_bera(x[0]).p_value, lambda x: x * np.abs(x) ** 0.4),
        (lambda x: ljung_box(x[0], [10]).iat[0, 1], lambda x: signal.lfilter([1], [1, -0.3], x)),
        (lambda x: correlation_tests(x.T).iat[0, 1], lambda x: x + 0.15 * x[::-1]),
    ],
    ids=["jarque_bera", "ljung_box", "correlation"],
)
def test_size_and_power(p_value, spoil):
    samples = np.random.default_rng(0).normal(size=(300, 2, 400))
    assert 0.02 < np.mean([p_value(x) < 0.05 for x in samples]) < 0.085
    assert np.mean([p_value(spoil(x)) < 0.05 for x in samples[:40]]) > 0.9


def test_correlations_match_scipy(three_assets):
    tests = correlation_tests(three_assets)
    assert list(tests.index) == [("A", "B"), ("A", "C"), ("B", "C")]
    for (first, second), row in tests.iterrows():
        assert tuple(row) == pytest.approx(tuple(stats.pearsonr(three_assets[first], three_assets[second])))


def test_each_rolling_window_matches_the_figures_of_its_rows(three_assets):
    rows = three_assets.iloc[100:130]
    moments = rolling_moments(three_assets, 30, 252).loc[rows.index[-1]].unstack("moment")
    pd.testing.assert_frame_equal(moments, describe_returns(rows, 252)[moments.columns], check_names=False)
    mean = rolling_correlation(three_assets, 30)[rows.index[-1]]
    assert mean == pytest.approx(correlation_tests(rows)["correlation"].mean())


def test_annual_figures(three_assets):
    row = describe_returns(three_assets, 252).loc["B"]
    assert row["annual_mean"] == pytest.approx(252 * np.mean(three_assets["B"]))
    assert row["annual_volatility"] == pytest.approx(np.sqrt(252) * np.std(three_assets["B"], ddof=1))


@pytest.mark.filterwarnings("error")
def test_a_constant_column_has_no_shape_memory_or_correlation(three_assets):
    returns = three_assets.assign(CASH=1e-4)
    assert describe_returns(returns, 252).loc["CASH", ["skewness", "jarque_bera_p"]].isna().all()
    assert ljung_box(returns["CASH"]).isna().all(axis=None)
    assert correlation_tests(returns).xs("CASH", level="second").isna().all(axis=None)
    pd.testing.assert_series_equal(rolling_correlation(returns, 30), rolling_correlation(three_assets, 30))


def test_bad_input_is_explained(three_assets):
    with pytest.raises(DataError, match="10 observations, and this needs at least 21"):
        ljung_box(three_assets["A"][:10])
    with pytest.raises(DataError, match="one series, not 3 columns"):
        jarque_bera(three_assets)
    for lags in ([0], [1.5]):
        with pytest.raises(ConfigError, match="lags"):
            ljung_box(three_assets["A"], lags)
    with pytest.raises(ConfigError, match="window"):
        rolling_correlation(three_assets, 2)
