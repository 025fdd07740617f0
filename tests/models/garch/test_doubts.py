"""Fits that are likeliest, yet would mislead: the result has to say so."""

import re

import numpy as np
import pytest
from arch import arch_model

from portopt.models import ArmaGarch, FilteredHistorical


@pytest.fixture(scope="module")
def monthly(sample_prices):
    return sample_prices.resample("ME").last().pct_change().loc["2000-08":"2011-12"]


def test_a_variance_that_is_only_a_trend_is_reported(monthly):
    returns = monthly["XOM"]
    fit = ArmaGarch(volatility="garch").fit(returns)
    omega, alpha, beta = fit.params[["omega", "alpha1", "beta1"]]
    assert alpha == 0 and beta == pytest.approx(1)
    later = np.sqrt(fit.volatility.iloc[-1] ** 2 + 137 * omega) / returns.std()
    assert f"and {later:.0%} after 137 periods" in fit.notes[0]


def test_a_scenario_model_replaces_the_trend_by_a_constant_variance(monthly):
    fitted = FilteredHistorical(marginals=ArmaGarch(volatility="garch")).fit(monthly[["XOM"]])
    assert fitted.marginals["XOM"].label == "constant-t" and fitted.notes == ()
    last = fitted.simulate(2_000, 360, paths=True).paths[:, -1]
    assert last.std() == pytest.approx(monthly["XOM"].std(), rel=0.1)


@pytest.mark.parametrize("asset", ["AMD", "XOM"])
def test_egarch_on_its_bound_is_as_likely_as_arch_under_that_bound(monthly, asset, monkeypatch):
    returns = 100 * monthly[asset]
    model = arch_model(returns, vol="EGARCH", o=1, dist="t")
    omega, _, *others = model.volatility.bounds(returns.to_numpy())
    monkeypatch.setattr(model.volatility, "bounds", lambda residuals: [omega, (0, np.inf), *others])
    fit = ArmaGarch(volatility="egarch").fit(returns)
    assert fit.log_likelihood > model.fit(disp="off").loglikelihood - 1e-3
    assert "alpha is held at 0" in fit.notes[0]


def test_scenarios_say_how_much_risk_mean_reversion_hides(sample_returns):
    fitted = FilteredHistorical().fit(sample_returns[["XOM"]].iloc[:1000])
    assert fitted.marginals["XOM"].spec.ma == 1 and fitted.simulate(10).notes == ()
    scenarios = fitted.simulate(20_000, 21, paths=True)
    paths = scenarios.paths[:, :, 0]
    independent = np.sqrt((fitted.marginals["XOM"].forecast(21)["volatility"] ** 2).sum())
    (note,) = scenarios.notes
    stated = int(re.search(r"about (\d+)% off", note)[1]) / 100
    assert stated == pytest.approx(1 - paths.sum(axis=1).std() / independent, abs=0.02)
