import numpy as np
import pytest

import portopt as po


@pytest.fixture(scope="module")
def returns(sample_returns):
    return sample_returns[["JPM", "BAC", "KO", "XOM"]].iloc[-400:]


@pytest.mark.parametrize("inner", [po.Historical(), po.MultivariateT()], ids=lambda model: model.kind)
def test_a_shock_spreads_by_the_forecast_betas_and_raises_later_volatility(returns, inner):
    model = po.Rescaled(inner, po.EWMA(30), expected_returns="model")
    fitted = model.fit(returns.assign(CASH=1e-4))
    first = fitted.simulate_given({"JPM": -0.1}, 2_000).returns
    covariance, usual = fitted.covariance, fitted.simulate(2_000).returns.mean()
    betas = covariance["JPM"] / covariance.at["JPM", "JPM"]
    np.testing.assert_allclose(first["JPM"], -0.1)
    np.testing.assert_allclose(first.mean(), usual + betas * (-0.1 - usual["JPM"]), atol=1e-12)
    np.testing.assert_allclose(first.cov(ddof=0), covariance - np.outer(betas, covariance["JPM"]), atol=1e-12)

    paths = fitted.simulate_given({"JPM": -0.1}, 2_000, horizon=2, paths=True).paths
    after = fitted.update(paths[:, 0].mean(axis=0, keepdims=True)).covariance
    np.testing.assert_allclose(np.cov(paths[:, 1].T, ddof=0), after, atol=1e-12)
    assert after.at["BAC", "BAC"] > 1.3 * covariance.at["BAC", "BAC"]
    with pytest.raises(po.ConfigError, match="CASH is riskless"):
        fitted.simulate_given({"CASH": -0.1})


def test_a_shock_holds_whatever_the_expected_returns(returns):
    fitted = po.Rescaled(expected_returns=0.002).fit(returns)
    np.testing.assert_allclose(
        fitted.simulate_given({"KO": -0.05}, horizon=3, paths=True).paths[:, 0, 2], -0.05
    )


def test_a_factor_models_loadings_reach_the_optimiser(returns):
    inner = po.FactorModel(2)
    scenarios, loadings = po.Rescaled(inner).fit(returns).simulate(1_000), inner.fit(returns).loadings
    assert scenarios.loadings.equals(loadings)
    floor = po.optimize(scenarios).weights @ loadings["PC1"] + 0.05
    best = po.optimize(scenarios, constraints=[po.FactorExposure("PC1", lower=floor)])
    assert best.weights @ loadings["PC1"] == pytest.approx(floor)
    assert best.factors["cvar"].sum() == pytest.approx(best.cvar)


def test_the_inner_vine_is_kept_for_as_long_as_the_refit_says(sample_returns):
    returns, inner = sample_returns.loc["2020":, ["JPM", "KO", "XOM"]], po.VineGarch(marginals=po.ArmaGarch())
    strategy = po.Strategy(250, po.Rescaled(inner), refit=po.Refit(vine="yearly"))
    march, june = (strategy.outlook(returns, as_of=day).model for day in ("2022-03-15", "2022-06-15"))
    assert march.vine.edges.equals(june.vine.edges)
    assert not march.marginals["KO"].params.equals(june.marginals["KO"].params)
