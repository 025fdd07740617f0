import numpy as np
import pytest
from arch.univariate import SkewStudent
from scipy import stats

from portopt.models.garch.innovations import SkewedT, distribution_of, ranks

TAIL = np.geomspace(1e-9, 0.5, 300)
LEVELS = np.r_[TAIL, 1 - TAIL[::-1]]


@pytest.mark.parametrize("nu", [2.05, 3.0, 8.0, 300.0])
@pytest.mark.parametrize("skew", [-0.6, 0.0, 0.2])
def test_the_skewed_t_agrees_with_arch(nu, skew):
    distribution, exact = SkewedT(nu, skew), SkewStudent().ppf(LEVELS, [nu, skew])
    np.testing.assert_allclose(distribution.quantile(LEVELS), exact, rtol=1e-6, atol=1e-6)
    np.testing.assert_allclose(distribution.cdf(exact), LEVELS, rtol=1e-8)


@pytest.mark.parametrize("kind", ["fitted", "empirical", "pareto"])
@pytest.mark.parametrize("shape", [(), (4.0,), (4.0, -0.9)])
def test_quantiles_are_finite_increasing_and_inverse_to_the_cdf(kind, shape):
    distribution = distribution_of(kind, shape, np.random.default_rng(0).standard_t(5, 500))
    everywhere = distribution.quantile(np.linspace(0, 1, 5001))
    assert np.isfinite(everywhere).all() and (np.diff(everywhere) >= 0).all()
    levels = np.linspace(0.005, 0.995, 199)
    np.testing.assert_allclose(distribution.cdf(distribution.quantile(levels)), levels, atol=1e-6)


def test_the_empirical_law_gives_back_the_residuals():
    residuals = np.random.default_rng(0).normal(size=137)
    found = distribution_of("empirical", (), residuals).quantile(ranks(residuals))
    np.testing.assert_allclose(found, residuals - residuals.mean(), atol=1e-12)


def test_pareto_tails_recover_each_side_and_reach_beyond_the_sample():
    grid = (np.arange(20_000) + 0.5) / 20_000
    residuals = np.r_[-stats.genpareto.ppf(grid, 0.3), stats.genpareto.ppf(grid, 0.1)]
    found = distribution_of("pareto", (), residuals).quantile(np.array([1e-6, 1 - 1e-6])) + residuals.mean()
    np.testing.assert_allclose(
        found, [-stats.genpareto.isf(2e-6, 0.3), stats.genpareto.isf(2e-6, 0.1)], rtol=0.04
    )
    assert found[0] < residuals.min() and found[1] > residuals.max()


def test_tied_ranks_are_averaged():
    values = np.random.default_rng(0).integers(10, size=50).astype(float)
    np.testing.assert_allclose(ranks(values), stats.rankdata(values) / 51)
