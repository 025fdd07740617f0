import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from scipy import stats
from statsmodels.tsa.arima.model import ARIMA

from portopt.errors import ConfigError, DataError, FitError
from portopt.models import ArmaGarch
from portopt.models.garch import estimation
from portopt.models.garch.kernels.likelihood import log_likelihood
from tests.models import garch_reference as reference

FORMS = [
    ArmaGarch(0, 0, "garch", "normal"),
    ArmaGarch(0, 0, "gjr", "t"),
    ArmaGarch(1, 0, "gjr", "skewt"),
    ArmaGarch(2, 0, "garch", "t", p=2, q=1),
    ArmaGarch(0, 0, "gjr", "normal", p=1, q=2),
    ArmaGarch(0, 0, "garch", "t", p=3, q=0),
    ArmaGarch(0, 0, "egarch", "t"),
    ArmaGarch(1, 0, "egarch", "skewt", p=2, q=1),
]


def label(spec):
    return spec.label


def in_arch(spec, returns):
    """The same model in arch, which holds back the first rows where portopt starts from the mean."""
    padded = np.r_[np.full(spec.ar, returns.mean()), returns]
    volatility = "EGARCH" if spec.volatility == "egarch" else "GARCH"
    asymmetry = 0 if spec.volatility == "garch" else spec.p
    model = arch_model(
        padded,
        mean="AR",
        lags=spec.ar,
        vol=volatility,
        p=spec.p,
        o=asymmetry,
        q=spec.q,
        dist=spec.distribution,
        rescale=False,
    )
    backcast = np.average((returns - returns.mean())[:75] ** 2, weights=0.94 ** np.arange(75))
    return model.fit(disp="off", backcast=backcast, tol=1e-10, options={"maxiter": 500})


@pytest.fixture(scope="module")
def percent(sample_returns):
    return 100 * sample_returns["JPM"].iloc[-2000:]


@pytest.mark.parametrize("spec", FORMS, ids=label)
def test_estimates_agree_with_arch(spec, percent):
    ours, theirs = spec.fit(percent), in_arch(spec, percent.to_numpy())
    assert ours.notes == ()
    assert ours.log_likelihood == pytest.approx(theirs.loglikelihood, abs=1e-3)
    assert (ours.aic, ours.bic) == pytest.approx((theirs.aic, theirs.bic), abs=2e-3)
    np.testing.assert_allclose(ours.params, theirs.params, rtol=2e-3, atol=1e-3)
    np.testing.assert_allclose(ours.volatility, theirs.conditional_volatility[spec.ar :], rtol=2e-3)
    np.testing.assert_allclose(ours.residuals, theirs.std_resid[spec.ar :], rtol=2e-3, atol=2e-3)


@pytest.mark.parametrize("spec", [*FORMS[:3], FORMS[6]], ids=label)
def test_standard_errors_agree_with_arch(spec, percent):
    ours, theirs = spec.fit(percent), in_arch(spec, percent.to_numpy())
    np.testing.assert_allclose(ours.std_errors, theirs.std_err, rtol=0.02)
    np.testing.assert_allclose(ours.p_values, theirs.pvalues, atol=0.01)


def test_forecasts_agree_with_arch(percent):
    spec = ArmaGarch(2, 0, "gjr", "t", q=2)
    ours, theirs = spec.fit(percent).forecast(10), in_arch(spec, percent.to_numpy()).forecast(horizon=10)
    np.testing.assert_allclose(ours["mean"], theirs.mean.iloc[-1], atol=1e-3)
    np.testing.assert_allclose(ours["volatility"] ** 2, theirs.residual_variance.iloc[-1], rtol=2e-3)


@pytest.mark.parametrize("frequency, rows", [("D", 1000), ("ME", 137)])
def test_no_asset_has_a_lower_likelihood_than_in_arch(sample_prices, frequency, rows):
    returns = 100 * sample_prices.resample(frequency).last().dropna().pct_change().iloc[-rows:]
    for asset in returns:
        theirs = in_arch(ArmaGarch(), returns[asset].to_numpy())
        assert ArmaGarch().fit(returns[asset]).log_likelihood > theirs.loglikelihood - 1e-3, asset


def test_arma_agrees_with_statsmodels():
    """Its likelihood is exact and this one conditional, a difference that fades as 1 / n."""
    returns = 100 * reference.simulate(reference.TRUTH | {"ma1": 0.3}, 6000, seed=3)
    ours = ArmaGarch(1, 1, "constant", "normal").fit(returns).params
    theirs = ARIMA(returns, order=(1, 0, 1)).fit().params
    np.testing.assert_allclose(ours[["ar1", "ma1", "omega"]], theirs[1:], atol=5e-3)


def test_the_joint_likelihood_is_that_of_the_plain_recursion(percent):
    fit = ArmaGarch(1, 1).fit(percent)
    params, returns = fit.params.to_dict(), percent.to_numpy()
    mean, variance = params["mu"] + params["ar1"] * returns.mean(), fit.volatility.iloc[0] ** 2
    residuals, variances = [], []
    for value in returns:
        residuals.append(value - mean)
        variances.append(variance)
        mean, variance = reference.step(params, value, residuals[-1], variance)
    scales = np.sqrt(np.array(variances) * (params["nu"] - 2) / params["nu"])
    assert fit.log_likelihood == pytest.approx(stats.t.logpdf(residuals, params["nu"], scale=scales).sum())
    assert fit.forecast().loc[1].tolist() == pytest.approx([mean, variance**0.5])


@pytest.mark.parametrize("distribution", ["normal", "t", "skewt"])
@pytest.mark.parametrize("volatility", ["constant", "garch", "gjr", "egarch"])
@pytest.mark.parametrize("orders", [(0, 0, 1, 1), (1, 1, 1, 1), (3, 2, 2, 1), (0, 1, 1, 2)])
@pytest.mark.parametrize("first_variance", ["backcast", "sample"])
def test_gradients_agree_with_finite_differences(percent, orders, volatility, distribution, first_variance):
    spec = ArmaGarch(*orders[:2], volatility, distribution, *orders[2:], first_variance)
    problem = estimation.problem_of(spec, percent.to_numpy()[:300].copy())
    start = estimation._starts(spec)[0, -1]
    theta = start + np.random.default_rng(1).uniform(0.01, 0.08, len(start))
    scores = np.empty((len(theta), 300))
    log_likelihood(theta, problem, scores)

    def value(point):
        return log_likelihood(point, problem, np.empty((0, 0)))

    differences = [(value(theta + step) - value(theta - step)) / 2e-6 for step in 1e-6 * np.eye(len(theta))]
    np.testing.assert_allclose(scores.sum(axis=1), differences, rtol=1e-5, atol=1e-5)


def test_known_parameters_are_recovered():
    fit = ArmaGarch(ar=1, ma=1).fit(reference.simulate(reference.TRUTH, 8000, seed=0))
    assert list(fit.params.index) == list(reference.TRUTH)
    assert ((fit.params - pd.Series(reference.TRUTH)).abs() < 3 * fit.std_errors).all()
    assert (fit.p_values[["ar1", "ma1", "gamma1", "beta1"]] < 1e-4).all()


@pytest.mark.parametrize("volatility", ["gjr", "egarch"])
def test_the_units_do_not_change_the_model(percent, volatility):
    spec = ArmaGarch(1, 1, volatility, "skewt")
    large, small = spec.fit(percent), spec.fit(percent / 100)
    free = large.params.index.difference(["mu", "omega"])
    np.testing.assert_allclose(small.params[free], large.params[free], atol=1e-3)
    np.testing.assert_allclose(100 * small.volatility, large.volatility, rtol=1e-4)
    np.testing.assert_allclose(100 * small.std_errors["mu"], large.std_errors["mu"], rtol=0.02)
    assert small.log_likelihood == pytest.approx(large.log_likelihood + len(percent) * np.log(100))


@pytest.mark.parametrize("seed", range(6))
def test_fits_to_noise_are_positive_and_stationary(seed):
    params = ArmaGarch(3, 2, q=2).fit(np.random.default_rng(seed).normal(0, 0.04, 137)).params
    alpha, gamma, beta = params["alpha1"], params["gamma1"], params.filter(like="beta")
    assert params["omega"] > 0 and min(alpha, alpha + gamma + 1e-12, *beta) >= 0
    assert alpha + gamma / 2 + beta.sum() < 1
    for terms in (-params.filter(regex="^ar"), params.filter(regex="^ma")):
        assert (np.abs(np.roots([1, *terms])) < 1 + 1e-9).all()


def test_a_crash_raises_the_volatility_with_the_parameters_held(percent):
    fit = ArmaGarch().fit(percent / 100)
    before = fit.forecast().loc[1]
    later = fit.update(pd.Series([-0.1], [percent.index[-1] + pd.Timedelta(days=1)]))
    assert later.params.equals(fit.params) and later.bic == fit.bic
    assert later.volatility.iloc[:-1].equals(fit.volatility)
    _, variance = reference.step(fit.params, -0.1, -0.1 - before["mean"], before["volatility"] ** 2)
    assert later.forecast()["volatility"][1] == pytest.approx(variance**0.5)
    assert variance**0.5 > 2 * before["volatility"]


@pytest.mark.parametrize("stale_days", [30, 100])
def test_stale_prices_step_down_instead_of_looking_safe(stale_days):
    returns = np.r_[np.random.default_rng(6).normal(0, 0.01, 900), np.zeros(stale_days)]
    fit = ArmaGarch(volatility="garch").fit(pd.Series(returns, name="HALTED"))
    assert fit.spec.distribution == "normal"
    assert f"HALTED: fell back to {fit.label}" in fit.notes[0] and "stale" in fit.notes[0]
    assert "still trades" in fit.notes[1]
    assert fit.forecast()["volatility"][1] > 0.005


def test_a_failed_search_steps_down_one_rung_at_a_time(percent, monkeypatch):
    estimate, hopeless = estimation.estimate, {"egarch"}

    def fragile(spec, returns):
        if spec.volatility in hopeless:
            raise FitError("no convergence")
        return estimate(spec, returns)

    monkeypatch.setattr(estimation, "estimate", fragile)
    fit = ArmaGarch(1, 1, "egarch").fit(percent)
    assert fit.label == "GARCH(1,1)-t" and "ARMA(1,1)-EGARCH(1,1)-t, EGARCH(1,1)-t failed" in fit.notes[0]
    hopeless |= {"garch", "constant"}
    with pytest.raises(FitError, match="JPM"):
        ArmaGarch(1, 1, "egarch").fit(percent)


def test_infinite_variance_is_reported():
    fit = ArmaGarch().fit(0.001 * np.random.default_rng(0).standard_cauchy(1000))
    assert "too heavy for a finite variance" in fit.notes[-1]


@pytest.mark.parametrize(
    "returns, message",
    [
        (np.linspace(0, 0.1, 10), "at least 30 rows"),
        (np.full(100, 0.001), "constant"),
        (np.r_[np.linspace(0, 0.1, 99), np.nan], "complete_rows"),
        (np.r_[np.linspace(0, 0.1, 99), 1e200], "cannot be returns"),
        (np.ones((100, 2)), "one asset"),
        (["a"] * 100, "numbers"),
    ],
)
def test_bad_returns_are_refused(returns, message):
    with pytest.raises(DataError, match=message):
        ArmaGarch().fit(returns)


@pytest.mark.parametrize(
    "options", [{"ar": -1}, {"p": 0}, {"volatility": "figarch"}, {"distribution": "ged"}]
)
def test_bad_options_are_refused(options):
    with pytest.raises(ConfigError, match=f"^{next(iter(options))}: "):
        ArmaGarch(**options)
