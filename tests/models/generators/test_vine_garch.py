import numpy as np
import pandas as pd
import pytest
from scipy import stats

from portopt.core.labels import without_assets
from portopt.errors import ConfigError, DataError
from portopt.models import ArmaGarch, FilteredHistorical, ScenarioModel, VineGarch
from tests.models import garch_reference as reference

NORMAL = ArmaGarch(volatility="constant", distribution="normal")


@pytest.fixture(scope="module")
def window(sample_returns):
    return sample_returns.loc[:"2020-03-31", ["JPM", "BAC", "KO"]].iloc[-1000:]


@pytest.fixture(scope="module")
def fitted(window):
    return VineGarch(marginals=ArmaGarch()).fit(window)


@pytest.fixture(scope="module")
def known():
    returns = reference.simulate(reference.TRUTH, 3000, seed=1)
    return VineGarch(marginals=ArmaGarch(1, 1), expected_returns="model").fit(np.r_[returns, -0.05])


def under(fitted, **options):
    return fitted.with_model(fitted.spec.replace(**options))


def brute_force(fit, periods):
    now = fit.forecast().loc[1]
    return reference.simulate(fit.params, periods, 5, 100_000, now["mean"], now["volatility"] ** 2)


def test_each_asset_gets_the_model_that_made_it():
    plain = reference.TRUTH | {"ar1": 0.0, "ma1": 0.0}
    truths = {
        "ARMA(1,1)-GJR(1,1)-t": reference.TRUTH,
        "GJR(1,1)-t": plain,
        "GARCH(1,1)-normal": plain | {"alpha1": 0.09, "gamma1": 0.0, "nu": 1e6},
    }
    returns = pd.DataFrame({name: reference.simulate(truth, 3000, seed=2) for name, truth in truths.items()})
    assert FilteredHistorical().fit(returns).summary()["marginals"] == {name: name for name in truths}


def test_the_criterion_decides(sample_returns):
    window = sample_returns.iloc[-500:, :8]
    fits = {name: FilteredHistorical(marginal_criterion=name).fit(window) for name in ("aic", "bic")}
    for name, fitted in fits.items():
        for asset, candidates in fitted.candidates.items():
            assert getattr(fitted.marginals[asset], name) == min(getattr(fit, name) for fit in candidates)
    assert fits["aic"].summary()["marginals"] != fits["bic"].summary()["marginals"]


def test_overrides_from_plain_values(window):
    options = {
        "marginals": [{"volatility": "garch"}],
        "overrides": {"KO": {"volatility": "egarch", "ar": "1"}},
    }
    spec = ScenarioModel.from_dict({"type": "vine_garch", "structure": "c", **options})
    fitted = spec.fit(window)
    assert [fit.label for fit in fitted.marginals.values()] == [
        *["GARCH(1,1)-t"] * 2,
        "ARMA(1,0)-EGARCH(1,1)-t",
    ]
    assert fitted.vine.structure == "c" and not without_assets(spec, {"KO"}).overrides
    with pytest.raises(ConfigError, match="overrides: KO not among"):
        spec.fit(window[["JPM", "BAC"]])


@pytest.mark.parametrize(
    "options, message",
    [
        ({"marginals": []}, "^marginals: "),
        ({"marginals": [{}, {"volatilty": "gjr"}]}, r"^marginals\.1\.volatilty: unknown key"),
        ({"overrides": {"KO": {"ar": -1}}}, r"^overrides\.KO\.ar: "),
        ({"volatility_shrinkage": 1.5}, "^volatility_shrinkage: "),
    ],
)
def test_bad_options_are_located(options, message):
    with pytest.raises(ConfigError, match=message):
        VineGarch(**options)


def test_uniforms_are_ranks_or_the_fitted_law(fitted, window):
    fit = fitted.marginals["KO"]
    pd.testing.assert_series_equal(fitted.uniforms["KO"], fit.residuals.rank() / 1001)
    nu = fit.params["nu"]
    found = fitted.spec.replace(uniforms="fitted").fit(window).uniforms["KO"]
    np.testing.assert_allclose(found, stats.t.cdf(fit.residuals * np.sqrt(nu / (nu - 2)), nu))


def test_scenarios_keep_the_dependence_of_the_residuals(fitted):
    simulated = fitted.simulate(4000).returns.corr("kendall")
    np.testing.assert_allclose(simulated, fitted.uniforms.corr("kendall"), atol=0.04)


@pytest.mark.parametrize("horizon", [1, 10])
def test_scenarios_follow_a_plain_simulation_of_the_recursion(known, horizon):
    expected = np.prod(1 + brute_force(known.marginals[0], horizon), axis=0) - 1
    found = known.simulate(100_000, horizon).returns[0]
    levels = [0.01, 0.05, 0.5, 0.95, 0.99]
    np.testing.assert_allclose(
        found.quantile(levels), np.quantile(expected, levels), atol=0.06 * expected.std()
    )


@pytest.mark.parametrize("spec", [ArmaGarch(2, 1, "gjr", p=2, q=2), ArmaGarch(1, 2, "egarch", p=2)], ids=str)
def test_a_simulated_path_filters_back_to_its_innovations(window, spec):
    fitted = FilteredHistorical(marginals=spec).fit(window["KO"])
    fit = fitted.marginals["KO"]
    recovered = fit.update(fitted.simulate_path(50)["KO"]).residuals.to_numpy()[-50:]
    innovations = (fit.residuals - fit.residuals.mean()).to_numpy()
    assert np.abs(recovered[:, None] - innovations).min(axis=1).max() < 1e-9


def test_only_the_empirical_law_stops_at_the_worst_residual(fitted):
    fit = fitted.marginals["KO"]
    worst = fit.residuals.min() * fit.forecast()["volatility"][1]
    lowest = {
        distribution: under(fitted, innovations=distribution).simulate(50_000).returns["KO"].min()
        for distribution in ("fitted", "empirical", "pareto")
    }
    assert lowest["empirical"] == pytest.approx(worst, rel=0.02)
    assert max(lowest["fitted"], lowest["pareto"]) < 1.2 * worst


@pytest.mark.parametrize("shrinkage", [0.0, 0.5, 1.0])
def test_shrinkage_holds_in_every_period_of_the_paths(window, shrinkage):
    spec = VineGarch(marginals=ArmaGarch(0, 0, "garch", "normal"), volatility_shrinkage=shrinkage)
    fitted = spec.fit(window["JPM"])
    paths = fitted.simulate(40_000, 10, paths=True).paths[:, :, 0]
    forecast, long_run = fitted.marginals["JPM"].forecast(10)["volatility"], window["JPM"].std()
    assert forecast[1] > 2 * long_run
    np.testing.assert_allclose(
        paths.std(axis=0), forecast ** (1 - shrinkage) * long_run**shrinkage, rtol=0.025
    )
    assert np.corrcoef(paths[:, 4] ** 2, paths[:, 5] ** 2)[0, 1] > 0.1


def test_portfolio_forecasts_are_shrunk_like_the_scenarios_and_react_to_a_crash(known):
    arguments = np.array([[-0.1]]), np.ones((2, 1)), 2000, 0
    forecasts = known.forecast_portfolio(*arguments)
    shrunk = under(known, volatility_shrinkage=1).forecast_portfolio(*arguments)
    np.testing.assert_allclose(shrunk.std(axis=1), known.history[0].std(), rtol=0.02)
    after = known.marginals[0].update([-0.1]).forecast().loc[1]
    assert [forecasts[1].mean(), forecasts[1].std()] == pytest.approx(after.tolist(), rel=0.01)
    assert forecasts[1].std() > 1.5 * forecasts[0].std()


@pytest.mark.parametrize("volatility", ["gjr", "egarch"])
def test_heavy_tails_do_not_explode_over_a_year(volatility):
    truth = reference.TRUTH | {"nu": 2.6, "alpha1": 0.2, "beta1": 0.75}
    returns = reference.simulate(truth, 1500, seed=4)
    fitted = VineGarch(marginals=ArmaGarch(volatility=volatility)).fit(returns)
    yearly = fitted.simulate(10_000, 252).returns[0]
    assert abs(yearly.median() - yearly.mean()) < 0.1
    assert np.isfinite(fitted.simulate_path(20_000)).all(axis=None)


def test_an_earlier_vine_is_reused(fitted, window):
    assert fitted.spec.fit(window[100:], vine=fitted.vine).vine is fitted.vine
    reordered = fitted.spec.fit(window[["KO", "JPM", "BAC"]], vine=fitted.vine).simulate(100).returns
    pd.testing.assert_frame_equal(reordered[window.columns], fitted.simulate(100).returns)
    grown = fitted.spec.fit(window.assign(new=window["KO"].to_numpy()[::-1]), vine=fitted.vine)
    assert len(grown.vine.assets) == 4 and "lacks new" in grown.notes[0]
    with pytest.raises(DataError, match="KO"):
        fitted.spec.fit(window[["JPM", "BAC"]], vine=fitted.vine)


def test_riskless_and_repeated_assets_stay_out_of_the_vine(window):
    returns = window.assign(cash=0.0, twin=window["KO"])
    fitted = VineGarch(structure="d", order=["KO", "cash", "twin", "BAC", "JPM"]).fit(returns)
    assert (
        list(fitted.vine.assets) == list(fitted.uniforms) == list(window) and "cash" not in fitted.marginals
    )
    assert "twin moves exactly with KO" in fitted.notes[1]
    moved = fitted.update(np.full((1, 5), 0.01))
    assert "cash was fitted as riskless" in moved.notes[-1]
    np.testing.assert_allclose(fitted.simulate_given({"twin": -0.1}, 50).returns["KO"], -0.1, atol=1e-6)


def test_an_exact_inverse_mirrors_its_asset(window):
    model = VineGarch(marginals=ArmaGarch(volatility="garch"), expected_returns="model")
    fitted = model.fit(window.assign(short=-window["KO"]))
    assert "short moves exactly against KO" in fitted.notes[0]
    shocked = fitted.simulate_given({"short": 0.1}, 500).returns
    np.testing.assert_allclose(shocked["KO"], -0.1, atol=1e-3)
    assert shocked["JPM"].mean() < -0.02
    with pytest.raises(ConfigError, match="collinear with the others"):
        fitted.simulate_given({"short": 0.1, "KO": 0.1})


def test_a_shock_gives_the_conditional_normal():
    covariance = 1e-4 * np.array([[1.0, 0.7, 0.2], [0.7, 2.0, -0.3], [0.2, -0.3, 1.0]])
    returns = np.random.default_rng(0).multivariate_normal([0.001, 0, 0], covariance, 3000)
    fitted = VineGarch(marginals=NORMAL, families=["gaussian"], uniforms="fitted").fit(returns)
    found = fitted.simulate_given({1: -0.04}, 20_000).returns
    mean, sample = returns.mean(axis=0), np.cov(returns.T)
    slopes = sample[1] / sample[1, 1]
    np.testing.assert_allclose(found.mean(), mean + slopes * (-0.04 - mean[1]), atol=3e-4)
    np.testing.assert_allclose(found.cov(), sample - np.outer(slopes, sample[1]), atol=4e-6)


def test_a_shock_is_exact_and_feeds_the_next_periods_volatility(known):
    paths = known.simulate_given({0: -0.1}, 20_000, 2, paths=True).paths[:, :, 0]
    after = known.marginals[0].update([-0.1]).forecast().loc[1]
    assert [paths[:, 1].mean(), paths[:, 1].std()] == pytest.approx(after.tolist(), rel=0.03)
    other = under(known, expected_returns=0.01, volatility_shrinkage=0.7)
    np.testing.assert_allclose(
        other.simulate_given({0: -0.1}, 10, 3, paths=True).paths[:, 0], -0.1, atol=1e-14
    )


@pytest.mark.parametrize(
    "shocks, message",
    [({}, "at least one"), ({"JMP": -0.1}, "JMP"), ({"KO": -10}, "-0.1"), ({"cash": 0.1}, "riskless")],
)
def test_bad_shocks_are_refused(fitted, window, shocks, message):
    with pytest.raises(ConfigError, match=message):
        fitted.spec.fit(window.assign(cash=0.0), vine=fitted.vine).simulate_given(shocks)


def test_a_tree_restarts_the_model_at_each_node(known):
    gross = 1 + known.simulate_tree((12, 20_000))[..., 0]
    fit = known.marginals[0]
    first = np.linspace(-0.15, 0.1, 251)
    after = np.array([fit.update([value]).forecast().loc[1] for value in first])
    means, deviations = (1 + first) * (1 + after[:, 0]), (1 + first) * after[:, 1]
    # The tree is centred as a whole, which moves every node's mean by one unknown factor.
    errors = [
        np.abs(
            np.interp(factor * gross.mean(axis=1), means, deviations) / (factor * gross.std(axis=1)) - 1
        ).max()
        for factor in np.linspace(0.97, 1.03, 121)
    ]
    assert min(errors) < 0.025 and np.ptp(gross.std(axis=1)) > 0.1 * gross.std(axis=1).mean()
