import numpy as np
import pandas as pd
import pytest
from arch.bootstrap import StationaryBootstrap
from scipy import stats

from portopt.errors import DataError, FitError
from portopt.models import BlockBootstrap, Historical, MultivariateNormal, MultivariateT


def test_historical_scenarios_are_the_rows_themselves(three_assets):
    scenarios = Historical().fit(three_assets).simulate(10)
    assert scenarios.returns.equals(three_assets) and scenarios.ordered


def test_historical_horizons_are_overlapping_spans(three_assets):
    scenarios = Historical().fit(three_assets).simulate(horizon=5)
    spans = (1 + three_assets).rolling(5).apply(np.prod, raw=True).dropna() - 1
    pd.testing.assert_frame_equal(scenarios.returns, spans, atol=1e-14)
    assert not scenarios.ordered
    with pytest.raises(DataError, match="BlockBootstrap"):
        Historical().fit(three_assets).simulate(horizon=250)


def test_the_historical_window_rolls(three_assets):
    fitted = Historical().fit(three_assets[:200])
    assert fitted.update(three_assets[200:]).simulate().returns.equals(three_assets[50:])
    forecasts = fitted.forecast_portfolio(three_assets[200:], np.full((51, 3), 1 / 3), 10, 0)
    np.testing.assert_allclose(forecasts[7], three_assets[7:207].mean(axis=1), atol=1e-16)


def test_bootstrap_blocks_are_runs_of_whole_rows():
    rows = 1e-9 * np.arange(200.0)
    fitted = BlockBootstrap(8, expected_returns="model").fit(np.column_stack([rows, -rows]))
    path = np.round(fitted.simulate_path(5000).to_numpy() / 1e-9)
    np.testing.assert_array_equal(path[:, 0], -path[:, 1])
    assert np.mean(np.diff(path[:, 0]) % 200 == 1) == pytest.approx(7 / 8, abs=0.015)


def test_the_bootstrap_agrees_with_archs_on_trending_returns():
    returns = np.convolve(np.random.default_rng(0).normal(0, 0.01, 300), np.ones(6) / 2, "valid")
    theirs = [
        np.prod(1 + data[0][:10]) - 1 for data, _ in StationaryBootstrap(5, returns, seed=1).bootstrap(4000)
    ]
    ours = BlockBootstrap(5, expected_returns="model").fit(returns).simulate(20_000, 10).returns[0]
    assert stats.ks_2samp(ours, theirs).pvalue > 0.01
    assert ours.std() > 1.5 * returns.std() * 10**0.5


def test_normal_scenarios_have_the_sample_covariance(sample_returns):
    window = sample_returns.iloc[-500:, :4]
    fitted = MultivariateNormal().fit(window)
    pd.testing.assert_frame_equal(fitted.covariance, window.cov())
    returns = fitted.simulate(100_000).returns
    np.testing.assert_allclose(returns.cov(), window.cov(), rtol=0.03)
    assert stats.jarque_bera(returns.sum(axis=1)).pvalue > 0.01


def test_the_normal_takes_more_assets_than_rows_and_the_t_says_why_not(sample_returns):
    window = sample_returns.iloc[-10:]
    np.testing.assert_allclose(
        MultivariateNormal().fit(window).simulate().returns.std(), window.std(), rtol=0.04
    )
    with pytest.raises(DataError, match="at least 22 rows"):
        MultivariateT().fit(window)


def test_the_t_is_recovered_at_the_maximum_of_scipys_likelihood():
    scatter = 1e-4 * np.array([[1.0, 0.6], [0.6, 2.0]])
    sample = stats.multivariate_t([0.001, 0.0], scatter, df=5, seed=0).rvs(6000)
    fitted = MultivariateT().fit(sample)
    assert fitted.nu == pytest.approx(5, abs=0.5)
    np.testing.assert_allclose(fitted.covariance, scatter * 5 / 3, rtol=0.1)
    found = fitted.covariance.to_numpy() * (fitted.nu - 2) / fitted.nu

    def likelihood(shift=0.0, stretch=1.0, nu=fitted.nu):
        return stats.multivariate_t(fitted.mean + shift, found * stretch, nu).logpdf(sample).sum()

    for sign in (-1, 1):
        near = (
            likelihood(shift=sign * 1e-5),
            likelihood(stretch=1 + sign * 1e-3),
            likelihood(nu=fitted.nu + sign * 0.01),
        )
        assert max(near) < likelihood()
    total = fitted.simulate(20_000).returns.sum(axis=1)
    assert stats.kstest(total, stats.t(fitted.nu, total.mean(), found.sum() ** 0.5).cdf).pvalue > 0.01
    assert MultivariateT(nu=4).fit(sample).summary()["nu"] == 4


def test_the_t_refuses_an_asset_that_hardly_ever_trades(three_assets):
    three_assets.iloc[10:, 0] = 0.0
    with pytest.raises(FitError, match="stale"):
        MultivariateT().fit(three_assets)
